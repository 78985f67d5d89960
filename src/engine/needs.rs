//! What a request must have in order to run.

use smallvec::SmallVec;

use super::execute::Executor;
use super::links::Link;
use crate::base::hash::hash;
use crate::keyspace::{Layout, ShardSet};
use crate::resp::Argv;
use crate::server::scripts::{Plan, Scope};
use crate::server::spec::KeyPositions;
use crate::server::spec::flag::{ANY_DATABASE, MOVES, ORDERED, SCRIPT};
use crate::server::table::Spec;
use crate::server::transaction::Transaction;

#[derive(Clone, Copy)]
pub struct Key {
    pub hash: u64,
    pub db: u16,
    pub shard: u8,
}

impl Key {
    #[inline(always)]
    pub fn new(db: usize, name: &[u8], layout: Layout) -> Self {
        Self::on(layout.shard_of(name), db, name)
    }

    #[inline(always)]
    pub fn on(shard: usize, db: usize, name: &[u8]) -> Self {
        Self { hash: hash(name), db: db as u16, shard: shard as u8 }
    }

    /// Requests wait for keys by this number. Two keys that share it only wait for each other.
    #[inline]
    pub fn id(self) -> u64 {
        self.hash ^ u64::from(self.db).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

pub struct Needs {
    pub keys: SmallVec<[Key; 8]>,
    /// Shards on which it may touch any key.
    pub whole: ShardSet,
    /// It needs some shard, for its place in the order.
    pub ordered: bool,
    /// It may change keys that it does not name, which waiters may have linked to other shards.
    pub builds_keys: bool,
    /// It runs a script that has a loop.
    pub may_never_end: bool,
    pub layout: Layout,
}

impl Needs {
    #[inline]
    pub fn new(layout: Layout) -> Self {
        let (keys, whole) = (SmallVec::new(), ShardSet::NONE);
        Self { keys, whole, ordered: false, builds_keys: false, may_never_end: false, layout }
    }

    /// Says whether the command may touch other keys too.
    #[inline]
    pub fn add_keys(&mut self, db: usize, spec: &Spec, argv: Argv<'_>) -> bool {
        let (mut keys, layout) = (KeyPositions::default(), self.layout);
        spec.find_keys(argv, &mut keys);
        for &at in &keys.positions {
            self.keys.push(Key::new(db, argv.at(at), layout));
        }
        keys.undeclared
    }

    pub fn add_command(&mut self, executor: &mut Executor, db: usize, spec: &Spec, argv: Argv<'_>) {
        let (mut undeclared, count) = (self.add_keys(db, spec, argv), self.layout.shard_count());
        self.ordered |= spec.has(ORDERED | SCRIPT);
        if spec.has(SCRIPT) {
            let Plan { scope, is_bounded } = executor.scripts.plan(&executor.server, spec, argv);
            self.may_never_end |= !is_bounded;
            self.builds_keys |= scope == Scope::DeclaredTags;
            undeclared = scope == Scope::Everything || count == 1;
        }
        if undeclared {
            self.whole = ShardSet::all(count);
        } else if spec.has(ANY_DATABASE) || self.builds_keys {
            self.whole = self.shards();
        }
    }

    pub fn add_transaction(&mut self, executor: &mut Executor, db: usize, all: &Transaction) {
        all.queue.iter().for_each(|(spec, argv)| self.add_command(executor, db, spec, argv));
        let watched = all.watch.iter().flat_map(|watch| &watch.keys);
        self.keys.extend(watched.map(|(db, key)| Key::new(*db, key, self.layout)));
        if all.queue.flags() & ANY_DATABASE != 0 {
            self.whole = self.shards();
        }
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.whole.is_empty() && !self.ordered
    }

    pub fn shards(&self) -> ShardSet {
        self.keys.iter().fold(self.whole, |shards, key| shards | ShardSet::one(key.shard.into()))
    }

    /// The link that a blocking command needs, if it names several keys. One shard is always held
    /// whole, and needs none.
    pub fn link(&self, spec: &Spec) -> Option<Link> {
        let hashes = || self.keys.iter().map(|key| key.hash);
        let several =
            self.layout.shard_count() > 1 && hashes().any(|hash| hash != self.keys[0].hash);
        several.then(|| Link::new(hashes(), spec.has(MOVES), self.shards()))
    }
}
