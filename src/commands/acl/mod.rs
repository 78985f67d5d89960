use super::prelude::*;

pub const COMMANDS: &[Command] = &[];

#[derive(Default)]
pub struct State {}

/// Who a client is.
#[derive(Default)]
pub struct Login {}

/// Runs once on the starting thread, with the loops running and no connection accepted yet.
pub fn start(_server: &std::sync::Arc<super::server::Server>) -> std::result::Result<(), String> {
    Ok(())
}

/// Applies changed settings, which are already in place. On an error the old ones are put back.
pub fn reconfigure(
    _ctx: &mut Ctx,
    _old: &crate::config::Settings,
) -> std::result::Result<(), String> {
    Ok(())
}

/// Logs a new or reset connection in as the default user, and sets its state bits.
pub fn welcome(_server: &super::server::Server, _client: &super::client::Client) {}

/// Whether protected mode applies: the default user needs no password.
pub fn is_unprotected(_server: &super::server::Server) -> bool {
    true
}

/// For `HELLO … AUTH`.
pub fn authenticate(_ctx: &mut Ctx, _user: &[u8], _password: &[u8]) -> Result {
    Ok(())
}

pub fn user_name(_client: &super::client::Client) -> String {
    "default".into()
}

/// Whether the client's user may run this. Called only for a `RESTRICTED` client.
pub fn check(_ctx: &Ctx, _spec: &'static super::table::Spec, _argv: Argv<'_>) -> Result {
    Ok(())
}
