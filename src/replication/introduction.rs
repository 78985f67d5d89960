//! What a connection says of itself on its way to becoming a replica.

use std::collections::BTreeMap;

use super::Node;
use crate::config::RdbDialect;

/// What a connection has said of itself before it asks for the data.
#[derive(Clone, Default)]
pub struct Introduction {
    pub host: Option<String>,
    pub port: i64,
    /// It understands a new replication id after `CONTINUE`.
    pub takes_new_id: bool,
    /// It understands a snapshot that ends with a mark, instead of starting with its size.
    pub takes_end_mark: bool,
    /// It wants a snapshot, and no changes after it.
    pub snapshot_only: bool,
    /// It wants a snapshot without keys.
    pub functions_only: bool,
    pub dialect: RdbDialect,
    /// Under `cluster-emulation`.
    pub node: Option<Node>,
}

/// By client id.
pub(super) type Introductions = BTreeMap<u64, Introduction>;

pub struct SyncRequest {
    pub introduction: Introduction,
    /// A replication id and the next offset wanted. `SYNC` has none, and never acknowledges.
    pub position: Option<(Vec<u8>, i64)>,
}
