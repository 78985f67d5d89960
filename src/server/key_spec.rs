//! Where a command's keys are, as its syntax shows, and what it does with each.

use smallvec::SmallVec;

use super::syntax::{Argument, Type, Width};
use crate::base::integer::parse_i64;
use crate::resp::Argv;

/// What a command does with a key. It decides the permissions that a user needs.
pub type Usage = u8;

pub mod usage {
    use super::Usage;

    /// Tells only whether the key or a member exists, or how large it is.
    pub const INSPECT: Usage = 0;
    /// Reveals what is stored.
    pub const READ: Usage = 1 << 0;
    /// Adds to the value, and changes nothing that was there.
    pub const INSERT: Usage = 1 << 1;
    pub const UPDATE: Usage = 1 << 2;
    /// Removes some of the value.
    pub const DELETE: Usage = 1 << 3;
    /// Acts on the key as a whole, whatever it holds.
    pub const WHOLE: Usage = 1 << 4;
    pub const OVERWRITE: Usage = WHOLE | UPDATE;
    /// Changes how the value is stored, but not what it means.
    pub const REARRANGE: Usage = 1 << 5;
    /// Not a key but a shard channel, which cluster clients route like one.
    pub const CHANNEL: Usage = 1 << 6;
}

/// It gets any arguments of the right arity. If it finds no key, the handler must touch none.
pub type KeyFinder = fn(Argv, &mut KeyPositions);

/// How routing finds a request's keys. Positions count from the command's name, which is 0.
#[derive(Clone, Copy)]
pub enum Keys {
    None,
    /// A negative `last` counts from the end, where the last argument is -1.
    Range {
        first: u8,
        last: i8,
        step: u8,
    },
    /// A number at this position, then that many keys, and perhaps one more key before it.
    Counted {
        at: u8,
        step: u8,
        follows_key: bool,
    },
    Custom(KeyFinder),
}

#[derive(Default)]
pub struct KeyPositions {
    pub positions: SmallVec<[usize; 8]>,
    /// The command may touch other keys as well, so it needs every shard.
    pub undeclared: bool,
}

/// The keys that one argument of the syntax stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeySpec {
    pub start: Start,
    pub extent: Extent,
    pub usage: Usage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    At(u8),
    /// After a token that is searched for from this position, or backwards if that is negative.
    After(&'static str, i8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    One,
    /// Up to `last`, which counts from the end.
    Until {
        last: i8,
        step: u8,
    },
    /// Half of the remaining arguments.
    Half,
    /// A number, then that many.
    Counted {
        step: u8,
    },
}

/// One for each key in `arguments`, which start at position `first`. `usages` is in their order.
pub fn key_specs(arguments: &[Argument], first: usize, usages: &[Usage]) -> Option<Vec<KeySpec>> {
    let mut found = Vec::new();
    for (index, argument) in arguments.iter().enumerate() {
        let (before, after) = (&arguments[..index], &arguments[index + 1..]);
        let fixed = before.iter().take_while(|argument| !argument.width().varies).count();
        let at = (first + Width::of(&before[..fixed]).min) as u8;
        let step = if argument.kind == Type::Block { argument.parts.len() as u8 } else { 1 };
        let is_counted = before.last().is_some_and(|last| last.name == "numkeys");
        for key in keys_in(argument) {
            let last = -1 - Width::of(after).min as i8;
            found.push(match (key.token, argument.repeats || key.repeats) {
                (Some(token), false) => (Start::After(token, at as i8), Extent::One),
                (Some(token), true) if !after.is_empty() => {
                    (Start::After(token, at as i8), Extent::Half)
                }
                (Some(token), true) => (Start::After(token, -2), Extent::Until { last, step }),
                _ if fixed < index => return None,
                (None, false) => (Start::At(at), Extent::One),
                (None, true) if is_counted => (Start::At(at - 1), Extent::Counted { step }),
                (None, true) => (Start::At(at), Extent::Until { last, step }),
            });
        }
    }
    let specs = found.iter().zip(usages);
    let specs = specs.map(|(&(start, extent), &usage)| KeySpec { start, extent, usage });
    (found.len() == usages.len()).then(|| specs.collect())
}

fn keys_in(argument: &Argument) -> Vec<&Argument> {
    match argument.kind {
        Type::Key => vec![argument],
        _ => argument.parts.iter().flat_map(keys_in).collect(),
    }
}

impl Keys {
    /// `None` if it takes a [`KeyFinder`].
    pub fn of(specs: &[KeySpec]) -> Option<Self> {
        specs.iter().try_fold(Self::None, |so_far, spec| {
            let Start::At(at) = spec.start else { return None };
            let (first, follows_key) = match so_far {
                Self::None => (at, false),
                Self::Range { first, last, step: 1 } if last + 1 == at as i8 => (first, true),
                _ => return None,
            };
            match spec.extent {
                Extent::One => Some(Self::Range { first, last: at as i8, step: 1 }),
                Extent::Until { last, step } if step == 1 || !follows_key => {
                    Some(Self::Range { first, last, step })
                }
                Extent::Counted { step } if at - first <= 1 => {
                    Some(Self::Counted { at, step, follows_key })
                }
                _ => None,
            }
        })
    }

    /// Adds the positions of the keys in `argv`, which has the right arity.
    pub fn find(self, argv: Argv<'_>, keys: &mut KeyPositions) {
        match self {
            Self::None => {}
            Self::Range { first, last, step } => {
                let last = position(last, argv.len()).min(argv.len() - 1);
                let mut at = usize::from(first);
                while at <= last {
                    keys.positions.push(at);
                    at += usize::from(step);
                }
            }
            Self::Counted { at, step, follows_key } => {
                let (at, step) = (usize::from(at), usize::from(step));
                keys.positions.extend(follows_key.then_some(at - 1));
                let count = argv.get(at).and_then(parse_i64);
                let count = count.and_then(|count| usize::try_from(count).ok());
                let count = count.filter(|&count| count <= (argv.len() - at - 1) / step);
                (0..count.unwrap_or(0)).for_each(|nth| keys.positions.push(at + 1 + nth * step));
            }
            Self::Custom(find) => find(argv, keys),
        }
    }
}

#[inline]
pub(super) fn position(from_either_end: i8, len: usize) -> usize {
    usize::try_from(from_either_end).unwrap_or(len.saturating_add_signed(from_either_end.into()))
}
