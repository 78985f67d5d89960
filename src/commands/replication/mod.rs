use super::prelude::*;

pub const COMMANDS: &[Command] = &[];

#[derive(Default)]
pub struct State {}

/// Applies changed settings, which are already in place. On an error the old ones are put back.
pub fn reconfigure(
    _ctx: &mut Ctx,
    _old: &crate::config::Settings,
) -> std::result::Result<(), String> {
    Ok(())
}

/// Adds `name:value` lines to `INFO`. Every shard is held.
pub fn info(_ctx: &Ctx, _lines: &mut String) {}

/// Called when a replica's connection has closed. Every shard is held.
pub fn forget(_ctx: &mut Ctx, _client: &std::sync::Arc<super::client::Client>) {}
