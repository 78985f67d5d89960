//! The rows of `AUTH` and `ACL`.

use super::*;

const ASKS: Flags = NO_SCRIPT | LOADING | STALE;
const INSPECTS: Flags = ASKS | ADMIN | ORDERED;
const MANAGES: Flags = ASKS | ADMIN | ALL_SHARDS;

pub const COMMANDS: &[Command] = &[
    command("AUTH [username] password", login::auth)
        .about("Logs in as some user, or as the default one.")
        .flags(ASKS | NO_AUTH | ALLOW_BUSY | FAST | SESSION)
        .topics("connection"),
    container("ACL", ACL).about("Inspects and manages users."),
];

const ACL: &[Command] = &[
    command("ACL SETUSER username [rule ...]", manage::setuser)
        .about("Applies rules to a user, who is created if need be.")
        .flags(MANAGES | FENCED),
    command("ACL DELUSER username [username ...]", manage::deluser)
        .about("Removes users and closes their connections.")
        .flags(MANAGES | FENCED),
    command("ACL GETUSER username", inspect::getuser).about("Describes a user.").flags(INSPECTS),
    command("ACL LIST", inspect::list)
        .about("Gives every user as a line of an ACL file.")
        .flags(INSPECTS),
    command("ACL USERS", inspect::users).about("Names the users.").flags(INSPECTS),
    command("ACL WHOAMI", inspect::whoami).about("Names this connection's user.").flags(ASKS),
    command("ACL CAT [category]", inspect::cat)
        .about("Names the categories, or the commands in one.")
        .flags(ASKS),
    command("ACL GENPASS [bits]", password::genpass)
        .about("Makes up a password of 256 bits, or of some other number.")
        .flags(ASKS),
    command("ACL DRYRUN username command [arg ...]", inspect::dryrun)
        .about("Tells whether a user may run a request.")
        .flags(INSPECTS),
    command("ACL LOG [count|RESET]", denials::log)
        .about("Gives the latest refusals, or forgets them.")
        .flags(INSPECTS),
    command("ACL LOAD", manage::load)
        .about("Replaces the users with those in the ACL file.")
        .flags(MANAGES | FENCED),
    command("ACL SAVE", manage::save).about("Writes the users to the ACL file.").flags(MANAGES),
    help("ACL HELP"),
];
