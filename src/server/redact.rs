//! Keeping passwords out of the slow log and away from monitors.

use super::prelude::*;
use super::table::Spec;
use crate::config::is_sensitive;

/// A request's arguments, with a mask in place of each that may be secret. A misplaced argument is
/// masked as well, since a command that fails is still shown.
pub fn redacted<'a>(spec: &Spec, argv: Argv<'a>) -> impl Iterator<Item = &'a [u8]> {
    let name = spec.name;
    argv.iter().enumerate().map(move |(at, argument)| {
        let follows =
            |distance: usize, word: &str| at > distance && is(argv.at(at - distance), word);
        let is_secret = match name {
            "auth" => at >= 1,
            "hello" => follows(1, "auth") || follows(2, "auth"),
            "migrate" => follows(1, "auth") || follows(1, "auth2") || follows(2, "auth2"),
            "acl|setuser" | "acl|getuser" | "acl|deluser" => at >= 2,
            "acl|dryrun" => at >= 4,
            "config|set" => at >= 3 && is_sensitive(argv.at(at - 1)),
            _ => false,
        };
        if is_secret { b"(redacted)" } else { argument }
    })
}
