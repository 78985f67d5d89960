//! What commands leave behind besides their replies: log entries, events and wake-ups.

use std::collections::VecDeque;

use crate::config::notify;
use crate::resp::{ArgBuf, Argv, Deferred, Reply};

/// Something large, to be freed away from the event loops.
pub type Garbage = Box<dyn Send>;

/// A keyspace event: its class in `notify-keyspace-events`, and its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub class: u32,
    pub name: &'static str,
}

macro_rules! event_classes {
    ($($method:ident => $class:ident),*) => {$(
        pub const fn $method(name: &'static str) -> Self {
            Self { class: notify::$class, name }
        }
    )*};
}

impl Event {
    /// A change for which Redis announces nothing.
    pub const SILENT: Self = Self { class: 0, name: "" };
    pub const DEL: Self = Self::generic("del");
    pub(super) const NEW: Self = Self { class: notify::NEW, name: "new" };
    pub(super) const OVERWRITTEN: Self = Self { class: notify::OVERWRITTEN, name: "overwritten" };
    pub(super) const TYPE_CHANGED: Self =
        Self { class: notify::TYPE_CHANGED, name: "type_changed" };
    pub(super) const EXPIRED: Self = Self { class: notify::EXPIRED, name: "expired" };
    pub(super) const EVICTED: Self = Self { class: notify::EVICTED, name: "evicted" };
    pub(super) const KEY_MISS: Self = Self { class: notify::KEY_MISS, name: "keymiss" };

    event_classes!(generic => GENERIC, string => STRING, list => LIST, set => SET, hash => HASH,
        zset => ZSET, stream => STREAM);
}

pub struct Notification {
    pub name: &'static str,
    pub db: usize,
    pub key: Box<[u8]>,
    /// Those of a hash that the event concerns, if anyone may be told of them.
    pub fields: ArgBuf,
}

/// Who is told of a change. The numbers are those that `redis.set_repl` takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Audience {
    Nobody = 0,
    /// The append-only file.
    Log = 1,
    Replicas = 2,
    #[default]
    Both = 3,
}

impl Audience {
    pub fn from_number(number: i64) -> Option<Self> {
        let all = [Self::Nobody, Self::Log, Self::Replicas, Self::Both];
        all.into_iter().find(|&one| one as i64 == number)
    }

    /// Those who are in both.
    pub fn within(self, other: Self) -> Self {
        Self::from_number(self as i64 & other as i64).unwrap_or(Self::Nobody)
    }

    /// Takes a command of [`Effects::log`] apart. Unless it is for both, its audience's number
    /// follows its last line.
    #[inline]
    pub fn of(logged: &[u8]) -> (Self, &[u8]) {
        match logged {
            [command @ .., 1] => (Self::Log, command),
            [command @ .., 2] => (Self::Replicas, command),
            command => (Self::Both, command),
        }
    }
}

/// What has changed, for clients that cache keys.
#[derive(Default)]
pub struct Touched {
    pub is_on: bool,
    /// Each with its database, and whether the running command changed it, and not the server.
    pub keys: Vec<(usize, Box<[u8]>, bool)>,
    pub everything: bool,
}

impl Touched {
    #[cold]
    pub(super) fn add(&mut self, event: Event, db: usize, key: &[u8]) {
        let is_own_doing = event != Event::EXPIRED && event != Event::EVICTED;
        self.keys.push((db, key.into(), is_own_doing));
    }
}

