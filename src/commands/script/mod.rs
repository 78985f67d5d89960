use super::prelude::*;

pub const COMMANDS: &[Command] = &[];

#[derive(Default)]
pub struct State {}

/// Adds `name:value` lines to `INFO`. Every shard is held.
pub fn info(_ctx: &Ctx, _lines: &mut String) {}
