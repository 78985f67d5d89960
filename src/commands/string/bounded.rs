//! `INCREX`: a counter with bounds and an expiry time.

use super::EXPIRE_EVENT;
use super::options::parse_ttl;
use super::set::{has_passed, log_stored, remove};
use crate::base::extended::Extended;
use crate::base::integer::parse_i64;
use crate::commands::prelude::*;
use crate::keyspace::Place;

pub fn increx(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    let options = Options::parse(args)?;
    match options.increment.unwrap_or(Increment::Int(1)) {
        Increment::Int(increment) => add(ctx, key, increment, &options),
        Increment::Float(increment) => add(ctx, key, increment, &options),
    }
}

#[derive(Clone, Copy)]
enum Increment {
    Int(i64),
    Float(Extended),
}

#[derive(Default)]
struct Options<'a> {
    increment: Option<Increment>,
    lower: Option<&'a [u8]>,
    upper: Option<&'a [u8]>,
    saturates: bool,
    time: Option<(TimeUnit, &'a [u8])>,
    persists: bool,
    /// An expiry time that the key has already is kept.
    only_first_expiry: bool,
}

impl<'a> Options<'a> {
    /// No option may be repeated.
    fn parse(mut args: Args<'a>) -> Result<Self> {
        let mut this = Self::default();
        while let Some(word) = args.optional() {
            let may_expire = this.time.is_none() && !this.persists;
            if let Some(unit) = TimeUnit::from_option(word).filter(|_| may_expire) {
                this.time = Some((unit, args.next()?));
            } else if is(word, "persist") && may_expire && !this.only_first_expiry {
                this.persists = true;
            } else if is(word, "enx") && !this.persists && !this.only_first_expiry {
                this.only_first_expiry = true;
            } else if is(word, "byint") && this.increment.is_none() {
                this.increment = Some(Increment::Int(named(args.next()?, "Increment")?));
            } else if is(word, "byfloat") && this.increment.is_none() {
                let increment = Some(named::<Extended>(args.next()?, "Increment")?);
                let increment = increment.filter(|increment| increment.is_finite());
                let infinite = Error::new("ERR BYFLOAT increment cannot be Infinity");
                this.increment = Some(Increment::Float(increment.ok_or(infinite)?));
            } else if is(word, "lbound") && this.lower.is_none() {
                this.lower = Some(args.next()?);
            } else if is(word, "ubound") && this.upper.is_none() {
                this.upper = Some(args.next()?);
            } else if is(word, "saturate") && !this.saturates {
                this.saturates = true;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(this)
    }

    fn bounds<N: Number>(&self) -> Result<(N, N)> {
        let lower = self.lower.map_or(Ok(N::limits().0), |text| named(text, "LBOUND"))?;
        let upper = self.upper.map_or(Ok(N::limits().1), |text| named(text, "UBOUND"))?;
        if lower > upper {
            return Err(Error::new("ERR LBOUND can't be greater than UBOUND"));
        }
        Ok((lower, upper))
    }

    fn ttl(&self, now_ms: u64) -> Result<Ttl> {
        match self.time {
            Some((unit, amount)) => parse_ttl(unit, amount, now_ms, "increx"),
            None if self.only_first_expiry => {
                Err(Error::new("ERR ENX flag requires an expiration"))
            }
            None => Ok(if self.persists { Ttl::Clear } else { Ttl::Keep }),
        }
    }
}

fn add<N: Number>(ctx: &mut Ctx, key: &[u8], increment: N, options: &Options) -> Result {
    let ((lower, upper), ttl) = (options.bounds::<N>()?, options.ttl(ctx.db.now_ms())?);
    let is_over = has_passed(ctx, ttl);
    let mut place = ctx.db.open(key);
    let old = place.string()?.map_or(Ok(N::ZERO), N::from_stored)?;
    let (new, fits) = match old.checked_add(increment) {
        Some(sum) if sum > upper => (upper, false),
        Some(sum) if sum < lower => (lower, false),
        Some(sum) => (sum, true),
        None => (if increment > N::ZERO { upper } else { lower }, false),
    };
    ctx.out.array(2);
    if !fits && !options.saturates {
        [old, N::ZERO].into_iter().for_each(|number| number.reply(ctx.out));
        return Ok(());
    }
    [new, new.checked_sub(old).ok_or(N::BAD_STEP)?].into_iter().for_each(|it| it.reply(ctx.out));
    let is_volatile = place.entry().is_some_and(|entry| entry.expiry_ms().is_some());
    match ttl {
        Ttl::At(_) if options.only_first_expiry && is_volatile => {
            new.store(&mut place, key, Ttl::Keep)
        }
        Ttl::At(_) if is_over => remove(&mut place, key, Event::DEL),
        Ttl::At(at_ms) => {
            new.store(&mut place, key, ttl);
            place.set_expiry(Some(at_ms), EXPIRE_EVENT);
        }
        Ttl::Clear if is_volatile => {
            new.store(&mut place, key, ttl);
            place.set_expiry(None, Event::generic("persist"));
        }
        Ttl::Clear | Ttl::Keep => new.store(&mut place, key, ttl),
    }
    Ok(())
}

/// Parses the number that an error would call `name`.
fn named<N: Number>(text: &[u8], name: &str) -> Result<N> {
    N::parse(text).ok_or_else(|| Error::from_text(format!("ERR {name} is not {}", N::NOUN)))
}

trait Number: Copy + PartialOrd {
    const ZERO: Self;
    const NOUN: &str;
    /// The difference between the new value and the old cannot be told.
    const BAD_STEP: Error;

    fn limits() -> (Self, Self);
    fn parse(text: &[u8]) -> Option<Self>;
    fn from_stored(stored: Element) -> Result<Self>;
    fn checked_add(self, other: Self) -> Option<Self>;
    fn checked_sub(self, other: Self) -> Option<Self>;
    fn reply(self, out: &mut Reply);
    /// Leaves the expiry time alone, but logs `ttl` as the one to come.
    fn store(self, place: &mut Place, key: &[u8], ttl: Ttl);
}

impl Number for i64 {
    const ZERO: Self = 0;
    const NOUN: &str = "an integer or out of range";
    const BAD_STEP: Error = Error::new("ERR applied increment would overflow");

    fn limits() -> (Self, Self) {
        (Self::MIN, Self::MAX)
    }

    fn parse(text: &[u8]) -> Option<Self> {
        parse_i64(text)
    }

    fn from_stored(stored: Element) -> Result<Self> {
        stored.as_int().ok_or(Error::NOT_INTEGER)
    }

    fn checked_add(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn checked_sub(self, other: Self) -> Option<Self> {
        self.checked_sub(other)
    }

    fn reply(self, out: &mut Reply) {
        out.int(self);
    }

    fn store(self, place: &mut Place, key: &[u8], ttl: Ttl) {
        place.set_int(self, Event::string("incrby"));
        log_stored(place, key, itoa::Buffer::new().format(self).as_bytes(), ttl);
    }
}

impl Number for Extended {
    const ZERO: Self = Self::ZERO;
    const NOUN: &str = "a valid float";
    const BAD_STEP: Error = Error::new("ERR applied increment would be Infinity");

    fn limits() -> (Self, Self) {
        (-Self::max(), Self::max())
    }

    fn parse(text: &[u8]) -> Option<Self> {
        Self::parse(text)
    }

    fn from_stored(stored: Element) -> Result<Self> {
        let number = stored.with_bytes(Self::parse).ok_or(Error::NOT_FLOAT)?;
        Some(number).filter(|it| it.is_finite()).ok_or(Error::new("ERR value cannot be Infinity"))
    }

    fn checked_add(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn checked_sub(self, other: Self) -> Option<Self> {
        self.checked_add(-other)
    }

    fn reply(self, out: &mut Reply) {
        out.double_text(&self.to_text());
    }

    fn store(self, place: &mut Place, key: &[u8], ttl: Ttl) {
        let text = self.to_text();
        place.update_string(&text, Ttl::Keep, Event::string("incrbyfloat"));
        log_stored(place, key, &text, ttl);
    }
}
