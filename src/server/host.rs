//! What lies around the commands and has settings of its own: the sockets and the process.

use parking_lot::RwLock;

use super::Server;
use crate::config::Settings;

/// Brings something in line with the settings, and does nothing if it already is.
type Follower = Box<dyn Fn(&Settings) -> Result<(), String> + Send + Sync>;

#[derive(Default)]
struct Followers(RwLock<Vec<Follower>>);

pub fn follow_settings(
    server: &Server,
    follower: impl Fn(&Settings) -> Result<(), String> + Send + Sync + 'static,
) {
    server.service::<Followers>().0.write().push(Box::new(follower));
}

/// After an error, call it again with the old settings.
pub fn reconfigure(server: &Server, settings: &Settings) -> Result<(), String> {
    server.service::<Followers>().0.read().iter().try_for_each(|follower| follower(settings))
}
