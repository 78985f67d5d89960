//! The rows of the commands that publish and subscribe.

use super::*;

const LISTENS: Flags = NO_DATA | NO_SCRIPT | WHILE_SUBSCRIBED | ALL_SHARDS | SESSION | FEEDS;
const PUBLISHES: Flags = NO_DATA | FAST | MAY_WRITE | ORDERED;
const INSPECTS: Flags = NO_DATA | ORDERED;

pub const COMMANDS: &[Command] = &[
    command("SUBSCRIBE channel [channel ...]", subscribe::subscribe)
        .about("Listens to channels.")
        .flags(LISTENS),
    command("UNSUBSCRIBE [channel ...]", subscribe::unsubscribe)
        .about("Stops listening to some channels, or to all.")
        .flags(LISTENS),
    command("PSUBSCRIBE pattern [pattern ...]", subscribe::psubscribe)
        .about("Listens to the channels that match patterns.")
        .flags(LISTENS),
    command("PUNSUBSCRIBE [pattern ...]", subscribe::punsubscribe)
        .about("Stops listening to some patterns, or to all.")
        .flags(LISTENS),
    command("SSUBSCRIBE shardchannel [shardchannel ...]", subscribe::ssubscribe)
        .about("Listens to shard channels.")
        .flags(LISTENS)
        .keys(&[CHANNEL]),
    command("SUNSUBSCRIBE [shardchannel ...]", subscribe::sunsubscribe)
        .about("Stops listening to some shard channels, or to all.")
        .flags(LISTENS)
        .keys(&[CHANNEL]),
    command("PUBLISH channel message", publish::publish)
        .about("Sends a message to a channel's listeners.")
        .flags(PUBLISHES),
    command("SPUBLISH shardchannel message", publish::spublish)
        .about("Sends a message to a shard channel's listeners.")
        .flags(PUBLISHES)
        .keys(&[CHANNEL]),
    container("PUBSUB", PUBSUB).about("Inspects subscriptions."),
];

const PUBSUB: &[Command] = &[
    command("PUBSUB CHANNELS [pattern]", inspect::channels)
        .about("Lists the channels that have listeners.")
        .flags(INSPECTS),
    command("PUBSUB NUMSUB [channel ...]", inspect::numsub)
        .about("Counts the listeners of channels.")
        .flags(INSPECTS),
    command("PUBSUB NUMPAT", inspect::numpat)
        .about("Counts the patterns that have listeners.")
        .flags(INSPECTS),
    command("PUBSUB SHARDCHANNELS [pattern]", inspect::shardchannels)
        .about("Lists the shard channels that have listeners.")
        .flags(INSPECTS),
    command("PUBSUB SHARDNUMSUB [channel ...]", inspect::shardnumsub)
        .about("Counts the listeners of shard channels.")
        .flags(INSPECTS),
    help("PUBSUB HELP").topics(""),
];
