//! Why a request is not served here, and what its client is told.

use super::map::NodeIndex;
use crate::config::EndpointType;
use crate::keyspace::Slot;
use crate::server::context::Ctx;
use crate::server::error::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    CrossSlot,
    Unowned,
    Down,
    DownForWrites,
    /// Only some of its keys are here.
    TryAgain,
    Ask(Slot, NodeIndex),
    Moved(Slot, NodeIndex),
}

impl Refusal {
    pub fn reply(self, ctx: &Ctx) -> Error {
        Error::new(match self {
            Self::CrossSlot => "CROSSSLOT Keys in request don't hash to the same slot",
            Self::Unowned => "CLUSTERDOWN Hash slot not served",
            Self::Down => "CLUSTERDOWN The cluster is down",
            Self::DownForWrites => "CLUSTERDOWN The cluster is down and only accepts read commands",
            Self::TryAgain => "TRYAGAIN Multiple keys request during rehashing of slot",
            Self::Ask(slot, node) => return redirection(ctx, "ASK", slot, node),
            Self::Moved(slot, node) => return redirection(ctx, "MOVED", slot, node),
        })
    }

    /// A script has begun, so it cannot be sent elsewhere.
    pub fn reply_in_script(self, command: &str) -> Error {
        Error::from_text(match self {
            Self::CrossSlot => format!(
                "ERR Command '{command}' in script attempted to access keys that don't hash to \
                 the same slot"
            ),
            Self::TryAgain => format!(
                "ERR Unable to execute command '{command}' in script because undeclared keys were \
                 accessed during rehashing of the slot"
            ),
            Self::Unowned => "ERR Script attempted to access a slot not served".into(),
            Self::Down => {
                "ERR Script attempted to execute a command while the cluster is down".into()
            }
            Self::DownForWrites => "ERR Script attempted to execute a write command while the \
                                    cluster is down and readonly"
                .into(),
            Self::Ask(..) | Self::Moved(..) => {
                "ERR Script attempted to access a non local key in a cluster node".into()
            }
        })
    }
}

/// The client is given the kind of port that it came by.
fn redirection(ctx: &Ctx, code: &str, slot: Slot, node: NodeIndex) -> Error {
    let (settings, endpoint) = (ctx.db.settings(), &ctx.client.endpoint);
    let address = &super::view(ctx).map.nodes[usize::from(node)];
    let host = match settings.cluster_preferred_endpoint_type {
        EndpointType::Ip => &address.ip,
        EndpointType::Hostname if address.hostname.is_empty() => "?",
        EndpointType::Hostname => &address.hostname,
        EndpointType::Unknown => "",
    };
    let reached = endpoint.local_address.rsplit_once(':').filter(|_| !endpoint.is_unix);
    let is_tls = reached.is_some_and(|(_, port)| port.parse() == Ok(settings.tls_port));
    let port = if is_tls { address.tls_port } else { address.port };
    Error::from_text(format!("{code} {slot} {host}:{port}"))
}
