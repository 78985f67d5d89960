//! The rows of the commands of transactions.

use super::*;

const ANY_TIME: Flags = NO_SCRIPT | LOADING | STALE | FAST | ALLOW_BUSY;

pub const COMMANDS: &[Command] = &[
    command("MULTI", multi).about("Starts a transaction.").flags(ANY_TIME),
    command("EXEC", exec)
        .about("Runs the queued commands as one.")
        .flags(NO_SCRIPT | LOADING | STALE | SKIP_SLOWLOG),
    command("DISCARD", discard).about("Drops the queued commands.").flags(ANY_TIME),
    command("WATCH key [key ...]", watch)
        .about("Makes the next transaction depend on keys staying unchanged.")
        .flags(ANY_TIME)
        .keys(&[INSPECT]),
    command("UNWATCH", acknowledge).about("Forgets the watched keys.").flags(ANY_TIME),
];
