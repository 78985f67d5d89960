//! What a client has said about itself, and what the server says about it.

use std::sync::atomic::Ordering::Relaxed;

use super::client::{Client, state};
use super::client_memory;
use super::login;
use super::subscriptions::Scope;
use super::table::specs;
use super::tracking::Mode;
use crate::base::clock;

/// What a client has said about itself. Empty is unset.
#[derive(Default)]
pub struct Profile {
    pub name: String,
    pub library_name: String,
    pub library_version: String,
    /// How it tracks keys, and the id of the client that it redirects to, or 0.
    pub tracking: Option<(Mode, u64)>,
}

impl Profile {
    pub fn redirect_id(&self) -> i64 {
        self.tracking.map_or(-1, |(_, id)| id as i64)
    }
}

/// A client's line in `CLIENT LIST`, without its end. Libraries insist on some sizes of
/// structures that Sherd does not have, which are therefore 0.
pub fn describe(client: &Client) -> String {
    let (id, endpoint, activity) = (client.id, &client.endpoint, &client.activity);
    let (flags, user, db) = (flags(client), login::user_name(client), client.db());
    let [sub, psub, ssub] = Scope::ALL.map(|scope| client.subscriptions.lock().count(scope));
    let queued = activity.queued_commands.load(Relaxed) as i64;
    let multi = if client.is(state::MULTI) { queued } else { -1 };
    let (input, output) = (activity.input_bytes.load(Relaxed), activity.output_bytes.load(Relaxed));
    let last_command = activity.last_command.load(Relaxed).checked_sub(1);
    let profile = client.profile.lock();
    format!(
        "id={id} addr={} laddr={} fd={} name={} age={} idle={} flags={flags} db={db} sub={sub} \
         psub={psub} ssub={ssub} multi={multi} watch={} qbuf={input} qbuf-free=0 argv-mem=0 \
         multi-mem={} rbs=0 rbp=0 obl={output} oll=0 omem={output} tot-mem={} events={} cmd={} user={user} \
         redir={} resp={} lib-name={} lib-ver={} tot-net-in={} tot-net-out={} tot-cmds={}",
        endpoint.address,
        endpoint.local_address,
        endpoint.fd,
        profile.name,
        age_seconds(client),
        idle_seconds(client),
        activity.watched_keys.load(Relaxed),
        activity.queued_bytes.load(Relaxed),
        size_of::<Client>() + client_memory::held_bytes(client),
        if output == 0 { "r" } else { "rw" },
        last_command.map_or("NULL", |id| specs()[id].name),
        profile.redirect_id(),
        if client.is(state::RESP3) { 3 } else { 2 },
        profile.library_name,
        profile.library_version,
        activity.total_input_bytes.get(),
        activity.total_output_bytes.get(),
        activity.total_commands.get(),
    )
}

pub fn age_seconds(client: &Client) -> u64 {
    clock::unix_ms().saturating_sub(client.created_ms) / 1000
}

pub fn idle_seconds(client: &Client) -> u64 {
    clock::unix_ms().saturating_sub(client.activity.last_active_ms.load(Relaxed)) / 1000
}

pub fn flags(client: &Client) -> String {
    let letters = [
        ('O', client.is(state::MONITOR)),
        ('S', client.is(state::REPLICA)),
        ('M', client.is(state::PRIMARY)),
        ('P', client.is(state::SUBSCRIBED)),
        ('x', client.is(state::MULTI)),
        ('b', client.waiter().is_some()),
        ('t', client.is(state::TRACKING)),
        ('R', client.is(state::REDIRECT_BROKEN)),
        ('B', matches!(client.profile.lock().tracking, Some((Mode::Broadcast, _)))),
        ('c', client.is(state::CLOSE_AFTER_REPLY)),
        ('U', client.endpoint.is_unix),
        ('r', client.is(state::READS_REPLICA)),
        ('e', client.is(state::NO_EVICT)),
        ('T', client.is(state::NO_TOUCH)),
    ];
    let flags: String = letters.iter().filter(|(_, on)| *on).map(|(letter, _)| letter).collect();
    if flags.is_empty() { "N".into() } else { flags }
}
