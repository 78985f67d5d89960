//! Moving keys to another server, which is sent a `RESTORE` for each.

use std::ops::Range;
use std::time::Duration;

use crate::commands::prelude::*;
use crate::formats::rdb::payload;
use crate::storage::target::{Destination, Target, TargetError};

const KEY_AT: usize = 3;
const OPTIONS_AT: usize = 6;
/// Stands in for a timeout that is not positive.
const DEFAULT_TIMEOUT_MS: u64 = 1000;
const WINDOW_BYTES: usize = 64 << 10;

struct Options<'a> {
    copy: bool,
    replace: bool,
    /// The arguments of `AUTH`.
    credentials: Option<Argv<'a>>,
    key_positions: Range<usize>,
}

fn parse_options(argv: Argv<'_>) -> Result<Options<'_>> {
    let (mut args, key_positions) = (Args::new(argv, OPTIONS_AT), KEY_AT..KEY_AT + 1);
    let mut options = Options { copy: false, replace: false, credentials: None, key_positions };
    while let Some(word) = args.optional() {
        match &word.to_ascii_lowercase()[..] {
            b"copy" => options.copy = true,
            b"replace" => options.replace = true,
            b"auth" => options.credentials = Some(args.take(1)?),
            b"auth2" => options.credentials = Some(args.take(2)?),
            b"keys" if argv.at(KEY_AT).is_empty() => {
                options.key_positions = argv.len() - args.rest().len()..argv.len();
            }
            b"keys" => {
                return Err(Error::new(
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the \
                     empty string",
                ));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok(options)
}

/// A request that does not parse has its one key, by which a cluster redirects it.
pub fn keys(argv: Argv, keys: &mut KeyPositions) {
    let positions = parse_options(argv).map(|options| options.key_positions);
    let named = KEY_AT..KEY_AT + usize::from(!argv.at(KEY_AT).is_empty());
    keys.positions.extend(positions.unwrap_or(named));
}

pub fn migrate(ctx: &mut Ctx, args: Args) -> Result {
    let (argv, server) = (args.argv(), ctx.server);
    let options = parse_options(argv)?;
    let timeout_ms = u64::try_from(to_i64(argv.at(5))?).ok().filter(|&ms| ms > 0);
    let timeout = Duration::from_millis(timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS));
    let destination = Destination {
        host: argv.at(1).into(),
        port: argv.at(2).into(),
        db: to_i64(argv.at(4))?,
        credentials: options.credentials.iter().flat_map(|it| it.iter().map(Vec::from)).collect(),
        is_tls: ctx.db.settings().tls_cluster,
    };
    let mut keys: Vec<_> = argv.slice(options.key_positions.clone()).iter().collect();
    keys.retain(|key| ctx.db.lookup(key).is_some());
    if keys.is_empty() {
        ctx.out.simple("NOKEY");
        return Ok(());
    }
    let send = |target| Transfer::run(ctx, target, &keys, options.replace);
    let reused = Target::reuse(server, &destination, timeout).map(send);
    let transfer = match reused.filter(|transfer| !transfer.found_hang_up()) {
        Some(transfer) => transfer,
        None => send(Target::connect(server, &destination, timeout)?),
    };
    let Transfer { target, mut taken, fault, .. } = transfer;
    taken.retain(|key| !options.copy && ctx.db.open(key).remove(Event::DEL));
    if !taken.is_empty() {
        ctx.db.log("DEL").args(taken);
    }
    fault.map_or(Ok(()), Err)?;
    target.keep(server);
    ctx.out.ok();
    Ok(())
}

/// Keys go in windows, and one is prepared while the target works on the one before.
struct Transfer<'a> {
    target: Target,
    /// How many keys the target has answered for, and those of them that it has taken.
    answered: usize,
    taken: Vec<&'a [u8]>,
    /// The first.
    fault: Option<TargetError>,
}

impl<'a> Transfer<'a> {
    fn run(ctx: &Ctx, target: Target, keys: &[&'a [u8]], replace: bool) -> Self {
        let mut transfer = Self { target, answered: 0, taken: Vec::new(), fault: None };
        if let Err(error) = transfer.exchange(ctx, keys, replace) {
            transfer.fault.get_or_insert(error);
        }
        transfer
    }

    fn exchange(&mut self, ctx: &Ctx, keys: &[&'a [u8]], replace: bool) -> Sent {
        let (mut window, mut sent) = (Reply::default(), 0);
        while self.answered < keys.len() {
            let due = sent;
            window.bytes.clear();
            while sent < keys.len() && window.bytes.len() < WINDOW_BYTES {
                add_restore(ctx, keys[sent], replace, &mut window);
                sent += 1;
            }
            self.target.send(&window.bytes)?;
            for key in &keys[self.answered..due] {
                match self.target.expect_ok() {
                    Ok(()) => self.taken.push(key),
                    Err(refusal @ TargetError::Refused(_)) => _ = self.fault.get_or_insert(refusal),
                    Err(error) => return Err(error),
                }
                self.answered += 1;
            }
        }
        Ok(())
    }

    fn found_hang_up(&self) -> bool {
        self.answered == 0 && self.fault.as_ref().is_some_and(TargetError::is_hang_up)
    }
}

type Sent = std::result::Result<(), TargetError>;

fn add_restore(ctx: &Ctx, key: &[u8], replace: bool, out: &mut Reply) {
    let (settings, now_ms) = (ctx.db.settings(), ctx.db.now_ms());
    let entry = ctx.db.peek(key).expect("it was looked up, and time stands still");
    out.array(4 + usize::from(replace));
    out.bulk(if settings.cluster_enabled { "RESTORE-ASKING" } else { "RESTORE" });
    out.bulk(key);
    // Zero means no expiry, so a key in its last millisecond gets one more.
    out.bulk_int(entry.expiry_ms().map_or(0, |at_ms| at_ms.saturating_sub(now_ms).max(1) as i64));
    out.bulk(payload::dump(entry.value(), settings.rdb_dialect, settings.rdbcompression));
    if replace {
        out.bulk("REPLACE");
    }
}
