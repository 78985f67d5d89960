//! What a running command can reach.

use std::sync::Arc;

use parking_lot::Mutex;

use super::blocking::{Blocking, Waiter};
use super::client::fieldsets::Fieldsets;
use super::client::{Client, Delivery, Message, state};
use super::error::{Error, Result};
use super::scripts::Worker;
use super::slots::Standing;
use super::stats::LoopStats;
use super::transaction::Attachment;
use super::watch::Thresholds;
use super::{Server, gate};
use crate::base::clock;
use crate::config::Settings;
use crate::keyspace::{ExpiryPolicy, Keyspace};
use crate::resp::Reply;

/// The most that a command may write when its arguments, not the stored data, set the size.
const MAX_GENERATED_REPLY_BYTES: usize = 256 << 20;

/// The fields are separate so that a value from `db` can be written to `out`.
pub struct Ctx<'a> {
    pub db: &'a mut Keyspace,
    pub out: &'a mut Reply,
    pub client: &'a Arc<Client>,
    pub server: &'a Arc<Server>,
    pub local: &'a mut Local,
    pub attachment: &'a Attachment,
    /// Serves this thread's connections for a moment. A script that has run too long calls it
    /// again and again, with `gate::BUSY` set.
    pub pump: &'a mut dyn FnMut(),
}

/// What issued the running command.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Caller {
    #[default]
    Client,
    Transaction,
    Script,
    /// The server itself, or a log that it replays.
    Server,
}

/// Something that a request leaves to be done when its turn commits.
pub enum Outcome {
    Deliver(Delivery),
    Call(Box<dyn FnOnce() + Send>),
    Blocked(Arc<Waiter>),
    /// The bytes of the string whose header ends the request's reply.
    Body(Arc<Vec<u8>>),
}

/// The state of the thread that runs commands.
pub struct Local {
    pub stats: Arc<LoopStats>,
    pub caller: Caller,
    pub outcomes: Vec<Outcome>,
    pub(super) blocking: Blocking,
    pub(super) script_fieldsets: Fieldsets,
    /// When the last command ended, which saves reading the clock as the next one starts.
    pub(super) last_ticks: u64,
    pub(super) thresholds: Thresholds,
    pub(super) is_surveying: bool,
    pub(super) monitored: bool,
    /// The running request follows `CLIENT CACHING`.
    pub is_caching: bool,
    pub slots: Standing,
    /// The keys that it has changed, each with whether a command did that.
    pub(super) to_broadcast: Vec<(Box<[u8]>, bool)>,
    /// Where the running command's reply starts.
    pub(super) reply_start: usize,
    pub(super) script_worker: Option<Arc<Mutex<Worker>>>,
    settings_version: u64,
}

impl Local {
    pub fn new(stats: Arc<LoopStats>) -> Self {
        Self {
            stats,
            caller: Caller::Client,
            outcomes: Vec::new(),
            blocking: Blocking::default(),
            script_fieldsets: Fieldsets::new(),
            last_ticks: 0,
            thresholds: Thresholds::NONE,
            is_surveying: false,
            monitored: false,
            is_caching: false,
            slots: Standing::default(),
            to_broadcast: Vec::new(),
            reply_start: 0,
            script_worker: None,
            settings_version: 0,
        }
    }

    /// Catches up with shared state. That changes only while every shard is held, so doing this
    /// before each batch and after each command that holds them all is exact.
    pub fn refresh(&mut self, server: &Server, db: &mut Keyspace) {
        let version = server.settings_version();
        if std::mem::replace(&mut self.settings_version, version) != version {
            db.configure(server.settings());
            self.thresholds = Thresholds::of(db.settings());
            if db.settings().cluster_enabled {
                self.slots.refresh(server);
            }
        }
        let gates = server.gates();
        let frozen = gate::PAUSED | gate::LOADING;
        let hides = db.settings().replicaof.is_some() || gates & frozen != 0;
        if db.expiry_policy() != ExpiryPolicy::Ignore {
            db.set_expiry_policy(if hides { ExpiryPolicy::Hide } else { ExpiryPolicy::Delete });
        }
        db.effects.logging = server.journal.is_on();
        db.effects.touched.is_on = gates & gate::TRACKED != 0;
        self.is_surveying = gates & gate::SURVEYED != 0;
        self.monitored = gates & gate::MONITORED != 0;
        self.restart_clock();
    }

    /// What the last command's reply has besides the bytes that it has written.
    #[inline]
    pub(super) fn shared_reply_bytes(&self) -> usize {
        let body = |outcome: &Outcome| match outcome {
            Outcome::Body(text) => text.len() + "\r\n".len(),
            _ => 0,
        };
        self.outcomes.first().map_or(0, body)
    }

