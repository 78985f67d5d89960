//! A cursor over a command's arguments, and the conversions that many commands share.

use std::ops::{Range, RangeInclusive};

use super::error::{Error, Result};
use crate::base::float::parse_f64;
use crate::base::integer::parse_i64;
use crate::base::words::is;
use crate::collections::element::Element;
use crate::resp::{Argv, Reply};

/// Starts after the command's name, and its subcommand's. Running out is a syntax error.
#[derive(Clone, Copy)]
pub struct Args<'a> {
    argv: Argv<'a>,
    at: usize,
}

impl<'a> Args<'a> {
    #[inline]
    pub fn new(argv: Argv<'a>, at: usize) -> Self {
        Self { argv, at }
    }

    /// The whole request, name included.
    pub fn argv(&self) -> Argv<'a> {
        self.argv
    }

    /// How many arguments are left.
    #[inline]
    pub fn len(&self) -> usize {
        self.argv.len() - self.at
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn peek(&self) -> Option<&'a [u8]> {
        self.argv.get(self.at)
    }

    #[inline]
    pub fn optional(&mut self) -> Option<&'a [u8]> {
        self.peek().inspect(|_| self.at += 1)
    }

    #[inline]
    #[expect(clippy::should_implement_trait, reason = "a missing argument is an error, not an end")]
    pub fn next(&mut self) -> Result<&'a [u8]> {
        self.optional().ok_or(Error::SYNTAX)
    }

    /// Consumes the next argument if it is this word, in any letter case.
    #[inline]
    pub fn keyword(&mut self, word: &str) -> bool {
        let found = self.peek().is_some_and(|argument| is(argument, word));
        self.at += usize::from(found);
        found
    }

    /// Consumes the next argument, which must be one of the words, and gives that word's value.
    #[inline]
    pub fn choice<T: Copy>(&mut self, words: &[(&str, T)]) -> Result<T> {
        let argument = self.next()?;
        let found = words.iter().find(|(word, _)| is(argument, word));
        found.map(|(_, value)| *value).ok_or(Error::SYNTAX)
    }

    #[inline]
    pub fn i64(&mut self) -> Result<i64> {
        to_i64(self.next()?)
    }

    /// An integer within bounds, with Redis's general errors.
    pub fn i64_in(&mut self, range: RangeInclusive<i64>) -> Result<i64> {
        Some(self.i64()?).filter(|value| range.contains(value)).ok_or_else(|| {
            let (min, max) = range.into_inner();
            Error::from_text(format!(
                "ERR value is out of range, value must between {min} and {max}"
            ))
        })
    }

    /// An integer of at least `min`. Anything else, a non-number too, is `error`.
    #[inline]
    pub fn at_least(&mut self, min: usize, error: &Error) -> Result<usize> {
        let value = parse_i64(self.next()?).and_then(|value| usize::try_from(value).ok());
        value.filter(|&value| value >= min).ok_or_else(|| error.clone())
    }

    #[inline]
    pub fn f64(&mut self) -> Result<f64> {
        to_f64(self.next()?)
    }

    /// Consumes `count` arguments.
    #[inline]
    pub fn take(&mut self, count: usize) -> Result<Argv<'a>> {
        if count > self.len() {
            return Err(Error::SYNTAX);
        }
        self.at += count;
        Ok(self.argv.slice(self.at - count..self.at))
    }

    /// Consumes all that are left.
    #[inline]
    pub fn rest(&mut self) -> Argv<'a> {
        self.argv.slice(std::mem::replace(&mut self.at, self.argv.len())..)
    }

    /// A syntax error unless every argument has been consumed.
    #[inline]
    pub fn end(&self) -> Result {
        if self.is_empty() { Ok(()) } else { Err(Error::SYNTAX) }
    }
}

#[inline]
pub fn to_i64(text: &[u8]) -> Result<i64> {
    parse_i64(text).ok_or(Error::NOT_INTEGER)
}

#[inline]
pub fn to_f64(text: &[u8]) -> Result<f64> {
    parse_f64(text).ok_or(Error::NOT_FLOAT)
}

/// The positions from `start` to `stop` inclusive, where negative ones count from the end, cut down
/// to a collection of `len` elements. An empty range is `0..0`.
#[inline]
pub fn index_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let start = if start < 0 { (start + len).max(0) } else { start };
    let stop = if stop < 0 { stop + len } else { stop.min(len - 1) };
    if start > stop { 0..0 } else { start as usize..stop as usize + 1 }
}

pub trait ReplyExt {
    fn element(&mut self, element: Element<'_>);

    fn element_or_null(&mut self, element: Option<Element<'_>>);
}

impl ReplyExt for Reply {
    #[inline(always)]
    fn element(&mut self, element: Element<'_>) {
        match element {
            Element::Bytes(bytes) => self.bulk(bytes),
            Element::Int(number) => self.bulk_int(number),
        }
    }

    #[inline]
    fn element_or_null(&mut self, element: Option<Element<'_>>) {
        match element {
            Some(element) => self.element(element),
            None => self.null(),
        }
    }
}
