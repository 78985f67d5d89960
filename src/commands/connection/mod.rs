use super::prelude::*;

pub const COMMANDS: &[Command] = &[];

/// What a client has said about itself.
#[derive(Default)]
pub struct Profile {}

/// Ends what a client that is a subscriber, monitor or replica receives. Every shard is held.
pub fn end_feeds(_ctx: &mut Ctx, _client: &std::sync::Arc<super::client::Client>) {}
