//! What every thread may know about a connection.

pub mod fieldsets;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

use bytes::Bytes;
use parking_lot::Mutex;

use self::fieldsets::Fieldsets;
use super::blocking::Waiter;
use super::login::Login;
use super::profile::Profile;
use super::stats::Counter;
use super::subscriptions::Subscriptions;
use crate::resp::ArgBuf;

/// The slot of a client that no loop serves.
pub const NO_SLOT: usize = usize::MAX;

pub mod state {
    /// The connection is gone or was killed. Nothing more is read or written for it.
    pub const CLOSED: u32 = 1 << 0;
    /// Only the client's own request or loop sets this. Others send `Message::CloseAfterReply`.
    pub const CLOSE_AFTER_REPLY: u32 = 1 << 1;
    pub const UNAUTHENTICATED: u32 = 1 << 2;
    /// Its user may not do everything, so each command is checked against the ACL.
    pub const RESTRICTED: u32 = 1 << 3;
    pub const SUBSCRIBED: u32 = 1 << 4;
    pub const MONITOR: u32 = 1 << 5;
    /// A replica that this server feeds. It gets no replies.
    pub const REPLICA: u32 = 1 << 6;
    /// The source of a log that this server replays: nothing that it asks is refused.
    pub const PRIMARY: u32 = 1 << 7;
    pub const RESP3: u32 = 1 << 8;
    pub const NO_TOUCH: u32 = 1 << 9;
    pub const NO_EVICT: u32 = 1 << 10;
    pub const REPLY_OFF: u32 = 1 << 11;
    /// The next command's reply is dropped, and this is cleared.
    pub const REPLY_SKIP: u32 = 1 << 12;
    pub const MULTI: u32 = 1 << 13;
    /// The server's own client, which has no connection.
    pub const INTERNAL: u32 = 1 << 14;
    /// Its requests that are already ordered do not run either. It is set only while every shard
    /// is held, so that what did run is a prefix of the pipeline.
    pub const KILLED: u32 = 1 << 15;
    pub const TRACKING: u32 = 1 << 20;
    /// `CLIENT CACHING` has run, and the connection's loop has yet to mark the next request.
    pub const CACHING: u32 = 1 << 21;
    pub const REDIRECT_BROKEN: u32 = 1 << 22;
    /// It follows a `REDIRECT` from a replica to the primary, and has asked to read here anyway.
    pub const FOLLOWS_REDIRECTS: u32 = 1 << 23;
    pub const READS_REPLICA: u32 = 1 << 24;
    /// `ASKING` has run, and the next command or transaction has yet to be taken.
    pub const ASKING: u32 = 1 << 25;
    /// It is sent messages, whose order depends on its staying with one loop.
    pub const LISTENS: u32 = SUBSCRIBED | MONITOR | REPLICA | TRACKING;
    /// `RESET` has run, and the connection's loop has yet to drop its transaction and watched keys.
    pub const WAS_RESET: u32 = 1 << 16;
}

/// Asks the transport about a connection, from any thread.
pub trait Peer: Send + Sync {
    fn has_hung_up(&self) -> bool;

    /// Turns `TCP_NODELAY` off, where there is such a thing.
    fn gather_packets(&self) {}
}

/// Where a connection comes from.
#[derive(Default)]
pub struct Endpoint {
    pub address: String,
    pub local_address: String,
    pub fd: i32,
    pub is_unix: bool,
    pub peer: Option<Box<dyn Peer>>,
}

/// Figures for `CLIENT LIST`, kept by the connection's own loop.
#[derive(Default)]
pub struct Activity {
    pub last_active_ms: AtomicU64,
    /// One more than the id of the last command's row, or 0.
    pub last_command: AtomicUsize,
    pub input_bytes: AtomicUsize,
    pub output_bytes: AtomicUsize,
    pub queued_commands: AtomicUsize,
    pub queued_bytes: AtomicUsize,
    /// What it counts for against `maxmemory-clients`.
    pub counted_bytes: AtomicUsize,
    pub watched_keys: AtomicUsize,
    pub total_input_bytes: Counter,
    pub total_output_bytes: Counter,
    /// Those that have been answered, or have begun to wait.
    pub total_commands: Counter,
}

