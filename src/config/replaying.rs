//! The choices of a server that replays a log or follows a primary.

use super::choices::Choice;
use super::error::ValueError;
use super::kinds::Kind;

choices! {
    /// What a replica does with its primary's snapshot, and with its old data meanwhile.
    DisklessLoad {
        Disabled = "disabled", OnEmptyDb = "on-empty-db", SwapDb = "swapdb", FlushDb = "flushdb",
        FlushBeforeLoad = "flush-before-load"
    }
    /// Where a replayed command that fails is not passed over.
    PropagationErrors { Ignore = "ignore", Panic = "panic", PanicOnReplicas = "panic-on-replicas" }
}
