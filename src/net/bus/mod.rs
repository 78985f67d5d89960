//! The cluster bus's thread: it carries the protocol's messages over sockets, and keeps its time.

mod link;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use socket2::Socket;

use self::link::Link;
use super::running::AbortOnPanic;
use super::tls::Tls;
use super::{StartError, listener, sys};
use crate::base::descriptors;
use crate::base::system::affinity;
use crate::cluster::protocol::wire::{self, Publication};
use crate::cluster::protocol::{Action, LinkId, Millis, TICK};
use crate::cluster::{self, Cluster, Pulse, Recalled};
use crate::config::Settings;
use crate::replication::Replication;
use crate::server::clock::SystemClock;
use crate::server::subscriptions::Scope;
use crate::server::{Server, slots};

/// For the waker and the listeners. Any other token is a link's id.
const NO_LINK: Token = Token(0);
/// Two for each node of a large cluster.
const EXPECTED_LINKS: usize = 2000;
/// How soon the shards are looked at again while they stand still.
const STALL_PERIOD: Duration = Duration::from_millis(10);

/// The bus's sockets and the node's identity, which are taken before anything else starts.
pub struct Prepared {
    listeners: Vec<Socket>,
    recalled: Recalled,
}

impl Prepared {
    pub fn new(settings: &mut Settings, any_port: bool) -> Result<Self, StartError> {
        let port = cluster::bus_port(settings, any_port).map_err(StartError::new)?;
        // As far as the limit allows, clients cannot use up the links' descriptors.
        descriptors::make_room_for_clients(settings.maxclients + EXPECTED_LINKS, settings.threads);
        let listeners = listener::bind_tcp(settings, port)?;
        let port = listeners.first().and_then(listener::local_port);
        let port = port.ok_or_else(|| StartError::new("cluster-enabled needs a bind address"))?;
        let recalled = Recalled::read(settings, port, cluster::time(&SystemClock));
        Ok(Self { listeners, recalled: recalled.map_err(StartError::new)? })
    }

    pub fn start(
        self,
        server: &Arc<Server>,
        replication: Arc<Replication>,
        tls: Arc<Tls>,
    ) -> io::Result<(Arc<Cluster>, JoinHandle<()>)> {
        let (Self { listeners, recalled }, poll) = (self, Poll::new()?);
        for listener in &listeners {
            let mut source = SourceFd(&listener.as_raw_fd());
            poll.registry().register(&mut source, NO_LINK, Interest::READABLE)?;
        }
        let waker = Waker::new(poll.registry(), NO_LINK)?;
        let wake = Box::new(move || _ = waker.wake());
        let cluster = Cluster::install(server, replication, recalled, wake);
        let (server, links) = (server.clone(), BTreeMap::new());
        let bus = Bus { server, cluster: cluster.clone(), tls, poll, listeners, links };
        let thread = thread::Builder::new().name("sherd-bus".into()).spawn(|| {
            let _guard = AbortOnPanic;
            affinity::unpin();
            bus.run();
        });
        Ok((cluster.clone(), thread.inspect_err(|_| cluster.finish())?))
    }
}

struct Bus {
    server: Arc<Server>,
    cluster: Arc<Cluster>,
    tls: Arc<Tls>,
    poll: Poll,
    listeners: Vec<Socket>,
    links: BTreeMap<LinkId, Link>,
}

impl Bus {
    fn now(&self) -> Millis {
        cluster::time(&*self.server.clock).monotonic
    }

    fn run(mut self) {
        let (mut events, mut pulse) = (Events::with_capacity(1024), Pulse::default());
        let mut next_tick = self.now();
        while !self.server.is_stopping() {
            if !pulse.beats(&self.server, self.now()) {
                thread::sleep(STALL_PERIOD);
                continue;
            }
            // Whatever has come by the time of a tick is read before it, and so is not overdue.
            let until_tick = next_tick.saturating_sub(self.now());
            let wait = if self.links.values().any(Link::has_work) { 0 } else { until_tick };
            if self.poll.poll(&mut events, Some(Duration::from_millis(wait))).is_err() {
                continue;
            }
            for event in &events {
                self.links
                    .get_mut(&LinkId(event.token().0))
                    .into_iter()
                    .for_each(|it| it.note(event));
            }
            let settings = self.server.settings();
            if until_tick == 0 || events.iter().any(|event| event.token() == NO_LINK) {
                self.accept(&settings);
            }
            self.receive(&settings);
            if until_tick == 0 {
                next_tick = self.now() + TICK;
                self.cluster.machine().tick();
                let buffers = self.links.iter().map(|(id, link)| (*id, link.buffer()));
                self.cluster.gauges.lock().buffers = buffers.collect();
            }
            for (place, action) in self.cluster.flush().into_iter().enumerate() {
                self.perform(action, place, &settings);
            }
            self.send(&settings);
        }
    }

