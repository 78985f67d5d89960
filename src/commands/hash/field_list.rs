//! The arguments of the commands that take `FIELDS count field [field ...]`.

use crate::commands::prelude::*;
use crate::config::RdbDialect;
use crate::keyspace::limits::MAX_REDIS_FIELD_EXPIRY_MS;
use crate::server::client::state;

pub const BAD_COUNT: Error =
    Error::new("ERR numfields should be greater than 0 and match the provided number of fields");

/// The fields, from `FIELDS` on. A count that does not match them is `bad_count`.
pub fn parse(mut args: Args<'_>, bad_count: Error) -> Result<Argv<'_>> {
    args.choice(&[("fields", ())])?;
    counted(&mut args, 1)?.filter(|_| args.is_empty()).ok_or(bad_count)
}

/// The arguments before and after a list of fields.
pub struct Words<'a>([Args<'a>; 2]);

impl<'a> Iterator for Words<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        self.0.iter_mut().find_map(Args::optional)
    }
}

/// Gives what precedes `FIELDS` and what follows the fields to `read_options`, and returns what it
/// makes of that along with the fields, each of which takes `width` arguments.
pub fn parse_with_options<'a, T>(
    mut args: Args<'a>,
    width: usize,
    read_options: impl Fn(Words<'a>) -> Result<T>,
) -> Result<(T, Argv<'a>)> {
    let rest = args.rest();
    let at = rest.iter().position(|word| is(word, "fields"));
    let at = at.filter(|at| at + 1 < rest.len()).ok_or(BAD_COUNT)?;
    let (before, mut after) = (Args::new(rest.slice(..at), 0), Args::new(rest, at + 1));
    let options = read_options(Words([before, args]))?;
    let fields = counted(&mut after, width)?.ok_or(BAD_COUNT)?;
    if after.is_empty() {
        return Ok((options, fields));
    }
    Ok((read_options(Words([before, after])).or(Err(BAD_COUNT))?, fields))
}

fn counted<'a>(args: &mut Args<'a>, width: usize) -> Result<Option<Argv<'a>>> {
    let len = usize::try_from(args.i64()?).ok().and_then(|count| count.checked_mul(width));
    Ok(len.filter(|&len| len > 0).and_then(|len| args.take(len).ok()))
}

/// A field's expiry time, in Unix milliseconds. Redis loads no later one than it takes itself.
pub fn parse_time(ctx: &Ctx, unit: TimeUnit, amount: &[u8], command: &str) -> Result<i64> {
    let at_ms = unit.parse(amount, 0, ctx.db.now_ms(), command)?;
    let is_for_redis = ctx.db.settings().rdb_dialect == RdbDialect::Redis;
    if at_ms as u64 > MAX_REDIS_FIELD_EXPIRY_MS && is_for_redis && !ctx.client.is(state::PRIMARY) {
        return Err(Error::from_text(format!("ERR invalid expire time in '{command}' command")));
    }
    Ok(at_ms)
}

/// When `HEXPIRE` may replace a field's expiry time.
#[derive(Clone, Copy, Default)]
pub struct Condition {
    nx: bool,
    xx: bool,
    gt: bool,
    lt: bool,
}

impl Condition {
    pub fn parse(options: Words) -> Result<Self> {
        let mut this = Self::default();
        for option in options {
            let Self { nx, xx, gt, lt } = &mut this;
            let flags = [("nx", nx), ("xx", xx), ("gt", gt), ("lt", lt)];
            let flag = flags.into_iter().find(|(word, _)| is(option, word));
            *flag.ok_or_else(|| Error::quoting("ERR Unsupported option ", option, ""))?.1 = true;
        }
        if this.nx && (this.xx || this.gt || this.lt) {
            Err(Error::new("ERR NX and XX, GT or LT options at the same time are not compatible"))
        } else if this.gt && this.lt {
            Err(Error::new("ERR GT and LT options at the same time are not compatible"))
        } else {
            Ok(this)
        }
    }

    /// No expiry time counts as an infinitely late one.
    pub fn allows(self, old_ms: Option<u64>, new_ms: u64) -> bool {
        match old_ms {
            None => !self.xx && !self.gt,
            Some(old_ms) => {
                !self.nx && (!self.gt || new_ms > old_ms) && (!self.lt || new_ms < old_ms)
            }
        }
    }
}

/// The options of `HGETEX` and `HSETEX`. Each may be repeated, but not joined by its rivals.
#[derive(Default)]
pub struct Options<'a> {
    /// `None` inside stands for the word that takes no time: `PERSIST` or `KEEPTTL`.
    unit: Option<Option<TimeUnit>>,
    amount: &'a [u8],
    pub key_must_exist: Option<bool>,
    pub fields_must_exist: Option<bool>,
}

fn agree<T: Copy + PartialEq>(choice: &mut Option<T>, value: T) -> Result {
    if *choice.get_or_insert(value) == value { Ok(()) } else { Err(Error::SYNTAX) }
}

impl<'a> Options<'a> {
    /// `timeless_word` is the command's alternative to a time.
    pub fn parse(mut words: Words<'a>, timeless_word: &str) -> Result<Self> {
        let mut this = Self::default();
        while let Some(option) = words.next() {
            if let Some(unit) = TimeUnit::from_option(option) {
                agree(&mut this.unit, Some(unit))?;
                this.amount = words.next().ok_or(Error::SYNTAX)?;
            } else if is(option, timeless_word) {
                agree(&mut this.unit, None)?;
            } else if is(option, "nx") || is(option, "xx") {
                agree(&mut this.key_must_exist, is(option, "xx"))?;
            } else if is(option, "fnx") || is(option, "fxx") {
                agree(&mut this.fields_must_exist, is(option, "fxx"))?;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(this)
    }

    pub fn unconditional(self) -> Result<Self> {
        let is_plain = self.key_must_exist.or(self.fields_must_exist).is_none();
        if is_plain { Ok(self) } else { Err(Error::SYNTAX) }
    }

    pub fn has_timeless_word(&self) -> bool {
        self.unit == Some(None)
    }

    /// The time that was given, in Unix milliseconds.
    pub fn time_ms(&self, ctx: &Ctx, command: &str) -> Result<Option<i64>> {
        self.unit.flatten().map(|unit| parse_time(ctx, unit, self.amount, command)).transpose()
    }
}
