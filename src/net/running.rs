//! Starting a server's threads, and stopping them.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fmt, fs, io};

use crossbeam_channel::{Receiver, RecvTimeoutError};
use mio::{Poll, Waker};

use super::acceptor::Acceptor;
use super::balance::{Door, Doors};
use super::cores::{self, Pin};
use super::entrances::Entrances;
use super::event_loop::{EventLoop, WAKER};
use super::metrics::Endpoint;
use super::overseer::Overseer;
use super::{bus, listener, tls};
use crate::base::system::{affinity, sandbox};
use crate::base::{clock, descriptors, memory, system};
use crate::cluster::Cluster;
use crate::config::Settings;
use crate::keyspace::Garbage;
use crate::replication::Replication;
use crate::server::clock::SystemClock;
use crate::server::memory::Upkeep;
use crate::server::table::Names;
use crate::server::{Server, gate, host, login};
use crate::{commands, engine, storage};

/// Scripts and their nested replies recurse on a loop's stack.
const LOOP_STACK_BYTES: usize = 16 << 20;

/// Why a server could not start, in one line.
#[derive(Debug)]
pub struct StartError(String);

impl StartError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

impl fmt::Display for StartError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for StartError {}

impl From<io::Error> for StartError {
    fn from(error: io::Error) -> Self {
        Self(format!("Cannot start: {error}"))
    }
}

pub fn unusable(setting: &str, path: &Path, error: io::Error) -> StartError {
    StartError(format!("Cannot use {setting} {}: {error}", path.display()))
}

/// A server whose threads are running. Dropping it stops them, without saving.
pub struct Running {
    server: Arc<Server>,
    loops: Vec<JoinHandle<()>>,
    entrances: Arc<Entrances>,
    overseeing: Option<JoinHandle<()>>,
    /// With what makes it look whether the server is stopping.
    metrics: Option<(JoinHandle<()>, Waker)>,
    /// It ends with the last loop.
    freeing: Option<JoinHandle<()>>,
    replication: Option<Arc<Replication>>,
    /// With its bus's thread.
    cluster: Option<(Arc<Cluster>, JoinHandle<()>)>,
}

impl Running {
    /// Starts listening. Clients wait, or get `LOADING`, until [`Running::load`] is done. With
    /// `any_port`, the system chooses the TCP port.
    pub fn start(mut settings: Settings, any_port: bool) -> Result<Self, StartError> {
        sandbox::probe();
        if settings.threads == 0 {
            settings.derived.insert("threads");
            settings.threads = cores::default_thread_count();
        }
        check_dir(&settings)?;
        fit_descriptors(&mut settings)?;
        let names = command_names(&settings)?;
        let polls = (0..settings.threads).map(|_| Poll::new()).collect::<io::Result<Vec<_>>>()?;
        let (entrances, poll) = Entrances::open(&mut settings, any_port, polls[0].registry())?;
        let entrances = Arc::new(entrances);
        let metrics_port = Some(settings.metrics_port).filter(|&port| port != 0);
        let metrics = metrics_port.map(|port| listener::bind_tcp(&settings, port)).transpose()?;
        let bus = settings.cluster_enabled.then(|| bus::Prepared::new(&mut settings, any_port));
        let bus = bus.transpose()?;
        let connector = Some(tls::connector(entrances.tls.clone()));
        clock::ticks_per_us();

        let (mut running, acceptor) = Self::start_loops(settings, names, polls, entrances.clone())?;
        let server = running.server.clone();
        server.set_gate(gate::LOADING, true);
        login::start(&server).map_err(StartError)?;
        let replication = running.replication.insert(Replication::install(&server, connector)?);
        let bus = bus.map(|bus| bus.start(&server, replication.clone(), entrances.tls.clone()));
        running.cluster = bus.transpose()?;
        // The sockets close with `running`, whoever still holds the server.
        let followed = Arc::downgrade(&entrances);
        host::provide_tls(&server, tls::securer(entrances.tls.clone()));
        host::follow_settings(&server, move |settings| {
            followed.upgrade().map_or(Ok(()), |entrances| entrances.reconfigure(settings))
        });
        let thread = thread::Builder::new().name("sherd-oversee".into());
        running.overseeing = Some(thread.spawn(|| Overseer::new(acceptor).run(poll))?);
        if let Some(sockets) = metrics {
            let (endpoint, waker) = Endpoint::new(sockets, running.server.clone())?;
            let thread = thread::Builder::new().name("sherd-metrics".into());
            running.metrics = Some((thread.spawn(|| endpoint.run())?, waker));
        }
        Ok(running)
    }

