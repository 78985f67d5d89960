//! Being a node of a Redis Cluster, under `cluster-enabled`.
//!
//! The [`protocol`] decides. Events reach it from the bus's thread, and orders from commands. What
//! it has decided then takes three ways out, each of which goes by its latest state, so that none
//! can be overtaken by an older decision:
//!
//! - to `nodes.conf`, before any message or reply tells of it;
//! - to the other nodes, as [`Action`]s for the bus's thread;
//! - to the commands and to replication, with every shard held.
//!
//! Locks are taken in this order: what is in force or the file, then the machine.

mod enforce;
mod options;
mod outbox;
pub mod protocol;
mod pulse;
mod report;
mod store;

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard, RwLock};

use self::enforce::{InForce, Stamp};
pub use self::options::bus_port;
use self::outbox::Outbox;
use self::protocol::{Action, Data, Machine, Time};
pub use self::pulse::Pulse;
pub use self::report::{Buffer, Gauges, Summary, info, reset_stats};
use self::store::{Edition, Store};
use crate::config::Settings;
use crate::replication::Replication;
use crate::server::context::Ctx;
use crate::server::{Server, slots};

/// Rouses the bus's thread.
pub type Waker = Box<dyn Fn() + Send + Sync>;

#[derive(Default)]
struct Running(RwLock<Option<Arc<Cluster>>>);

pub fn service(server: &Server) -> Option<Arc<Cluster>> {
    server.service::<Running>().0.read().clone()
}

/// Applies changed settings, which are already in place. Every shard is held.
pub fn reconfigure(ctx: &mut Ctx) -> Result<(), String> {
    let Some(cluster) = service(ctx.server) else { return Ok(()) };
    options::check_live(ctx.db.settings())?;
    let options = options::from_settings(ctx.db.settings(), cluster.bus_port);
    cluster.order(ctx, |machine| machine.configure(options));
    Ok(())
}

pub struct Cluster {
    server: Arc<Server>,
    replication: Arc<Replication>,
    machine: Mutex<Machine>,
    store: Mutex<Store>,
    in_force: Mutex<InForce>,
    /// As of the last time that the machine's state was put in force, or a task sent to do that.
    enforced: Mutex<Option<Stamp>>,
    outbox: Arc<Outbox>,
    bus_port: u16,
    pub gauges: Mutex<Gauges>,
}

/// A node that has read its `nodes.conf`, before there is a server.
pub struct Recalled {
    machine: Machine,
    store: Store,
    bus_port: u16,
}

impl Recalled {
    /// Makes the settings name the node's primary, so that its data is loaded as a replica's.
    pub fn read(settings: &mut Settings, bus_port: u16, time: Time) -> Result<Self, String> {
        let (mut store, saved) = Store::open(settings)?;
        let options = options::from_settings(settings, bus_port);
        let machine = Machine::new(saved, options, time, fastrand::Rng::with_seed(seed()));
        store.save(Edition::of(&machine))?;
        log::info!("This is node {} of a cluster", machine.roster().my_id());
        settings.replicaof = enforce::primary_address(machine.roster(), settings);
        settings.derived.insert("replicaof");
        Ok(Self { machine, store, bus_port })
    }
}

/// Ids come from this, and must differ between nodes that start at the same moment.
fn seed() -> u64 {
    xxhash_rust::xxh3::xxh3_64(crate::base::system::new_run_id().as_bytes())
}

pub fn time(clock: &dyn crate::server::clock::Clock) -> Time {
    let now = clock.now();
    Time { monotonic: now.monotonic_us / 1000, unix: now.unix_ms }
}

impl Cluster {
    pub fn install(
        server: &Arc<Server>,
        replication: Arc<Replication>,
        Recalled { machine, store, bus_port }: Recalled,
        waker: Waker,
    ) -> Arc<Self> {
        let cluster = Arc::new(Self {
            server: server.clone(),
            replication,
            in_force: Mutex::new(InForce::new(&machine)),
            machine: Mutex::new(machine),
            store: Mutex::new(store),
            enforced: Mutex::default(),
            outbox: Arc::new(Outbox::new(waker)),
            bus_port,
            gauges: Mutex::default(),
        });
        slots::provide_relay(server, cluster.outbox.clone());
        *server.service::<Running>().0.write() = Some(cluster.clone());
        cluster
    }

    /// Lets go of a server whose loops and bus have ended.
    pub fn finish(&self) {
        self.server.service::<Running>().0.write().take();
        self.in_force.lock().end_pause();
        self.store.lock().close();
    }

    pub fn wake(&self) {
        self.outbox.wake();
    }

    /// The machine, which has been told the time and how the data stands.
    pub fn machine(&self) -> MutexGuard<'_, Machine> {
        let in_force = self.in_force.lock();
        let (offset, silence) = self.replication.progress();
        let source = in_force.primary().zip(silence.map(|time| time.as_millis() as u64));
        let mut machine = self.machine.lock();
        // Until a replica has synced, its offset is that of some other stream.
        let offset = if in_force.primary().is_some() && source.is_none() { 0 } else { offset };
        machine.observe(time(&*self.server.clock), Data { offset, source });
        machine
    }

    /// For the bus's thread, after its events: saves, has the outcome put in force, and gives what
    /// is to be done on the links. While the file cannot be written, this node says nothing.
    pub fn flush(self: &Arc<Self>) -> Vec<Action> {
        let mut machine = self.machine();
        self.outbox.take().into_iter().for_each(|publication| machine.publish(publication));
        let (mut actions, revision) = (machine.take_actions(), machine.roster().revision());
        let stamp = Stamp::of(&machine);
        drop(machine);
        if self.save(revision).is_err() {
            actions.retain(|action| !matches!(action, Action::Send(..)));
        }
        if self.enforced.lock().replace(stamp) != Some(stamp) {
            self.enforce_soon();
        }
        actions
    }

    /// Makes sure that the file has this revision of the roster, or a later one.
    pub fn save(&self, revision: u64) -> Result<(), String> {
        let mut store = self.store.lock();
        if store.has(revision) {
            return Ok(());
        }
        let edition = Edition::of(&self.machine.lock());
        store.save(edition)
    }

    /// Writes and syncs the file, even if nothing has changed.
    pub fn save_afresh(&self) -> Result<(), String> {
        let mut store = self.store.lock();
        let edition = Edition::of(&self.machine.lock());
        store.distrust();
        store.save(edition)
    }
}
