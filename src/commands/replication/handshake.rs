//! What a replica says to its primary.

use std::sync::atomic::Ordering::Relaxed;

use crate::base::integer::parse_i64;
use crate::commands::prelude::*;
use crate::config::{RdbDialect, host_name};
use crate::replication::{self, Introduction, SyncRequest, service};
use crate::server::client::state;
use crate::server::gate;

/// The first Valkey with a snapshot format of its own.
const VALKEY_DIALECT_MAJOR: u8 = 9;
const MAX_ADDRESS_BYTES: usize = 255;

pub fn replconf(ctx: &mut Ctx, mut args: Args) -> Result {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let (server, id) = (ctx.server, ctx.client.id);
    // Neither of these has a reply.
    if args.keyword("ack") {
        let parse = |text| parse_i64(text).and_then(|offset| offset.try_into().ok());
        if let Some(offset) = parse(args.next()?) {
            let synced = if args.keyword("fack") { parse(args.next()?) } else { None };
            service(ctx)?.acknowledge(ctx.client, offset, synced);
        }
        return Ok(());
    } else if args.keyword("getack") {
        return Ok(());
    }
    let mut introductions = replication::state(server).introductions.lock();
    if !introductions.contains_key(&id) {
        let clients = server.clients.lock();
        introductions.retain(|id, _| clients.contains_key(id));
    }
    let introduction = introductions.entry(id).or_default();
    if ctx.db.settings().cluster_emulation && args.len() == 2 && args.keyword("cluster-node") {
        let invalid = Error::new("ERR REPLCONF cluster-node is not a valid node");
        introduction.node = Some(replication::Node::parse(args.next()?).ok_or(invalid)?);
        ctx.out.simple(&replication::Node::own(&server.run_id, ctx.db.settings()).to_string());
        return Ok(());
    }
    while let Some(option) = args.optional() {
        set(introduction, option, &mut args)?;
    }
    ctx.out.ok();
    Ok(())
}

fn set(introduction: &mut Introduction, option: &[u8], args: &mut Args) -> Result {
    match &option.to_ascii_lowercase()[..] {
        b"listening-port" => introduction.port = args.i64()?,
        b"ip-address" => {
            let host = host_name(args.next()?).ok();
            let invalid = Error::new("ERR REPLCONF ip-address is not a valid host");
            introduction.host =
                Some(host.filter(|host| host.len() <= MAX_ADDRESS_BYTES).ok_or(invalid)?);
        }
        b"capa" => {
            let capability = args.next()?;
            introduction.takes_new_id |= is(capability, "psync2");
            introduction.takes_end_mark |= is(capability, "eof");
        }
        b"rdb-only" => introduction.snapshot_only = args.i64_in(0..=1)? == 1,
        b"rdb-filter-only" => match args.next()? {
            filter if is(filter, "functions") => introduction.functions_only = true,
            filter => {
                return Err(Error::quoting("ERR Unsupported rdb-filter-only option: ", filter, ""));
            }
        },
        b"version" => introduction.dialect = dialect_of(args.next()?)?,
        _ => return Err(Error::quoting("ERR Unrecognized REPLCONF option: ", option, "")),
    }
    Ok(())
}

/// Only Valkey, and Sherd, announce a version.
fn dialect_of(version: &[u8]) -> Result<RdbDialect> {
    let number = |text| parse_i64(text).and_then(|number| u8::try_from(number).ok());
    let numbers: Vec<_> = version.splitn(4, |&byte| byte == b'.').map(number).collect();
    match numbers[..] {
        [Some(VALKEY_DIALECT_MAJOR..), Some(_), Some(_)] => Ok(RdbDialect::Valkey),
        [Some(_), Some(_), Some(_)] => Ok(RdbDialect::Redis),
        _ => Err(Error::quoting("ERR Unrecognized version format: ", version, "")),
    }
}

pub fn psync(ctx: &mut Ctx, mut args: Args) -> Result {
    let position = (args.next()?.to_vec(), args.i64()?);
    if args.keyword("failover") && !ctx.client.is(state::REPLICA | state::MONITOR) {
        service(ctx)?.take_over(ctx, &position.0)?;
    }
    attach(ctx, Some(position))
}

pub fn sync(ctx: &mut Ctx, _: Args) -> Result {
    attach(ctx, None)
}

fn attach(ctx: &mut Ctx, position: Option<(Vec<u8>, i64)>) -> Result {
    if ctx.client.is(state::REPLICA | state::MONITOR | state::INTERNAL) {
        return Ok(());
    }
    if service(ctx)?.is_failing_over() {
        return Err(Error::new("NOMASTERLINK Can't SYNC while failing over"));
    } else if ctx.server.gates() & gate::PRIMARY_DOWN != 0 {
        return Err(Error::new("NOMASTERLINK Can't SYNC while not connected with my master"));
    }
    let (service, replication) = (service(ctx)?, replication::state(ctx.server));
    let introduction = replication.introductions.lock().remove(&ctx.client.id).unwrap_or_default();
    if introduction.functions_only && !(introduction.snapshot_only && position.is_none()) {
        return Err(Error::new("ERR rdb-filter-only needs rdb-only and SYNC"));
    }
    ctx.client.set(state::REPLICA, true);
    ctx.server.replicas.count.fetch_add(1, Relaxed);
    service.attach(ctx, SyncRequest { introduction, position });
    Ok(())
}
