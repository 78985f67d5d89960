//! `ROLE` and `INFO replication`, in the words that Sentinel and clients look for.

use super::link::{Link, Phase};
use super::primary::{Feed, Transfer};
use super::role::Role;
use crate::resp::Reply;
use crate::server::report::field;

const NO_ID: &str = "0000000000000000000000000000000000000000";

pub fn role(link: Option<&Link>, feed: &Feed, out: &mut Reply) {
    let offset = feed.history.offset as i64;
    let Some(link) = link else {
        out.array(3);
        out.bulk("master");
        out.int(offset);
        let online: Vec<_> = feed.replicas.iter().filter(|replica| replica.is_online()).collect();
        out.array(online.len());
        for replica in online {
            out.array(3);
            out.bulk(replica.host());
            out.bulk_int(replica.introduction.port);
            out.bulk_int(replica.acknowledged.unwrap_or(0) as i64);
        }
        return;
    };
    let phase = link.status().phase;
    out.array(5);
    out.bulk("slave");
    out.bulk(&link.address.host);
    out.int(link.address.port.into());
    out.bulk(match phase {
        Phase::Resting => "connect",
        Phase::Connecting => "connecting",
        Phase::Loading => "sync",
        Phase::Up => "connected",
    });
    out.int(if phase == Phase::Up { offset } else { -1 });
}

pub fn info(role: &Role, feed: &Feed, lines: &mut String) {
    let link = role.link.as_deref();
    let failover = match (&role.failover, link) {
        (None, _) => "no-failover",
        (Some(_), None) => "waiting-for-sync",
        (Some(_), Some(_)) => "failover-in-progress",
    };
    field(lines, "role", if link.is_some() { "slave" } else { "master" });
    link.inspect(|link| describe_link(link, feed, lines));
    describe_replicas(feed, lines);
    let history = &feed.history;
    let (parent, backlog_bytes) = (history.parent.as_ref(), history.backlog_bytes());
    field(lines, "master_failover_state", failover);
    field(lines, "master_replid", &history.id);
    field(lines, "master_replid2", parent.map_or(NO_ID, |(id, _)| id));
    field(lines, "master_repl_offset", history.offset);
    field(lines, "second_repl_offset", parent.map_or(-1, |(_, end)| i128::from(*end) + 1));
    field(lines, "repl_backlog_active", u8::from(backlog_bytes.is_some()));
    field(lines, "repl_backlog_size", feed.settings.repl_backlog_size_bytes);
    let first_offset = backlog_bytes.map_or(0, |bytes| history.offset - bytes as u64 + 1);
    field(lines, "repl_backlog_first_byte_offset", first_offset);
    field(lines, "repl_backlog_histlen", backlog_bytes.unwrap_or(0));
}

fn describe_link(link: &Link, feed: &Feed, lines: &mut String) {
    let (status, settings) = (link.status(), &feed.settings);
    let (is_up, silent_seconds) =
        (status.phase == Phase::Up, status.last_heard.elapsed().as_secs());
    field(lines, "master_host", &link.address.host);
    field(lines, "master_port", link.address.port);
    field(lines, "master_link_status", if is_up { "up" } else { "down" });
    field(lines, "master_last_io_seconds_ago", if is_up { silent_seconds as i64 } else { -1 });
    field(lines, "master_sync_in_progress", u8::from(status.phase == Phase::Loading));
    field(lines, "slave_read_repl_offset", feed.history.offset);
    field(lines, "slave_repl_offset", feed.history.offset);
    if status.phase == Phase::Loading {
        field(lines, "master_sync_read_bytes", status.received_bytes);
        field(lines, "master_sync_last_io_seconds_ago", silent_seconds);
    }
    if !is_up {
        let down_seconds = status.down_since.map_or(-1, |since| since.elapsed().as_secs() as i64);
        field(lines, "master_link_down_since_seconds", down_seconds);
    }
    if let Some(error) = &status.last_error {
        field(lines, "master_link_last_error", error);
    }
    field(lines, "slave_priority", settings.replica_priority);
    field(lines, "slave_read_only", u8::from(settings.replica_read_only));
    field(lines, "replica_announced", u8::from(settings.replica_announced));
}

fn describe_replicas(feed: &Feed, lines: &mut String) {
    field(lines, "connected_slaves", feed.replicas.len());
    feed.healthy_replicas().inspect(|count| field(lines, "min_slaves_good_slaves", count));
    for (index, replica) in feed.replicas.iter().enumerate() {
        let state = match replica.transfer {
            Transfer::Pending => "wait_bgsave",
            Transfer::Begun => "send_bulk",
            Transfer::Done => "online",
        };
        let (host, port) = (replica.host(), replica.introduction.port);
        let (offset, lag) = (replica.acknowledged.unwrap_or(0), replica.lag_seconds());
        let description = format!("ip={host},port={port},state={state},offset={offset},lag={lag}");
        field(lines, format_args!("slave{index}"), description);
    }
}
