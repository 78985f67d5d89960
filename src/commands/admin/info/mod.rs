//! `INFO`. Every shard is held, so its figures are of one instant.

mod activity;
mod process;
mod sections;
pub mod shards;

use std::fmt::{Display, Write};

pub use activity::{Rates, total};
pub use process::{cpu_seconds, new_run_id, resident_bytes};

use crate::commands::prelude::*;
use crate::commands::{persistence, replication};

type Section = fn(&Ctx, &mut String);

const SECTIONS: &[(&str, Section)] = &[
    ("Server", sections::server),
    ("Clients", sections::clients),
    ("Memory", sections::memory),
    ("Persistence", persistence::info),
    ("Stats", activity::stats),
    ("Replication", replication::info),
    ("CPU", sections::cpu),
    ("Modules", |_, _| {}),
    ("Commandstats", activity::commands),
    ("Errorstats", activity::errors),
    ("Cluster", |_, lines| field(lines, "cluster_enabled", 0)),
    ("Shards", shards::section),
    ("Keyspace", sections::keyspace),
];

/// INFO [section ...]
pub fn info(ctx: &mut Ctx, mut args: Args) -> Result {
    let asked = args.rest();
    let names = |name: &str| asked.iter().any(|word| is(word, name));
    let (all, default) =
        (names("all") || names("everything"), asked.is_empty() || names("default"));
    let mut text = String::new();
    for &(title, section) in SECTIONS {
        if all || names(title) || (default && title != "Commandstats") {
            text += if text.is_empty() { "# " } else { "\r\n# " };
            text += title;
            text += "\r\n";
            section(ctx, &mut text);
        }
    }
    ctx.out.verbatim(text);
    Ok(())
}

/// Adds one `name:value` line.
pub fn field(lines: &mut String, name: impl Display, value: impl Display) {
    write!(lines, "{name}:{value}\r\n").expect("a string takes any text");
}
