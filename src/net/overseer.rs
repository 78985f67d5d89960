//! The thread that looks after the loops from outside. It decides how many of them serve, renews
//! certificates, and accepts the connections that the first loop is too busy for.

use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::{Events, Poll};

use super::acceptor::Acceptor;
use super::balance::{Balancer, Load};
use super::cores;
use crate::config::PinThreads;
use crate::storage;

const INTERVAL: Duration = Duration::from_millis(60);
const LOAD_CHECK_INTERVAL: Duration = Duration::from_millis(1);

pub struct Overseer {
    acceptor: Arc<Acceptor>,
    /// The cores that the server may use.
    cores: Vec<usize>,
    balancer: Balancer,
    reloaded_at: Instant,
    /// When the load was last looked at, the reads until then, and if those were many the seconds
    /// that cores had been idle or the server's.
    last: (Instant, u64, Option<f64>),
}

impl Overseer {
    pub fn new(acceptor: Arc<Acceptor>) -> Self {
        let (cores, now) = (cores::allowed().iter().map(|core| core.id).collect(), Instant::now());
        Self {
            acceptor,
            cores,
            balancer: Balancer::default(),
            reloaded_at: now,
            last: (now, 0, None),
        }
    }

    /// `poll` ends a pause when the settings change or the server stops.
    pub fn run(mut self, mut poll: Poll) {
        let (server, mut events) = (self.acceptor.server.clone(), Events::with_capacity(1));
        while storage::is_loading_little(&server) && !server.is_stopping() {
            std::thread::sleep(LOAD_CHECK_INTERVAL);
        }
        self.acceptor.open();
        while !server.is_stopping() {
            while self.acceptor.accept_some(None) {}
            let _ = poll.poll(&mut events, Some(INTERVAL));
            self.reload_tls_if_due();
            if self.last.0.elapsed() >= INTERVAL && server.shard_count > 1 {
                self.balance();
            }
        }
    }

    fn reload_tls_if_due(&mut self) {
        let settings = self.acceptor.server.settings();
        let seconds = settings.tls_auto_reload_interval_seconds;
        if seconds != 0 && self.reloaded_at.elapsed() >= Duration::from_secs(seconds) {
            if let Err(error) = self.acceptor.entrances.tls.reload(&settings) {
                log::warn!("{error}. The earlier certificates stay in use.");
            }
            self.reloaded_at = Instant::now();
        }
    }

    fn balance(&mut self) {
        let Acceptor { server, doors, .. } = &*self.acceptor;
        let (now, total) =
            (Instant::now(), server.stats.iter().map(|each| each.reads.get()).sum::<u64>());
        let (seconds, adapts) =
            ((now - self.last.0).as_secs_f64(), server.settings().pin_threads == PinThreads::Auto);
        let reads = total.saturating_sub(self.last.1) as f64 / seconds;
        let had =
            (adapts && Balancer::is_busy(reads)).then(|| cores::seconds_to_be_had(&self.cores));
        let (had, had_before) = (had.flatten(), self.last.2);
        self.last = (now, total, had);
        let load = had
            .zip(had_before)
            .map(|(had, before)| Load { reads, cores_to_be_had: (had - before) / seconds });
        doors.set_serving(self.balancer.decide(load, doors.serving(), server.shard_count));
    }
}
