//! A file system that promises no more than POSIX does.
//!
//! Until a file is synced, a power cut may take any end off what was appended to it, and leave
//! zeros in its place. Until a directory is synced, each change to its names may be undone on its
//! own. A sync that fails drops what it was to write, as Linux does, and the next one succeeds.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};

use fastrand::Rng;

/// The directory that every disk starts with.
pub const ROOT: &str = "/data";

#[derive(Clone)]
pub struct Disk {
    /// The longest that an operation takes, besides the time for its bytes.
    pub latency_us: u64,
    /// How much it writes in a microsecond.
    pub megabytes_per_second: u64,
    pub free_bytes: usize,
    /// How many of the next syncs fail.
    pub failing_syncs: u32,
    /// The power was cut after a sync had dropped writes, so a file may have zeros in its midst.
    pub may_have_holes: bool,
    has_dropped_writes: bool,
    inodes: Vec<Inode>,
    names: Names,
    synced_names: Names,
    unsynced_names: Vec<Renaming>,
}

type Names = BTreeMap<PathBuf, usize>;

#[derive(Clone, Default)]
pub(super) struct Inode {
    pub bytes: Vec<u8>,
    pub is_locked: bool,
    synced: Vec<u8>,
    unsynced: Vec<Range<usize>>,
}

/// Creating and removing have only one side.
#[derive(Clone)]
struct Renaming {
    from: Option<PathBuf>,
    to: Option<(PathBuf, usize)>,
}

impl Renaming {
    fn apply(&self, names: &mut Names) {
        self.from.as_ref().map(|path| names.remove(path));
        names.extend(self.to.clone());
    }

    fn directory(&self) -> Option<&Path> {
        self.from.as_ref().or(self.to.as_ref().map(|to| &to.0))?.parent()
    }
}

impl Default for Disk {
    fn default() -> Self {
        let names = Names::from([(ROOT.into(), 0)]);
        Self {
            latency_us: 0,
            megabytes_per_second: u64::MAX,
            free_bytes: usize::MAX,
            failing_syncs: 0,
            may_have_holes: false,
            has_dropped_writes: false,
            inodes: vec![Inode::default()],
            synced_names: names.clone(),
            names,
            unsynced_names: Vec::new(),
        }
    }
}

impl Disk {
    /// Each name, with the size of its file.
    pub fn listing(&self) -> impl Iterator<Item = (&Path, usize)> {
        self.names.iter().map(|(path, &inode)| (&**path, self.inodes[inode].bytes.len()))
    }

    pub fn cut_power(&mut self, rng: &mut Rng) {
        for renaming in self.unsynced_names.drain(..).filter(|_| rng.bool()) {
            renaming.apply(&mut self.synced_names);
        }
        let all = self.synced_names.clone();
        let has_parent = |path: &Path| path.parent().is_some_and(|parent| all.contains_key(parent));
        self.synced_names.retain(|path, _| path == Path::new(ROOT) || has_parent(path));
        self.names = self.synced_names.clone();
        self.may_have_holes = self.has_dropped_writes;
        self.inodes.iter_mut().for_each(|inode| inode.cut_power(rng));
    }

    pub(super) fn unlock_all(&mut self) {
        self.inodes.iter_mut().for_each(|inode| inode.is_locked = false);
    }

    pub(super) fn inode(&mut self, number: usize) -> &mut Inode {
        &mut self.inodes[number]
    }

    pub(super) fn find(&self, path: &Path) -> io::Result<usize> {
        self.names.get(path).copied().ok_or(ErrorKind::NotFound.into())
    }

    pub(super) fn create(&mut self, path: &Path) -> io::Result<usize> {
        self.inodes.push(Inode::default());
        self.link(path, self.inodes.len() - 1).map(|()| self.inodes.len() - 1)
    }

    pub(super) fn link(&mut self, path: &Path, inode: usize) -> io::Result<()> {
        self.find(path.parent().unwrap_or(path))?;
        if self.names.contains_key(path) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.change_names(Renaming { from: None, to: Some((path.into(), inode)) });
        Ok(())
    }

    /// With nowhere to go, the file is removed.
    pub(super) fn rename(&mut self, from: &Path, to: Option<&Path>) -> io::Result<()> {
        let inode = self.find(from)?;
        let to = to.map(|to| (to.into(), inode));
        self.change_names(Renaming { from: Some(from.into()), to });
        Ok(())
    }

    fn change_names(&mut self, renaming: Renaming) {
        renaming.apply(&mut self.names);
        self.unsynced_names.push(renaming);
    }

    /// Writes as much as there is room for.
    pub(super) fn write(&mut self, inode: usize, bytes: &[u8], at: usize) -> io::Result<usize> {
        let inode = &mut self.inodes[inode];
        let end = (at + bytes.len()).min(inode.bytes.len().saturating_add(self.free_bytes));
        if end <= at && !bytes.is_empty() {
            return Err(io::Error::from_raw_os_error(libc::ENOSPC));
        }
        self.free_bytes -= end.saturating_sub(inode.bytes.len());
        inode.bytes.resize(end.max(inode.bytes.len()), 0);
        inode.bytes[at..end].copy_from_slice(&bytes[..end - at]);
        inode.unsynced.push(at..end);
        Ok(end - at)
    }

    pub(super) fn sync(&mut self, number: usize) -> io::Result<()> {
        let Inode { bytes, synced, unsynced, .. } = &mut self.inodes[number];
        if let Some(fewer) = self.failing_syncs.checked_sub(1) {
            self.failing_syncs = fewer;
            self.has_dropped_writes |= !std::mem::take(unsynced).is_empty();
            return Err(io::Error::from_raw_os_error(libc::EIO));
        }
        synced.resize(bytes.len(), 0);
        for range in unsynced.drain(..) {
            let range = range.start.min(bytes.len())..range.end.min(bytes.len());
            synced[range.clone()].copy_from_slice(&bytes[range]);
        }
        let is_here = |renaming: &mut Renaming| {
            renaming.directory().and_then(|path| self.names.get(path)) == Some(&number)
        };
        for renaming in self.unsynced_names.extract_if(.., is_here) {
            renaming.apply(&mut self.synced_names);
        }
        Ok(())
    }
}

impl Inode {
    fn cut_power(&mut self, rng: &mut Rng) {
        if self.bytes.starts_with(&self.synced) {
            let [old, new] = [self.synced.len(), self.bytes.len()];
            let kept = [old, new, rng.usize(old..=new)][rng.usize(..3)];
            self.bytes[kept..].fill(0);
            self.bytes.truncate(if rng.bool() { kept } else { new });
        } else if rng.bool() {
            self.bytes.clone_from(&self.synced);
        }
        self.synced.clone_from(&self.bytes);
        self.unsynced.clear();
    }
}
