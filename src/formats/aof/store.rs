//! The directory of an append-only file. Whatever step a crash interrupts, the manifest on disk
//! lists complete, synced parts, and only the last of them can end early.

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::manifest::{Manifest, Part};
use crate::base::os::fs::{self, File, FileExt};
use crate::formats::files::{self, Claim};

pub struct Store {
    directory: PathBuf,
    stem: String,
    manifest: Manifest,
    /// The latest increment, if it means nothing until a base is put before it.
    unlisted: Option<Part>,
    _claim: Claim,
}

/// The part that changes are appended to.
pub struct Increment {
    pub file: Arc<File>,
    size_bytes: u64,
}

impl Increment {
    /// On failure the file is cut back, and the same bytes may be given again.
    pub fn append(&mut self, bytes: &[u8], sync: bool) -> io::Result<()> {
        let written = self.file.write_all_at(bytes, self.size_bytes);
        let result = written.and_then(|()| if sync { self.file.sync_data() } else { Ok(()) });
        match result {
            Ok(()) => self.size_bytes += bytes.len() as u64,
            // Should this fail too, the next try overwrites the torn tail or a start-up cuts it.
            Err(_) => drop(self.file.set_len(self.size_bytes)),
        }
        result
    }
}

impl Store {
    pub fn open(directory: &Path, stem: &str) -> io::Result<Self> {
        match fs::create_dir(directory) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            created => created.and_then(|()| files::sync_parent(directory))?,
        }
        let mut store = Self {
            directory: directory.into(),
            stem: stem.into(),
            manifest: Manifest::default(),
            unlisted: None,
            _claim: Claim::take(&directory.join(stem))?,
        };
        let path = store.manifest_path();
        match fs::read(&path) {
            Ok(text) => {
                let damaged = |error| io::Error::other(format!("{} {error}", path.display()));
                store.manifest = Manifest::parse(&text).map_err(damaged)?;
            }
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => return Err(error),
        }
        Ok(store)
    }

    fn manifest_path(&self) -> PathBuf {
        self.directory.join(format!("{}.manifest", self.stem))
    }

    /// The files that hold the data, in order.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.manifest.parts().map(|part| self.directory.join(&part.name)).collect()
    }

    pub fn size_bytes(&self) -> u64 {
        self.paths().iter().filter_map(|path| fs::metadata(path).ok()).map(|file| file.len()).sum()
    }

    /// Makes the single file of a Redis before 7.0 the base.
    pub fn adopt(&mut self, path: &Path) -> io::Result<()> {
        let base = Part { name: self.stem.clone(), sequence: 1 };
        let destination = self.directory.join(&base.name);
        files::duplicate(path, &destination)?;
        self.commit(Manifest { base: Some(base), ..Manifest::default() })?;
        files::discard(path);
        Ok(())
    }

    /// Goes on with the last increment, or starts the first.
    pub fn resume(&mut self) -> io::Result<Increment> {
        let Some(last) = self.manifest.increments.last() else { return self.start_increment(true) };
        let file = File::options().write(true).open(self.directory.join(&last.name))?;
        Ok(Increment { size_bytes: file.metadata()?.len(), file: Arc::new(file) })
    }

    /// Starts an increment. It is listed at once if it `continues` the parts that are listed.
    pub fn start_increment(&mut self, continues: bool) -> io::Result<Increment> {
        let part = self.next_part(self.manifest.increments.last(), "incr.aof");
        let file = File::create(self.directory.join(&part.name))?;
        self.unlisted = None;
        if continues {
            let mut manifest = self.manifest.clone();
            manifest.increments.push(part);
            self.commit(manifest)?;
        } else {
            self.unlisted = Some(part);
        }
        Ok(Increment { file: Arc::new(file), size_bytes: 0 })
    }

    /// Replaces all the parts with a synced snapshot, and with the latest increment if that was
    /// started at the snapshot's instant. Returns the files that are no longer needed.
    pub fn rebase(&mut self, snapshot: &Path, with_increment: bool) -> io::Result<Vec<PathBuf>> {
        let (old, base) =
            (self.manifest.clone(), self.next_part(self.manifest.base.as_ref(), "base.rdb"));
        files::install(snapshot, &self.directory.join(&base.name))?;
        let latest = self.unlisted.as_ref().or(old.increments.last()).filter(|_| with_increment);
        let increments = latest.cloned().into_iter().collect();
        self.commit(Manifest { base: Some(base), increments, history: Vec::new() })?;
        let unlisted = self.unlisted.take();
        let parts = old.parts().chain(&old.history).chain(&unlisted);
        let replaced = parts.filter(|part| !self.manifest.increments.contains(part));
        Ok(replaced.map(|part| self.directory.join(&part.name)).collect())
    }

    fn next_part(&self, last: Option<&Part>, suffix: &str) -> Part {
        let listed = || self.manifest.parts().chain(&self.manifest.history);
        (last.map_or(1, |part| part.sequence + 1)..)
            .map(|sequence| Part { name: format!("{}.{sequence}.{suffix}", self.stem), sequence })
            .find(|part| listed().all(|other| other.name != part.name))
            .expect("some name is free")
    }

    fn commit(&mut self, manifest: Manifest) -> io::Result<()> {
        let temporary = self.directory.join(format!("temp-{}.manifest", self.stem));
        let mut file = File::create(&temporary)?;
        file.write_all(manifest.to_string().as_bytes())?;
        file.sync_all()?;
        // A part's name must last if the manifest that gives it does.
        files::sync_parent(&temporary)?;
        fs::rename(&temporary, self.manifest_path())?;
        // The manifest is the new one now, even if the sync fails.
        self.manifest = manifest;
        files::sync_parent(&temporary)
    }
}
