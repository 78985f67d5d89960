//! Choosing connections, for `CLIENT LIST` and `CLIENT KILL`.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::base::integer::parse_i64;
use crate::commands::prelude::*;
use crate::server::client::{Client, state};
use crate::server::login;
use crate::server::profile::{age_seconds, flags, idle_seconds};

/// The flags that Redis knows, of which some never apply here.
const FLAG_LETTERS: &[u8] = b"OSMPxbtRBdcuAUreTN";

type Test<'a> = Box<dyn Fn(&Client) -> bool + 'a>;

pub struct Filter<'a> {
    /// By the option's name in lower case, so that a repeated one replaces the earlier.
    tests: Vec<(Vec<u8>, Test<'a>)>,
    ids: BTreeSet<u64>,
    skips_caller: bool,
}

impl<'a> Filter<'a> {
    /// `skips_caller` applies unless there is a `SKIPME`.
    pub fn parse(ctx: &Ctx, mut args: Args<'a>, skips_caller: bool) -> Result<Self> {
        let mut filter = Self { tests: Vec::new(), ids: BTreeSet::new(), skips_caller };
        while let Some(option) = args.optional() {
            let option = option.to_ascii_lowercase();
            match &option[..] {
                b"id" => filter.parse_ids(&mut args)?,
                b"skipme" => filter.skips_caller = args.choice(&[("yes", true), ("no", false)])?,
                _ => {
                    let test = test(ctx, &option, args.next()?)?;
                    filter.tests.retain(|(earlier, _)| *earlier != option);
                    filter.tests.push((option, test));
                }
            }
        }
        Ok(filter)
    }

    pub fn by_address(ctx: &Ctx, address: &'a [u8]) -> Result<Self> {
        let tests = vec![(Vec::new(), test(ctx, b"addr", address)?)];
        Ok(Self { tests, ids: BTreeSet::new(), skips_caller: false })
    }

    fn parse_ids(&mut self, args: &mut Args) -> Result {
        let invalid = Error::new("ERR client-id should be greater than 0");
        args.peek().and_then(parse_i64).ok_or(Error::SYNTAX)?;
        while args.peek().and_then(parse_i64).is_some() {
            self.ids.insert(args.at_least(1, &invalid)? as u64);
        }
        Ok(())
    }

    /// The matching clients, oldest first.
    pub fn select(&self, ctx: &Ctx) -> Vec<Arc<Client>> {
        let registered = ctx.server.clients.lock();
        let mut clients: Vec<_> = match self.ids.is_empty() {
            true => registered.values().cloned().collect(),
            false => self.ids.iter().filter_map(|id| registered.get(id)).cloned().collect(),
        };
        drop(registered);
        clients.retain(|client| {
            !(self.skips_caller && client.id == ctx.client.id)
                && self.tests.iter().all(|(_, test)| test(client))
        });
        clients
    }
}

fn test<'a>(ctx: &Ctx, option: &[u8], value: &'a [u8]) -> Result<Test<'a>> {
    let equal = |field: fn(&Client) -> String| -> Test<'a> {
        Box::new(move |client| field(client).as_bytes() == value)
    };
    let at_least = |name: &str, field: fn(&Client) -> u64| -> Result<Test<'a>> {
        let problem = |text| Error::from_text(format!("ERR {name} {text}"));
        match parse_i64(value).ok_or_else(|| problem("is not an integer or out of range"))? {
            ..1 => Err(problem("should be greater than 0")),
            seconds => Ok(Box::new(move |client| field(client) >= seconds as u64)),
        }
    };
    Ok(match option {
        b"addr" => equal(|client| client.endpoint.address.clone()),
        b"laddr" => equal(|client| client.endpoint.local_address.clone()),
        b"user" if !ctx.server.acl.has_user(value) => {
            return Err(Error::quoting("ERR No such user '", value, "'"));
        }
        b"user" => equal(login::user_name),
        b"name" => equal(|client| client.profile.lock().name.clone()),
        b"lib-name" => equal(|client| client.profile.lock().library_name.clone()),
        b"lib-ver" => equal(|client| client.profile.lock().library_version.clone()),
        b"db" => {
            let db = parse_db(ctx, value)?;
            Box::new(move |client| client.db() == db)
        }
        b"maxage" => at_least("maxage", age_seconds)?,
        b"idle" => at_least("idle", idle_seconds)?,
        b"flags" if !value.iter().all(|letter| FLAG_LETTERS.contains(letter)) => {
            return Err(Error::quoting(
                "ERR Unknown flags found in the provided filter: ",
                value,
                "",
            ));
        }
        b"flags" => Box::new(move |client| {
            let flags = flags(client);
            value.iter().all(|letter| flags.as_bytes().contains(letter))
        }),
        b"type" => {
            let wanted = parse_role(value)?;
            Box::new(move |client| role(client) == wanted)
        }
        _ => return Err(Error::SYNTAX),
    })
}

fn parse_db(ctx: &Ctx, text: &[u8]) -> Result<usize> {
    let number = parse_i64(text).ok_or(Error::new("ERR DB is not an integer or out of range"))?;
    ctx.database(number).map_err(|_| {
        let last = ctx.db.settings().databases - 1;
        Error::from_text(format!("ERR DB number should be between 0 and {last}"))
    })
}

/// The one state bit that decides a client's type, or 0 for a normal one.
fn role(client: &Client) -> u32 {
    let roles = [state::PRIMARY, state::REPLICA, state::SUBSCRIBED];
    roles.into_iter().find(|&bit| client.is(bit)).unwrap_or(0)
}

fn parse_role(name: &[u8]) -> Result<u32> {
    match &name.to_ascii_lowercase()[..] {
        b"normal" => Ok(0),
        b"master" | b"primary" => Ok(state::PRIMARY),
        b"replica" | b"slave" => Ok(state::REPLICA),
        b"pubsub" => Ok(state::SUBSCRIBED),
        _ => Err(Error::quoting("ERR Unknown client type '", name, "'")),
    }
}
