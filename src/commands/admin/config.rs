//! `CONFIG`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::info::Rates;
use crate::base::descriptors;
use crate::commands::prelude::*;
use crate::config::{self, LogLevel, Settings};
use crate::server::{client_memory, host, login, memory};
use crate::{access, replication, storage};

pub fn get(ctx: &mut Ctx, mut args: Args) -> Result {
    let found = ctx.db.settings().get(&args.rest().iter().collect::<Vec<_>>());
    ctx.out.map(found.len());
    for (name, value) in found {
        ctx.out.bulk(name);
        ctx.out.bulk(value);
    }
    Ok(())
}

pub fn set(ctx: &mut Ctx, mut args: Args) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let pairs: Vec<_> = args.rest().pairs().collect();
    let old = ctx.db.settings().clone();
    let new = old.with_changes_from(&pairs, ctx.client.is_local());
    let new = Arc::new(new.map_err(|error| Error::from_text(format!("ERR {error}")))?);
    let failure = |reason: &str| {
        let before = "ERR CONFIG SET failed (possibly related to argument '";
        let text = reason.to_ascii_lowercase();
        let is_in_reason = |word: &[u8]| text.split([' ', '.']).any(|other| is(word, other));
        let named = pairs.iter().find(|pair| pair.0.split(|&byte| byte == b'-').any(is_in_reason));
        Error::quoting(before, named.unwrap_or(&pairs[0]).0, &format!("') - {reason}"))
    };
    if ctx.server.is_embedded.load(Relaxed) && (new.dir != old.dir || new.loglevel != old.loglevel)
    {
        return Err(failure("an embedded server leaves dir and loglevel to its host"));
    }
    if ctx.server.is_embedded.load(Relaxed) && (new.port != old.port || new.bind != old.bind) {
        return Err(failure("an embedded server keeps its address"));
    }
    if let Err(reason) = apply(ctx, new) {
        if let Err(reason) = apply(ctx, old) {
            log::warn!("Could not put the settings back after a failed CONFIG SET: {reason}");
        }
        return Err(failure(&reason));
    }
    // Last, since the passwords that it replaces cannot be put back from the settings.
    login::reconfigure(ctx, &old);
    client_memory::review(ctx.server, ctx.db.settings());
    memory::evict(ctx);
    ctx.out.ok();
    Ok(())
}

fn apply(ctx: &mut Ctx, new: Arc<Settings>) -> std::result::Result<(), String> {
    let old = ctx.db.settings().clone();
    ctx.replace_settings(new.clone());
    memory::check_limit(&new)?;
    if new.maxclients > old.maxclients {
        let fitting = descriptors::make_room_for_clients(new.maxclients, ctx.server.shard_count);
        if fitting < new.maxclients {
            return Err(format!(
                "The operating system is not able to handle the specified number of clients, try \
                 with {fitting}"
            ));
        }
    }
    if new.dir != old.dir {
        std::env::set_current_dir(&new.dir).map_err(|error| error.to_string())?;
    }
    if new.loglevel != old.loglevel {
        log::set_max_level(level_filter(new.loglevel));
    }
    host::reconfigure(ctx.server, &new)?;
    storage::reconfigure(ctx, &old)?;
    replication::reconfigure(ctx, &old)?;
    crate::cluster::reconfigure(ctx)
}

pub fn resetstat(ctx: &mut Ctx, _: Args) -> Result {
    ctx.server.stats.iter().for_each(|stats| stats.reset());
    ctx.server.watch.excess.lock().total_us = 0;
    *ctx.server.scripts.tally.lock() = Default::default();
    for index in ctx.db.held().iter() {
        ctx.db.shard_mut(index).stats = Default::default();
    }
    ctx.server.memory().compaction.lock().totals = Default::default();
    *ctx.server.service::<Mutex<Rates>>().lock() = Default::default();
    ctx.server.service::<client_memory::Tally>().evicted.store(0, Relaxed);
    replication::state(ctx.server).stats.reset(ctx.server);
    crate::cluster::reset_stats(ctx.server);
    ctx.out.ok();
    Ok(())
}

pub fn rewrite(ctx: &mut Ctx, _: Args) -> Result {
    let mut settings = Settings::clone(ctx.db.settings());
    settings.users = access::file::user_lines(&ctx.server.acl.users.read(), &settings);
    config::rewrite(&settings).map_err(|error| Error::from_text(format!("ERR {error}")))?;
    ctx.out.ok();
    Ok(())
}

/// The messages that a `loglevel` lets through.
pub fn level_filter(level: LogLevel) -> log::LevelFilter {
    match level {
        LogLevel::Debug => log::LevelFilter::Trace,
        LogLevel::Verbose => log::LevelFilter::Debug,
        LogLevel::Notice => log::LevelFilter::Info,
        LogLevel::Warning => log::LevelFilter::Warn,
        LogLevel::Nothing => log::LevelFilter::Off,
    }
}
