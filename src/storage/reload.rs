//! Putting the snapshot in place of a running server's data, for `DEBUG RELOAD`.

use std::io::BufReader;

use super::load::{damaged, install, unreadable};
use super::save;
use crate::base::os::fs::File;
use crate::formats::rdb::{self, Expired};
use crate::server::context::Ctx;

/// Nothing is logged, so while anything follows the data, the snapshot must be of this instant.
/// On an error nothing has changed. Every shard must be held.
pub fn reload(ctx: &mut Ctx) -> Result<(), String> {
    let settings = ctx.db.settings().clone();
    let path = save::path(&settings);
    let mut input = BufReader::new(File::open(&path).map_err(|error| unreadable(&path, error))?);
    // Followers are told of each key as it expires.
    let is_followed = ctx.db.is_logging() || settings.replicaof.is_some();
    let expired = if is_followed { Expired::Keep } else { Expired::Drop };
    let loaded = rdb::load(&mut input, &settings, ctx.server.shard_count, expired);
    install(ctx, loaded.map_err(|error| damaged(&path, error))?).map(drop)
}
