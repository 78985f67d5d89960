//! The rows of the commands that save, stop the server, and move keys.

use super::*;

pub const COMMANDS: &[Command] = &[
    command("SAVE", save::save)
        .about("Writes a snapshot while every client waits.")
        .flags(OPERATOR | NO_MULTI | ALL_SHARDS),
    command("BGSAVE [SCHEDULE|CANCEL]", save::bgsave)
        .about("Writes a snapshot in the background.")
        .flags(OPERATOR | ALL_SHARDS),
    command("LASTSAVE", save::lastsave)
        .about("Returns the Unix time of the last snapshot.")
        .flags(LOADING | STALE | FAST | DANGEROUS)
        .topics("admin dangerous"),
    command("BGREWRITEAOF", save::bgrewriteaof)
        .about("Rewrites the append-only file in the background.")
        .flags(OPERATOR | ALL_SHARDS | FEEDS),
    command("SHUTDOWN [NOSAVE|SAVE] [NOW] [FORCE] [ABORT]", shutdown::shutdown)
        .about("Saves as configured, and stops the server.")
        .flags(OPERATOR | NO_MULTI | LOADING | STALE | ALLOW_BUSY | SESSION | BLOCKING),
];

/// These share the snapshots' codec, but belong with the other commands on keys.
pub const KEY_COMMANDS: &[Command] = &[
    command("DUMP key", dump::dump)
        .about("Returns a key's value in the snapshot format.")
        .flags(READONLY)
        .keys(&[READ]),
    command(
        "RESTORE key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds|FREQ frequency]",
        dump::restore,
    )
    .about("Creates a key from what DUMP returned.")
    .flags(WRITE | GROWS | DANGEROUS)
    .keys(&[OVERWRITE]),
    command(
        "RESTORE-ASKING key ttl serialized-value [REPLACE] [ABSTTL] \
         [IDLETIME seconds|FREQ frequency]",
        dump::restore,
    )
    .about("RESTORE, as if after ASKING. It is what MIGRATE sends in a cluster.")
    .flags(WRITE | GROWS | DANGEROUS | ASKING)
    .keys(&[OVERWRITE]),
    command(
        "MIGRATE host port <key|\"\"> db milliseconds [COPY] [REPLACE] \
         [AUTH password|AUTH2 username password] [KEYS key [key ...]]",
        migrate::migrate,
    )
    .about("Moves or copies keys to another server.")
    .flags(WRITE | DANGEROUS)
    .keys(&[READ | DELETE, READ | DELETE])
    .keys_found_by(migrate::keys),
];
