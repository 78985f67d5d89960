//! One line on the terminal that is redrawn in place, and erased when the step ends.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

pub const REDRAW_INTERVAL: Duration = Duration::from_millis(200);
const BAR_COLUMNS: usize = 12;
const ERASE_LINE: &str = "\r\x1b[K";
// A line that wrapped could not be erased.
const WRAP_OFF: &str = "\x1b[?7l";
const WRAP_ON: &str = "\x1b[?7h";

pub struct Progress {
    title: String,
    on_terminal: bool,
    drawn_at: Option<Instant>,
}

impl Progress {
    pub fn new(title: String) -> Self {
        Self { title, on_terminal: io::stderr().is_terminal(), drawn_at: None }
    }

    pub fn show(&mut self, detail: impl FnOnce() -> String) {
        if self.on_terminal && self.drawn_at.is_none_or(|at| at.elapsed() >= REDRAW_INTERVAL / 2) {
            self.drawn_at = Some(Instant::now());
            draw(&format!("{ERASE_LINE}{WRAP_OFF}{} {}{WRAP_ON}", self.title, detail()));
        }
    }

    pub fn bar(fraction: f64) -> String {
        let fraction = fraction.clamp(0.0, 1.0);
        let filled = "█".repeat((fraction * BAR_COLUMNS as f64).round() as usize);
        format!("{filled:░<BAR_COLUMNS$} {:3.0}%", fraction * 100.0)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.drawn_at.is_some() {
            draw(ERASE_LINE);
        }
    }
}

fn draw(text: &str) {
    // A terminal that went away is no reason to stop measuring.
    let _ = io::stderr().write_all(text.as_bytes());
}
