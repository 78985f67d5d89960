//! A request's plan, for the loop that routes it.

use foldhash::HashMap;

use super::cache::parse_digest;
use super::flags::{ScriptFlags, split_script};
use super::plan::{Plan, Reach};
use crate::base::hash::hash;
use crate::lua::api::digest;
use crate::resp::Argv;
use crate::server::Server;
use crate::server::table::Spec;

const MAX_REMEMBERED: usize = 4096;

/// How a request says what to run.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Naming {
    Source,
    Digest,
    Function,
}

impl Naming {
    #[inline]
    fn of(spec: &Spec) -> Self {
        match spec.name.as_bytes() {
            [b'f', ..] => Self::Function,
            [_, _, _, _, b's', ..] => Self::Digest,
            _ => Self::Source,
        }
    }
}

/// Whether what the request would run declares flags, and `no-writes` is not among them.
pub fn says_it_writes(server: &Server, spec: &Spec, argv: Argv<'_>) -> bool {
    declared_flags(server, spec, argv).is_some_and(ScriptFlags::may_write)
}

pub fn says_no_writes(server: &Server, spec: &Spec, argv: Argv<'_>) -> bool {
    declared_flags(server, spec, argv).is_some_and(|flags| !flags.may_write())
}

fn declared_flags(server: &Server, spec: &Spec, argv: Argv<'_>) -> Option<ScriptFlags> {
    let (scripts, name) = (&server.scripts, argv.at(1));
    match Naming::of(spec) {
        Naming::Source => split_script(name).ok().and_then(|(flags, _)| flags),
        Naming::Digest => scripts.cache.lock().find(name).and_then(|script| script.flags),
        Naming::Function => {
            scripts.store.lock().find(&name.to_ascii_lowercase()).and_then(|found| found.1.flags)
        }
    }
}

/// Remembers what it has looked up, so that the usual request takes no lock.
#[derive(Default)]
pub struct Router {
    version: u64,
    /// By a seeded hash of the first argument. A run checks its keys, so a collision, at odds of one
    /// in 2^52, would cost an error reply.
    known: HashMap<(Naming, u64), Reach>,
}

impl Router {
    /// For a command with the flag `SCRIPT`, of the right arity. A script's plan holds for good once
    /// it has been cached. A function's holds until the functions change.
    #[inline]
    pub fn plan(&mut self, server: &Server, spec: &Spec, argv: Argv<'_>) -> Plan {
        let version = server.scripts.version();
        if std::mem::replace(&mut self.version, version) != version {
            self.known.clear();
        }
        let key = (Naming::of(spec), hash(argv.at(1)));
        let reach = self.known.get(&key).copied().or_else(|| self.look_up(server, key, argv.at(1)));
        reach.unwrap_or(Reach::UNKNOWN).plan(argv.at(2) != b"0")
    }

    #[cold]
    fn look_up(&mut self, server: &Server, key: (Naming, u64), name: &[u8]) -> Option<Reach> {
        let cached = |name| Some(server.scripts.cache.lock().get(&name)?.reach);
        let reach = match key.0 {
            Naming::Source => cached(digest(name))?,
            Naming::Digest => cached(parse_digest(name)?)?,
            Naming::Function => {
                server.scripts.store.lock().find(&name.to_ascii_lowercase())?.1.reach
            }
        };
        if self.known.len() == MAX_REMEMBERED {
            self.known.clear();
        }
        self.known.insert(key, reach);
        Some(reach)
    }
}