#[derive(Default)]
pub struct Effects {
    /// Counts the changes that commands make. Expiry and eviction are not among them.
    pub changes: u64,
    /// Keys that changed while clients waited for them, with their databases.
    pub ready: VecDeque<(usize, Box<[u8]>)>,
    /// The event classes to record.
    pub(super) notify_classes: u32,
    pub notifications: Vec<Notification>,
    pub touched: Touched,
    /// For the next event on a hash.
    noted_fields: ArgBuf,
    pub logging: bool,
    /// Of what commands log. What the keyspace does on its own account goes to both.
    pub audience: Audience,
    /// The running command's own name and the one it was called by, if `rename-command` made them
    /// differ. It is logged by the second, which a Redis with the same settings needs.
    pub alias: Option<(&'static str, Box<[u8]>)>,
    /// Whether the running command has logged something in place of itself.
    pub rewritten: bool,
    /// Commands that repeat the changes, encoded as requests. See [`Audience::of`].
    pub log: Reply,
    /// The database of each command in `log`, and the offset of its end.
    pub logged: Vec<(usize, usize)>,
    pub garbage: Vec<Garbage>,
}

impl Effects {
    #[inline]
    pub(super) fn notify(&mut self, event: Event, db: usize, key: &[u8]) {
        if self.notify_classes & event.class != 0 {
            self.record(event, db, key);
        }
    }

    #[inline(never)]
    fn record(&mut self, event: Event, db: usize, key: &[u8]) {
        let fields =
            (event.class & notify::HASH != 0).then(|| std::mem::take(&mut self.noted_fields));
        let (name, key, fields) = (event.name, key.into(), fields.unwrap_or_default());
        self.notifications.push(Notification { name, db, key, fields });
    }

    #[inline]
    pub(super) fn note_fields<'a>(&mut self, fields: impl IntoIterator<Item = &'a [u8]>) {
        if self.notify_classes & notify::FIELD_CHANNELS != 0
            && self.notify_classes & notify::HASH != 0
        {
            fields.into_iter().for_each(|field| self.noted_fields.push(field));
        }
    }

    /// Logs a command on behalf of the keyspace itself, beside whatever the running command logs.
    pub(super) fn log_aside(&mut self, db: usize, name: &str) -> LogEntry<'_> {
        self.begin(db, Audience::Both).arg(name)
    }

    #[inline]
    pub(super) fn log_instead(&mut self, db: usize, name: &str) -> LogEntry<'_> {
        self.rewritten = true;
        let alias = self.alias.as_ref().filter(|(own, _)| own.eq_ignore_ascii_case(name));
        match alias.map(|(_, alias)| alias.clone()) {
            Some(alias) => self.begin(db, self.audience).arg(alias),
            None => self.begin(db, self.audience).arg(name),
        }
    }

    pub fn log_verbatim(&mut self, db: usize, argv: Argv<'_>) {
        if self.audience != Audience::Nobody {
            self.log.bulks(argv.iter());
            self.end(db, self.audience);
        }
    }

    #[inline]
    fn begin(&mut self, db: usize, audience: Audience) -> LogEntry<'_> {
        let start = (self.logging && audience != Audience::Nobody).then(|| self.log.defer());
        LogEntry { effects: self, start, db, audience, arguments: 0 }
    }

    #[inline]
    fn end(&mut self, db: usize, audience: Audience) {
        if audience != Audience::Both {
            self.log.bytes.push(audience as u8);
        }
        self.logged.push((db, self.log.bytes.len()));
    }
}

/// A command being added to the log. It is complete when dropped, and free while no log is on.
pub struct LogEntry<'a> {
    effects: &'a mut Effects,
    start: Option<Deferred>,
    db: usize,
    audience: Audience,
    arguments: usize,
}

impl LogEntry<'_> {
    #[inline]
    pub fn arg(mut self, argument: impl AsRef<[u8]>) -> Self {
        if self.start.is_some() {
            self.effects.log.bulk(argument);
            self.arguments += 1;
        }
        self
    }

    #[inline]
    pub fn int(self, value: impl itoa::Integer) -> Self {
        if self.start.is_some() { self.arg(itoa::Buffer::new().format(value)) } else { self }
    }

    #[inline]
    pub fn args<T: AsRef<[u8]>>(self, arguments: impl IntoIterator<Item = T>) -> Self {
        if self.start.is_some() { arguments.into_iter().fold(self, Self::arg) } else { self }
    }
}

impl Drop for LogEntry<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(start) = self.start.take() {
            let effects = &mut *self.effects;
            effects.log.finish(start, Reply::array, self.arguments);
            effects.end(self.db, self.audience);
        }
    }
}