    fn start_loops(
        settings: Settings,
        names: Names,
        polls: Vec<Poll>,
        entrances: Arc<Entrances>,
    ) -> io::Result<(Self, Arc<Acceptor>)> {
        let wakers = polls.iter().map(|poll| Waker::new(poll.registry(), WAKER).map(Arc::new));
        let wakers = wakers.collect::<io::Result<Vec<_>>>()?;
        let bells = wakers.iter().cloned().map(|waker| -> engine::Waker {
            Box::new(move || waker.wake().expect("an open event descriptor takes a write"))
        });
        let (pin_mode, background) = (settings.pin_threads, settings.bio_cpulist.clone());
        let (server, parts) =
            engine::assemble(settings, names, bells.collect(), Arc::new(SystemClock));

        let mut running = Self {
            server,
            loops: Vec::new(),
            entrances,
            overseeing: None,
            metrics: None,
            freeing: None,
            replication: None,
            cluster: None,
        };
        // Declared after `running`, so that on an error it is dropped before the thread is joined.
        let (garbage, discarded) = crossbeam_channel::unbounded();
        let thread = thread::Builder::new().name("sherd-free".into());
        let server = running.server.clone();
        running.freeing = Some(thread.spawn(move || {
            affinity::confine("bio-cpulist", &background.cores);
            tend_memory(&server, discarded);
        })?);
        let door = |waker| {
            let (sender, arrivals) = crossbeam_channel::unbounded();
            (Door { sender, waker, occupied: Arc::default() }, arrivals)
        };
        let (doors, arrivals): (_, Vec<_>) = wakers.into_iter().map(door).unzip();
        let (server, entrances) = (running.server.clone(), running.entrances.clone());
        let acceptor = Arc::new(Acceptor::new(server, entrances, Doors::new(doors).into()));
        for (index, ((poll, arrivals), (origin, mut runner))) in
            polls.into_iter().zip(arrivals).zip(parts).enumerate()
        {
            let event_loop =
                EventLoop::new(index, poll, origin, acceptor.clone(), arrivals, garbage.clone());
            runner.set_cores(cores::default_thread_count());
            let allowed = cores::allowed();
            let thread =
                thread::Builder::new().name(format!("sherd-{index}")).stack_size(LOOP_STACK_BYTES);
            running.loops.push(thread.spawn(move || {
                let _guard = AbortOnPanic;
                event_loop.run(runner, Pin::new(index, allowed, pin_mode));
            })?);
        }
        Ok((running, acceptor))
    }

    /// Loads the stored data, and opens the server to every command.
    pub fn load(&self) -> Result<(), StartError> {
        storage::start(&self.server).map_err(StartError)?;
        self.replication.iter().for_each(Replication::begin);
        self.cluster.iter().for_each(|(cluster, _)| cluster.begin());
        self.server.set_gate(gate::LOADING, false);
        Ok(())
    }

    pub fn server(&self) -> &Arc<Server> {
        &self.server
    }

    pub fn addresses(&self) -> Vec<String> {
        self.entrances.addresses()
    }

    /// Returns once something has stopped the server.
    pub fn wait(&mut self) {
        self.loops.drain(..).for_each(|thread| drop(thread.join()));
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.server.stop();
        self.wait();
        let _ = self.entrances.waker.wake();
        let _ = self.overseeing.take().map(JoinHandle::join);
        if let Some((thread, waker)) = self.metrics.take() {
            let _ = waker.wake();
            let _ = thread.join();
        }
        if let Some((cluster, thread)) = self.cluster.take() {
            cluster.wake();
            let _ = thread.join();
            cluster.finish();
        }
        self.replication.iter().for_each(Replication::finish);
        storage::finish(&self.server);
        // A process that is ending does not spend time on freeing its data.
        if self.server.is_embedded.load(Relaxed) {
            self.server.engine.close();
        }
        let _ = self.freeing.take().map(JoinHandle::join);
    }
}

/// Frees the large values that the loops have deleted, and sees to the [`Upkeep`].
fn tend_memory(server: &Server, discarded: Receiver<Vec<Garbage>>) {
    let mut upkeep = Upkeep::default();
    loop {
        let now_us = clock::monotonic_us();
        let wait = Duration::from_micros(upkeep.tick(server, now_us) - now_us);
        if discarded.recv_timeout(wait).err() == Some(RecvTimeoutError::Disconnected) {
            return;
        }
        memory::flush_cache();
    }
}

/// A panic is a broken invariant. It takes the process with it, rather than leave a shard dead.
pub(super) struct AbortOnPanic;

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if thread::panicking() {
            std::process::abort();
        }
    }
}

/// A server that is to keep its data finds out now, not at its first snapshot, that it cannot.
/// One that has been told to go on when snapshots fail only says so.
fn check_dir(settings: &Settings) -> Result<(), StartError> {
    if settings.save.is_empty() && !settings.appendonly {
        return Ok(());
    }
    let probe = settings.dir.join(format!(".probe-{}", system::new_run_id()));
    let probed = fs::File::create_new(&probe).and_then(|_| fs::remove_file(&probe));
    let Err(error) = probed else { return Ok(()) };
    let message = format!("Cannot write to dir {}: {error}", settings.dir.display());
    if settings.appendonly || settings.stop_writes_on_bgsave_error {
        return Err(StartError(message));
    }
    log::warn!("{message}. Snapshots will fail.");
    Ok(())
}

/// Lowers `maxclients` if the limit on open files cannot be raised to suit it.
fn fit_descriptors(settings: &mut Settings) -> Result<(), StartError> {
    let fitting = descriptors::make_room_for_clients(settings.maxclients, settings.threads);
    if fitting == 0 {
        return Err(StartError::new("The limit on open files is too low to start"));
    }
    if fitting < settings.maxclients {
        log::warn!("maxclients is lowered to {fitting}, as the limit on open files allows no more");
        settings.maxclients = fitting;
        settings.derived.insert("maxclients");
    }
    Ok(())
}

fn command_names(settings: &Settings) -> Result<Names, StartError> {
    let mut names = commands::names();
    for renamed in &settings.renamed_commands {
        let name = renamed.name.escape_ascii();
        if names.get(&renamed.name).is_none() {
            log::warn!("rename-command {name} is ignored, as there is no such command");
        } else if let Err(reason) = names.rename(&renamed.name, &renamed.new_name) {
            return Err(StartError(format!("rename-command {name}: {reason}")));
        }
    }
    Ok(names)
}
