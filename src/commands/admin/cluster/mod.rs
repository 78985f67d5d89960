//! `CLUSTER`, under `cluster-emulation`: one primary owns every slot. Every shard is held.
//!
//! It is one row, so that without that setting every subcommand gets the same refusal.

mod nodes;
mod slots;

use crate::commands::container::no_cluster;
use crate::commands::prelude::*;
use crate::server::context::Caller;
use crate::server::spec::Handler;

/// Each one's syntax, summary and handler.
const SUBCOMMANDS: &[(&str, &str, Handler)] = &[
    ("COUNT-FAILURE-REPORTS node-id", "Gives 0: no node watches another.", nodes::failure_reports),
    ("COUNTKEYSINSLOT slot", "Counts a slot's keys, by reading every key's name.", slots::count),
    ("GETKEYSINSLOT slot count", "Lists some of a slot's keys, likewise.", slots::keys),
    ("INFO", "Gives the state of the cluster.", nodes::info),
    ("KEYSLOT key", "Gives a key's slot.", slots::keyslot),
    ("LINKS", "Gives an empty list: there is no cluster bus.", super::empty_list),
    ("MYID", "Gives this node's id.", nodes::my_id),
    ("MYSHARDID", "Gives the id that a primary shares with its replicas.", nodes::my_shard_id),
    ("NODES", "Describes each node in a line.", nodes::nodes),
    ("REPLICAS node-id", "Describes each replica of the primary in a line.", nodes::replicas),
    ("SHARDS", "Describes the slots and their nodes.", nodes::shards),
    ("SLAVES node-id", "The same as REPLICAS.", nodes::replicas),
    ("SLOTS", "Gives the slots and their nodes' addresses.", nodes::slots),
    ("HELP", "Lists the subcommands.", list_subcommands),
];

const OF_REAL_CLUSTERS: &str = "addslots addslotsrange bumpepoch delslots delslotsrange failover \
    flushslots forget meet migration replicate reset saveconfig set-config-epoch setslot \
    slot-stats syncslots";

pub fn cluster(ctx: &mut Ctx, mut args: Args) -> Result {
    let asked = args.next()?;
    // Redis bars this one subcommand from scripts, and says so before it looks for a cluster.
    if ctx.local.caller == Caller::Script && is(asked, "reset") {
        return Err(Error::new("ERR This Redis command is not allowed from script"));
    }
    if !ctx.db.settings().cluster_emulation {
        return no_cluster(ctx, args);
    }
    for (syntax, _, handler) in SUBCOMMANDS {
        let mut words = syntax.split(' ');
        if let Some(name) = words.next().filter(|name| name.as_bytes().eq_ignore_ascii_case(asked))
        {
            if args.len() != words.count() {
                return Err(Error::arity(&format!("cluster|{}", name.to_lowercase())));
            }
            return handler(ctx, args);
        }
    }
    Err(match OF_REAL_CLUSTERS.split(' ').find(|name| is(asked, name)) {
        Some(name) => Error::from_text(format!(
            "ERR CLUSTER {} is unsupported by Sherd, which only emulates a cluster of one primary",
            name.to_uppercase()
        )),
        None => Error::quoting("ERR unknown subcommand '", asked, "'. Try CLUSTER HELP."),
    })
}

fn list_subcommands(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.array(1 + 2 * SUBCOMMANDS.len());
    ctx.out.simple("CLUSTER <subcommand> [<arg> [value] [opt] ...]. Subcommands are:");
    for (syntax, summary, _) in SUBCOMMANDS {
        ctx.out.simple(syntax);
        ctx.out.simple(&format!("    {summary}"));
    }
    Ok(())
}
