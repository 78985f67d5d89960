//! The forms of `DEBUG` that test suites use.

mod digest;

use std::time::Duration;

use self::digest::Digest;
use crate::commands::container::misused;
use crate::commands::prelude::*;
use crate::commands::text;
use crate::formats::rdb::payload;
use crate::storage;

const NOT_ALLOWED: Error = Error::new(
    "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you \
     can run it from a local connection, otherwise you need to set this option in the \
     configuration file, and then restart the server.",
);
const UNSUPPORTED: Error = Error::new(
    "ERR DEBUG is unsupported by Sherd, except for DIGEST, DIGEST-VALUE, OBJECT, POPULATE, RELOAD \
     and SLEEP",
);

pub fn debug(ctx: &mut Ctx, mut args: Args) -> Result {
    if !ctx.db.settings().enable_debug_command.allows(ctx.client.is_local()) {
        return Err(NOT_ALLOWED);
    }
    type Form = (fn(&mut Ctx, Args) -> Result, usize, usize);
    // With the fewest and the most arguments.
    let forms: [(&str, Form); 6] = [
        ("digest", (digest_of_data, 0, 0)),
        ("digest-value", (digest_of_values, 0, usize::MAX)),
        ("object", (object, 1, 1)),
        ("populate", (populate, 1, 3)),
        ("reload", (reload, 0, usize::MAX)),
        ("sleep", (sleep, 1, 1)),
    ];
    let (handler, fewest, most) = args.choice(&forms).or(Err(UNSUPPORTED))?;
    if (fewest..=most).contains(&args.len()) { handler(ctx, args) } else { Err(misused(args)) }
}

fn digest_of_data(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.simple(&Digest::of_data(ctx.db).to_string());
    Ok(())
}

fn digest_of_values(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.array(args.len());
    for key in args.rest().iter() {
        ctx.out.simple(&ctx.db.peek(key).map(Digest::of_value).unwrap_or_default().to_string());
    }
    Ok(())
}

/// `lru` is when the key was last used, in Unix seconds cut to 24 bits. No address is given away.
fn object(ctx: &mut Ctx, mut args: Args) -> Result {
    /// A payload's type, version and checksum.
    const FRAME_BYTES: usize = 11;
    let (settings, entry) =
        (ctx.db.settings(), ctx.db.peek(args.next()?).ok_or(Error::NO_SUCH_KEY)?);
    let dumped = payload::dump(entry.value(), settings.rdb_dialect, settings.rdbcompression);
    let idle_seconds = ctx.db.idle_seconds(entry).unwrap_or(0);
    ctx.out.simple(&format!(
        "Value at:0x0 refcount:1 encoding:{} serializedlength:{} lru:{} lru_seconds_idle:{idle_seconds}",
        entry.encoding(),
        dumped.len() - FRAME_BYTES,
        (ctx.db.now_ms() / 1000).wrapping_sub(idle_seconds) % (1 << 24),
    ));
    Ok(())
}

/// `count [prefix [size]]`. Unlike Redis, this logs the keys, so that replicas get them too.
fn populate(ctx: &mut Ctx, mut args: Args) -> Result {
    const NEGATIVE: Error = Error::new("ERR value is out of range, must be positive");
    let (count, prefix) = (args.at_least(0, &NEGATIVE)?, args.optional().unwrap_or(b"key"));
    let size = if args.is_empty() { 0 } else { args.at_least(0, &NEGATIVE)? };
    if size > text::max_len(ctx) {
        return Err(Error::new("ERR string exceeds maximum allowed size (proto-max-bulk-len)"));
    }
    for number in (0..count).take_while(|_| !ctx.server.is_stopping()) {
        let key = [prefix, format!(":{number}").as_bytes()].concat();
        let mut place = ctx.db.open(&key);
        if !place.exists() {
            let mut value = format!("value:{number}").into_bytes();
            value.resize(if size > 0 { size } else { value.len() }, 0);
            place.set_string(&value, Ttl::Clear, Event::SILENT);
            place.log("SET").args([&key, &value]);
        }
    }
    ctx.out.ok();
    Ok(())
}

fn reload(ctx: &mut Ctx, mut args: Args) -> Result {
    const FOLLOWED: Error = Error::new(
        "ERR DEBUG RELOAD NOSAVE is unsupported while a log or a replica follows the data",
    );
    let mut saves = true;
    while !args.is_empty() {
        if args.keyword("nosave") {
            saves = false;
        } else if args.keyword("merge") || args.keyword("noflush") {
            return Err(Error::new("ERR DEBUG RELOAD MERGE and NOFLUSH are unsupported by Sherd"));
        } else {
            return Err(Error::new(
                "ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.",
            ));
        }
    }
    if saves {
        storage::save::save_now(ctx).or(Err(Error::new("ERR")))?;
    } else if ctx.db.is_logging() {
        return Err(FOLLOWED);
    }
    storage::reload(ctx).map_err(|cause| {
        log::warn!("DEBUG RELOAD: {cause}");
        Error::new("ERR Error trying to load the RDB dump, check server logs.")
    })?;
    ctx.out.ok();
    Ok(())
}

fn sleep(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.server.sleep(Duration::try_from_secs_f64(args.f64()?).map_err(|_| Error::OUT_OF_RANGE)?);
    ctx.out.ok();
    Ok(())
}
