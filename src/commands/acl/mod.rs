//! Users, their passwords, and what each may do.
//!
//! A user is never edited in place: a change makes a new one, with every shard held, and then hands
//! it to that user's clients. Their state bits say whether anything needs checking, so the clients
//! of a user who may do everything never come here.
//!
//! Locks are taken in this order: the server's clients, the users, a client's login.

mod check;
mod command_rules;
mod denials;
mod file;
mod inspect;
mod login;
mod manage;
mod password;
mod rule_error;
mod selector;
#[cfg(test)]
mod tests;
mod user;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use check::{allows, check};
pub use denials::info;
pub use file::user_lines;
pub use login::{Login, authenticate, user_name, welcome};
use parking_lot::{Mutex, RwLock};
use user::User;

use super::admin;
use super::prelude::*;
use super::server::Server;
use super::spec::Flags;
use crate::config::Settings;

const DEFAULT_USER: &[u8] = b"default";

const ASKS: Flags = NO_SCRIPT | LOADING | STALE;
const INSPECTS: Flags = ASKS | ADMIN | ORDERED;
const MANAGES: Flags = ASKS | ADMIN | ALL_SHARDS;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("auth", -2, ASKS | NO_AUTH | ALLOW_BUSY | FAST | SESSION, Keys::None, login::auth, "Logs in as some user, or as the default one."),
    container("acl", ACL, "Inspects and manages users."),
];

#[rustfmt::skip]
const ACL: &[Command] = &[
    command("acl|setuser", -3, MANAGES, Keys::None, manage::setuser, "Applies rules to a user, who is created if need be."),
    command("acl|deluser", -3, MANAGES, Keys::None, manage::deluser, "Removes users and closes their connections."),
    command("acl|getuser", 3, INSPECTS, Keys::None, inspect::getuser, "Describes a user."),
    command("acl|list", 2, INSPECTS, Keys::None, inspect::list, "Gives every user as a line of an ACL file."),
    command("acl|users", 2, INSPECTS, Keys::None, inspect::users, "Names the users."),
    command("acl|whoami", 2, ASKS, Keys::None, inspect::whoami, "Names this connection's user."),
    command("acl|cat", -2, ASKS, Keys::None, inspect::cat, "Names the categories, or the commands in one."),
    command("acl|genpass", -2, ASKS, Keys::None, password::genpass, "Makes up a password of 256 bits, or of some other number."),
    command("acl|dryrun", -4, INSPECTS, Keys::None, inspect::dryrun, "Tells whether a user may run a request."),
    command("acl|log", -2, INSPECTS, Keys::None, denials::log, "Gives the latest refusals, or forgets them."),
    command("acl|load", 2, MANAGES, Keys::None, manage::load, "Replaces the users with those in the ACL file."),
    command("acl|save", 2, MANAGES, Keys::None, manage::save, "Writes the users to the ACL file."),
    command("acl|help", 2, LOADING | STALE, Keys::None, admin::help, "Lists the subcommands."),
];

/// By name. The default user is always there.
type Users = BTreeMap<Vec<u8>, Arc<User>>;

pub struct State {
    users: RwLock<Users>,
    denials: Mutex<denials::Denials>,
}

impl Default for State {
    fn default() -> Self {
        let users = Users::from([(DEFAULT_USER.to_vec(), Arc::new(User::initial(None)))]);
        Self { users: RwLock::new(users), denials: Mutex::default() }
    }
}

impl State {
    fn user(&self, name: &[u8]) -> Option<Arc<User>> {
        self.users.read().get(name).cloned()
    }

    fn store(&self, user: User) {
        self.users.write().insert(user.name.clone(), Arc::new(user));
    }

    pub fn has_user(&self, name: &[u8]) -> bool {
        self.users.read().contains_key(name)
    }
}

/// Runs once on the starting thread, with the loops running and no connection accepted yet.
pub fn start(server: &Arc<Server>) -> std::result::Result<(), String> {
    *server.acl.users.write() = file::configured_users(&server.settings())?;
    Ok(())
}

/// Applies changed settings, which are already in place.
pub fn reconfigure(ctx: &mut Ctx, old: &Settings) {
    let password = &ctx.db.settings().requirepass;
    if *password != old.requirepass {
        let mut user = User::clone(&ctx.server.acl.users.read()[DEFAULT_USER]);
        user.passwords = password::Passwords::only(password.as_deref());
        ctx.server.acl.store(user);
        login::review_clients(ctx);
    }
}

/// Whether protected mode applies: the default user needs no password.
pub fn is_unprotected(server: &Server) -> bool {
    server.acl.users.read()[DEFAULT_USER].passwords.accepts_any()
}
