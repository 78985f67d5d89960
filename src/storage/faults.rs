//! Refusing writes while the disk does not take them.

use super::state::HasStorage;
use crate::server::{Error, Server, gate};

const SNAPSHOT_FAILED: Error = Error::new(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to \
     disk. Commands that may modify the data set are disabled, because this instance is configured \
     to report errors during writes if RDB snapshotting fails (stop-writes-on-bgsave-error option). \
     Please check the Redis logs for details about the RDB error.",
);

/// Call this after a change to the status or the settings.
pub fn update_gate(server: &Server) {
    let status = server.storage().status();
    let settings = server.settings();
    let minds_saves = settings.stop_writes_on_bgsave_error && !settings.save.is_empty();
    let error = if minds_saves && status.save.failures_in_a_row > 0 {
        Some(SNAPSHOT_FAILED)
    } else {
        let cause = status.log_fault().filter(|_| settings.appendonly);
        cause.map(|cause| {
            Error::from_text(format!("MISCONF Errors writing to the AOF file: {cause}"))
        })
    };
    if let Some(error) = &error {
        *server.disk_error.lock() = error.clone();
    }
    server.set_gate(gate::DISK_FAILED, error.is_some());
}

/// After a failed sync the kernel may have dropped the data, and a later sync would not say so.
/// Only a rewrite that starts after this clears the error.
pub fn report_failed_sync(server: &Server, error: &std::io::Error) {
    log::warn!("Cannot sync the append-only file: {error}");
    let mut status = server.storage().status();
    (status.sync_error, status.failed_syncs) = (Some(describe(error)), status.failed_syncs + 1);
    drop(status);
    update_gate(server);
}

/// Fails if the append-only file lacks changes, or may. It is for a server that has finished.
pub fn check_log(server: &Server) -> Result<(), String> {
    match server.storage().status().log_fault().filter(|_| server.settings().appendonly) {
        Some(cause) => Err(format!("The append-only file may lack the last writes: {cause}")),
        None => Ok(()),
    }
}

/// An error as `strerror` words it.
pub fn describe(error: &std::io::Error) -> String {
    error.to_string().split(" (os error").next().unwrap_or_default().into()
}
