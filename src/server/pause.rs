//! `CLIENT PAUSE`, and the server's own pauses.

use parking_lot::Mutex;

use super::{Server, Task, gate};

/// The gates of a pause change only under this lock, so one that ends cannot end a newer one.
#[derive(Default)]
pub struct Pause(Mutex<State>);

#[derive(Default)]
struct State {
    /// On the monotonic clock.
    end_us: u64,
    postponed: Vec<Task>,
}

impl Server {
    /// Never shortens or loosens a pause that is on. For the pause to be exact, begin it in a
    /// `FENCED` command or a fenced task.
    pub fn pause(&self, gate: u32, duration_us: u64) {
        let end_us = self.clock.now().monotonic_us.saturating_add(duration_us).min(i64::MAX as u64);
        let mut state = self.pause.0.lock();
        state.end_us = state.end_us.max(end_us);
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
        if state.end_us <= now_us {
            self.set_gate(gate::PAUSED, false);
            for task in std::mem::take(&mut *state).postponed {
                self.engine.submit(self.all_shards(), task);
            }
        }
    }

    pub fn pause_end_us(&self) -> Option<u64> {
        self.is_paused().then(|| self.pause.0.lock().end_us)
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
