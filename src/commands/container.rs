//! Handlers and errors that several families share.

use crate::server::prelude::*;
use crate::server::table::ORIGINAL_NAMES;

/// A container's `HELP`, which is written from its rows.
pub const fn help(syntax: &'static str) -> Command {
    command(syntax, list_subcommands).about("Lists the subcommands.").flags(NO_DATA)
}

fn list_subcommands(ctx: &mut Ctx, args: Args) -> Result {
    let name = args.argv().at(0);
    let parent = ctx.server.names.get(name).or_else(|| ORIGINAL_NAMES.get(name));
    let parent = parent.ok_or(Error::SYNTAX)?;
    ctx.out.array(1 + 2 * parent.subcommands.len());
    let heading = "<subcommand> [<arg> [value] [opt] ...]. Subcommands are:";
    ctx.out.simple(&format!("{} {heading}", parent.syntax));
    for child in parent.subcommands {
        ctx.out.simple(&child.syntax[parent.syntax.len() + 1..]);
        ctx.out.simple(&format!("    {}", child.summary));
    }
    Ok(())
}

/// The error for a subcommand with more arguments than its row's arity can rule out.
pub fn misused(args: Args) -> Error {
    let container = String::from_utf8_lossy(args.argv().at(0)).to_uppercase();
    let before = "ERR unknown subcommand or wrong number of arguments for '";
    Error::quoting(before, args.argv().at(1), &format!("'. Try {container} HELP."))
}

/// Tools recognise this very text.
pub fn no_cluster(_: &mut Ctx, _: Args) -> Result {
    Err(Error::new("ERR This instance has cluster support disabled"))
}

/// For what needs a second database.
pub fn refuse_in_cluster(ctx: &Ctx, command: &str) -> Result {
    match ctx.db.settings().cluster_enabled {
        true => Err(Error::from_text(format!("ERR {command} is not allowed in cluster mode"))),
        false => Ok(()),
    }
}
