use super::prelude::*;

pub const COMMANDS: &[Command] = &[];

#[derive(Default)]
pub struct State {}

#[derive(Default)]
pub struct Subscriptions {}

/// Publishes and clears the keyspace events that are pending.
pub fn announce(ctx: &mut Ctx) {
    ctx.db.effects.notifications.clear();
}
