//! The command line, spelled as redis-server's: an optional file, then `--name value ...`.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::path::{self, Path};

use super::error::{ConfigError, Problem, ValueError};
use super::kinds::path_of;
use super::loader::Loader;
use super::{Settings, file, generate, manual};
use crate::base::words;

/// What the command line asks for.
pub enum Invocation {
    Help(String),
    Version,
    /// `notices` are for the log, once it is open.
    Serve {
        settings: Box<Settings>,
        notices: Vec<String>,
    },
}

/// Reads the arguments that follow the program's name, and any files that they name.
pub fn parse(args: impl IntoIterator<Item = OsString>) -> Result<Invocation, ConfigError> {
    parse_after(b"", args)
}

/// Like [`parse`], with lines of configuration that everything else overrides.
pub fn parse_after(
    preamble: &[u8],
    args: impl IntoIterator<Item = OsString>,
) -> Result<Invocation, ConfigError> {
    let mut args: Vec<Vec<u8>> = args.into_iter().map(OsString::into_vec).collect();
    let path = args.first().is_some_and(|arg| !arg.starts_with(b"-")).then(|| args.remove(0));
    let dash = [0, args.len().saturating_sub(1)]
        .into_iter()
        .find(|&at| args.get(at).is_some_and(|arg| arg == b"-"));
    let reads_stdin = dash.map(|at| args.remove(at)).is_some();
    let flags = group(&args).map_err(|problem| ConfigError::from(problem).at("command line"))?;
    for flag in &flags {
        match &flag.name[..] {
            b"help" => return Ok(Invocation::Help(manual::help())),
            b"version" => return Ok(Invocation::Version),
            b"generate" => {
                let reason = ValueError::NotOneOf(generate::TARGETS);
                let unknown = Problem::Value { name: "generate", reason, trailing_comment: false };
                let text = generate::text(&flag.values.concat()).ok_or(unknown)?;
                return Ok(Invocation::Help(text));
            }
            _ => {}
        }
    }

    let mut settings = Box::<Settings>::default();
    let path = path.as_deref().map(path_of);
    settings.config_file = path.as_ref().and_then(|path| path::absolute(path).ok());
    settings.preamble = preamble.to_vec();
    let mut loader = Loader::with_preamble(&mut settings)?;
    if let Some(path) = path {
        loader.apply_file(&path)?;
    }
    if reads_stdin {
        let origin = Path::new("standard input");
        let unreadable = |cause| Problem::Unreadable { path: origin.to_owned(), cause };
        loader.apply_text(&file::read_from(io::stdin()).map_err(unreadable)?, origin)?;
    }
    for Flag { name, mut values } in flags {
        if values.is_empty() && name.eq_ignore_ascii_case(b"save") {
            values.push(Vec::new());
        }
        loader.apply_flag(&name, values).map_err(|error| error.at("command line"))?;
    }
    let notices = loader.finish()?;
    Ok(Invocation::Serve { settings, notices })
}

struct Flag {
    name: Vec<u8>,
    values: Vec<Vec<u8>>,
}

impl Flag {
    /// Reads `name`, `name=value` or `name value`.
    fn parse(text: &[u8]) -> Result<Self, Problem> {
        let (name, rest) = text.split_at(text.iter().take_while(|b| !b"= ".contains(b)).count());
        let values = match rest {
            [b'=', value @ ..] => vec![value.to_vec()],
            _ => words::split(rest).map_err(|_| Problem::UnbalancedQuotes)?,
        };
        Ok(Self { name: name.to_vec(), values })
    }

    /// The argument after a name is its value even if it starts with dashes, as a password may.
    fn needs_value(&self) -> bool {
        let stands_alone = matches!(&self.name[..], b"save" | b"help" | b"version");
        self.values.is_empty() && !stands_alone
    }
}

fn group(args: &[Vec<u8>]) -> Result<Vec<Flag>, Problem> {
    let mut flags: Vec<Flag> = Vec::new();
    for arg in args {
        match (flags.last_mut(), &arg[..]) {
            (Some(flag), _) if flag.needs_value() => flag.values.push(arg.clone()),
            (_, b"-h") => flags.push(Flag::parse(b"help")?),
            (_, b"-v") => flags.push(Flag::parse(b"version")?),
            (_, [b'-', b'-', text @ ..]) => flags.push(Flag::parse(text)?),
            (Some(flag), _) => flag.values.push(arg.clone()),
            (None, _) => return Err(Problem::StrayArgument),
        }
    }
    Ok(flags)
}
