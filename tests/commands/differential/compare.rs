//! Decides whether two replies agree. They must be equal unless Redis leaves something open.

use super::generate::Command;
use crate::support::{Reply, UNUSED_STREAM_FIELDS};

/// How far apart the two servers may be when they run the same command.
const CLOCK_SKEW_MS: u64 = 60_000;

/// The families put absolute expiry times after this, and relative ones before it.
const ABSOLUTE_TIMES_FROM_MS: i64 = 4_000_000_000_000;

/// Fields of XINFO replies that hold a time, or describe one server's own storage.
const OPEN_STREAM_FIELDS: [&str; 6] =
    ["radix-tree-keys", "radix-tree-nodes", "idle", "inactive", "seen-time", "active-time"];

/// Follows one connection's replies in order.
#[derive(Default)]
pub struct Judge {
    queued: Vec<Command>,
    /// The peer's previous reply, which the generator arranges to say what this one may hold.
    witness: Option<Reply>,
}

/// A command, Sherd's reply and the peer's.
pub type Difference = (Command, Reply, Reply);

impl Judge {
    pub fn check(&mut self, command: &Command, ours: &Reply, theirs: &Reply) -> Vec<Difference> {
        if matches!(theirs, Reply::Simple(text) if text == "QUEUED") {
            self.queued.push(command.clone());
        } else if command.name == "EXEC" || command.name == "DISCARD" {
            let queued = std::mem::take(&mut self.queued);
            if let (Reply::Array(ours), Reply::Array(theirs)) = (ours, theirs)
                && ours.len() == theirs.len()
            {
                let steps = queued.iter().zip(ours).zip(theirs);
                return steps.flat_map(|((command, a), b)| self.check(command, a, b)).collect();
            }
        }
        let witness = self.witness.replace(theirs.clone()).unwrap_or(Reply::Null);
        let refused = ours.failed() || theirs.failed();
        if ours == theirs || (!refused && agree_loosely(command, ours, theirs, &witness)) {
            return Vec::new();
        }
        vec![(command.clone(), ours.clone(), theirs.clone())]
    }
}

fn agree_loosely(command: &Command, ours: &Reply, theirs: &Reply, witness: &Reply) -> bool {
    let unordered =
        |width| shape(ours) == shape(theirs) && rows(ours, width) == rows(theirs, width);
    let in_table = *witness != "listpack".into();
    match &command.name[..] {
        "KEYS" | "SMEMBERS" | "SUNION" | "SINTER" | "SDIFF" => unordered(1),
        "HKEYS" | "HVALS" => in_table && unordered(1),
        "HGETALL" => in_table && unordered(2),
        "SCAN" | "SSCAN" | "HSCAN" | "ZSCAN" => scans_agree(command, ours, theirs),
        "RANDOMKEY" | "SPOP" | "SRANDMEMBER" | "HRANDFIELD" | "ZRANDMEMBER" => {
            shape(ours) == shape(theirs) && is_sample(command, ours, witness)
        }
        "TTL" | "HTTL" => integers_agree(ours, theirs, &|a, b| near(a, b, 1000)),
        "PTTL" | "HPTTL" => integers_agree(ours, theirs, &|a, b| near(a, b, 1)),
        "EXPIRETIME" | "HEXPIRETIME" => integers_agree(ours, theirs, &|a, b| same_time(a, b, 1000)),
        "PEXPIRETIME" | "HPEXPIRETIME" => same_entry(ours, theirs),
        name if name.starts_with("GEO") => same_numbers(ours, theirs),
        // Where a short string stops being embedded is each server's own business.
        "OBJECT" => [ours, theirs].iter().all(|&it| *it == "embstr".into() || *it == "raw".into()),
        "XINFO" | "XPENDING" | "XREADGROUP" => [theirs.clone(), without_unused_fields(theirs)]
            .iter()
            .any(|theirs| mask_stream_times(ours) == mask_stream_times(theirs)),
        _ => false,
    }
}

/// Equality, but for expiry times in milliseconds that each server took from its own clock.
pub fn same_entry(ours: &Reply, theirs: &Reply) -> bool {
    integers_agree(ours, theirs, &|a, b| same_time(a, b, 1))
}

/// Redis 8 spells a coordinate in fewer digits than earlier versions, which Sherd follows.
fn same_numbers(ours: &Reply, theirs: &Reply) -> bool {
    let number = |leaf: &Reply| match leaf {
        Reply::Bulk(_) | Reply::Double(_) => leaf.text().parse::<f64>().ok(),
        _ => None,
    };
    let agree = |(a, b): (&Reply, &Reply)| {
        a == b || number(a).zip(number(b)).is_some_and(|(a, b)| (a - b).abs() < 1e-16)
    };
    shape(ours) == shape(theirs) && leaves(ours).iter().zip(&leaves(theirs)).all(agree)
}

fn near(ours: i64, theirs: i64, unit_ms: i64) -> bool {
    ours > 0 && theirs > 0 && ours.abs_diff(theirs) <= CLOCK_SKEW_MS / unit_ms as u64
}

