//! `nodes.conf` on the disk.

use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

use super::protocol::{Machine, Promise, Roster, nodes_file};
use crate::base::os::fs::{self, File};
use crate::config::Settings;
use crate::formats::files::{self, Claim};

/// What is to be saved, which can be done without the machine.
pub struct Edition {
    revision: u64,
    promise: Promise,
    text: String,
}

impl Edition {
    pub fn of(machine: &Machine) -> Self {
        let roster = machine.roster();
        Self { revision: roster.revision(), promise: roster.promise(), text: machine.nodes_file() }
    }
}

pub struct Store {
    path: PathBuf,
    claim: Option<Claim>,
    /// The roster's, as saved.
    revision: u64,
    /// As last synced. Moving a slot changes none of it, and so waits for no disk.
    promise: Option<Promise>,
    is_failing: bool,
}

impl Store {
    /// With what it holds, unless the node is new.
    pub fn open(settings: &Settings) -> Result<(Self, Option<Roster>), String> {
        let name = settings.cluster_config_file.as_ref().ok_or("cluster-config-file is empty")?;
        let path = settings.dir.join(name);
        let unusable =
            |why: String| format!("Cannot use cluster-config-file {}: {why}", path.display());
        let claim = Claim::take(&path).map_err(|error| unusable(error.to_string()))?;
        let text = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            read => read.map_err(|error| unusable(error.to_string()))?,
        };
        let saved = nodes_file::read(&text, settings.tls_cluster);
        let saved = saved.map_err(|damage| unusable(damage.to_string()))?;
        Ok((
            Self { path, claim: Some(claim), revision: 0, promise: None, is_failing: false },
            saved,
        ))
    }

    pub fn has(&self, revision: u64) -> bool {
        self.revision >= revision
    }

    pub fn save(&mut self, Edition { revision, promise, text }: Edition) -> Result<(), String> {
        let result = self.replace(&text, self.promise.as_ref() != Some(&promise));
        let result =
            result.map_err(|error| format!("Cannot write {}: {error}", self.path.display()));
        match (&result, std::mem::replace(&mut self.is_failing, result.is_err())) {
            (Err(error), false) => {
                log::warn!("{error}. No other node hears from this one until it can.")
            }
            (Ok(()), true) => log::warn!("{} has been written again", self.path.display()),
            _ => {}
        }
        result.inspect(|()| (self.revision, self.promise) = (revision, Some(promise)))
    }

    /// Makes the next save a synced one.
    pub fn distrust(&mut self) {
        self.promise = None;
    }

    fn replace(&self, text: &str, is_synced: bool) -> io::Result<()> {
        self.claim.as_ref().ok_or(io::Error::other("the server is stopping"))?;
        let temporary = self.path.with_added_extension("tmp");
        let mut file = File::create(&temporary)?;
        let installed = file.write_all(text.as_bytes()).and_then(|()| {
            if is_synced {
                return file.sync_all().and_then(|()| files::install(&temporary, &self.path));
            }
            files::start_writeback(&file);
            fs::rename(&temporary, &self.path)
        });
        installed.inspect_err(|_| files::discard(&temporary))
    }

    /// Lets another server have the file.
    pub fn close(&mut self) {
        self.claim = None;
    }
}
