//! The options of `SORT`, which also decide the keys that it touches.

use std::ops::Range;

use super::pattern::Pattern;
use crate::commands::prelude::*;

#[derive(Default)]
pub struct Options<'a> {
    pub descending: bool,
    pub alphabetic: bool,
    /// Some `BY` named a constant, so the elements stay in their own order.
    pub unsorted: bool,
    pub by: Option<Pattern<'a>>,
    pub gets: Vec<Pattern<'a>>,
    /// The position of the destination key in the request.
    pub store: Option<usize>,
    offset: usize,
    count: Option<usize>,
}

impl<'a> Options<'a> {
    pub fn parse(argv: Argv<'a>, may_store: bool) -> Result<Self> {
        let (mut options, mut args) = (Self::default(), Args::new(argv, 2));
        while !args.is_empty() {
            if args.keyword("asc") {
                options.descending = false;
            } else if args.keyword("desc") {
                options.descending = true;
            } else if args.keyword("alpha") {
                options.alphabetic = true;
            } else if args.len() > 2 && args.keyword("limit") {
                options.offset = usize::try_from(args.i64()?).unwrap_or(0);
                options.count = usize::try_from(args.i64()?).ok();
            } else if may_store && args.keyword("store") {
                options.store = Some(argv.len() - args.len());
                args.next()?;
            } else if args.keyword("by") {
                let pattern = Pattern::parse(args.next()?);
                options.unsorted |= !pattern.names_keys();
                options.by = Some(pattern);
            } else if args.keyword("get") {
                options.gets.push(Pattern::parse(args.next()?));
            } else {
                return Err(Error::SYNTAX);
            }
        }
        options.by.take_if(|_| options.unsorted);
        Ok(options)
    }

    /// A request that does not parse fails before it touches any key.
    pub fn find_keys(argv: Argv<'a>, may_store: bool, keys: &mut KeyPositions) {
        keys.positions.push(1);
        if let Ok(options) = Self::parse(argv, may_store) {
            keys.positions.extend(options.store);
            keys.undeclared |= options.by.iter().chain(&options.gets).any(Pattern::names_keys);
        }
    }

    /// The part of `len` ordered elements that `LIMIT` selects.
    pub fn window(&self, len: usize) -> Range<usize> {
        let start = self.offset.min(len);
        start..start + self.count.unwrap_or(len).min(len - start)
    }
}
