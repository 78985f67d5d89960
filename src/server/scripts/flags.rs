//! What a script declares about itself, and whether it may then run.

use crate::base::words;
use crate::server::admission::{self, OUT_OF_MEMORY, PRIMARY_DOWN};
use crate::server::prelude::{Ctx, Error, Result};
use crate::server::{gate, memory};

/// A flag's bit is its position.
const NAMES: &[&str] =
    &["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"];

#[derive(Clone, Copy, Default)]
pub struct ScriptFlags(u8);

impl ScriptFlags {
    /// Says whether there is such a flag.
    pub fn add(&mut self, name: &[u8]) -> bool {
        let position = NAMES.iter().position(|known| known.as_bytes() == name);
        position.inspect(|position| self.0 |= 1 << position).is_some()
    }

    pub fn names(self) -> Vec<&'static str> {
        (0..NAMES.len()).filter(|at| self.0 & 1 << at != 0).map(|at| NAMES[at]).collect()
    }

    pub fn may_write(self) -> bool {
        self.0 & 1 == 0
    }

    pub fn allows_oom(self) -> bool {
        self.0 & 2 != 0
    }

    /// Whether it says that its keys need not belong together.
    pub fn crosses_slots(self) -> bool {
        self.0 & (8 | 16) != 0
    }

    fn allows_cluster(self) -> bool {
        self.0 & 8 == 0
    }

    fn allows_stale(self) -> bool {
        self.0 & 4 != 0
    }
}

/// Whether this is a replica that may serve no data just now.
pub fn is_stale(ctx: &Ctx) -> bool {
    ctx.server.gates() & gate::PRIMARY_DOWN != 0 && !ctx.db.settings().replica_serve_stale_data
}

/// A script that declares flags is refused at once. One that does not is checked as it goes.
pub fn admit(ctx: &Ctx, flags: Option<ScriptFlags>, read_only: bool) -> Result {
    let (server, settings) = (&**ctx.server, &**ctx.db.settings());
    if let Some(flags) = flags.filter(|flags| flags.may_write()) {
        if !flags.allows_oom() && memory::is_exhausted(server, settings) {
            return Err(OUT_OF_MEMORY);
        }
        admission::check_disk(server, settings)?;
        admission::check_replication(server, settings)?;
        if read_only {
            return Err(Error::new(
                "ERR Can not execute a script with write flag using *_ro command.",
            ));
        }
    }
    if flags.is_some_and(|flags| !flags.allows_cluster()) && settings.cluster_enabled {
        return Err(Error::new("ERR Can not run script on cluster, 'no-cluster' flag is set."));
    }
    let is_refused = is_stale(ctx) && !flags.is_some_and(ScriptFlags::allows_stale);
    if is_refused { Err(PRIMARY_DOWN) } else { Ok(()) }
}

/// A first line such as `#!lua flags=no-writes`.
pub struct Shebang<'a> {
    pub engine: Vec<u8>,
    pub options: Vec<Vec<u8>>,
    /// Starts with the line break, so that line numbers hold.
    pub code: &'a [u8],
}

pub enum ShebangError {
    Missing,
    NoLineBreak,
    Quotes,
}

impl<'a> Shebang<'a> {
    pub fn parse(source: &'a [u8]) -> std::result::Result<Self, ShebangError> {
        if !source.starts_with(b"#!") {
            return Err(ShebangError::Missing);
        }
        let (line, code) =
            source.split_at(memchr::memchr(b'\n', source).ok_or(ShebangError::NoLineBreak)?);
        let mut words = words::split(line).map_err(|_| ShebangError::Quotes)?.into_iter();
        let engine = words.next().and_then(|word| Some(word.get(2..)?.to_vec()));
        Ok(Self { engine: engine.unwrap_or_default(), options: words.collect(), code })
    }

    pub fn is_lua(&self) -> bool {
        self.engine.eq_ignore_ascii_case(b"lua")
    }
}

/// The flags that a script for `EVAL` declares, if it has a shebang, and its code.
pub fn split_script(source: &[u8]) -> Result<(Option<ScriptFlags>, &[u8])> {
    let shebang = match Shebang::parse(source) {
        Ok(shebang) => shebang,
        Err(ShebangError::Missing) => return Ok((None, source)),
        Err(ShebangError::NoLineBreak) => return Err(Error::new("ERR Invalid script shebang")),
        Err(ShebangError::Quotes) => {
            return Err(Error::new("ERR Invalid engine in script shebang"));
        }
    };
    if !shebang.is_lua() {
        return Err(Error::quoting(
            "ERR Unexpected engine in script shebang: #!",
            &shebang.engine,
            "",
        ));
    }
    let mut flags = ScriptFlags::default();
    for option in &shebang.options {
        let Some(names) = option.strip_prefix(b"flags=") else {
            return Err(Error::quoting("ERR Unknown lua shebang option: ", option, ""));
        };
        let mut each = names.split(|&byte| byte == b',').filter(|_| !names.is_empty());
        if let Some(unknown) = each.find(|name| !flags.add(name)) {
            return Err(Error::quoting("ERR Unexpected flag in script shebang: ", unknown, ""));
        }
    }
    Ok((Some(flags), shebang.code))
}
