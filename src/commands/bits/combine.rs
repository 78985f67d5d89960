//! `BITOP`.

use crate::commands::prelude::*;
use crate::commands::text::{pad, with_text};
use crate::keyspace::{Keyspace, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    And,
    Or,
    Xor,
    Not,
    /// In the first source, and in no other.
    Diff,
    /// In some other source, but not in the first.
    Diff1,
    /// In the first source, and in some other.
    AndOr,
    /// In exactly one source.
    One,
}

const OPERATIONS: &[(&str, Operation)] = &[
    ("and", Operation::And),
    ("or", Operation::Or),
    ("xor", Operation::Xor),
    ("not", Operation::Not),
    ("diff", Operation::Diff),
    ("diff1", Operation::Diff1),
    ("andor", Operation::AndOr),
    ("one", Operation::One),
];

pub fn bitop(ctx: &mut Ctx, mut args: Args) -> Result {
    use Operation::*;
    let (operation, destination, keys) = (args.choice(OPERATIONS)?, args.next()?, args.rest());
    if operation == Not && keys.len() != 1 {
        return Err(Error::new("ERR BITOP NOT must be called with a single source key."));
    }
    if matches!(operation, Diff | Diff1 | AndOr) && keys.len() < 2 {
        let (name, rule) = (args.argv().at(1), " must be called with at least two source keys.");
        return Err(Error::quoting("ERR BITOP ", &name.to_ascii_uppercase(), rule));
    }
    let result = operation.apply(ctx.db, keys)?;
    ctx.out.count(result.len());
    let mut place = ctx.db.open(destination);
    // Servers without the later operators can follow their result.
    match operation {
        And | Or | Xor | Not => {}
        _ if !result.is_empty() => _ = place.log("SET").arg(destination).arg(&result),
        _ if place.exists() => _ = place.log("DEL").arg(destination),
        _ => {}
    }
    if result.is_empty() {
        place.remove(Event::DEL);
    } else {
        place.set(Value::Raw(result), Ttl::Clear, Event::string("set"));
    }
    Ok(())
}

impl Operation {
    fn apply(self, db: &mut Keyspace, keys: Argv) -> Result<Vec<u8>> {
        let (first, others, mut result) = (keys.slice(..1), keys.slice(1..), Vec::new());
        match self {
            Self::Or => fold(db, keys, &mut result, |all, one| all | one)?,
            Self::Xor => fold(db, keys, &mut result, |all, one| all ^ one)?,
            Self::Not => fold(db, keys, &mut result, |_, one| !one)?,
            Self::And | Self::Diff => {
                fold(db, first, &mut result, |_, one| one)?;
                let flip = if self == Self::Diff { u8::MAX } else { 0 };
                fold(db, others, &mut result, |all, one| all & (one ^ flip))?;
            }
            Self::AndOr | Self::Diff1 => {
                fold(db, others, &mut result, |all, one| all | one)?;
                let flip = if self == Self::Diff1 { u8::MAX } else { 0 };
                fold(db, first, &mut result, |all, one| all & (one ^ flip))?;
            }
            Self::One => {
                let mut seen = Vec::new();
                for key in keys.iter() {
                    with_text(db.read_string(key)?, |source| {
                        pad(&mut result, source.len());
                        pad(&mut seen, source.len());
                        for ((once, seen), byte) in result.iter_mut().zip(&mut seen).zip(source) {
                            *once = *once & !byte | byte & !*seen;
                            *seen |= byte;
                        }
                    });
                }
            }
        }
        Ok(result)
    }
}

/// Folds each key's string into `result`. The shorter of the two counts as padded with zeros.
fn fold(
    db: &mut Keyspace,
    keys: Argv,
    result: &mut Vec<u8>,
    step: impl Fn(u8, u8) -> u8,
) -> Result {
    for key in keys.iter() {
        with_text(db.read_string(key)?, |source| {
            result.reserve_exact(source.len().saturating_sub(result.len()));
            pad(result, source.len());
            let (shared, beyond) = result.split_at_mut(source.len());
            shared.iter_mut().zip(source).for_each(|(all, &one)| *all = step(*all, one));
            beyond.iter_mut().for_each(|all| *all = step(*all, 0));
        });
    }
    Ok(())
}
