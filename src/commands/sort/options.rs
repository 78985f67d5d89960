//! The options of `SORT`, which also decide the keys that it touches.

use std::ops::Range;

use super::pattern::{self, Pattern};
use crate::commands::prelude::*;
use crate::keyspace::slot_of;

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
    pub fn parse(argv: Argv<'a>, may_store: bool, is_in_cluster: bool) -> Result<Self> {
        let (mut options, mut args) = (Self::default(), Args::new(argv, 2));
        let check = |option: &str, text: &[u8]| {
            if is_in_cluster && pattern::slot(text) != Some(slot_of(argv.at(1))) {
                return Err(Error::from_text(format!(
                    "ERR {option} option of SORT denied in Cluster mode when keys formed by the \
                     pattern may be in different slots."
                )));
            }
            Ok(())
        };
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
                let text = args.next()?;
                let pattern = Pattern::parse(text);
                if pattern.names_keys() {
                    check("BY", text)?;
                }
                options.unsorted |= !pattern.names_keys();
                options.by = Some(pattern);
            } else if args.keyword("get") {
                let text = args.next()?;
                if text != b"#" {
                    check("GET", text)?;
                }
                options.gets.push(Pattern::parse(text));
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
        if let Ok(options) = Self::parse(argv, may_store, false) {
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
