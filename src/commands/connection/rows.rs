//! The rows of the commands on connections.

use super::*;

const GREETING: Flags = NO_DATA | NO_SCRIPT | NO_AUTH | ALLOW_BUSY | FAST | SESSION;
/// Libraries send these as they connect, perhaps in order to kill a busy script.
const ASKS: Flags = NO_DATA | NO_SCRIPT | ALLOW_BUSY;
const SETS: Flags = ASKS | SESSION;
const MANAGES: Flags = NO_DATA | NO_SCRIPT | ADMIN | ALL_SHARDS;

pub const COMMANDS: &[Command] = &[
    command("PING [message]", session::ping)
        .about("Replies with PONG, or with its argument.")
        .flags(FAST | WHILE_SUBSCRIBED),
    command("ECHO message", session::echo)
        .about("Replies with its argument.")
        .flags(NO_DATA | FAST),
    command("SELECT index", session::select)
        .about("Switches to another database.")
        .flags(NO_DATA | FAST | SESSION | ALLOW_BUSY | ANY_DATABASE),
    command("HELLO [protover [AUTH username password] [SETNAME name]]", session::hello)
        .about("Chooses the protocol, logs in and describes the server.")
        .flags(GREETING),
    command("QUIT", session::quit)
        .about("Closes the connection after replying.")
        .flags(GREETING | WHILE_SUBSCRIBED)
        .arity(-1),
    command("RESET", session::reset)
        .about("Makes the connection as it was when new.")
        .flags(GREETING | WHILE_SUBSCRIBED),
    command("READONLY", profile::read_here::<true>)
        .about("In a cluster or after `CLIENT CAPA redirect`, has a replica serve this connection's reads.")
        .flags(NO_DATA | FAST | SESSION),
    command("READWRITE", profile::read_here::<false>)
        .about("Undoes `READONLY`.")
        .flags(NO_DATA | FAST | SESSION),
    command("ASKING", profile::asking)
        .about("Has the next command served in a slot that is being imported.")
        .flags(FAST),
    container("CLIENT", CLIENT).about("Inspects and manages connections."),
];

const CLIENT: &[Command] = &[
    command("CLIENT ID", profile::id).about("Gives this connection's id.").flags(ASKS),
    command("CLIENT SETNAME name", profile::setname).about("Names this connection.").flags(SETS),
    command("CLIENT GETNAME", profile::getname).about("Gives this connection's name.").flags(ASKS),
    command("CLIENT SETINFO <LIB-NAME name|LIB-VER version>", profile::setinfo)
        .about("Records the client library's name or version.")
        .flags(SETS),
    command("CLIENT CAPA capability [capability ...]", profile::capa)
        .about("With `redirect`, has a replica refer this connection to its primary.")
        .flags(SETS | ALLOW_BUSY),
    command("CLIENT REPLY <ON|OFF|SKIP>", profile::reply)
        .about("Turns replies on or off, or skips the next one.")
        .flags(SETS | NO_MULTI),
    command("CLIENT NO-EVICT <ON|OFF>", profile::no_evict)
        .about("Keeps `maxmemory-clients` from closing this connection.")
        .flags(SETS | ADMIN),
    command("CLIENT NO-TOUCH <ON|OFF>", profile::no_touch)
        .about("Keeps this connection's reads from counting as use of a key.")
        .flags(SETS),
    command("CLIENT INFO", clients::info)
        .about("Describes this connection.")
        .flags(NO_DATA | NO_SCRIPT | SESSION | ORDERED),
    command(
        "CLIENT LIST [ID client-id [client-id ...]] [TYPE <NORMAL|MASTER|REPLICA|PUBSUB>] \
         [ADDR ip:port] [LADDR ip:port] [USER username] [SKIPME <YES|NO>] [MAXAGE seconds] \
         [IDLE seconds] [NAME name] [FLAGS flags] [LIB-NAME name] [LIB-VER version] [DB db]",
        clients::list,
    )
    .about("Describes the connections that match some filters.")
    .flags(MANAGES),
    command(
        "CLIENT KILL [ip:port] [ID client-id [client-id ...]] \
         [TYPE <NORMAL|MASTER|REPLICA|PUBSUB>] [ADDR ip:port] [LADDR ip:port] [USER username] \
         [SKIPME <YES|NO>] [MAXAGE seconds] [IDLE seconds] [NAME name] [FLAGS flags] \
         [LIB-NAME name] [LIB-VER version] [DB db]",
        control::kill,
    )
    .about("Closes the connections that match some filters.")
    .flags(MANAGES)
    .arity(-3),
    command("CLIENT UNBLOCK client-id [TIMEOUT|ERROR]", control::unblock)
        .about("Ends another connection's wait.")
        .flags(MANAGES),
    command("CLIENT PAUSE milliseconds [WRITE|ALL]", control::pause)
        .about("Holds back writes, or all commands, for some milliseconds.")
        .flags(MANAGES | FENCED),
    command("CLIENT UNPAUSE", control::unpause).about("Ends a pause.").flags(MANAGES),
    command(
        "CLIENT TRACKING <ON|OFF> [REDIRECT client-id] [PREFIX prefix ...] [BCAST] [OPTIN] \
         [OPTOUT] [NOLOOP]",
        tracking::tracking,
    )
    .about("Has this connection told when keys that it may have cached change.")
    .flags(NO_DATA | NO_SCRIPT | ALL_SHARDS | SESSION | FEEDS | FENCED),
    command("CLIENT TRACKINGINFO", tracking::trackinginfo)
        .about("Describes how this connection tracks keys.")
        .flags(ASKS),
    command("CLIENT CACHING <YES|NO>", tracking::caching)
        .about("Says whether the keys of the next command or transaction are tracked.")
        .flags(ASKS),
    command("CLIENT GETREDIR", tracking::getredir)
        .about("Gives the id of the connection that is told of changes in this one's place.")
        .flags(ASKS),
    help("CLIENT HELP"),
];
