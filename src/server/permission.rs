//! Whether a user may run a request.

use super::categories::key_accesses;
use super::client::{Client, state};
use super::context::Caller;
use super::denials::{self, Reason};
use super::prelude::*;
use super::table::Spec;
use crate::access::selector::Selector;
use crate::access::user::User;

/// What a user lacks, with the position of the argument. The greater one came nearer to passing,
/// and is the one reported when several selectors refuse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lack {
    Command,
    Key(usize),
    Channel(usize),
}

impl Lack {
    fn object<'a>(self, spec: &Spec, argv: Argv<'a>) -> (Reason, &'a [u8]) {
        match self {
            Self::Command => (Reason::Command, spec.name.as_bytes()),
            Self::Key(at) => (Reason::Key, argv.at(at)),
            Self::Channel(at) => (Reason::Channel, argv.at(at)),
        }
    }

    /// A sentence that names the user and the thing refused.
    pub fn explain(self, user: &User, spec: &Spec, argv: Argv<'_>) -> Vec<u8> {
        let (reason, object) = self.object(spec, argv);
        let verb = if self == Self::Command { "run" } else { "access" };
        let (middle, noun) = (format!(" has no permissions to {verb} the '"), reason.name());
        [b"User ", &user.name[..], middle.as_bytes(), object, b"' ", noun.as_bytes()].concat()
    }
}

/// `argv` has the right arity.
pub fn find_lack(user: &User, spec: &Spec, argv: Argv<'_>) -> Option<Lack> {
    let mut lacks = user.selectors.iter().map(|selector| lack_in(selector, spec, argv));
    lacks.try_fold(Lack::Command, |nearest, lack| Some(nearest.max(lack?)))
}

fn lack_in(selector: &Selector, spec: &Spec, argv: Argv<'_>) -> Option<Lack> {
    if !spec.has(NO_AUTH) && !selector.commands.allows(spec.id, argv) {
        return Some(Lack::Command);
    }
    let (mut channels, are_patterns) = match spec.name {
        "publish" | "spublish" => (1..2, false),
        "subscribe" | "ssubscribe" => (1..argv.len(), false),
        "psubscribe" => (1..argv.len(), true),
        _ if selector.allows_every_key() => return None,
        _ => {
            let mut keys = key_accesses(spec, argv);
            let refused = keys.find(|&(at, access)| !selector.allows_key(argv.at(at), access));
            return refused.map(|(at, _)| Lack::Key(at));
        }
    };
    channels.find(|&at| !selector.allows_channel(argv.at(at), are_patterns)).map(Lack::Channel)
}

/// Asks without recording a refusal. `argv` has the right arity if the client is `RESTRICTED`.
pub fn allows(client: &Client, spec: &Spec, argv: Argv<'_>) -> bool {
    !client.is(state::RESTRICTED)
        || client.login.lock().user().is_none_or(|user| find_lack(user, spec, argv).is_none())
}

/// Whether the client's user may run this. Called only for a `RESTRICTED` client.
pub fn check(ctx: &Ctx, spec: &'static Spec, argv: Argv<'_>) -> Result {
    let login = ctx.client.login.lock();
    let Some(user) = login.user() else { return Ok(()) };
    let Some(lack) = find_lack(user, spec, argv) else { return check_sort(ctx, user, spec, argv) };
    let user = user.clone();
    // Recording describes the client, which takes this lock.
    drop(login);
    let (reason, object) = lack.object(spec, argv);
    denials::record(ctx, reason, object, &user.name);
    Err(refusal(ctx.local.caller, lack, lack.explain(&user, spec, argv)))
}

fn refusal(caller: Caller, lack: Lack, explanation: Vec<u8>) -> Error {
    let (brief, since_queued): (&[u8], _) = match lack {
        Lack::Command => (&explanation, "execute the command or subcommand"),
        Lack::Key(_) => (b"No permissions to access a key", "touch the specified keys"),
        Lack::Channel(_) => {
            (b"No permissions to access a channel", "access one of the channels used as arguments")
        }
    };
    match caller {
        Caller::Transaction => Error::from_text(format!(
            "NOPERM ACLs rules changed between the moment the transaction was accumulated and the \
             EXEC call. This command is no longer allowed for the following reason: no permission \
             to {since_queued}"
        )),
        _ => Error::from_text([b"NOPERM ", brief].concat()),
    }
}

/// The patterns of `SORT` can lead to any key. As in Redis, a transaction still queues the command,
/// which then fails by itself.
fn check_sort(ctx: &Ctx, user: &User, spec: &Spec, argv: Argv<'_>) -> Result {
    let is_queued = || ctx.local.caller == Caller::Client && ctx.client.is(state::MULTI);
    let reads_all = |it: &Selector| it.reads_every_key() && lack_in(it, spec, argv).is_none();
    if !matches!(spec.name, "sort" | "sort_ro")
        || is_queued()
        || user.selectors.iter().any(reads_all)
    {
        return Ok(());
    }
    let mut words = argv.iter().skip(2);
    while let Some(word) = words.next() {
        let is_option = ["by", "get", "store"].iter().any(|option| is(word, option));
        let Some(value) = is_option.then(|| words.next()).flatten() else { continue };
        if is(word, "get") || is(word, "by") && value.contains(&b'*') {
            let after = " option of SORT denied due to insufficient ACL permissions.";
            return Err(Error::quoting("ERR ", &word.to_ascii_uppercase(), after));
        }
    }
    Ok(())
}
