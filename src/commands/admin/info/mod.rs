//! `INFO`. Every shard is held, so its figures are of one instant.

mod activity;
mod allocator;
mod memory;
mod sections;
pub mod shards;

use crate::commands::prelude::*;
use crate::server::scripts::tally;
use crate::{replication, storage};

pub use activity::{Rates, total};

type Section = fn(&Ctx, &mut String);

const SECTIONS: &[(&str, Section)] = &[
    ("Server", sections::server),
    ("Clients", sections::clients),
    ("Memory", memory::section),
    ("Persistence", storage::info),
    ("Stats", activity::stats),
    ("Replication", replication::info),
    ("CPU", sections::cpu),
    ("Hotkeys", super::hot_keys::info),
    ("Modules", |_, _| {}),
    ("Commandstats", activity::commands),
    ("Errorstats", activity::errors),
    ("Latencystats", super::latency::info),
    ("Cluster", sections::cluster),
    ("Scripts", tally::info),
    ("Shards", shards::section),
    ("Keyspace", sections::keyspace),
];

pub fn info(ctx: &mut Ctx, mut args: Args) -> Result {
    let asked = args.rest();
    let names = |name: &str| asked.iter().any(|word| is(word, name));
    let (all, default) =
        (names("all") || names("everything"), asked.is_empty() || names("default"));
    let mut text = String::new();
    for &(title, section) in SECTIONS {
        if all || names(title) || (default && !["Commandstats", "Latencystats"].contains(&title)) {
            text += if text.is_empty() { "# " } else { "\r\n# " };
            text += title;
            text += "\r\n";
            section(ctx, &mut text);
        }
    }
    ctx.out.verbatim(text);
    Ok(())
}
