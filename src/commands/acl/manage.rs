//! Changing users. Every shard is held.

use crate::access::rule_error::{RulesError, breaks_words};
use crate::access::user::User;
use crate::access::{DEFAULT_USER, file};
use crate::commands::prelude::*;
use crate::server::categories::Rows;
use crate::server::login;

const NO_FILE: Error = Error::new(
    "ERR This Redis instance is not configured to use an ACL file. You may want to specify users \
     via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis \
     configuration file set) in order to store users in the Redis configuration.",
);

pub fn setuser(ctx: &mut Ctx, mut args: Args) -> Result {
    let (name, channels) = (args.next()?, ctx.db.settings().acl_pubsub_default);
    if breaks_words(name) {
        return Err(Error::new("ERR Usernames can't contain spaces or null characters"));
    }
    let user = ctx.server.acl.user(name).as_deref().cloned();
    let user = user.unwrap_or_else(|| User::new(name, channels));
    let user =
        user.with_rules(args.rest().iter(), channels, &Rows).map_err(|error| match error {
            RulesError::UnclosedSelector(start) => Error::quoting(
                "ERR Unmatched parenthesis in acl selector starting at '",
                &start,
                "'.",
            ),
            RulesError::Rule(rule, error) => {
                Error::quoting("ERR Error in ACL SETUSER modifier '", &rule, &format!("': {error}"))
            }
        })?;
    ctx.server.acl.store(user);
    login::review_clients(ctx);
    ctx.out.ok();
    Ok(())
}

pub fn deluser(ctx: &mut Ctx, mut args: Args) -> Result {
    let names = args.rest();
    if names.iter().any(|name| name == DEFAULT_USER) {
        return Err(Error::new("ERR The 'default' user cannot be removed"));
    }
    let removed = names.iter().filter_map(|name| ctx.server.acl.users.write().remove(name)).count();
    login::review_clients(ctx);
    ctx.out.count(removed);
    Ok(())
}

pub fn load(ctx: &mut Ctx, _: Args) -> Result {
    let settings = ctx.db.settings();
    settings.aclfile.as_ref().ok_or(NO_FILE)?;
    let users = file::configured_users(settings, &Rows);
    *ctx.server.acl.users.write() = users.map_err(|why| Error::from_text(format!("ERR {why}")))?;
    login::review_clients(ctx);
    ctx.out.ok();
    Ok(())
}

pub fn save(ctx: &mut Ctx, _: Args) -> Result {
    let settings = ctx.db.settings();
    let path = settings.dir.join(settings.aclfile.as_ref().ok_or(NO_FILE)?);
    file::save(&path, &ctx.server.acl.users.read()).map_err(|error| {
        log::warn!("Cannot save the users to {}: {error}", path.display());
        Error::new(
            "ERR There was an error trying to save the ACLs. Please check the server logs for more \
             information",
        )
    })?;
    ctx.out.ok();
    Ok(())
}
