//! `AUTH` and `ACL`.

mod denials;
mod inspect;
mod login;
mod manage;
mod password;
#[cfg(test)]
mod tests;

use super::prelude::*;
use crate::server::spec::Flags;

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
    command("acl|setuser", -3, MANAGES | FENCED, Keys::None, manage::setuser, "Applies rules to a user, who is created if need be."),
    command("acl|deluser", -3, MANAGES | FENCED, Keys::None, manage::deluser, "Removes users and closes their connections."),
    command("acl|getuser", 3, INSPECTS, Keys::None, inspect::getuser, "Describes a user."),
    command("acl|list", 2, INSPECTS, Keys::None, inspect::list, "Gives every user as a line of an ACL file."),
    command("acl|users", 2, INSPECTS, Keys::None, inspect::users, "Names the users."),
    command("acl|whoami", 2, ASKS, Keys::None, inspect::whoami, "Names this connection's user."),
    command("acl|cat", -2, ASKS, Keys::None, inspect::cat, "Names the categories, or the commands in one."),
    command("acl|genpass", -2, ASKS, Keys::None, password::genpass, "Makes up a password of 256 bits, or of some other number."),
    command("acl|dryrun", -4, INSPECTS, Keys::None, inspect::dryrun, "Tells whether a user may run a request."),
    command("acl|log", -2, INSPECTS, Keys::None, denials::log, "Gives the latest refusals, or forgets them."),
    command("acl|load", 2, MANAGES | FENCED, Keys::None, manage::load, "Replaces the users with those in the ACL file."),
    command("acl|save", 2, MANAGES, Keys::None, manage::save, "Writes the users to the ACL file."),
    command("acl|help", 2, LOADING | STALE, Keys::None, help, "Lists the subcommands."),
];
