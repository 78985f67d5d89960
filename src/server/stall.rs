//! Holding up the running thread on purpose, for `DEBUG SLEEP`.

use std::time::{Duration, Instant};

use super::Server;

/// How long a sleep may delay the server's stopping.
const NAP: Duration = Duration::from_millis(50);

impl Server {
    pub fn sleep(&self, duration: Duration) {
        let start = Instant::now();
        while start.elapsed() < duration && !self.is_stopping() {
            std::thread::sleep(duration.saturating_sub(start.elapsed()).min(NAP));
        }
    }
}
