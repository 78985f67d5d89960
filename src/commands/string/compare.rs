//! Conditions on a string's value, and the digest that can stand in for a long one.

use twox_hash::XxHash3_64;

use super::set::remove;
use crate::commands::prelude::*;
use crate::keyspace::Place;

const DIGEST_CHARS: usize = 16;
const NOT_A_STRING: Error =
    Error::new("ERR Key should be of string type if conditions are specified");
const BAD_CONDITION: Error = Error::new("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE");

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Comparison {
    by_digest: bool,
    wants_equal: bool,
}

impl Comparison {
    pub const EQUAL: Self = Self { by_digest: false, wants_equal: true };

    /// The one that the option `IFEQ`, `IFNE`, `IFDEQ` or `IFDNE` names.
    pub fn from_option(option: &[u8]) -> Option<Self> {
        let position =
            ["ifeq", "ifne", "ifdeq", "ifdne"].iter().position(|word| is(option, word))?;
        Some(Self { by_digest: position >= 2, wants_equal: position % 2 == 0 })
    }

    /// A missing key differs from everything.
    pub fn holds(self, place: &Place<'_>, operand: &[u8]) -> Result<bool> {
        let is_equal = match place.string()? {
            None => false,
            Some(string) if !self.by_digest => string.with_bytes(|text| text == operand),
            Some(string) if operand.len() == DIGEST_CHARS => is(operand, &digest_of(string)),
            Some(_) => return Err(Error::new("ERR must be exactly 16 hexadecimal characters")),
        };
        Ok(is_equal == self.wants_equal)
    }
}

fn digest_of(string: Element) -> String {
    format!("{:0DIGEST_CHARS$x}", string.with_bytes(XxHash3_64::oneshot))
}

pub fn digest(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.bulk_or_null(ctx.db.read_string(args.next()?)?.map(digest_of));
    Ok(())
}

pub fn delifeq(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, expected) = (args.next()?, args.next()?);
    let mut place = ctx.db.open(key);
    let is_equal = Comparison::EQUAL.holds(&place, expected)?;
    if is_equal {
        remove(&mut place, key, Event::DEL);
    }
    ctx.out.flag(is_equal);
    Ok(())
}

pub fn delex(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    if !matches!(args.len(), 0 | 2) {
        return Err(Error::arity("delex"));
    }
    if !args.is_empty() {
        // A comparison counts as a hit or a miss.
        ctx.db.inspect(key);
    }
    let mut place = ctx.db.open(key);
    let mut proceeds = place.exists();
    if proceeds && let Some(option) = args.optional() {
        place.string().map_err(|_| NOT_A_STRING)?;
        let comparison = Comparison::from_option(option).ok_or(BAD_CONDITION)?;
        proceeds = comparison.holds(&place, args.next()?)?;
    }
    if proceeds {
        remove(&mut place, key, Event::DEL);
    }
    ctx.out.flag(proceeds);
    Ok(())
}

/// What a `DELEX` does with its key.
pub fn delex_usage(argv: Argv) -> Usage {
    let compares = argv.iter().skip(2).any(|word| Comparison::from_option(word).is_some());
    if compares { DELETE } else { WHOLE | DELETE }
}