    /// After an error, such as running out of descriptors, the next tick tries again.
    fn accept(&mut self, settings: &Settings) {
        let arrivals = self.listeners.iter().map(|it| std::iter::from_fn(|| sys::accept(it).ok()));
        for (socket, _) in arrivals.flatten().collect::<Vec<_>>() {
            let tls = settings.tls_cluster.then(|| self.tls.accept_node()).transpose();
            if let Ok((link, ends)) = tls.and_then(|tls| Link::accept(socket, tls)) {
                let id = self.cluster.machine().accepted(ends);
                self.add(id, Ok(link));
            }
        }
    }

    fn add(&mut self, id: LinkId, link: io::Result<Link>) {
        match link.and_then(|link| link.register(self.poll.registry(), Token(id.0))) {
            Ok(link) => _ = self.links.insert(id, link),
            Err(error) => self.fail(id, &error),
        }
    }

    fn fail(&mut self, id: LinkId, error: &io::Error) {
        let link = self.links.remove(&id);
        match (link, error.kind()) {
            (Some(link), ErrorKind::InvalidData | ErrorKind::OutOfMemory) if link.is_proven() => {
                log::warn!("Closing the bus's link with {link}: {error}");
            }
            (Some(link), _) if link.is_proven() || error.kind() == ErrorKind::Other => {
                log::debug!("The bus's link with {link} has ended: {error}")
            }
            _ => log::trace!("A link of the bus cannot be made: {error}"),
        }
        self.cluster.machine().closed(id);
    }

    fn receive(&mut self, settings: &Settings) {
        let mut failures = Vec::new();
        for (&id, link) in self.links.iter_mut().filter(|(_, link)| link.has_work()) {
            let mut messages = Vec::new();
            let opened = link.finish_connecting();
            let has_opened = matches!(opened, Ok(true));
            // No node can have been given a longer message to publish.
            let most_bytes = settings.client_query_buffer_limit_bytes;
            let read = opened.and_then(|_| {
                link.read(most_bytes, |frame| {
                    wire::decode(frame, settings.tls_cluster)
                        .map(|message| messages.extend(message))
                })
            });
            if has_opened || !messages.is_empty() {
                let mut machine = self.cluster.machine();
                if has_opened {
                    machine.connected(id);
                }
                messages.into_iter().for_each(|message| machine.receive(id, message));
            }
            failures.extend(read.err().map(|error| (id, error)));
        }
        failures.into_iter().for_each(|(id, error)| self.fail(id, &error));
    }

    fn perform(&mut self, action: Action, place: usize, settings: &Settings) {
        match action {
            Action::Connect(id, address) => {
                let tls = settings.tls_cluster.then(|| self.tls.connect_node(&address.ip));
                let source = settings.bind_source_addr.as_deref();
                self.add(id, tls.transpose().and_then(|tls| Link::connect(&address, source, tls)));
            }
            Action::Send(id, bytes) => {
                self.links.get_mut(&id).into_iter().for_each(|link| link.queue(&bytes, place));
            }
            Action::Close(id) => _ = self.links.remove(&id),
            Action::Deliver(Publication { is_sharded, channel, message }) => {
                let scope = if is_sharded { Scope::Shard } else { Scope::Channel };
                slots::receive(&self.server, scope, channel.into(), message.into());
            }
        }
    }

    /// The links are written in the order of their last messages.
    fn send(&mut self, settings: &Settings) {
        let (limit, mut failures) = (settings.cluster_link_sendbuf_limit_bytes, Vec::new());
        let mut links: Vec<_> = self.links.iter_mut().collect();
        links.sort_by_key(|(_, link)| link.place);
        for (&id, link) in links {
            if let Err(error) = link.write() {
                failures.push((id, error));
            } else if limit != 0 && link.buffer().unsent_bytes > limit {
                self.cluster.gauges.lock().overflows += 1;
                let reason = "it is over cluster-link-sendbuf-limit";
                failures.push((id, io::Error::new(ErrorKind::OutOfMemory, reason)));
            }
        }
        failures.into_iter().for_each(|(id, error)| self.fail(id, &error));
    }
}
