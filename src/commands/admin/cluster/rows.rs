//! The rows of `CLUSTER`.

use super::{manage, nodes, slots};
use crate::commands::container::help;
use crate::commands::prelude::*;

const DESCRIBES: Flags = NO_DATA | ORDERED;
const READS_KEYS: Flags = STALE | ALL_SHARDS;
/// Any of these may find that the node's role has changed, and start or end replication.
const MANAGES: Flags = OPERATOR | STALE | ALL_SHARDS | FEEDS;

pub const CLUSTER: &[Command] = &[
    command("CLUSTER INFO", nodes::info).about("Gives the state of the cluster.").flags(DESCRIBES),
    command("CLUSTER MYID", nodes::my_id).about("Gives this node's id.").flags(DESCRIBES),
    command("CLUSTER MYSHARDID", nodes::my_shard_id)
        .about("Gives the id that a primary shares with its replicas.")
        .flags(DESCRIBES),
    command("CLUSTER NODES", nodes::nodes).about("Describes each node in a line.").flags(DESCRIBES),
    command("CLUSTER REPLICAS node-id", nodes::replicas)
        .about("Describes each replica of a primary in a line.")
        .flags(DESCRIBES | ADMIN),
    command("CLUSTER SLAVES node-id", nodes::replicas)
        .about("Is the older name of REPLICAS.")
        .flags(DESCRIBES | ADMIN),
    command("CLUSTER SLOTS", nodes::slots)
        .about("Gives the ranges of slots and their nodes' addresses.")
        .flags(DESCRIBES),
    command("CLUSTER SHARDS", nodes::shards)
        .about("Describes each primary with its slots and replicas.")
        .flags(DESCRIBES),
    command("CLUSTER LINKS", nodes::links)
        .about("Describes the connections of the cluster's bus.")
        .flags(DESCRIBES),
    command("CLUSTER COUNT-FAILURE-REPORTS node-id", nodes::failure_reports)
        .about("Counts the primaries that cannot reach a node.")
        .flags(DESCRIBES | ADMIN),
    command("CLUSTER KEYSLOT keyname", slots::keyslot).about("Gives a key's slot.").flags(DESCRIBES),
    command("CLUSTER COUNTKEYSINSLOT slot", slots::count)
        .about("Counts a slot's keys.")
        .flags(READS_KEYS),
    command("CLUSTER GETKEYSINSLOT slot count", slots::keys)
        .about("Lists some of a slot's keys.")
        .flags(READS_KEYS),
    command(
        "CLUSTER SLOT-STATS <SLOTSRANGE start-slot end-slot|ORDERBY metric [LIMIT limit] [ASC|DESC]>",
        slots::stats,
    )
    .about("Counts the keys of this node's slots. The only metric is `key-count`.")
    .flags(READS_KEYS | LOADING),
    command("CLUSTER MEET ip port [bus-port]", manage::meet)
        .about("Joins this node's cluster and another node's.")
        .flags(MANAGES),
    command("CLUSTER FORGET node-id", manage::forget)
        .about("Removes a node, and for a while ignores gossip about it.")
        .flags(MANAGES),
    command("CLUSTER RESET [HARD|SOFT]", manage::reset)
        .about("Leaves the cluster. A replica loses its data.")
        .flags(MANAGES),
    command("CLUSTER REPLICATE node-id", manage::replicate)
        .about("Makes this node a replica of a primary.")
        .flags(MANAGES),
    command("CLUSTER FAILOVER [FORCE|TAKEOVER]", manage::failover)
        .about("Has this replica take its primary's place.")
        .flags(MANAGES),
    command("CLUSTER ADDSLOTS slot [slot ...]", manage::assign::<true, 1>)
        .about("Gives this node some slots that have no owner.")
        .flags(MANAGES),
    command(
        "CLUSTER ADDSLOTSRANGE start-slot end-slot [start-slot end-slot ...]",
        manage::assign::<true, 2>,
    )
    .about("Gives it ranges of such slots.")
    .flags(MANAGES),
    command("CLUSTER DELSLOTS slot [slot ...]", manage::assign::<false, 1>)
        .about("Makes this node forget who owns some slots.")
        .flags(MANAGES),
    command(
        "CLUSTER DELSLOTSRANGE start-slot end-slot [start-slot end-slot ...]",
        manage::assign::<false, 2>,
    )
    .about("Does so for ranges of slots.")
    .flags(MANAGES),
    command("CLUSTER FLUSHSLOTS", manage::flush_slots)
        .about("Gives up all the slots of an empty node.")
        .flags(MANAGES),
    command(
        "CLUSTER SETSLOT slot <IMPORTING node-id|MIGRATING node-id|NODE node-id|STABLE>",
        manage::set_slot,
    )
    .about("Begins, ends or calls off the move of a slot.")
    .flags(MANAGES),
    command("CLUSTER BUMPEPOCH", manage::bump_epoch)
        .about("Gives this node the highest epoch, without a vote.")
        .flags(MANAGES),
    command("CLUSTER SET-CONFIG-EPOCH config-epoch", manage::set_epoch)
        .about("Gives a new node its first epoch.")
        .flags(MANAGES),
    command("CLUSTER SAVECONFIG", manage::save).about("Writes `nodes.conf`.").flags(MANAGES),
    atomic_migration("CLUSTER MIGRATION [arg ...]"),
    atomic_migration("CLUSTER SYNCSLOTS [arg ...]"),
    atomic_migration("CLUSTER MIGRATESLOTS [arg ...]"),
    atomic_migration("CLUSTER CANCELSLOTMIGRATIONS [arg ...]"),
    atomic_migration("CLUSTER GETSLOTMIGRATIONS [arg ...]"),
    help("CLUSTER HELP"),
];

const fn atomic_migration(syntax: &'static str) -> Command {
    command(syntax, manage::migrate_atomically).about("Unsupported.").flags(OPERATOR | DESCRIBES)
}
