//! Users on disk: the ACL file, and the configuration file's `user` lines.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;

use super::rule_error::{RuleError, RulesError, breaks_words};
use super::user::User;
use super::{Catalog, DEFAULT_USER, Users};
use crate::config::{ChannelDefault, Settings, UserLine};
use crate::formats::files;

/// The users that the settings define. `requirepass` counts unless they define the default user.
pub fn configured_users(settings: &Settings, catalog: &dyn Catalog) -> Result<Users, String> {
    let channels = settings.acl_pubsub_default;
    let mut users = match &settings.aclfile {
        Some(path) => load(&settings.dir.join(path), channels, catalog)?,
        None => Users::new(),
    };
    for UserLine { name, rules } in &settings.users {
        let user = define(name, rules.iter().map(Vec::as_slice), channels, catalog);
        let failed = |why| format!("Error in the line for user '{}': {why}", name.escape_ascii());
        users.insert(name.clone(), user.map_err(failed)?);
    }
    let initial = || Arc::new(User::initial(settings.requirepass.as_deref()));
    users.entry(DEFAULT_USER.to_vec()).or_insert_with(initial);
    Ok(users)
}

/// The error may be logged, so it quotes no rule that could hold a password.
fn define<'a>(
    name: &[u8],
    rules: impl Iterator<Item = &'a [u8]>,
    channels: ChannelDefault,
    catalog: &dyn Catalog,
) -> Result<Arc<User>, String> {
    if breaks_words(name) {
        return Err("Usernames can't contain spaces or null characters".into());
    }
    match User::new(name, channels).with_rules(rules, channels, catalog) {
        Ok(user) => Ok(Arc::new(user)),
        Err(RulesError::UnclosedSelector(_)) => {
            Err("Unmatched parenthesis in selector definition".into())
        }
        Err(RulesError::Rule(rule, error @ RuleError::UnknownCommand)) if rule[0] != b'(' => {
            Err(format!("Error in applying operation '{}': {error}", rule.escape_ascii()))
        }
        Err(RulesError::Rule(_, error)) => Err(error.to_string()),
    }
}

fn load(path: &Path, channels: ChannelDefault, catalog: &dyn Catalog) -> Result<Users, String> {
    let shown = path.display();
    let text = fs::read(path)
        .map_err(|error| format!("Error loading ACLs, opening file '{shown}': {error}"))?;
    let (mut users, mut problems) = (Users::new(), String::new());
    for (line, number) in text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).zip(1u64..) {
        let mut words = line.split(|&byte| byte == b' ');
        problems += &match (words.next(), words.next()) {
            (Some([] | [b'#', ..]), _) => continue,
            (Some(b"user"), Some(name)) if users.contains_key(name) => {
                let name = name.escape_ascii();
                format!("WARNING: Duplicate user '{name}' found on line {number}. ")
            }
            (Some(b"user"), Some(name)) => match define(name, words, channels, catalog) {
                Ok(user) => {
                    users.insert(name.to_vec(), user);
                    continue;
                }
                Err(why) => format!("{shown}:{number}: {why}. "),
            },
            _ => format!(
                "{shown}:{number} should start with user keyword followed by the username. "
            ),
        };
    }
    if problems.is_empty() {
        return Ok(users);
    }
    Err(problems
        + "WARNING: ACL errors detected, no change to the previously active ACL rules was performed")
}

/// Replaces the file in one step, and keeps its permissions.
pub fn save(path: &Path, users: &Users) -> io::Result<()> {
    let text: Vec<u8> =
        users.values().flat_map(|it| it.line().into_iter().chain([b'\n'])).collect();
    let mut temporary = path.as_os_str().to_owned();
    temporary.push(format!(".tmp-{}", std::process::id()));
    let temporary = Path::new(&temporary);
    files::discard(temporary);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(temporary)?;
    let mut finish = || {
        if let Ok(old) = fs::metadata(path) {
            file.set_permissions(old.permissions())?;
        }
        file.write_all(&text)?;
        file.sync_all()?;
        files::install(temporary, path)
    };
    finish().inspect_err(|_| files::discard(temporary))
}

/// The `user` lines for `CONFIG REWRITE`. A default user that `requirepass` describes in full has
/// none, as that line would override a later edit of `requirepass`.
pub fn user_lines(users: &Users, settings: &Settings) -> Vec<UserLine> {
    let initial = User::initial(settings.requirepass.as_deref());
    let listed = users.values().filter(|user| settings.aclfile.is_none() && ***user != initial);
    let line = |user: &Arc<User>| {
        let rules = user.rules().split(|&byte| byte == b' ').map(Vec::from).collect();
        UserLine { name: user.name.clone(), rules }
    };
    listed.map(line).collect()
}