fn same_time(ours: i64, theirs: i64, unit_ms: i64) -> bool {
    let relative = ABSOLUTE_TIMES_FROM_MS / 4..ABSOLUTE_TIMES_FROM_MS;
    relative.contains(&theirs.saturating_mul(unit_ms)) && near(ours, theirs, unit_ms)
}

fn integers_agree(ours: &Reply, theirs: &Reply, agree: &dyn Fn(i64, i64) -> bool) -> bool {
    match (ours, theirs) {
        (Reply::Int(a), Reply::Int(b)) => a == b || agree(*a, *b),
        (Reply::Array(a), Reply::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| integers_agree(a, b, agree))
        }
        _ => ours == theirs,
    }
}

fn map_items(reply: &Reply, change: impl Fn(&[Reply]) -> Vec<Reply>) -> Option<Reply> {
    match reply {
        Reply::Array(items) => Some(Reply::Array(change(items))),
        Reply::Map(items) => Some(Reply::Map(change(items))),
        Reply::Set(items) => Some(Reply::Set(change(items))),
        _ => None,
    }
}

/// The reply with its strings and numbers blanked, so that only types and lengths remain.
fn shape(reply: &Reply) -> Reply {
    map_items(reply, |items| items.iter().map(shape).collect()).unwrap_or_else(|| match reply {
        Reply::Bulk(_) => "".into(),
        Reply::Double(_) => Reply::Double(String::new()),
        other => other.clone(),
    })
}

fn leaves(reply: &Reply) -> Vec<Reply> {
    match reply {
        Reply::Array(all) | Reply::Map(all) | Reply::Set(all) => {
            all.iter().flat_map(leaves).collect()
        }
        leaf => vec![leaf.clone()],
    }
}

/// The reply's leaves in sorted rows of `width`.
fn rows(reply: &Reply, width: usize) -> Vec<Vec<Reply>> {
    let mut rows: Vec<_> = leaves(reply).chunks(width).map(<[Reply]>::to_vec).collect();
    rows.sort();
    rows
}

/// Every choice must come from the witness, and be distinct unless the count is negative.
fn is_sample(command: &Command, sample: &Reply, witness: &Reply) -> bool {
    let has_values = command.name == "HRANDFIELD" || command.name == "ZRANDMEMBER";
    let population = rows(witness, 1 + usize::from(has_values));
    let chosen = rows(sample, 1 + usize::from(command.words.len() == 4));
    let may_repeat = command.integer(2).is_some_and(|count| count < 0);
    chosen.iter().all(|row| population.iter().any(|member| member.starts_with(row)))
        && (may_repeat || chosen.windows(2).all(|pair| pair[0] != pair[1]))
}

/// Cursors are each server's own, so only a scan that covers everything says what may be returned.
fn scans_agree(command: &Command, ours: &Reply, theirs: &Reply) -> bool {
    let (Reply::Array(ours), Reply::Array(theirs)) = (ours, theirs) else { return false };
    let [Reply::Bulk(our_cursor), our_page @ Reply::Array(_)] = &ours[..] else { return false };
    let start = &command.words[if command.name == "SCAN" { 1 } else { 2 }];
    if start != b"0" || theirs[0] != "0".into() {
        return true;
    }
    let names_only = command.position("NOVALUES").or(command.position("NOSCORES")).is_some();
    let width = 1 + usize::from(matches!(&command.name[..], "HSCAN" | "ZSCAN") && !names_only);
    let (found, all) = (rows(our_page, width), rows(&theirs[1], width));
    if our_cursor == b"0" { found == all } else { found.iter().all(|row| all.contains(row)) }
}

/// Times keep only their sign: -1 means "never".
fn mask_stream_times(reply: &Reply) -> Reply {
    let mask = |items: &[Reply]| {
        let is_pending_entry = matches!(items, [Reply::Bulk(_), .., Reply::Int(_), Reply::Int(_)]);
        let mut masked: Vec<_> = items.iter().map(mask_stream_times).collect();
        for index in 1..items.len() {
            let open = OPEN_STREAM_FIELDS.iter().any(|&name| items[index - 1] == name.into());
            if let Reply::Int(value @ 0..) = &mut masked[index]
                && (open || (is_pending_entry && index == items.len() - 2))
            {
                *value = 0;
            }
        }
        masked
    };
    map_items(reply, mask).unwrap_or_else(|| reply.clone())
}

fn without_unused_fields(reply: &Reply) -> Reply {
    let strip = |items: &[Reply]| {
        let is_unused = |pair: &[Reply]| {
            UNUSED_STREAM_FIELDS
                .iter()
                .any(|&(name, value)| *pair == [name.into(), Reply::Int(value)])
        };
        items
            .chunks(2)
            .filter(|pair| !is_unused(pair))
            .flatten()
            .map(without_unused_fields)
            .collect()
    };
    map_items(reply, strip).unwrap_or_else(|| reply.clone())
}
