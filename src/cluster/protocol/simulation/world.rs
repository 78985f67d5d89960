//! Hosts that each run a machine, with a disk and a clock of their own.

use fastrand::Rng;

use super::judge::Judge;
use super::network::{Network, Packet, Place};
use crate::cluster::protocol::wire::{self, Body, Message, Publication};
use crate::cluster::protocol::*;

const STEP: Millis = 20;
pub const NODE_TIMEOUT: Millis = 1500;

/// A way of running the machine that breaks its rules.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    /// Saves only once a second, whatever it has sent meanwhile.
    SavesLate,
    /// Votes arrive from voters that have cast none.
    ForgesVotes,
    DropsVotes,
}

pub struct Host {
    pub machine: Option<Machine>,
    pub options: Options,
    pub disk: String,
    saved_revision: u64,
    /// Of its clocks, in percent.
    speed: u64,
    pub unix_offset: Millis,
    next_tick: Millis,
    /// It does nothing until then, as under `SIGSTOP`.
    pub frozen_until: Millis,
    pub restart_at: Option<Millis>,
    pub offset: u64,
    /// The primary that it last copied, and when.
    copied: Option<(Id, Millis)>,
    reported_pause: Option<u64>,
    pub delivered: Vec<Publication>,
}

pub struct World {
    pub now: Millis,
    pub rng: Rng,
    pub hosts: Vec<Host>,
    pub network: Network,
    pub judge: Judge,
    pub flaw: Option<Flaw>,
    /// A voter may crash as soon as its vote has left.
    pub crashes_voters: bool,
}

pub fn ip(host: usize) -> String {
    format!("10.0.0.{host}")
}

pub fn options() -> Options {
    Options {
        address: Address { port: 7000, bus_port: 17000, ..Address::default() },
        node_timeout: NODE_TIMEOUT,
        ping_interval: NODE_TIMEOUT / 2,
        ban_time: 60_000,
        manual_failover_timeout: 5000,
        max_data_age: Some(10 * NODE_TIMEOUT),
        needs_full_coverage: true,
        allows_replica_migration: true,
        migration_barrier: 1,
        ..Options::default()
    }
}

impl World {
    pub fn new(seed: u64, hosts: usize) -> Self {
        let mut rng = Rng::with_seed(seed);
        let host = |_| Host {
            machine: None,
            options: options(),
            disk: String::new(),
            saved_revision: 0,
            speed: rng.u64(70..=140),
            unix_offset: rng.u64(..1 << 41),
            next_tick: 0,
            frozen_until: 0,
            restart_at: Some(0),
            offset: 0,
            copied: None,
            reported_pause: None,
            delivered: Vec::new(),
        };
        let hosts = (0..hosts).map(host).collect();
        let (network, judge) = Default::default();
        let mut world =
            Self { now: 0, rng, hosts, network, judge, flaw: None, crashes_voters: false };
        world.step();
        world
    }

    pub fn machine(&self, host: usize) -> &Machine {
        self.hosts[host].machine.as_ref().expect("the host is running")
    }

    pub fn me(&self, host: usize) -> &Node {
        self.machine(host).roster().me()
    }

