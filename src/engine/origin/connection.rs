//! One connection's state.

use std::sync::Arc;

use super::input::Input;
use super::lookahead::Allowance;
use super::site::Site;
use super::transaction::Pending;
use crate::engine::links::Link;
use crate::engine::output::Output;
use crate::server::blocking::Waiter;
use crate::server::client::{Client, Wake, state};

pub struct Connection {
    pub client: Arc<Client>,
    pub phase: Phase,
    pub input: Input,
    pub output: Output,
    pub transaction: Pending,
    pub lookahead: Allowance,
    /// That of the blocking command in progress.
    pub link: Option<Link>,
    /// The end of a wait, which arrived before the turn that began it was back.
    pub early_wake: Option<Wake>,
    /// Its output waits for the rest of a pipeline that takes several turns, to save writes.
    pub is_corked: bool,
    /// Its transport has been closed, and it stays only until its flight is back.
    pub detached: bool,
    pub needs_attention: bool,
    pub over_soft_limit_since_us: Option<u64>,
}

pub enum Phase {
    Idle,
    InFlight,
    Blocked {
        waiter: Arc<Waiter>,
        timeout_at_us: Option<u64>,
        /// `CLIENT REPLY SKIP` came just before the command.
        skipped: bool,
    },
    /// `CLIENT PAUSE` holds its next request.
    Paused,
    /// A fence or a roll call does, for a moment.
    Fenced,
}

/// What a connection needs from its transport, once its output has been written as far as it goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// It has requests to run, so serve it.
    Serve,
    /// Serve it when there is input. At the end of input, close it once its output is written.
    Read,
    /// It is blocked. Serve it when there is input, and close it at the end of input.
    ReadWhileBlocked,
    /// Leave it until it needs attention again.
    Wait,
    Close,
}

impl Connection {
    pub fn new(client: Arc<Client>) -> Self {
        Self {
            client,
            phase: Phase::Idle,
            input: Input::default(),
            output: Output::default(),
            transaction: Pending::default(),
            lookahead: Allowance::default(),
            link: None,
            early_wake: None,
            is_corked: false,
            detached: false,
            needs_attention: false,
            over_soft_limit_since_us: None,
        }
    }

    pub fn next_step(&self) -> Next {
        let bits = self.client.state();
        match self.phase {
            _ if bits & state::CLOSED != 0 => Next::Close,
            Phase::InFlight => Next::Wait,
            _ if bits & state::CLOSE_AFTER_REPLY != 0 => match self.output.is_empty() {
                true => Next::Close,
                false => Next::Wait,
            },
            Phase::Fenced => Next::Wait,
            Phase::Blocked { .. } | Phase::Paused => Next::ReadWhileBlocked,
            Phase::Idle if self.input.has_backlog => Next::Serve,
            Phase::Idle => Next::Read,
        }
    }

    /// A killed connection has nothing to send.
    pub fn sendable(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let is_silent = self.is_corked || self.client.is(state::CLOSED);
        self.output.pieces().take(if is_silent { 0 } else { usize::MAX })
    }

    pub fn kill(&self, reason: &str) {
        let client = &self.client;
        log::warn!("Closing client {} ({}): {reason}", client.id, client.endpoint.address);
        client.set(state::CLOSED, true);
    }

    /// Closes the connection if its unprocessed input, with `more_bytes`, is over the limit.
    pub fn is_within_input_limit(&self, site: &Site, more_bytes: usize) -> bool {
        let bytes = self.input.len() + self.transaction.size_bytes() + more_bytes;
        let within = bytes <= Input::max_bytes(site.settings());
        if !within {
            site.stats().query_limit_disconnections.add(1);
            self.kill("its query buffer is over the limit");
        }
        within
    }
}
