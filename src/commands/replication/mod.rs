//! The commands of replication. They check their arguments, and leave the work to [`crate::replication`].

mod handshake;
pub mod rows;

use std::time::Duration;

use super::prelude::*;
use crate::base::integer::parse_i64;
use crate::config::{PrimaryAddress, host_name};
use crate::replication::{DiskGoal, FailoverRequest, Goal, NO_LOCAL_LOG, WAIT_ON_REPLICA, service};

fn replicaof(ctx: &mut Ctx, mut args: Args) -> Result {
    if ctx.db.settings().cluster_enabled {
        return Err(Error::new("ERR REPLICAOF not allowed in cluster mode."));
    } else if service(ctx).is_ok_and(|service| service.is_failing_over()) {
        return Err(Error::new("ERR REPLICAOF not allowed while failing over."));
    }
    let (host, port) = (args.next()?, args.next()?);
    let primary = if is(host, "no") && is(port, "one") {
        None
    } else {
        let port = parse_i64(port).and_then(|port| port.try_into().ok());
        Some(PrimaryAddress {
            port: port.ok_or(Error::new("ERR Invalid master port"))?,
            host: host_name(host).map_err(|_| Error::new("ERR Invalid master host"))?,
        })
    };
    let identity = |address: &PrimaryAddress| (address.host.to_ascii_lowercase(), address.port);
    if primary.as_ref().map(identity) != ctx.db.settings().replicaof.as_ref().map(identity) {
        service(ctx)?.change_primary(ctx, primary);
    } else if primary.is_some() {
        ctx.out.simple("OK Already connected to specified master");
        return Ok(());
    }
    ctx.out.ok();
    Ok(())
}

fn role(ctx: &mut Ctx, _: Args) -> Result {
    service(ctx)?.role(ctx.out);
    Ok(())
}

fn wait(ctx: &mut Ctx, mut args: Args) -> Result {
    if ctx.db.settings().replicaof.is_some() {
        return Err(WAIT_ON_REPLICA);
    }
    let replicas = usize::try_from(args.i64()?).unwrap_or(0);
    let timeout = Timeout::parse_ms(args.next()?, ctx.db.now_ms())?;
    service(ctx)?.wait(ctx, args, Goal { replicas, disk: None }, timeout)
}

fn failover(ctx: &mut Ctx, mut args: Args) -> Result {
    if ctx.db.settings().cluster_enabled {
        return Err(Error::new(
            "ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.",
        ));
    }
    let (service, mut request) = (service(ctx)?, FailoverRequest::default());
    if args.len() == 1 && args.keyword("abort") {
        if !service.abort_failover(ctx, "a client has asked for that") {
            return Err(Error::new("ERR No failover in progress."));
        }
    } else {
        while !args.is_empty() {
            if request.timeout.is_none() && args.keyword("timeout") {
                let ms = u64::try_from(args.i64()?).ok().filter(|&ms| ms > 0);
                let ms = ms.ok_or(Error::new("ERR FAILOVER timeout must be greater than 0"))?;
                request.timeout = Some(Duration::from_millis(ms));
            } else if request.target.is_none() && args.keyword("to") {
                request.target = Some((String::from_utf8_lossy(args.next()?).into(), args.i64()?));
            } else if !request.force && args.keyword("force") {
                request.force = true;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        service.start_failover(ctx, request)?;
    }
    ctx.out.ok();
    Ok(())
}

fn waitaof(ctx: &mut Ctx, mut args: Args) -> Result {
    let local = args.i64_in(0..=1)? == 1;
    let replicas = usize::try_from(args.i64()?).or(Err(Error::NOT_POSITIVE))?;
    let timeout = Timeout::parse_ms(args.next()?, ctx.db.now_ms())?;
    if ctx.db.settings().replicaof.is_some() {
        return Err(Error::new(
            "ERR WAITAOF cannot be used with replica instances. Please also note that writes to \
             replicas are just local and are not propagated.",
        ));
    } else if local && !ctx.db.settings().appendonly {
        return Err(NO_LOCAL_LOG);
    }
    let disk = Some(DiskGoal { local, journal_offset: ctx.server.journal.offset() });
    service(ctx)?.wait(ctx, args, Goal { replicas, disk }, timeout)
}
