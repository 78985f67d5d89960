//! Appending to the file, which one thread at a time may do.

use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use super::{Changes, Item, Writer};
use crate::base::clock;
use crate::base::os::Instant;
use crate::config::{AppendFsync, Settings};
use crate::formats::aof::Increment;
use crate::server::Server;
use crate::server::watch::spikes;

/// More than this is worth a hand-over, since the loop has other work meanwhile.
const MAX_DIRECT_BYTES: usize = 16 << 10;
/// After a write that took longer than this, loops leave the file alone for a multiple of its time.
const SLOW_WRITE: Duration = Duration::from_millis(1);
const REST_PER_SLOW_WRITE: u32 = 20;

/// Whoever has taken this from the queue is the one who writes.
#[derive(Default)]
pub struct Pen {
    pub increment: Option<Increment>,
    pub stamped_second: Option<u64>,
    slow_until: Option<Instant>,
}

impl Pen {
    pub fn sync(&self) -> io::Result<()> {
        self.increment.as_ref().map_or(Ok(()), |increment| increment.file.sync_data())
    }

    fn is_quick(&mut self) -> bool {
        self.slow_until.take_if(|until| *until <= Instant::now());
        self.slow_until.is_none()
    }
}

impl Writer {
    /// Has a loop write what it has committed, if that should be quick, or else wakes the thread.
    pub(super) fn write_directly(&self, server: &Server) {
        let settings = server.settings();
        let mut queue = self.queue.lock();
        // Whoever has the pen looks at the queue when it brings it back.
        let Some(is_quick) = queue.pen.as_mut().map(Pen::is_quick) else { return };
        let is_small = match queue.items.front() {
            Some(Item::Changes(changes)) => changes.bytes.len() <= MAX_DIRECT_BYTES,
            _ => false,
        };
        // A write may have to wait for a sync of the same file.
        let may_wait = settings.appendfsync == AppendFsync::Always || self.syncing.load(Relaxed);
        if is_quick
            && is_small
            && !may_wait
            && let Some((Item::Changes(mut changes), mut pen)) = queue.take()
        {
            drop(queue);
            let written = self.write(server, &settings, &mut pen, &mut changes, false);
            queue = self.queue.lock();
            queue.pen = Some(pen);
            if written.is_ok() {
                server.journal.set_durable(queue.durable_offset(changes.end));
                queue.recycle(changes);
            } else {
                queue.items.push_front(Item::Changes(changes));
            }
        }
        if !queue.items.is_empty() {
            drop(queue);
            self.filled.notify_one();
        }
    }

    /// After an error the same changes may be given again. Without a file, they are left to the base
    /// that is still to be written.
    pub(super) fn write(
        &self,
        server: &Server,
        settings: &Settings,
        pen: &mut Pen,
        Changes { bytes, end, .. }: &mut Changes,
        sync: bool,
    ) -> io::Result<()> {
        if let Some(increment) = &mut pen.increment {
            if settings.aof_timestamp_enabled
                && let second = clock::unix_ms() / 1000
                && pen.stamped_second.replace(second) != Some(second)
            {
                bytes.splice(..0, format!("#TS:{second}\r\n").into_bytes());
            }
            let started = Instant::now();
            increment.append(bytes, sync)?;
            let elapsed = started.elapsed();
            let event = if sync { "aof-fsync-always" } else { "aof-write" };
            spikes::note(server, settings, event, elapsed.as_micros() as u64);
            if elapsed > SLOW_WRITE {
                pen.slow_until = started.checked_add(elapsed * REST_PER_SLOW_WRITE);
            }
            self.size_bytes.fetch_add(bytes.len() as u64, Relaxed);
        }
        self.written_offset.store(*end, SeqCst);
        Ok(())
    }
}
