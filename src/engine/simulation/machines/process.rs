//! A server on a simulated machine, from its start to its exit or crash.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::super::Trace;
use super::serving::{Door, EventLoop};
use super::talk::{Talk, eventually};
use crate::base::os::simulated::{Machine, ROOT, kernel};
use crate::base::os::thread::{Builder, JoinHandle};
use crate::config::Settings;
use crate::engine::{self, Waker};
use crate::replication::Replication;
use crate::server::clock::SystemClock;
use crate::server::{Server, gate};
use crate::{commands, storage};

/// What a command line would say.
#[derive(Clone, Debug, Default)]
pub struct Flags {
    pub threads: usize,
    pub settings: Vec<(&'static str, String)>,
    /// Its loops now and then do nothing for a long time.
    pub stalls: bool,
}

impl Flags {
    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.settings.retain(|setting| setting.0 != name);
        self.settings.push((name, value.to_string()));
        self
    }

    pub fn has(&self, name: &str, value: &str) -> bool {
        self.settings.iter().any(|setting| setting.0 == name && setting.1 == value)
    }

    fn settings(&self, port: u16) -> Settings {
        let mut settings = Settings { dir: ROOT.into(), port, ..Settings::default() };
        let usual = [("databases", "2"), ("save", ""), ("enable-debug-command", "yes")];
        let own = self.settings.iter().map(|(name, value)| (*name, &value[..]));
        for (name, value) in usual.into_iter().chain(own) {
            if name == "save" {
                settings.save.clear();
            }
            settings.set_at_start(name, value).expect("the setting is valid");
        }
        settings
    }
}

pub struct Process {
    pub machine: Arc<Machine>,
    pub server: Arc<Server>,
    pub flags: Flags,
    pub trace: Trace,
    /// What the server takes to count against `maxmemory`.
    pub memory_bytes: Arc<AtomicUsize>,
    replication: Arc<Replication>,
    /// It gives the exit status.
    main: Option<JoinHandle<Result<(), String>>>,
}

impl Process {
    /// The process has yet to load its data.
    pub fn launch(machine: &Arc<Machine>, flags: Flags) -> Self {
        log::debug!("Starting machine {} with {flags:?}", machine.port);
        machine.revive();
        kernel::on(machine, || {
            let doors: Arc<[Door]> = (0..flags.threads).map(|_| Door::default()).collect();
            let waker = |index: usize| {
                let doors = doors.clone();
                Box::new(move || doors[index].bell.store(true, Relaxed)) as Waker
            };
            let wakers = (0..flags.threads).map(waker).collect();
            let settings = flags.settings(machine.port);
            let (server, parts) =
                engine::assemble(settings, commands::names(), wakers, Arc::new(SystemClock));
            let trace = parts[0].0.trace().clone();
            let memory_bytes = Arc::<AtomicUsize>::default();
            let gauge = memory_bytes.clone();
            server.memory().replace_gauge(move || gauge.load(Relaxed));
            server.set_gate(gate::LOADING, true);
            let replication = Replication::install(&server, None).expect("threads always start");
            let loops = parts.into_iter().enumerate().map(|(index, (origin, runner))| {
                let place = (doors.clone(), index);
                let event_loop = EventLoop::new(origin, machine.clone(), place, flags.stalls);
                spawn(|| event_loop.run(runner))
            });
            let own = (machine.clone(), server.clone(), replication.clone(), loops.collect());
            let main = Some(spawn(move || {
                let (machine, server, replication, loops) = own;
                let status = run(&server, &replication, loops);
                machine.kill();
                status
            }));
            Self { machine: machine.clone(), server, flags, trace, memory_bytes, replication, main }
        })
    }

    /// The error is why the data could not be loaded.
    pub fn start(machine: &Arc<Machine>, flags: Flags) -> Result<Self, String> {
        let mut process = Self::launch(machine, flags);
        eventually("the data is loaded", || {
            process.server.gates() & gate::LOADING == 0 || process.has_exited()
        });
        if process.has_exited() {
            process.await_exit()?;
        }
        Ok(process)
    }

    pub fn has_exited(&self) -> bool {
        self.main.as_ref().is_none_or(JoinHandle::is_finished)
    }

    pub fn await_exit(&mut self) -> Result<(), String> {
        eventually("the server exits", || self.has_exited());
        let status = self.main.take().map(|main| main.join().expect("it returns"));
        self.kill();
        status.expect("the process had not been killed")
    }

    /// As `kill -9`. No script may be busy, since Lua's frames cannot be unwound.
    pub fn kill(&mut self) {
        assert!(!self.server.is_script_busy(), "a script is busy");
        log::debug!("Killing the process on machine {}", self.machine.port);
        self.machine.kill();
        self.main = None;
        // This only frees the server, since its machine is down.
        kernel::on(&self.machine, || {
            self.replication.finish();
            storage::finish(&self.server);
            self.server.engine.close();
        });
    }

    pub fn talk(&self) -> Talk {
        Talk::connect(&self.machine)
    }

    /// On a connection of its own. The reply is empty if the connection ends first.
    pub fn call(&self, command: &str) -> String {
        String::from_utf8_lossy(&self.talk().call(command)).into_owned()
    }

    /// A field of a section of `INFO`. It is empty if there is none.
    pub fn info(&self, section: &str, name: &str) -> String {
        let info = self.call(&format!("INFO {section}"));
        let value = info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap_or_default().into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.main.is_some() && !std::thread::panicking() {
            self.kill();
        }
    }
}

pub fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    Builder::new().spawn(work).expect("threads always start")
}

/// What the program's main thread does once its loops run.
fn run(
    server: &Arc<Server>,
    replication: &Arc<Replication>,
    loops: Vec<JoinHandle<()>>,
) -> Result<(), String> {
    storage::start(server)?;
    replication.begin();
    server.set_gate(gate::LOADING, false);
    loops.into_iter().for_each(|thread| thread.join().expect("it returns"));
    replication.finish();
    storage::finish(server);
    storage::check_log(server)
}
