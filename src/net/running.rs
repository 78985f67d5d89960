//! Starting a server's threads, and stopping them.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{fmt, io};

use crossbeam_channel::{Receiver, RecvTimeoutError};
use mio::{Poll, Waker};

use super::acceptor::{Acceptor, Door};
use super::cores::{self, Pin};
use super::event_loop::{self, EventLoop, WAKER};
use super::{listener, sys};
use crate::base::{clock, memory};
use crate::commands::server::{Server, gate};
use crate::commands::table::Names;
use crate::commands::{acl, persistence};
use crate::config::Settings;
use crate::engine;
use crate::keyspace::Garbage;

/// Descriptors kept for files, listeners and pollers, besides two for each loop.
const RESERVED_DESCRIPTORS: usize = 32;
/// Scripts and their nested replies recurse on a loop's stack.
const LOOP_STACK_BYTES: usize = 16 << 20;
const RELEASE_INTERVAL: Duration = Duration::from_millis(200);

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

/// A server whose threads are running. Dropping it stops them, without saving.
pub struct Running {
    server: Arc<Server>,
    loops: Vec<JoinHandle<()>>,
    acceptor: Option<(JoinHandle<()>, Waker)>,
}

impl Running {
    /// Starts answering, with `LOADING` until [`Running::load`] is done. With `any_port`, the system
    /// chooses the TCP port.
    pub fn start(mut settings: Settings, any_port: bool) -> Result<Self, StartError> {
        if settings.threads == 0 {
            settings.threads = cores::default_thread_count();
        }
        fit_descriptors(&mut settings)?;
        let names = command_names(&settings)?;
        let listeners = listener::open_all(&mut settings, any_port)?;
        clock::ticks_per_us();

        let (mut running, doors) = Self::start_loops(settings, names)?;
        let server = running.server.clone();
        server.set_gate(gate::LOADING, true);
        acl::start(&server).map_err(StartError)?;
        let (acceptor, waker) = Acceptor::new(listeners, doors, server)?;
        let thread = thread::Builder::new().name("sherd-accept".into());
        running.acceptor = Some((thread.spawn(|| acceptor.run())?, waker));
        Ok(running)
    }

    fn start_loops(settings: Settings, names: Names) -> io::Result<(Self, Vec<Door>)> {
        let polls = (0..settings.threads).map(|_| Poll::new()).collect::<io::Result<Vec<_>>>()?;
        let wakers = polls.iter().map(|poll| Waker::new(poll.registry(), WAKER).map(Arc::new));
        let wakers = wakers.collect::<io::Result<Vec<_>>>()?;
        let bells = wakers.iter().cloned().map(|waker| -> engine::Waker {
            Box::new(move || waker.wake().expect("an open event descriptor takes a write"))
        });
        let pin_mode = settings.pin_threads;
        let (server, parts) = engine::assemble(settings, names, bells.collect(), event_loop::now());

        let (garbage, discarded) = crossbeam_channel::unbounded();
        thread::Builder::new().name("sherd-free".into()).spawn(|| free_in_background(discarded))?;
        let (mut running, mut doors) =
            (Self { server, loops: Vec::new(), acceptor: None }, Vec::new());
        for (index, ((poll, waker), (origin, runner))) in
            polls.into_iter().zip(wakers).zip(parts).enumerate()
        {
            let (sender, arrivals) = crossbeam_channel::unbounded();
            doors.push(Door { sender, waker, occupied: Arc::default() });
            let event_loop = EventLoop::new(poll, origin, arrivals, garbage.clone());
            let allowed = cores::allowed();
            let thread =
                thread::Builder::new().name(format!("sherd-{index}")).stack_size(LOOP_STACK_BYTES);
            running.loops.push(thread.spawn(move || {
                let _guard = AbortOnPanic;
                event_loop.run(runner, Pin::new(index, allowed, pin_mode));
            })?);
        }
        Ok((running, doors))
    }

    /// Loads the stored data, and opens the server to every command.
    pub fn load(&self) -> Result<(), StartError> {
        persistence::start(&self.server).map_err(StartError)?;
        self.server.set_gate(gate::LOADING, false);
        Ok(())
    }

    pub fn server(&self) -> &Arc<Server> {
        &self.server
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
        if let Some((thread, waker)) = self.acceptor.take() {
            let _ = waker.wake();
            let _ = thread.join();
        }
        persistence::finish(&self.server);
    }
}

/// Frees the large values that the loops have deleted, and gives idle pages back to the system.
fn free_in_background(discarded: Receiver<Vec<Garbage>>) {
    let mut release_at = Instant::now();
    while discarded.recv_deadline(release_at).err() != Some(RecvTimeoutError::Disconnected) {
        if release_at <= Instant::now() {
            memory::release_idle();
            release_at = Instant::now() + RELEASE_INTERVAL;
        }
    }
}

/// A panic is a broken invariant. It takes the process with it, rather than leave a shard dead.
struct AbortOnPanic;

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if thread::panicking() {
            std::process::abort();
        }
    }
}

/// Raises the limit on open files to suit `maxclients`, or else lowers `maxclients`.
fn fit_descriptors(settings: &mut Settings) -> Result<(), StartError> {
    let reserved = RESERVED_DESCRIPTORS + 2 * settings.threads;
    let limit = sys::raise_file_limit(settings.maxclients + reserved);
    match limit.saturating_sub(reserved) {
        0 => {
            return Err(StartError(format!("The limit of {limit} open files is too low to start")));
        }
        fitting if fitting < settings.maxclients => {
            log::warn!("maxclients is lowered to {fitting}, as only {limit} files may be open");
            settings.maxclients = fitting;
        }
        _ => {}
    }
    Ok(())
}

fn command_names(settings: &Settings) -> Result<Names, StartError> {
    let mut names = Names::default();
    for renamed in &settings.renamed_commands {
        names.rename(&renamed.name, &renamed.new_name).map_err(|reason| {
            StartError(format!("rename-command {}: {reason}", renamed.name.escape_ascii()))
        })?;
    }
    Ok(names)
}
