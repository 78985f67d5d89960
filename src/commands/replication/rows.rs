//! The rows of the commands of replication.

use super::*;

const CHANGES_ROLE: Flags = OPERATOR | STALE | ALL_SHARDS | FEEDS;
const SYNCS: Flags = OPERATOR | NO_MULTI | ALL_SHARDS | FEEDS | SESSION;

pub const COMMANDS: &[Command] = &[
    command("REPLICAOF <host port|NO ONE>", replicaof)
        .about("Follows a primary, or with NO ONE becomes one.")
        .flags(CHANGES_ROLE),
    command("SLAVEOF <host port|NO ONE>", replicaof)
        .about("Is the older name of REPLICAOF.")
        .flags(CHANGES_ROLE),
    command("ROLE", role)
        .about("Describes this server's part in replication.")
        .flags(NO_SCRIPT | LOADING | STALE | FAST | ALL_SHARDS)
        .topics("admin dangerous"),
    // `SESSION` keeps it out of the turn of the writes before it, so those are in the log by then.
    command("WAIT numreplicas milliseconds", wait)
        .about("Waits until some replicas have the writes made so far.")
        .flags(BLOCKING | SESSION)
        .topics("connection"),
    command("WAITAOF numlocal numreplicas milliseconds", waitaof)
        .about("Waits until the writes made so far are on disk, here or on some replicas.")
        .flags(BLOCKING | SESSION)
        .topics("connection"),
    command("PSYNC replication-id offset [FAILOVER]", handshake::psync)
        .about("Makes this connection a replica, resuming where it can.")
        .flags(SYNCS),
    command("SYNC", handshake::sync).about("Sends a snapshot, then every change.").flags(SYNCS),
    command("REPLCONF [option value ...]", handshake::replconf)
        .about("Describes a replica to its primary.")
        .flags(OPERATOR | LOADING | STALE | ALLOW_BUSY),
    command("FAILOVER [TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]", failover)
        .about("Swaps roles with a replica, once that has every write.")
        .flags(CHANGES_ROLE | FENCED),
];