    pub fn running(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.hosts.len()).filter(|&host| self.hosts[host].machine.is_some())
    }

    pub fn host_of(&self, id: Id) -> Option<usize> {
        self.running().find(|&host| self.me(host).id == id)
    }

    fn time(&self, host: usize) -> Time {
        let monotonic = self.now * self.hosts[host].speed / 100;
        Time { monotonic, unix: monotonic + self.hosts[host].unix_offset }
    }

    /// Gives a machine an event or an order, and does as it says.
    pub fn act<T>(&mut self, at: usize, event: impl FnOnce(&mut Machine) -> T) -> T {
        let (time, host) = (self.time(at), &mut self.hosts[at]);
        let machine = host.machine.as_mut().expect("the host is running");
        let source = host.copied.map(|(primary, when)| (primary, self.now - when));
        machine.observe(time, Data { offset: host.offset, source });
        let result = event(machine);
        let pause = machine.wanted_pause();
        if std::mem::replace(&mut host.reported_pause, pause) != pause {
            pause.inspect(|&pause| machine.paused(pause, host.offset));
        }
        let may_save = self.flaw != Some(Flaw::SavesLate) || self.now.is_multiple_of(1000);
        if may_save && machine.roster().revision() != host.saved_revision {
            (host.disk, host.saved_revision) = (machine.nodes_file(), machine.roster().revision());
            self.judge.inspect(machine.roster());
        }
        let mut has_voted = false;
        for action in machine.take_actions() {
            has_voted |= self.perform(at, action);
        }
        if has_voted && self.crashes_voters && self.rng.bool() {
            self.crash(at, Some(STEP));
        }
        result
    }

    /// Says whether it was to send a vote.
    fn perform(&mut self, host: usize, action: Action) -> bool {
        let place = |link| self.network.places_of(host).find(|it| it.1 == link).map(|it| it.0);
        match action {
            Action::Connect(link, address) => {
                let to = (0..self.hosts.len()).find(|&to| ip(to) == address.ip).unwrap();
                let place = self.network.open(host, link, to);
                self.send(place, Packet::Open);
            }
            Action::Send(link, bytes) => {
                let (place, message) = (place(link).unwrap(), wire::decode(&bytes, false));
                let Message { header, body } = message.unwrap().unwrap();
                header.inspect(|header| self.judge.overhear(header, &body));
                if body != Body::Vote || self.flaw != Some(Flaw::DropsVotes) {
                    self.send(place, Packet::Data(bytes));
                }
                return body == Body::Vote;
            }
            Action::Close(link) => place(link).into_iter().for_each(|place| self.close(place)),
            Action::Deliver(publication) => self.hosts[host].delivered.push(publication),
        }
        false
    }

    fn send(&mut self, from: Place, packet: Packet) {
        self.network.send(from, self.now + self.rng.u64(..=self.network.max_delay), packet);
    }

    fn close(&mut self, place: Place) {
        self.network.end(place).link = None;
        self.send(place, Packet::Close);
    }

    /// Either the process dies, and its connections are closed, or the machine, and they are not.
    pub fn crash(&mut self, host: usize, downtime: Option<Millis>) {
        let is_silent = self.rng.bool();
        for (place, _) in self.network.places_of(host).collect::<Vec<_>>() {
            match is_silent {
                true => self.network.end(place).link = None,
                false => self.close(place),
            }
        }
        let host = &mut self.hosts[host];
        (host.machine, host.copied, host.saved_revision) = (None, None, 0);
        host.restart_at = downtime.map(|downtime| self.now + downtime);
    }

    pub fn step(&mut self) {
        self.now += STEP;
        self.network.drop_dead();
        let places = (0..self.network.connections.len()).flat_map(|at| [(at, 0), (at, 1)]);
        places.for_each(|place| self.read(place));
        for at in 0..self.hosts.len() {
            let (time, host) = (self.time(at), &mut self.hosts[at]);
            if host.restart_at.take_if(|time| *time <= self.now).is_some() {
                let saved = nodes_file::read(host.disk.as_bytes(), false).unwrap();
                host.machine =
                    Some(Machine::new(saved, host.options.clone(), time, self.rng.fork()));
            }
            if host.machine.is_some() && host.frozen_until <= self.now {
                if host.next_tick <= time.monotonic {
                    host.next_tick = time.monotonic + TICK;
                    self.replicate(at);
                    self.act(at, Machine::tick);
                } else if self.now.is_multiple_of(1000) {
                    self.act(at, |_| {});
                }
            }
        }
    }

    /// A primary takes a write, and a replica catches up with its primary.
    fn replicate(&mut self, host: usize) {
        let machine = self.machine(host);
        let Some(primary) = self.me(host).primary() else {
            let takes_writes = machine.is_up() && machine.wanted_pause().is_none();
            self.hosts[host].offset += u64::from(takes_writes);
            return;
        };
        let source =
            self.host_of(primary).filter(|&from| !self.network.cuts.contains(&(from, host)));
        if let Some(source) = source.filter(|_| self.rng.bool()) {
            self.hosts[host].offset = self.hosts[source].offset;
            self.hosts[host].copied = Some((primary, self.now));
        }
    }

    fn read(&mut self, place: Place) {
        let host = self.network.end(place).host;
        while self.hosts[host].frozen_until <= self.now
            && let Some(packet) = self.network.receive(place, self.now)
        {
            match (packet, self.network.end(place).link) {
                (Packet::Open, _) if self.hosts[host].machine.is_some() => {
                    let remote_ip = ip(self.network.end((place.0, 0)).host);
                    let ends = Ends { local_ip: ip(host), remote_ip };
                    self.network.end(place).link = Some(self.act(host, |it| it.accepted(ends)));
                    self.send(place, Packet::Opened);
                }
                (Packet::Close, None) => {}
                (_, None) => self.close(place),
                (Packet::Data(bytes), Some(link)) => {
                    let message = wire::decode(&bytes, false).unwrap().unwrap();
                    self.act(host, |machine| machine.receive(link, message.clone()));
                    if self.flaw == Some(Flaw::ForgesVotes) && self.hosts[host].machine.is_some() {
                        let forged = Message { body: Body::Vote, ..message };
                        self.act(host, |machine| {
                            machine.receive(link, forge_epoch(forged, machine))
                        });
                    }
                }
                (Packet::Close, Some(link)) => {
                    self.network.end(place).link = None;
                    self.act(host, |machine| machine.closed(link));
                }
                (_, Some(link)) => self.act(host, |machine| machine.connected(link)),
            }
        }
    }

    pub fn run(&mut self, period: Millis) {
        (0..period / STEP).for_each(|_| self.step());
    }

    /// Says whether the condition came to hold in time.
    pub fn run_until(&mut self, limit: Millis, condition: impl Fn(&Self) -> bool) -> bool {
        (0..limit / TICK).any(|_| {
            self.run(TICK);
            condition(self)
        })
    }
}

fn forge_epoch(mut vote: Message, receiver: &Machine) -> Message {
    let epoch = receiver.roster().ledger().current_epoch;
    vote.header.iter_mut().for_each(|header| header.current_epoch = epoch);
    vote
}
