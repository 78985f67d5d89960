//! Keys that clients have left with an expiry time on a writable replica. No primary will delete
//! those, so the replica does.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;

use super::Server;
use super::prelude::*;
use super::table::Spec;
use crate::collections::hash::Hash;
use crate::keyspace::{Entry, ShardSet};

/// More than this is left to the next round.
const MAX_KEYS_PER_ROUND: usize = 16_384;

/// A database, and a key in it.
type Name = (usize, Box<[u8]>);

#[derive(Default)]
pub struct LocalExpiry(Mutex<Deadlines>);

#[derive(Default)]
struct Deadlines {
    by_name: BTreeMap<Name, u64>,
    by_time: BTreeSet<(u64, Name)>,
}

impl LocalExpiry {
    pub fn is_empty(&self) -> bool {
        self.0.lock().by_name.is_empty()
    }

    pub fn key_count(&self) -> usize {
        self.0.lock().by_name.len()
    }

    /// For when the data is no longer a replica's, or no longer has these keys.
    pub fn clear(&self) {
        *self.0.lock() = Deadlines::default();
    }
}

/// Call this after a client's write on a replica.
#[cold]
pub fn note_write(ctx: &mut Ctx, spec: &Spec, argv: Argv) {
    let (selected, mut keys) = (ctx.db.db(), KeyPositions::default());
    spec.find_keys(argv, &mut keys);
    let all = 0..ctx.db.settings().databases;
    for db in if spec.has(ANY_DATABASE) { all } else { selected..selected + 1 } {
        ctx.db.select(db);
        keys.positions.iter().for_each(|&at| note_key(ctx, argv.at(at)));
    }
    ctx.db.select(selected);
}

fn deadline_ms(entry: &Entry) -> Option<u64> {
    entry.expiry_ms().into_iter().chain(entry.get::<Hash>().and_then(Hash::next_expiry_ms)).min()
}

fn note_key(ctx: &Ctx, key: &[u8]) {
    let name: Name = (ctx.db.db(), key.into());
    let Deadlines { by_name, by_time } = &mut *ctx.server.replicas.local_expiry.0.lock();
    if let Some(old_ms) = by_name.remove(&name) {
        by_time.remove(&(old_ms, name.clone()));
    }
    if let Some(at_ms) = ctx.db.peek(key).and_then(deadline_ms) {
        by_name.insert(name.clone(), at_ms);
        by_time.insert((at_ms, name));
    }
}

/// Has the keys and fields removed whose time has passed.
pub fn expire_due(server: &Server) {
    let (now_ms, mut by_shard) = (server.clock.now().unix_ms, BTreeMap::<_, Vec<Name>>::new());
    let mut deadlines = server.replicas.local_expiry.0.lock();
    let Deadlines { by_name, by_time } = &mut *deadlines;
    for (_, name) in
        by_time.extract_if(..(now_ms, Name::default()), |_| true).take(MAX_KEYS_PER_ROUND)
    {
        by_name.remove(&name);
        by_shard.entry(server.layout.shard_of(&name.1)).or_default().push(name);
    }
    drop(deadlines);
    for (shard, names) in by_shard {
        let task = move |ctx: &mut Ctx| names.into_iter().for_each(|name| expire(ctx, name));
        server.engine.submit(ShardSet::one(shard), Box::new(task));
    }
}

fn expire(ctx: &mut Ctx, (db, key): Name) {
    ctx.db.select(db);
    if ctx.server.is_paused() {
        let mut deadlines = ctx.server.replicas.local_expiry.0.lock();
        let at_ms = *deadlines.by_name.entry((db, key.clone())).or_insert(0);
        deadlines.by_time.insert((at_ms, (db, key)));
    } else {
        // A writer removes what has expired.
        ctx.db.open(&key);
        note_key(ctx, &key);
    }
}
