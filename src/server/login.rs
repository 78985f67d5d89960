//! Who each client is.
//!
//! A client's state bits say whether anything needs checking, so the clients of a user who may do
//! everything are never checked. Locks are taken in this order: the server's clients, the users, a
//! client's login.

use std::sync::Arc;

use super::Server;
use super::categories::Rows;
use super::client::{Client, state};
use super::denials::{self, Reason};
use super::disconnect::disconnect;
use super::prelude::*;
use super::subscriptions::Scope;
use crate::access::password::{Digest, Passwords};
use crate::access::user::User;
use crate::access::{DEFAULT_USER, file};
use crate::config::{ChannelDefault, Settings};

#[derive(Default)]
pub struct Login {
    /// The server's own clients have none.
    user: Option<Arc<User>>,
    /// It gave a password, or connected while none was needed. Later changes do not undo that.
    is_proven: bool,
}

impl Login {
    pub fn user(&self) -> Option<&Arc<User>> {
        self.user.as_ref()
    }

    /// The users must be locked, so that no change to them can miss this client.
    fn assign(&mut self, client: &Client, user: &Arc<User>, is_proven: bool) {
        *self = Self { user: Some(user.clone()), is_proven };
        let bits = [
            (state::RESTRICTED, user.is_restricted()),
            (state::UNAUTHENTICATED, !is_proven && !user.is_open()),
        ];
        // Raising before clearing leaves no instant in which the client's loop sees neither bit.
        for on in [true, false] {
            bits.iter().filter(|bit| bit.1 == on).for_each(|bit| client.set(bit.0, on));
        }
    }
}

/// Logs a new or reset connection in as the default user, and sets its state bits.
pub fn welcome(server: &Server, client: &Client) {
    let users = server.acl.users.read();
    let user = &users[DEFAULT_USER];
    client.login.lock().assign(client, user, user.is_open());
}

/// Logs a new connection in as the first of the enabled users that its certificate names.
pub fn log_in_by_certificate(server: &Server, client_id: u64, names: &[Vec<u8>]) {
    let Some(client) = server.clients.lock().get(&client_id).cloned() else { return };
    let users = server.acl.users.read();
    match names.iter().filter_map(|name| users.get(name)).find(|user| user.enabled) {
        Some(user) => client.login.lock().assign(&client, user, true),
        None => {
            log::debug!("The certificate of client {client_id} names no enabled user");
            drop(users);
            server.denials.lock().certificates += 1;
        }
    }
}

pub fn user_name(client: &Client) -> String {
    let login = client.login.lock();
    String::from_utf8_lossy(login.user().map_or(DEFAULT_USER, |user| &user.name)).into_owned()
}

/// For `HELLO … AUTH`.
pub fn authenticate(ctx: &mut Ctx, user: &[u8], password: &[u8]) -> Result {
    log_in(ctx, b"HELLO", user, password)
}

pub fn log_in(ctx: &Ctx, command: &[u8], name: &[u8], password: &[u8]) -> Result {
    // Hashing comes first, so that an unknown user takes as long as a wrong password.
    let digest = Digest::of(password);
    let users = ctx.server.acl.users.read();
    if let Some(user) = users.get(name).filter(|it| it.passwords.accepts(digest) & it.enabled) {
        ctx.client.login.lock().assign(ctx.client, user, true);
        return Ok(());
    }
    drop(users);
    denials::record(ctx, Reason::Auth, command, name);
    Err(Error::new("WRONGPASS invalid username-password pair or user is disabled."))
}

/// Brings every client up to date with changed users, and closes those whose user is gone or who
/// listen to a channel that is now forbidden. Every shard must be held.
pub fn review_clients(ctx: &mut Ctx) {
    let clients: Vec<_> = ctx.server.clients.lock().values().cloned().collect();
    for client in clients {
        if !review(ctx.server, &client) {
            disconnect(ctx, &client);
        }
    }
}

/// Whether the client may stay.
fn review(server: &Server, client: &Client) -> bool {
    let users = server.acl.users.read();
    let mut login = client.login.lock();
    let (Some(old), is_proven) = (login.user.clone(), login.is_proven) else { return true };
    match users.get(&old.name) {
        Some(user) if Arc::ptr_eq(user, &old) => true,
        Some(user) => {
            login.assign(client, user, is_proven);
            drop(login);
            may_keep_listening(user, client)
        }
        None => {
            // The rest of a transaction that removed its own user runs with no permission.
            let nobody = User::new(&old.name, ChannelDefault::ResetChannels);
            login.assign(client, &Arc::new(nobody), false);
            false
        }
    }
}

fn may_keep_listening(user: &User, client: &Client) -> bool {
    let subscriptions = client.subscriptions.lock();
    Scope::ALL.into_iter().all(|scope| {
        let is_pattern = matches!(scope, Scope::Pattern);
        let mut names = subscriptions.names(scope);
        names.all(|name| user.selectors.iter().any(|it| it.allows_channel(name, is_pattern)))
    })
}

/// Runs once on the starting thread, with the loops running and no connection accepted yet.
pub fn start(server: &Arc<Server>) -> std::result::Result<(), String> {
    *server.acl.users.write() = file::configured_users(&server.settings(), &Rows)?;
    Ok(())
}

/// Applies changed settings, which are already in place.
pub fn reconfigure(ctx: &mut Ctx, old: &Settings) {
    let password = &ctx.db.settings().requirepass;
    if *password != old.requirepass {
        let mut user = User::clone(&ctx.server.acl.users.read()[DEFAULT_USER]);
        user.passwords = Passwords::only(password.as_deref());
        ctx.server.acl.store(user);
        review_clients(ctx);
    }
}
