//! Holding up the running thread on purpose, for `DEBUG SLEEP`.

use std::time::Duration;

use super::Server;
use crate::base::os::{Instant, thread};

/// How long a sleep may delay the server's stopping.
const NAP: Duration = Duration::from_millis(50);

impl Server {
    pub fn sleep(&self, duration: Duration) {
        let start = Instant::now();
        while start.elapsed() < duration && !self.is_stopping() {
            thread::sleep(duration.saturating_sub(start.elapsed()).min(NAP));
        }
    }
}
