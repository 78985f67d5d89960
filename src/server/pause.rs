//! `CLIENT PAUSE`, and the server's own pauses.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Server, Task, gate};

/// The gates of a pause change only under this lock, so one that ends cannot end a newer one.
#[derive(Default)]
pub struct Pause(Mutex<State>);

#[derive(Default)]
struct State {
    /// Of the clients' pause, on the monotonic clock.
    end_us: Option<u64>,
    holds: usize,
    postponed: Vec<Task>,
}

/// The server's own pause of writes. It lasts until this is dropped, whatever clients say.
pub struct WriteHold(Arc<Server>);

impl Drop for WriteHold {
    fn drop(&mut self) {
        let mut state = self.0.pause.0.lock();
        state.holds -= 1;
        self.0.resume_if_free(&mut state);
    }
}

impl Server {
    /// It is exact from the next `FENCED` command or fenced task on.
    pub fn hold_writes(self: &Arc<Self>) -> WriteHold {
        let mut state = self.pause.0.lock();
        state.holds += 1;
        self.set_gate(gate::PAUSE_WRITES, true);
        WriteHold(self.clone())
    }

    pub fn holds_writes(&self) -> bool {
        self.is_paused() && self.pause.0.lock().holds > 0
    }

    fn resume_if_free(&self, state: &mut State) {
        if state.holds == 0 && state.end_us.is_none() {
            self.set_gate(gate::PAUSED, false);
            for task in std::mem::take(&mut state.postponed) {
                self.engine.submit(self.all_shards(), task);
            }
        }
    }

    /// Never shortens or loosens a pause that is on. For the pause to be exact, begin it in a
    /// `FENCED` command or a fenced task.
    pub fn pause(&self, gate: u32, duration_us: u64) {
        let end_us = self.clock.now().monotonic_us.saturating_add(duration_us).min(i64::MAX as u64);
        let mut state = self.pause.0.lock();
        state.end_us = state.end_us.max(Some(end_us));
        self.set_gate(gate, true);
    }

    pub fn unpause(&self) {
        self.end_pause_if_due(u64::MAX);
    }

    #[inline]
    pub fn is_paused(&self) -> bool {
        self.gates() & gate::PAUSED != 0
    }

    #[inline]
    pub fn end_pause_if_due(&self, now_us: u64) {
        let Some(mut state) = self.is_paused().then(|| self.pause.0.lock()) else { return };
        if state.end_us.take_if(|end_us| *end_us <= now_us).is_some() {
            self.resume_if_free(&mut state);
            self.set_gate(gate::PAUSE_ALL, false);
        }
    }

    pub fn pause_end_us(&self) -> Option<u64> {
        self.is_paused().then(|| self.pause.0.lock().end_us)?
    }

    /// Submits a task for every shard once there is no pause.
    pub fn after_pause(&self, task: Task) {
        let mut state = self.pause.0.lock();
        match self.is_paused() {
            true => state.postponed.push(task),
            false => self.engine.submit(self.all_shards(), task),
        }
    }
}
