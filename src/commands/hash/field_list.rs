//! The arguments of the commands that end with `FIELDS count field [field ...]`.

use crate::commands::prelude::*;

pub const BAD_COUNT: Error =
    Error::new("ERR numfields should be greater than 0 and match the provided number of fields");

/// The fields, from `FIELDS` on. A count that does not match them is `bad_count`.
pub fn parse(mut args: Args<'_>, bad_count: Error) -> Result<Argv<'_>> {
    args.choice(&[("fields", ())])?;
    counted(args, 1).and_then(|fields| fields.ok_or(bad_count))
}

/// Gives what precedes `FIELDS` to `read_options`, and returns what it makes of that along with
/// the fields, each of which takes `width` arguments.
pub fn parse_with_options<'a, T>(
    mut args: Args<'a>,
    width: usize,
    read_options: impl FnOnce(Args<'a>) -> Result<T>,
) -> Result<(T, Argv<'a>)> {
    let rest = args.rest();
    let at = rest.iter().position(|word| is(word, "fields"));
    let at = at.filter(|at| at + 1 < rest.len()).ok_or(BAD_COUNT)?;
    let options = read_options(Args::new(rest.slice(..at), 0))?;
    Ok((options, counted(Args::new(rest, at + 1), width)?.ok_or(BAD_COUNT)?))
}

fn counted(mut args: Args<'_>, width: usize) -> Result<Option<Argv<'_>>> {
    let len = usize::try_from(args.i64()?).ok().and_then(|count| count.checked_mul(width));
    Ok(Some(args.rest()).filter(|fields| !fields.is_empty() && len == Some(fields.len())))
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
    pub fn parse(mut options: Args) -> Result<Self> {
        let mut this = Self::default();
        while let Some(option) = options.optional() {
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
    pub fn parse(mut args: Args<'a>, timeless_word: &str) -> Result<Self> {
        let mut this = Self::default();
        while let Some(option) = args.optional() {
            if let Some(unit) = TimeUnit::from_option(option) {
                agree(&mut this.unit, Some(unit))?;
                this.amount = args.next()?;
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
    pub fn time_ms(&self, now_ms: u64, command: &str) -> Result<Option<i64>> {
        self.unit.flatten().map(|unit| unit.parse(self.amount, 0, now_ms, command)).transpose()
    }
}
