//! Idempotent adding: naming a message, and what a stream remembers of such names.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use xxhash_rust::xxh3::xxh3_128;

use super::ids::parse_id;
use crate::collections::stream::{Retention, Stream};
use crate::commands::prelude::*;
use crate::server::client::state;

/// `IDMP producer id` or `IDMPAUTO producer`
#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub producer: &'a [u8],
    id: Option<&'a [u8]>,
}

impl<'a> Message<'a> {
    /// Consumes the option, and says whether it was there.
    pub fn parse_next(args: &mut Args<'a>, given: &mut Option<Self>) -> Result<bool> {
        let has_id = args.len() >= 3 && args.keyword("idmp");
        if !(has_id || (args.len() >= 2 && args.keyword("idmpauto"))) {
            return Ok(false);
        }
        let (producer, id) = (args.next()?, has_id.then(|| args.next()).transpose()?);
        let problem = match (producer, id) {
            _ if given.is_some() => "IDMP/IDMPAUTO specified multiple times",
            ([], None) => "IDMPAUTO requires a non-empty producer ID",
            ([], _) => "IDMP requires a non-empty producer ID",
            (_, Some([])) => "IDMP requires a non-empty idempotent ID",
            _ => {
                *given = Some(Self { producer, id });
                return Ok(true);
            }
        };
        Err(Error::from_text(format!("ERR syntax error, {problem}")))
    }

    pub fn id(self, fields: Argv) -> Cow<'a, [u8]> {
        self.id.map_or_else(|| id_from_content(fields).to_le_bytes().to_vec().into(), Cow::Borrowed)
    }
}

/// Files hold these ids, so they are Redis's. The order of the fields makes no difference.
fn id_from_content(fields: Argv) -> u128 {
    let (mut sums, mut parities, mut text) = ([0u64; 2], [0u64; 2], Vec::new());
    for (name, value) in fields.pairs() {
        text.clear();
        text.extend(name.iter().chain(&(name.len() as u64).to_le_bytes()).chain(value));
        let hash = xxh3_128(&text);
        for (half, word) in [hash as u64, (hash >> 64) as u64].into_iter().enumerate() {
            sums[half] = sums[half].wrapping_add(word);
            parities[half] ^= word;
        }
    }
    let half = |half: usize| u128::from(sums[half] ^ parities[1 - half].rotate_left(1));
    half(1) << 64 | half(0)
}

pub fn xcfgset(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut stream = ctx.db.write::<Stream>(args.next()?)?.ok_or(Error::NO_SUCH_KEY)?;
    if args.is_empty() {
        return Err(Error::new("ERR At least one parameter must be specified"));
    }
    let (mut seconds, mut messages) = (None, None);
    while args.len() >= 2 {
        if args.keyword("idmp-duration") {
            parse_once(&mut args, &mut seconds, ("IDMP-DURATION", "seconds"), Retention::SECONDS)?;
        } else if args.keyword("idmp-maxsize") {
            parse_once(&mut args, &mut messages, ("IDMP-MAXSIZE", "entries"), Retention::MESSAGES)?;
        } else {
            break;
        }
    }
    args.end()?;
    let old = stream.idempotence().retention();
    let (seconds, messages) = (seconds.unwrap_or(old.seconds), messages.unwrap_or(old.messages));
    if stream.set_retention(Retention { seconds, messages }) {
        stream.changed_quietly(Event::SILENT);
    }
    ctx.out.ok();
    Ok(())
}

fn parse_once(
    args: &mut Args,
    value: &mut Option<u64>,
    (option, unit): (&str, &str),
    range: RangeInclusive<u64>,
) -> Result {
    if value.is_some() {
        return Err(Error::from_text(format!("ERR {option} specified multiple times")));
    }
    *value = u64::try_from(args.i64()?).ok().filter(|number| range.contains(number));
    let (min, max) = range.into_inner();
    let outside =
        || Error::from_text(format!("ERR {option} must be between {min} and {max} {unit}"));
    value.map(drop).ok_or_else(outside)
}

pub fn xidmprecord(ctx: &mut Ctx, mut args: Args) -> Result {
    const TAKEN: Error =
        Error::new("ERR IID already exists for this producer with a different stream ID");
    let (key, producer, message) = (args.next()?, args.next()?, args.next()?);
    let entry = parse_id(args.next()?)?;
    if producer.is_empty() {
        return Err(Error::new("ERR producer ID must be non-empty"));
    } else if message.is_empty() {
        return Err(Error::new("ERR idempotent ID must be non-empty"));
    }
    let mut stream = ctx.db.write::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    stream.entries().get(entry).ok_or(Error::new("ERR No such message in stream"))?;
    match stream.idempotence().find(producer, message) {
        Some(known) if known == entry => {}
        // A primary forgets by its own clock.
        Some(_) if !ctx.client.is(state::PRIMARY) => return Err(TAKEN),
        _ => {
            stream.idempotence_mut().remember(producer, message, entry);
            stream.changed_quietly(Event::SILENT);
        }
    }
    ctx.out.ok();
    Ok(())
}
