use super::prelude::*;

pub const COMMANDS: &[Command] = &[];

#[derive(Default)]
pub struct State {}

/// Runs once on the starting thread, with the loops running, connections being accepted and
/// `gate::LOADING` set. It loads the data. The caller then clears the gate.
pub fn start(_server: &std::sync::Arc<super::server::Server>) -> std::result::Result<(), String> {
    Ok(())
}

/// What a termination signal does, on a background thread: save as configured, then stop.
pub fn shut_down(server: &std::sync::Arc<super::server::Server>) {
    server.stop();
}

/// Runs on the starting thread after the loops have ended.
pub fn finish(_server: &super::server::Server) {}

/// Applies changed settings, which are already in place. On an error the old ones are put back.
pub fn reconfigure(
    _ctx: &mut Ctx,
    _old: &crate::config::Settings,
) -> std::result::Result<(), String> {
    Ok(())
}

/// Adds `name:value` lines to `INFO`. Every shard is held.
pub fn info(_ctx: &Ctx, _lines: &mut String) {}
