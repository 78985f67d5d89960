//! Publishing and subscribing.
//!
//! Subscriptions change only with every shard held, and a publication takes its place in the order
//! on one shard. So a subscriber gets exactly what was published between its two commands.

mod inspect;
mod publish;
mod subscribe;

use super::prelude::*;
use crate::server::spec::Flags;
use crate::server::subscriptions::Scope;

const LISTENS: Flags = NO_DATA | NO_SCRIPT | WHILE_SUBSCRIBED | ALL_SHARDS | SESSION | FEEDS;
const PUBLISHES: Flags = NO_DATA | FAST | MAY_WRITE | ORDERED;
const INSPECTS: Flags = NO_DATA | ORDERED;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("subscribe", -2, LISTENS, Keys::None, |ctx, args| subscribe::join(ctx, args, Scope::Channel), "Listens to channels."),
    command("unsubscribe", -1, LISTENS, Keys::None, |ctx, args| subscribe::leave(ctx, args, Scope::Channel), "Stops listening to some channels, or to all."),
    command("psubscribe", -2, LISTENS, Keys::None, |ctx, args| subscribe::join(ctx, args, Scope::Pattern), "Listens to the channels that match patterns."),
    command("punsubscribe", -1, LISTENS, Keys::None, |ctx, args| subscribe::leave(ctx, args, Scope::Pattern), "Stops listening to some patterns, or to all."),
    command("ssubscribe", -2, LISTENS, Keys::None, |ctx, args| subscribe::join(ctx, args, Scope::Shard), "Listens to shard channels."),
    command("sunsubscribe", -1, LISTENS, Keys::None, |ctx, args| subscribe::leave(ctx, args, Scope::Shard), "Stops listening to some shard channels, or to all."),
    command("publish", 3, PUBLISHES, Keys::None, |ctx, args| publish::publish(ctx, args, Scope::Channel), "Sends a message to a channel's listeners."),
    command("spublish", 3, PUBLISHES, Keys::None, |ctx, args| publish::publish(ctx, args, Scope::Shard), "Sends a message to a shard channel's listeners."),
    container("pubsub", PUBSUB, "Inspects subscriptions."),
];

#[rustfmt::skip]
const PUBSUB: &[Command] = &[
    command("pubsub|channels", -2, INSPECTS, Keys::None, |ctx, args| inspect::channels(ctx, args, Scope::Channel), "Lists the channels that have listeners."),
    command("pubsub|numsub", -2, INSPECTS, Keys::None, |ctx, args| inspect::numsub(ctx, args, Scope::Channel), "Counts the listeners of channels."),
    command("pubsub|numpat", 2, INSPECTS, Keys::None, inspect::numpat, "Counts the patterns that have listeners."),
    command("pubsub|shardchannels", -2, INSPECTS, Keys::None, |ctx, args| inspect::channels(ctx, args, Scope::Shard), "Lists the shard channels that have listeners."),
    command("pubsub|shardnumsub", -2, INSPECTS, Keys::None, |ctx, args| inspect::numsub(ctx, args, Scope::Shard), "Counts the listeners of shard channels."),
    command("pubsub|help", 2, NO_DATA, Keys::None, help, "Lists the subcommands."),
];
