//! `CLUSTER`. What describes a cluster works under `cluster-emulation` too, where one primary owns
//! every slot. What changes one needs `cluster-enabled`.

mod manage;
mod nodes;
pub mod rows;
mod slots;
mod view;

use std::sync::Arc;

use crate::cluster::protocol::Refusal;
use crate::cluster::{self, Cluster};
use crate::commands::container::no_cluster;
use crate::commands::prelude::*;

impl From<Refusal> for Error {
    fn from(Refusal(text): Refusal) -> Self {
        Self::quoting("ERR ", text.as_bytes(), "")
    }
}

/// The cluster that this server is a node of, or `None` if it emulates one.
fn joined(ctx: &mut Ctx, args: Args) -> Result<Option<Arc<Cluster>>> {
    let cluster = cluster::service(ctx.server);
    if cluster.is_none() && !ctx.db.settings().cluster_emulation {
        no_cluster(ctx, args)?;
    }
    Ok(cluster)
}

/// Like [`joined`], for what cannot be emulated.
fn real(ctx: &mut Ctx, args: Args) -> Result<Arc<Cluster>> {
    joined(ctx, args)?.ok_or_else(|| unsupported(args, "only emulates a cluster of one primary"))
}

fn unsupported(args: Args, as_sherd: &str) -> Error {
    let name = String::from_utf8_lossy(args.argv().at(1)).to_uppercase();
    Error::from_text(format!("ERR CLUSTER {name} is unsupported by Sherd, which {as_sherd}"))
}
