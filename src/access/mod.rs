//! Users, their passwords, and what each may do.
//!
//! A user is never edited in place: a change makes a new one, with every shard held, and then hands
//! it to that user's clients.

mod command_rules;
pub mod file;
pub mod password;
pub mod rule_error;
pub mod selector;
pub mod user;

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::RwLock;

use self::user::User;

pub use command_rules::Catalog;

pub const DEFAULT_USER: &[u8] = b"default";

/// By name. The default user is always there.
pub type Users = BTreeMap<Vec<u8>, Arc<User>>;

pub struct State {
    pub users: RwLock<Users>,
}

impl Default for State {
    fn default() -> Self {
        let users = Users::from([(DEFAULT_USER.to_vec(), Arc::new(User::initial(None)))]);
        Self { users: RwLock::new(users) }
    }
}

impl State {
    pub fn user(&self, name: &[u8]) -> Option<Arc<User>> {
        self.users.read().get(name).cloned()
    }

    pub fn store(&self, user: User) {
        self.users.write().insert(user.name.clone(), Arc::new(user));
    }

    /// Whether protected mode applies: the default user needs no password.
    pub fn is_unprotected(&self) -> bool {
        self.users.read()[DEFAULT_USER].passwords.accepts_any()
    }

    pub fn has_user(&self, name: &[u8]) -> bool {
        self.users.read().contains_key(name)
    }
}
