//! Following a primary. A thread reads its stream, and hands it to the engine a batch at a time.

mod apply;
mod error;
mod full_sync;
mod handshake;
mod progress;
mod session;
mod wire;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use self::error::LinkError;
use super::{CHECK_PERIOD, Replication};
use crate::base::os::{Instant, Mutex, MutexGuard, thread};
use crate::config::PrimaryAddress;
use crate::server::gate;

pub use self::wire::Connector;

const RETRY_PERIOD: Duration = Duration::from_secs(1);
/// After a fault that costs the primary a snapshot, the wait doubles up to this.
const MAX_RETRY_PERIOD: Duration = Duration::from_secs(60);

/// Lasts from one `REPLICAOF` to the next, over any number of connections.
pub struct Link {
    pub address: PrimaryAddress,
    /// Set with every shard held, so a task that finds it clear speaks for the current primary.
    cancelled: AtomicBool,
    status: Mutex<Status>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Between attempts.
    Resting,
    Connecting,
    Loading,
    Up,
}

pub struct Status {
    pub phase: Phase,
    pub last_heard: Instant,
    /// On the current connection.
    pub received_bytes: u64,
    /// `None` if it has never been up.
    pub down_since: Option<Instant>,
    pub last_error: Option<String>,
    /// What the primary last said of itself, under `cluster-emulation`.
    pub primary: Option<super::Node>,
}

impl Link {
    pub fn new(address: PrimaryAddress) -> Arc<Self> {
        let status = Status {
            phase: Phase::Resting,
            last_heard: Instant::now(),
            received_bytes: 0,
            down_since: None,
            last_error: None,
            primary: None,
        };
        Arc::new(Self { address, cancelled: false.into(), status: status.into() })
    }

    pub fn status(&self) -> MutexGuard<'_, Status> {
        self.status.lock()
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, SeqCst);
    }

    fn is_over(&self, replication: &Replication) -> bool {
        self.cancelled.load(SeqCst) || replication.server.is_stopping()
    }

    pub fn start(self: &Arc<Self>, replication: &Arc<Replication>) {
        let (link, owner) = (self.clone(), replication.clone());
        if let Err(error) = replication.spawn("sherd-link", move || link.maintain(&owner)) {
            self.went_down(replication, &error.into());
        }
    }

    fn maintain(self: &Arc<Self>, replication: &Arc<Replication>) {
        let mut penalty = RETRY_PERIOD;
        while !self.is_over(replication) {
            let started = Instant::now();
            let Err(error) = session::run(replication, self);
            let was_up = self.went_down(replication, &error);
            if started.elapsed() > MAX_RETRY_PERIOD && was_up {
                penalty = RETRY_PERIOD;
            }
            let mut rest = if was_up { CHECK_PERIOD } else { RETRY_PERIOD };
            if error.is_about_data() {
                (rest, penalty) = (penalty, MAX_RETRY_PERIOD.min(penalty * 2));
            }
            let retry_at = Instant::now() + rest;
            while Instant::now() < retry_at && !self.is_over(replication) {
                thread::sleep(CHECK_PERIOD);
            }
        }
    }

    /// Says whether the link had been up.
    fn went_down(&self, replication: &Replication, error: &LinkError) -> bool {
        // The role's lock keeps this from overruling a `REPLICAOF`.
        let role = replication.role.lock();
        if self.is_over(replication) {
            return false;
        }
        replication.server.set_gate(gate::PRIMARY_DOWN, true);
        let (mut status, error) = (self.status(), error.to_string().replace(char::is_control, " "));
        let was_up = std::mem::replace(&mut status.phase, Phase::Resting) == Phase::Up;
        status.down_since = was_up.then(Instant::now).or(status.down_since);
        let is_news = status.last_error.replace(error.clone()).as_ref() != Some(&error);
        drop((status, role));
        if was_up || is_news {
            log::warn!("The link to the primary {self} is down: {error}");
        }
        was_up
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.address.host, self.address.port)
    }
}
