//! Moving keys to another server, which is sent a `RESTORE` for each.

use std::ops::Range;
use std::time::Duration;

use crate::commands::prelude::*;
use crate::formats::rdb::payload;
use crate::storage::target::{Target, TargetError};

const KEY_AT: usize = 3;
const OPTIONS_AT: usize = 6;
/// Stands in for a timeout that is not positive.
const DEFAULT_TIMEOUT_MS: u64 = 1000;

struct Options<'a> {
    copy: bool,
    replace: bool,
    /// The arguments of `AUTH`.
    credentials: Option<Argv<'a>>,
    key_positions: Range<usize>,
}

fn parse_options(argv: Argv<'_>) -> Result<Options<'_>> {
    let (mut args, key_positions) = (Args::new(argv, OPTIONS_AT), KEY_AT..KEY_AT + 1);
    let mut options = Options { copy: false, replace: false, credentials: None, key_positions };
    while let Some(word) = args.optional() {
        match &word.to_ascii_lowercase()[..] {
            b"copy" => options.copy = true,
            b"replace" => options.replace = true,
            b"auth" => options.credentials = Some(args.take(1)?),
            b"auth2" => options.credentials = Some(args.take(2)?),
            b"keys" if argv.at(KEY_AT).is_empty() => {
                options.key_positions = argv.len() - args.rest().len()..argv.len();
            }
            b"keys" => {
                return Err(Error::new(
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the \
                     empty string",
                ));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(options)
}

pub fn keys(argv: Argv, keys: &mut KeyPositions) {
    keys.positions.extend(parse_options(argv).map_or(0..0, |options| options.key_positions));
}

pub fn migrate(ctx: &mut Ctx, args: Args) -> Result {
    let argv = args.argv();
    let options = parse_options(argv)?;
    let (host, port, db) = (argv.at(1), argv.at(2), argv.at(4));
    let timeout_ms = u64::try_from(to_i64(argv.at(5))?).ok().filter(|&ms| ms > 0);
    let timeout = Duration::from_millis(timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS));
    to_i64(db)?;
    let mut restores = Reply::default();
    let mut keys: Vec<_> = argv.slice(options.key_positions.clone()).iter().collect();
    keys.retain(|key| add_restore(ctx, key, options.replace, &mut restores));
    if keys.is_empty() {
        ctx.out.simple("NOKEY");
        return Ok(());
    }
    let mut target = Target::connect(ctx.server, host, port, timeout)?;
    // These are answered first, or a refused `SELECT` would put the keys in the wrong database.
    if let Some(credentials) = options.credentials {
        target.call("AUTH", credentials)?;
    }
    target.call("SELECT", argv.slice(4..5))?;
    target.send(&restores.bytes)?;
    let outcome = keep_acknowledged(&mut target, &mut keys);
    keys.retain(|key| !options.copy && ctx.db.open(key).remove(Event::DEL));
    if !keys.is_empty() {
        ctx.db.log("DEL").args(keys);
    }
    ctx.out.ok();
    Ok(outcome?)
}

/// Says whether the key exists.
fn add_restore(ctx: &mut Ctx, key: &[u8], replace: bool, out: &mut Reply) -> bool {
    let (dialect, compress) = (ctx.db.settings().rdb_dialect, ctx.db.settings().rdbcompression);
    let now_ms = ctx.db.now_ms();
    let Some(entry) = ctx.db.lookup(key) else { return false };
    out.array(4 + usize::from(replace));
    out.bulk("RESTORE");
    out.bulk(key);
    // Zero means no expiry, so a key in its last millisecond gets one more.
    out.bulk_int(entry.expiry_ms().map_or(0, |at_ms| at_ms.saturating_sub(now_ms).max(1) as i64));
    out.bulk(payload::dump(entry.value(), dialect, compress));
    if replace {
        out.bulk("REPLACE");
    }
    true
}

/// Reads an answer for each key, leaves those that the target has taken, and gives the first fault.
fn keep_acknowledged(
    target: &mut Target,
    keys: &mut Vec<&[u8]>,
) -> std::result::Result<(), TargetError> {
    let (mut fault, mut is_broken) = (None, false);
    keys.retain(|_| {
        if is_broken {
            return false;
        }
        let Err(error) = target.expect_ok() else { return true };
        is_broken = !matches!(error, TargetError::Refused(_));
        fault.get_or_insert(error);
        false
    });
    fault.map_or(Ok(()), Err)
}
