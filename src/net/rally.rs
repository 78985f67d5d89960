//! Staying awake for a lone client that sends each request as soon as it has the last reply.
//!
//! Such a client spends much of each round trip waiting for the loop to wake. With several clients
//! the waits overlap, and polling would only burn the core.

use std::time::{Duration, Instant};

use mio::{Events, Poll, Token};

use super::event_loop::WAKER;

/// A client that takes longer than this to come back is not waited for.
const MAX_GAP: Duration = Duration::from_micros(60);
/// It must first come back this often in a row. That doubles each time that polling does not last,
/// as when the client needs this very core.
const MIN_STREAK: u32 = 8;
const MAX_STREAK: u32 = 4096;

pub struct Rally {
    partner: Option<Token>,
    streak: u32,
    needed: u32,
}

impl Rally {
    pub fn new() -> Self {
        Self { partner: None, streak: 0, needed: MIN_STREAK }
    }

    /// Waits for events, as `poll` would.
    pub fn wait(&mut self, poll: &mut Poll, events: &mut Events, timeout: Option<Duration>) {
        let start = Instant::now();
        events.clear();
        // The only error that a valid poller gives is an interruption by a signal.
        while self.is_on() && events.is_empty() && start.elapsed() < MAX_GAP {
            let _ = poll.poll(events, Some(Duration::ZERO));
        }
        if events.is_empty() {
            let _ = poll.poll(events, timeout);
        }
        let mut tokens = events.iter().map(|event| event.token());
        let sole = tokens.next().filter(|&token| token != WAKER && tokens.next().is_none());
        self.note(sole.filter(|_| start.elapsed() < MAX_GAP));
    }

    fn is_on(&self) -> bool {
        self.streak >= self.needed
    }

    /// `sender` is the only one that has ended a wait, if that was in time.
    fn note(&mut self, sender: Option<Token>) {
        if std::mem::replace(&mut self.partner, sender) == sender && sender.is_some() {
            self.streak = self.streak.saturating_add(1);
            return;
        }
        if self.is_on() {
            let has_lasted = self.streak - self.needed >= MIN_STREAK;
            self.needed = if has_lasted { MIN_STREAK } else { MAX_STREAK.min(2 * self.needed) };
        }
        self.streak = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many waits are spent polling. `sender` gets the wait's number, and whether it is one.
    fn polled(sender: impl Fn(usize, bool) -> Option<usize>) -> usize {
        let mut rally = Rally::new();
        let wait = |&number: &usize| {
            let is_on = rally.is_on();
            rally.note(sender(number, is_on).map(Token));
            is_on
        };
        (0..100_000).filter(wait).count()
    }

    #[test]
    fn only_a_lone_prompt_client_is_polled_for() {
        assert!(polled(|_, _| Some(1)) > 99_900);
        assert!(polled(|number, _| (number % 200 != 0).then_some(1)) > 90_000);
        assert_eq!(polled(|number, _| Some(number % 2)), 0);
        assert_eq!(polled(|_, _| None), 0);
    }

    #[test]
    fn polling_that_keeps_the_client_from_running_is_given_up() {
        assert!(polled(|_, is_on| (!is_on).then_some(1)) < 40);
    }
}
