//! Settings of Redis and Valkey that Sherd knows by name but does not act on.

use super::Settings;
use super::error::ValueError;
use super::kinds::{Flag, Integer, Kind, LONG, Size};
use super::setting::{Change, Setting, Support, Value};

/// Settings that tune what Sherd does not have, grouped by their default.
const NO_EFFECT_FLAGS: &[(&str, &str)] = &[
    (
        "yes",
        "activerehashing,aof-rewrite-incremental-fsync,aof-use-rdb-preamble,\
         crash-log-enabled,crash-memcheck-enabled,disable-thp,\
         dynamic-hz,hide-user-data-from-log,jemalloc-bg-thread,\
         lazyexpire-nested-arbitrary-keys,lazyfree-lazy-eviction,lazyfree-lazy-expire,\
         lazyfree-lazy-server-del,lazyfree-lazy-user-del,lazyfree-lazy-user-flush,\
         lua-replicate-commands,rdb-save-incremental-fsync,repl-rdb-channel,\
         replica-lazy-flush slave-lazy-flush",
    ),
    (
        "no",
        "always-show-logo,\
         cluster-slot-stats-enabled,dual-channel-replication-enabled,enable-debug-assert,\
         extended-redis-compatibility,io-threads-do-reads,key-memory-histograms,mptcp,\
         repl-mptcp,use-exit-on-panic,\
         vset-force-single-threaded-execution",
    ),
];

const NO_EFFECT_INTEGERS: &[(&str, &str)] = &[
    (
        "0",
        "backup-sealed-ttl,cluster-compatibility-sample-ratio,\
         hash-max-template-entries,hash-min-template-entries,hash-rdb-load-max-template-entries,\
         hash-rdb-load-min-template-entries,hash-rdb-load-template-disassembly-threshold,\
         key-load-delay,rdb-key-save-delay,\
         slot-migration-max-failover-repl-bytes,watchdog-period",
    ),
    (
        "1",
        "active-expire-effort,cluster-databases,\
         io-threads,max-new-tls-connections-per-cycle",
    ),
    (
        "10",
        "array-sparse-kmax,hz,\
         max-new-connections-per-cycle,maxmemory-eviction-tenacity",
    ),
    ("-1", "rdma-completion-vector"),
    ("2", "events-per-io-thread"),
    ("5", "array-sparse-kmin"),
    ("16", "lookahead,prefetch-batch-max-size"),
    ("64", "list-max-ziplist-value"),
    ("500", "active-defrag-cycle-us"),
    ("512", "list-max-ziplist-entries"),
    ("1000", "active-defrag-max-scan-fields,cluster-slot-migration-log-max-len"),
    ("1048576", "rdma-rx-size"),
    ("4096", "array-slice-size"),
    ("10000", "cluster-slot-migration-write-pause-timeout"),
    ("32", "cluster-slot-migration-max-archived-tasks"),
    ("60000", "cluster-slot-migration-sync-buffer-drain-timeout"),
];

const NO_EFFECT_SIZES: &[(&str, &str)] = &[
    ("0", "replica-full-sync-buffer-limit"),
    ("2097152", "loading-process-events-interval-bytes"),
    ("1048576", "cluster-slot-migration-handoff-max-lag-bytes"),
];

const NO_EFFECT_TEXTS: &[(&str, &str)] = &[
    (
        "",
        "debug-context,locale-collate,\
         rdma-bind,tls-dh-params-file",
    ),
    ("no", "enable-module-command,sanitize-dump-payload"),
    ("sync", "cluster-config-save-behavior"),
    ("strict", "rdb-version-check"),
    ("backupdir", "backupdirname"),
];

const NO_EFFECT_LISTS: &[(&str, &str)] = &[("", "ignore-warnings")];

/// Ignoring these would put data or access at risk, unless they have the value given here.
const UNSUPPORTED: &[(&str, &str)] = &[
    (
        "no",
        "aof-disable-auto-gc,gopher-enabled,import-mode,\
         lua-enable-insecure-api lua-enable-deprecated-api",
    ),
    ("0", "rdma-port"),
];

#[derive(Clone, Copy, PartialEq)]
enum Check {
    Flag,
    Integer,
    Size,
    Text,
    List,
    OnlyDefault,
}

pub fn rows() -> Vec<Setting> {
    let tables = [
        (Check::Flag, NO_EFFECT_FLAGS),
        (Check::Integer, NO_EFFECT_INTEGERS),
        (Check::Size, NO_EFFECT_SIZES),
        (Check::Text, NO_EFFECT_TEXTS),
        (Check::List, NO_EFFECT_LISTS),
        (Check::OnlyDefault, UNSUPPORTED),
    ];
    let mut rows = Vec::new();
    for (check, table) in tables {
        for &(default, group) in table {
            rows.extend(group.split(',').map(|names| row(names, default, check)));
        }
    }
    rows.sort_by_key(Setting::name);
    rows
}

fn row(names: &'static str, default: &'static str, check: Check) -> Setting {
    let support =
        if check == Check::OnlyDefault { Support::Unsupported } else { Support::NoEffect };
    Setting {
        names,
        default,
        change: Change::Live,
        support,
        value: Box::new(Remembered { names, default, check }),
    }
}

/// A value that is only kept so that CONFIG GET and CONFIG REWRITE can give it back.
struct Remembered {
    names: &'static str,
    default: &'static str,
    check: Check,
}

fn canonical<T: Default>(kind: impl Kind<T>, text: &[u8]) -> Result<Vec<u8>, ValueError> {
    Ok(kind.show(&kind.parse(text, &T::default())?))
}

impl Value for Remembered {
    fn set(&self, settings: &mut Settings, text: &[u8]) -> Result<(), ValueError> {
        let value = match self.check {
            Check::Flag => canonical(Flag, text)?,
            Check::Integer => canonical::<i64>(Integer(i64::MIN, LONG), text)?,
            Check::Size => canonical(Size(0), text)?,
            Check::Text | Check::List => text.to_vec(),
            Check::OnlyDefault if text.eq_ignore_ascii_case(self.default.as_bytes()) => {
                return Ok(());
            }
            Check::OnlyDefault => return Err(ValueError::Unsupported { accepted: self.default }),
        };
        settings.remembered.insert(self.names, value);
        Ok(())
    }

    fn get(&self, settings: &Settings) -> Vec<u8> {
        settings.remembered.get(self.names).cloned().unwrap_or_else(|| self.default.into())
    }

    fn syntax(&self) -> String {
        "text".into()
    }

    fn has_many_words(&self) -> bool {
        matches!(self.check, Check::List | Check::OnlyDefault)
    }
}