    /// Keeps what happened since the last command out of the next one's duration.
    pub fn restart_clock(&mut self) {
        self.last_ticks = clock::ticks();
    }

    /// When the last command ended, or [`Local::refresh`] ran.
    pub fn last_ticks(&self) -> u64 {
        self.last_ticks
    }
}

impl Ctx<'_> {
    /// The same context on behalf of another client, with other replies.
    pub fn for_client<'b>(&'b mut self, client: &'b Arc<Client>, out: &'b mut Reply) -> Ctx<'b> {
        let Self { db, server, local, pump, .. } = self;
        Ctx { db, out, client, server, local, attachment: &Attachment::None, pump }
    }

    /// Runs `body` with its commands issued by `caller`.
    pub fn as_caller<T>(&mut self, caller: Caller, body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.local.caller, caller);
        // What a script's commands reply goes to the script, and must be whole.
        let max_len = self.out.max_len.take_if(|_| caller == Caller::Script);
        let result = body(self);
        self.out.max_len = self.out.max_len.or(max_len);
        self.local.caller = outer;
        result
    }

    /// Sends something to a client when this turn commits. Messages to this command's own client
    /// follow the command's reply.
    pub fn deliver(&mut self, client: &Arc<Client>, message: Message) {
        self.local.outcomes.push(Outcome::Deliver(Delivery { client: client.clone(), message }));
    }

    /// Writes a reply that `CLIENT REPLY` does not silence, by sending it as a message. Inside a
    /// transaction or script it has to stay in its place.
    pub fn reply_unsilenced(&mut self, write: impl FnOnce(&mut Reply)) {
        if self.local.caller != Caller::Client || self.client.is(state::REPLICA | state::INTERNAL) {
            return write(self.out);
        }
        let mut out = Reply::new(self.out.resp3);
        write(&mut out);
        self.deliver(self.client, Message::Push(out.bytes.into()));
    }

    /// Whether the reply goes straight to a connection that may have any amount of output.
    pub fn may_share_reply(&self) -> bool {
        self.local.caller == Caller::Client && self.out.max_len.is_none()
    }

    /// Gives a string as the whole reply, without copying it. See [`Ctx::may_share_reply`].
    pub fn reply_shared(&mut self, text: Arc<Vec<u8>>) {
        self.out.bulk_header(text.len());
        self.local.outcomes.push(Outcome::Body(text));
    }

    /// Calls `action` once the journal has everything up to this request and nothing later. It
    /// runs on a loop, with no shard held, and must be quick.
    pub fn at_commit(&mut self, action: impl FnOnce() + Send + 'static) {
        self.local.outcomes.push(Outcome::Call(Box::new(action)));
    }

    /// Every shard must be held.
    pub fn replace_settings(&mut self, settings: Arc<Settings>) {
        debug_assert_eq!(self.db.held(), self.server.all_shards());
        self.server.store_settings(settings);
        self.local.refresh(self.server, self.db);
    }

    /// A database number that a client gave.
    pub fn database(&self, number: i64) -> Result<usize> {
        let db = usize::try_from(number).ok().filter(|&db| db < self.db.settings().databases);
        db.ok_or(Error::NO_SUCH_DB)
    }

    /// For a reply whose size the client chooses, such as `HRANDFIELD` with a negative count.
    pub fn reply_budget(&self) -> ReplyBudget {
        let hard_limit = self.db.settings().client_output_buffer_limit.normal.hard_bytes;
        let limited = (1..MAX_GENERATED_REPLY_BYTES).contains(&hard_limit);
        let bytes = if limited { hard_limit } else { MAX_GENERATED_REPLY_BYTES };
        let offender = Some(self.client).filter(|client| limited && !client.is(state::INTERNAL));
        ReplyBudget {
            end: self.local.reply_start + bytes,
            offender: offender.map(|client| (self.server.clone(), client.clone())),
        }
    }
}

pub struct ReplyBudget {
    end: usize,
    /// A client that passes its own output limit is disconnected, as it would be by any reply.
    offender: Option<(Arc<Server>, Arc<Client>)>,
}

impl ReplyBudget {
    /// Call this after writing each element.
    #[inline]
    pub fn check(&self, out: &Reply) -> Result {
        if out.bytes.len() <= self.end {
            return Ok(());
        }
        if let Some((server, client)) = &self.offender {
            server.kill(client);
        }
        Err(Error::REPLY_TOO_LARGE)
    }
}