pub struct Client {
    pub id: u64,
    /// The loop that owns the connection, and its slot there. An idle one may move.
    home: AtomicUsize,
    slot: AtomicUsize,
    pub endpoint: Endpoint,
    pub created_ms: u64,
    pub activity: Activity,
    state: AtomicU32,
    db: AtomicUsize,
    pub(super) waiter: Mutex<Option<Arc<Waiter>>>,
    pub profile: Mutex<Profile>,
    pub fieldsets: Mutex<Fieldsets>,
    pub login: Mutex<Login>,
    pub subscriptions: Mutex<Subscriptions>,
}

impl Client {
    pub fn new(id: u64, (home, slot): (usize, usize), endpoint: Endpoint, now_ms: u64) -> Self {
        Self {
            id,
            home: home.into(),
            slot: slot.into(),
            endpoint,
            created_ms: now_ms,
            activity: Activity { last_active_ms: now_ms.into(), ..Activity::default() },
            state: AtomicU32::new(0),
            db: AtomicUsize::new(0),
            waiter: Mutex::default(),
            profile: Mutex::default(),
            fieldsets: Mutex::default(),
            login: Mutex::default(),
            subscriptions: Mutex::default(),
        }
    }

    /// A client without a connection, with some further [`state`] bits.
    pub fn internal(bits: u32) -> Arc<Self> {
        let client = Self::new(0, (0, NO_SLOT), Endpoint::default(), 0);
        client.set(state::INTERNAL | bits, true);
        Arc::new(client)
    }

    #[inline]
    pub fn home(&self) -> usize {
        self.home.load(Acquire)
    }

    /// Only for its own loop.
    #[inline]
    pub fn slot(&self) -> usize {
        self.slot.load(Relaxed)
    }

    /// Whether some loop has its connection, or is about to.
    pub fn is_connected(&self) -> bool {
        self.slot() != NO_SLOT && !self.is(state::CLOSED)
    }

    pub fn move_to(&self, home: usize, slot: usize) {
        self.slot.store(slot, Relaxed);
        self.home.store(home, Release);
    }

    #[inline]
    pub fn prefetch_state(&self) {
        crate::base::cpu::prefetch(&self.state);
    }

    #[inline]
    pub fn state(&self) -> u32 {
        self.state.load(Acquire)
    }

    #[inline]
    pub fn is(&self, any_of: u32) -> bool {
        self.state() & any_of != 0
    }

    pub fn set(&self, bits: u32, on: bool) {
        if on {
            self.state.fetch_or(bits, Release)
        } else {
            self.state.fetch_and(!bits, Release)
        };
    }

    /// The database that the client's next request starts in.
    pub fn db(&self) -> usize {
        self.db.load(Relaxed)
    }

    pub fn select(&self, db: usize) {
        self.db.store(db, Relaxed);
    }

    pub fn waiter(&self) -> Option<Arc<Waiter>> {
        self.waiter.lock().clone()
    }

    /// Whether it is on this machine.
    pub fn is_local(&self) -> bool {
        let address = self.endpoint.address.parse::<SocketAddr>();
        self.endpoint.is_unix
            || address.is_ok_and(|address| address.ip().to_canonical().is_loopback())
    }

    /// Asks the transport too, as the client's own loop may not have heard yet.
    pub fn is_gone(&self) -> bool {
        self.is(state::CLOSED) || self.endpoint.peer.as_ref().is_some_and(|peer| peer.has_hung_up())
    }
}

/// Something for a client that is not the direct reply to a request.
pub struct Delivery {
    pub client: Arc<Client>,
    pub message: Message,
}

pub enum Message {
    /// Encoded bytes to write.
    Push(Bytes),
    Wake(Wake),
    Close,
    /// Closes the connection once the earlier messages are written.
    CloseAfterReply,
}

/// The end of a wait.
pub struct Wake {
    pub reply: Vec<u8>,
    /// A command, with its database, that puts back what the reply carries if the client turns out
    /// to have gone.
    pub undo: Option<(usize, ArgBuf)>,
}
