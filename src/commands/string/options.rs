//! The options of SET, MSETEX and GETEX, which share one grammar.

use super::compare::Comparison;
use crate::commands::prelude::*;
use crate::keyspace::Place;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Grammar {
    Set,
    Msetex,
    Getex,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition<'a> {
    Missing,
    Present,
    Compares(Comparison, &'a [u8]),
}

impl Condition<'_> {
    pub fn holds(self, place: &Place<'_>) -> Result<bool> {
        Ok(match self {
            Self::Missing => !place.exists(),
            Self::Present => place.exists(),
            Self::Compares(comparison, operand) => comparison.holds(place, operand)?,
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Lifetime {
    KeepTtl,
    Persist,
    Until(TimeUnit),
}

#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    pub condition: Option<Condition<'a>>,
    pub get: bool,
    /// `None` if no option mentions the expiry time.
    pub ttl: Option<Ttl>,
}

impl<'a> Options<'a> {
    /// Consumes all the arguments. A syntax error anywhere outranks a bad time.
    pub fn parse(mut args: Args<'a>, grammar: Grammar, now_ms: u64) -> Result<Self> {
        let (stores, is_set) = (grammar != Grammar::Getex, grammar == Grammar::Set);
        let mut options = Self::default();
        let (mut lifetime, mut amount) = (None, &b""[..]);
        while let Some(word) = args.optional() {
            if let Some(unit) = TimeUnit::from_option(word) {
                choose(&mut lifetime, Lifetime::Until(unit))?;
                amount = args.next()?;
            } else if stores && is(word, "nx") {
                choose(&mut options.condition, Condition::Missing)?;
            } else if stores && is(word, "xx") {
                choose(&mut options.condition, Condition::Present)?;
            } else if let Some(comparison) = Comparison::from_option(word).filter(|_| is_set) {
                // Of a repeated comparison the last counts, but Valkey's `IFEQ` cannot be repeated.
                match options.condition.replace(Condition::Compares(comparison, args.next()?)) {
                    None => {}
                    Some(Condition::Compares(it, _))
                        if it == comparison && it != Comparison::EQUAL => {}
                    Some(_) => return Err(Error::SYNTAX),
                }
            } else if is_set && is(word, "get") {
                options.get = true;
            } else if stores && is(word, "keepttl") {
                choose(&mut lifetime, Lifetime::KeepTtl)?;
            } else if !stores && is(word, "persist") {
                choose(&mut lifetime, Lifetime::Persist)?;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        let command = ["set", "msetex", "getex"][grammar as usize];
        options.ttl = match lifetime {
            None => None,
            Some(Lifetime::KeepTtl) => Some(Ttl::Keep),
            Some(Lifetime::Persist) => Some(Ttl::Clear),
            Some(Lifetime::Until(unit)) => Some(parse_ttl(unit, amount, now_ms, command)?),
        };
        Ok(options)
    }
}

/// What a `SET` does with its key. A comparison tells something of the value, as `GET` does.
pub fn set_usage(argv: Argv) -> Usage {
    let reveals = |word| is(word, "get") || Comparison::from_option(word).is_some();
    if argv.iter().skip(3).any(reveals) { READ | UPDATE } else { OVERWRITE }
}

pub fn parse_ttl(unit: TimeUnit, amount: &[u8], now_ms: u64, command: &str) -> Result<Ttl> {
    Ok(Ttl::At(unit.parse(amount, 1, now_ms, command)? as u64))
}

/// An option may be repeated, but not contradicted.
fn choose<T: PartialEq>(chosen: &mut Option<T>, choice: T) -> Result {
    if chosen.as_ref().is_some_and(|earlier| *earlier != choice) {
        return Err(Error::SYNTAX);
    }
    *chosen = Some(choice);
    Ok(())
}
