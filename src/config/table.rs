//! The settings that Sherd honours. Each comment is also the setting's line in the manual.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use super::choices::*;
use super::compound::*;
use super::kinds::*;
use super::loader::{RenamedCommand, UserLine};
use super::notify::EventClasses;
use super::preload::Preload;
use super::process::*;
use super::setting::{Change, Field, Setting, Support, settings};

/// The most threads, and so shards, that a server runs.
pub const MAX_THREADS: usize = 64;

const PORT: Integer = Integer(0, 65535);
const COUNT: Integer = Integer(0, LONG);
const SMALL_COUNT: Integer = Integer(0, INT);

settings! {
    "Threads" {
        /// Event loops, each with one shard. 0 is one per available core.
        threads: usize = "threads", "0", Integer(0, MAX_THREADS as i64), AtStart;
        /// Keep each thread on its own core. `auto` lets go of a core that other programs keep busy.
        pin_threads: PinThreads = "pin-threads", "auto", Choice, AtStart;
        /// Cores that the server may use, as in `0-7:2,9`. Empty is all.
        server_cpulist: CoreList = "server-cpulist server_cpulist", "", Word, AtStart;
        /// Cores for the thread that saves a snapshot in the background, if not the server's.
        bgsave_cpulist: CoreList = "bgsave-cpulist bgsave_cpulist", "", Word, AtStart;
        /// Cores for the thread that rewrites the append-only file, likewise.
        aof_rewrite_cpulist: CoreList = "aof-rewrite-cpulist aof_rewrite_cpulist", "", Word, AtStart;
        /// Cores for the threads that append to that file and free large values, likewise.
        bio_cpulist: CoreList = "bio-cpulist bio_cpulist", "", Word, AtStart;
    }
    "Network" {
        /// TCP port. 0 turns plain TCP off.
        port: u16 = "port", "6379", PORT, Live;
        /// Addresses to listen on. `*` and `::*` are all of them; a leading `-` makes one optional.
        bind: Vec<BindAddress> = "bind", "* -::*", Words, Live;
        /// Unix socket to listen on.
        unixsocket: Option<PathBuf> = "unixsocket", "", Path, AtStart;
        /// Permissions of the Unix socket. 0 leaves them to the umask.
        unixsocketperm: u32 = "unixsocketperm", "0", Mode, AtStart;
        /// Group of the Unix socket.
        unixsocketgroup: Option<Vec<u8>> = "unixsocketgroup", "", Text, AtStart;
        /// Mark for the packets of clients' connections, for routing and filtering. 0 is none.
        socket_mark_id: u32 = "socket-mark-id", "0", Integer(0, u32::MAX as i64), AtStart;
        /// Connections that may wait to be accepted.
        tcp_backlog: i32 = "tcp-backlog", "511", SMALL_COUNT, AtStart;
        /// Seconds of silence before TCP keep-alive probes start. 0 sends none.
        tcp_keepalive_seconds: u64 = "tcp-keepalive", "300", SMALL_COUNT, Live;
        /// Seconds after which an idle client is closed. 0 is never.
        timeout_seconds: u64 = "timeout", "0", SMALL_COUNT, Live;
    }
    "Process" {
        /// Number of databases.
        databases: usize = "databases", "16", Integer(1, 65535), AtStart;
        /// Seed of the tables, in place of a random one. Servers with one seed and as many threads take each other's cursors.
        hash_seed: Option<Vec<u8>> = "hash-seed", "", Text, AtStart;
        /// Detach from the terminal.
        daemonize: bool = "daemonize", "no", Flag, AtStart;
        /// Service manager to tell when the server is ready.
        supervised: Supervised = "supervised", "no", Choice, AtStart;
        /// File that holds the process id while the server runs.
        pidfile: Option<PathBuf> = "pidfile", "", Path, AtStart;
        /// Working directory, where data files live and relative paths start.
        dir: PathBuf = "dir", ".", Directory, Protected;
        /// Options of SHUTDOWN that SIGINT stands for.
        shutdown_on_sigint: ShutdownOptions = "shutdown-on-sigint", "default", Words, Live;
        /// Options of SHUTDOWN that SIGTERM stands for.
        shutdown_on_sigterm: ShutdownOptions = "shutdown-on-sigterm", "default", Words, Live;
        /// Show a title in `ps` instead of the command line.
        set_proc_title: bool = "set-proc-title", "yes", Flag, AtStart;
        /// That title. It may also have `{port}`, `{tls-port}`, `{unixsocket}` and `{config-file}`.
        proc_title_template: TitleTemplate = "proc-title-template", "{title} {listen-addr} {server-mode}", Word, Live;
        /// Tell the kernel how readily to kill the server when memory runs out. `yes` adds to the inherited score.
        oom_score_adj: OomScoreAdj = "oom-score-adj", "no", Choice, Live;
        /// The score for each role. Sherd has no child processes.
        oom_score_adj_values: OomScores = "oom-score-adj-values", "0 200 800", Words, Live;
        /// Version that INFO, HELLO and scripts report, for clients that hide commands by it.
        redis_version: Version = "redis-version", "7.2.4", Word, AtStart;
        /// Zone that INFO and HELLO report, for clients that prefer a replica nearby.
        availability_zone: Option<Vec<u8>> = "availability-zone", "", Text, Live;
    }
    "Logs and monitoring" {
        /// File to append the log to. Empty is standard output.
        logfile: Option<PathBuf> = "logfile", "", Path, AtStart;
        /// Least important kind of message to log.
        loglevel: LogLevel = "loglevel", "notice", Choice, Live;
        /// Form of the log's lines.
        log_format: LogFormat = "log-format", "legacy", Choice, Live;
        /// Form of the time in them.
        log_timestamp_format: LogTimestampFormat = "log-timestamp-format", "legacy", Choice, Live;
        /// Send the log to syslog too.
        syslog_enabled: bool = "syslog-enabled", "no", Flag, AtStart;
        /// The server's name there.
        syslog_ident: Option<Vec<u8>> = "syslog-ident", "redis", Text, AtStart;
        /// Its facility there.
        syslog_facility: SyslogFacility = "syslog-facility", "local0", Choice, AtStart;
        /// Port of the Prometheus endpoint. 0 turns it off.
        metrics_port: u16 = "metrics-port", "0", PORT, AtStart;
        /// Microseconds from which a command enters the slow log. -1 turns it off.
        slowlog_log_slower_than_us: i64 = "slowlog-log-slower-than commandlog-execution-slower-than", "10000", Integer(-1, LONG), Live;
        /// Entries kept in the slow log.
        slowlog_max_len: usize = "slowlog-max-len commandlog-slow-execution-max-len", "128", COUNT, Live;
        /// Most arguments kept in an entry of the slow log.
        slowlog_entry_max_argc: usize = "slowlog-entry-max-argc", "32", Integer(2, INT), Live;
        /// Most bytes kept of each.
        slowlog_entry_max_string_len_bytes: usize = "slowlog-entry-max-string-len", "128", Size(1), Live;
        /// Bytes from which a request enters `COMMANDLOG`. -1 turns that off.
        commandlog_request_larger_than_bytes: i64 = "commandlog-request-larger-than", "1048576", Integer(-1, LONG), Live;
        /// Entries kept for such requests.
        commandlog_large_request_max_len: usize = "commandlog-large-request-max-len", "128", COUNT, Live;
        /// Bytes from which a reply enters `COMMANDLOG`. -1 turns that off.
        commandlog_reply_larger_than_bytes: i64 = "commandlog-reply-larger-than", "1048576", Integer(-1, LONG), Live;
        /// Entries kept for such replies.
        commandlog_large_reply_max_len: usize = "commandlog-large-reply-max-len", "128", COUNT, Live;
        /// Milliseconds from which the latency monitor records a spike. 0 turns it off.
        latency_monitor_threshold_ms: u64 = "latency-monitor-threshold", "0", COUNT, Live;
        /// Show running times in `INFO latencystats` and `LATENCY HISTOGRAM`.
        latency_tracking: bool = "latency-tracking", "yes", Flag, Live;
        /// The percentiles that `INFO latencystats` gives.
        latency_tracking_info_percentiles: Percentiles = "latency-tracking-info-percentiles", "50 99 99.9", Words, Live;
        /// Most keys remembered for client-side caching. Others are invalidated early. 0 is no limit.
        tracking_table_max_keys: usize = "tracking-table-max-keys", "1000000", COUNT, Live;
        /// Classes of keyspace notification to publish.
        notify_keyspace_events: u32 = "notify-keyspace-events", "", EventClasses, Live;
    }
    "Access" {
        /// Refuse clients from other machines while the default user has no password.
        protected_mode: bool = "protected-mode", "yes", Flag, Live;
        /// Password of the default user.
        requirepass: Option<Vec<u8>> = "requirepass", "", Text, Secret;
        /// File of ACL users. Cannot be combined with `user` lines.
        aclfile: Option<PathBuf> = "aclfile", "", Path, AtStart;
        /// Channels that a new ACL user may use.
        acl_pubsub_default: ChannelDefault = "acl-pubsub-default", "resetchannels", Choice, Live;
        /// Entries kept in the ACL log.
        acllog_max_len: usize = "acllog-max-len", "128", COUNT, Live;
        /// Which clients may change protected settings.
        enable_protected_configs: Permission = "enable-protected-configs", "no", Choice, AtStart;
        /// Which clients may run DEBUG.
        enable_debug_command: Permission = "enable-debug-command", "no", Choice, AtStart;
    }
    "TLS" {
        /// TLS port. 0 turns TLS off.
        tls_port: u16 = "tls-port", "0", PORT, Live;
        /// The server's certificate chain, as PEM.
        tls_cert_file: Option<PathBuf> = "tls-cert-file", "", Path, Live;
        /// The server's private key, as PEM.
        tls_key_file: Option<PathBuf> = "tls-key-file", "", Path, Live;
        /// Passphrase of that key, if it is encrypted.
        tls_key_file_pass: Option<Vec<u8>> = "tls-key-file-pass", "", Text, Secret;
        /// Authorities that peers' certificates are checked against, as PEM.
        tls_ca_cert_file: Option<PathBuf> = "tls-ca-cert-file", "", Path, Live;
        /// Directory of more such authorities.
        tls_ca_cert_dir: Option<PathBuf> = "tls-ca-cert-dir", "", Path, Live;
        /// Seconds after which all these files are read again. 0 is never.
        tls_auto_reload_interval_seconds: u64 = "tls-auto-reload-interval", "0", SMALL_COUNT, Live;
        /// Whether clients must show a certificate.
        tls_auth_clients: TlsAuthClients = "tls-auth-clients", "yes", Choice, Live;
        /// Log a client in as the user that its certificate names in this field, if there is one.
        tls_auth_clients_user: TlsAuthClientsUser = "tls-auth-clients-user", "off", Choice, Live;
        /// Versions of TLS to allow.
        tls_protocols: TlsProtocols = "tls-protocols", "TLSv1.2 TLSv1.3", Words, Live;
        /// Ciphers to allow in TLS 1.2, in OpenSSL's notation.
        tls_ciphers: Option<Vec<u8>> = "tls-ciphers", "", Text, Live;
        /// Cipher suites to allow in TLS 1.3, with colons between.
        tls_ciphersuites: Option<Vec<u8>> = "tls-ciphersuites", "", Text, Live;
        /// Choose the cipher by the server's order of preference, not the client's.
        tls_prefer_server_ciphers: bool = "tls-prefer-server-ciphers", "no", Flag, Live;
        /// Let clients resume an earlier session.
        tls_session_caching: bool = "tls-session-caching", "yes", Flag, Live;
        /// Sessions kept for that. 0, or more than 262,144, is that many.
        tls_session_cache_size: usize = "tls-session-cache-size", "20480", SMALL_COUNT, Live;
        /// Seconds for which each is kept.
        tls_session_cache_timeout_seconds: u64 = "tls-session-cache-timeout", "300", SMALL_COUNT, Live;
        /// Connect to the primary over TLS.
        tls_replication: bool = "tls-replication", "no", Flag, Live;
        /// Use TLS for the cluster's bus, and to reach the target of MIGRATE.
        tls_cluster: bool = "tls-cluster", "no", Flag, Live;
        /// Names, of which the certificate of a primary, a node or that target must have one. Empty checks no name.
        tls_expected_peer_name: Option<Vec<u8>> = "tls-expected-peer-name", "", Text, Live;
        /// Certificate to show to them, if not the server's own.
        tls_client_cert_file: Option<PathBuf> = "tls-client-cert-file", "", Path, Live;
        /// Private key of that certificate.
        tls_client_key_file: Option<PathBuf> = "tls-client-key-file", "", Path, Live;
        /// Passphrase of that key, if it is encrypted.
        tls_client_key_file_pass: Option<Vec<u8>> = "tls-client-key-file-pass", "", Text, Secret;
    }
    "Limits" {
        /// Most clients connected at once.
        maxclients: usize = "maxclients", "10000", Integer(1, u32::MAX as i64), Live;
        /// Longest string in a request or a value.
        proto_max_bulk_len_bytes: usize = "proto-max-bulk-len", "512mb", Size(1 << 20), Live;
        /// Most unprocessed input that one client may have.
        client_query_buffer_limit_bytes: usize = "client-query-buffer-limit", "1gb", Size(1 << 20), Live;
        /// Unsent output at which a client is closed: at once (hard), or after some seconds (soft). 0 is no limit.
        client_output_buffer_limit: OutputBufferLimits = "client-output-buffer-limit", "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", Words, Live;
        /// Milliseconds that a script runs before other clients get BUSY. 0 is no limit.
        busy_reply_threshold_ms: u64 = "busy-reply-threshold lua-time-limit", "5000", COUNT, Live;
        /// Most memory that a Lua interpreter may hold. 0 is no limit.
        lua_memory_limit_bytes: usize = "lua-memory-limit", "1gb", Size(0), Live;
        /// `tagged` keeps a script to its keys' `{tags}`, so that one that builds key names runs beside others.
        script_keys: ScriptKeys = "script-keys", "any", Choice, AtStart;
    }
    "Memory" {
        /// Memory limit of the whole server. 0 is none.
        maxmemory_bytes: usize = "maxmemory", "0", Size(0), Live;
        /// Most that all clients' buffers may hold, as a size or a percentage of `maxmemory`. 0 is no limit.
        maxmemory_clients: ClientMemoryLimit = "maxmemory-clients", "0", Word, Live;
        /// Which keys are evicted at the limit.
        maxmemory_policy: EvictionPolicy = "maxmemory-policy", "noeviction", Choice, Live;
        /// Keys compared for each eviction.
        maxmemory_samples: usize = "maxmemory-samples", "5", Integer(1, 64), Live;
        /// How slowly a key's frequency counter grows.
        lfu_log_factor: u32 = "lfu-log-factor", "10", SMALL_COUNT, Live;
        /// Idle minutes that take one off a key's frequency counter. 0 is never.
        lfu_decay_time_minutes: u32 = "lfu-decay-time", "1", SMALL_COUNT, Live;
        /// Move values in the background, so that the holes between them can be given back.
        activedefrag: bool = "activedefrag", "yes", Flag, Live;
        /// Holes of less than this are left alone.
        active_defrag_ignore_bytes: usize = "active-defrag-ignore-bytes", "2mb", Size(1), Live;
        /// Holes, as a percentage of allocated memory, from which compaction starts.
        active_defrag_threshold_lower: u64 =
            "active-defrag-threshold-lower", "10", Integer(0, 1000), Live;
        /// The same, from which it makes its greatest effort.
        active_defrag_threshold_upper: u64 =
            "active-defrag-threshold-upper", "100", Integer(0, 1000), Live;
        /// Percentage of each shard's time that compaction takes at the lower threshold.
        active_defrag_cycle_min: u64 = "active-defrag-cycle-min", "1", Integer(1, 99), Live;
        /// The same, at the upper threshold.
        active_defrag_cycle_max: u64 = "active-defrag-cycle-max", "25", Integer(1, 99), Live;
    }
    "Encodings" {
        /// Elements in a list node, or -1 to -5 for nodes of 4 to 64 KB.
        list_max_listpack_size: i32 = "list-max-listpack-size list-max-ziplist-size", "-2", Integer(-INT - 1, INT), Live;
        /// Nodes left uncompressed at each end of a list. 0 compresses nothing.
        list_compress_depth: usize = "list-compress-depth", "0", SMALL_COUNT, Live;
        /// Most fields in a hash kept as a listpack.
        hash_max_listpack_entries: usize = "hash-max-listpack-entries hash-max-ziplist-entries", "512", COUNT, Live;
        /// Longest field or value in such a hash.
        hash_max_listpack_value_bytes: usize = "hash-max-listpack-value hash-max-ziplist-value", "64", Size(0), Live;
        /// Most members in a set of integers kept as an intset.
        set_max_intset_entries: usize = "set-max-intset-entries", "512", COUNT, Live;
        /// Most members in a set kept as a listpack.
        set_max_listpack_entries: usize = "set-max-listpack-entries", "128", COUNT, Live;
        /// Longest member in such a set.
        set_max_listpack_value_bytes: usize = "set-max-listpack-value", "64", COUNT, Live;
        /// Most members in a sorted set kept as a listpack.
        zset_max_listpack_entries: usize = "zset-max-listpack-entries zset-max-ziplist-entries", "128", COUNT, Live;
        /// Longest member in such a sorted set.
        zset_max_listpack_value_bytes: usize = "zset-max-listpack-value zset-max-ziplist-value", "64", Size(0), Live;
        /// Largest node of a stream. 0 is no limit.
        stream_node_max_bytes: usize = "stream-node-max-bytes", "4096", Size(0), Live;
        /// Most entries in a node of a stream. 0 is no limit.
        stream_node_max_entries: usize = "stream-node-max-entries", "100", COUNT, Live;
        /// Seconds for which a new stream remembers a message added with `IDMP`.
        stream_idmp_seconds: u64 = "stream-idmp-duration", "100", Integer(1, 86_400), Live;
        /// Most such messages that it remembers of each producer.
        stream_idmp_messages: u64 = "stream-idmp-maxsize", "100", Integer(1, 10_000), Live;
        /// Largest HyperLogLog kept in the sparse encoding.
        hll_sparse_max_bytes: usize = "hll-sparse-max-bytes", "3000", Size(0), Live;
    }
    "Snapshots" {
        /// Take a snapshot after so many seconds with so many changes. `""` takes none.
        save: Vec<SavePoint> = "save", "3600 1 300 100 60 10000", Words, Live;
        /// Name of the snapshot. With `""` none is loaded, and saving fails.
        dbfilename: String = "dbfilename", "dump.rdb", FileNameOrNone("dbfilename can't be a path, just a filename"), Protected;
        /// Load this at start-up, in place of the server's own files.
        preload_file: Option<Preload> = "preload-file", "", Word, AtStart;
        /// Compress long strings in snapshots.
        rdbcompression: bool = "rdbcompression", "yes", Flag, Live;
        /// Write and verify the snapshot's checksum.
        rdbchecksum: bool = "rdbchecksum", "yes", Flag, AtStart;
        /// Format of snapshots and DUMP payloads that hold hash fields with an expiry: Redis 7.4's or Valkey 9's.
        rdb_dialect: RdbDialect = "rdb-dialect", "redis", Choice, Live;
        /// Refuse writes while the last snapshot has failed.
        stop_writes_on_bgsave_error: bool = "stop-writes-on-bgsave-error", "yes", Flag, Live;
    }
    "Append-only file" {
        /// Record every write in the append-only file.
        appendonly: bool = "appendonly", "no", Flag, Live;
        /// When it is synced to disk.
        appendfsync: AppendFsync = "appendfsync", "everysec", Choice, Live;
        /// Stem of the names of its parts.
        appendfilename: String = "appendfilename", "appendonly.aof", FileName("appendfilename can't be a path, just a filename"), AtStart;
        /// Directory, inside `dir`, that holds them.
        appenddirname: String = "appenddirname", "appendonlydir", FileName("appenddirname can't be a path, just a dirname"), AtStart;
        /// Growth since the last rewrite, in percent, that starts another. 0 is never.
        auto_aof_rewrite_percentage: u64 = "auto-aof-rewrite-percentage", "100", SMALL_COUNT, Live;
        /// Smallest append-only file that is rewritten automatically.
        auto_aof_rewrite_min_size_bytes: usize = "auto-aof-rewrite-min-size", "64mb", Size(0), Live;
        /// Note the time in it each second, for `redis-check-aof --truncate-to-timestamp`.
        aof_timestamp_enabled: bool = "aof-timestamp-enabled", "no", Flag, Live;
        /// Most bytes to cut off its end at start-up, if they start with damage.
        aof_load_corrupt_tail_max_size_bytes: u64 = "aof-load-corrupt-tail-max-size", "0", COUNT, Live;
        /// Cut a torn tail off it at start-up, rather than stop.
        aof_load_truncated: bool = "aof-load-truncated", "yes", Flag, Live;
        /// Do not sync it while a snapshot or a rewrite runs.
        no_appendfsync_on_rewrite: bool = "no-appendfsync-on-rewrite", "no", Flag, Live;
    }
    "Replication" {
        /// Primary to follow. REPLICAOF changes it while the server runs.
        replicaof: Option<PrimaryAddress> = "replicaof slaveof", "", Words, AtStart;
        /// Password to give the primary.
        masterauth: Option<Vec<u8>> = "masterauth primaryauth", "", Text, Secret;
        /// User to log in to the primary as.
        masteruser: Option<Vec<u8>> = "masteruser primaryuser", "", Text, Secret;
        /// Refuse clients' writes on a replica.
        replica_read_only: bool = "replica-read-only slave-read-only", "yes", Flag, Live;
        /// Answer reads while the link to the primary is down.
        replica_serve_stale_data: bool = "replica-serve-stale-data slave-serve-stale-data", "yes", Flag, Live;
        /// Sentinel promotes the replica with the lowest number, but never 0.
        replica_priority: u32 = "replica-priority slave-priority", "100", SMALL_COUNT, Live;
        /// Address that a replica reports to its primary, if not the one it connects from.
        replica_announce_ip: Option<String> = "replica-announce-ip slave-announce-ip", "", Host, Live;
        /// Port that a replica reports to its primary. 0 is the one it listens on.
        replica_announce_port: u16 = "replica-announce-port slave-announce-port", "0", PORT, Live;
        /// Let Sentinel list this replica to clients.
        replica_announced: bool = "replica-announced", "yes", Flag, Live;
        /// Whether a command that fails breaks a replica's link, or also stops the append-only file from loading.
        propagation_error_behavior: PropagationErrors = "propagation-error-behavior", "ignore", Choice, Live;
        /// Whether a replica keeps its primary's snapshot off the disk, and what becomes of its old data.
        repl_diskless_load: DisklessLoad = "repl-diskless-load", "disabled", Choice, Live;
        /// Send a snapshot to replicas as it is taken, and not through a file.
        repl_diskless_sync: bool = "repl-diskless-sync", "yes", Flag, Live;
        /// Seconds that a diskless sync waits for more replicas to share it.
        repl_diskless_sync_delay_seconds: u64 = "repl-diskless-sync-delay", "0", SMALL_COUNT, Live;
        /// So many replicas end that wait. 0 is no number.
        repl_diskless_sync_max_replicas: usize = "repl-diskless-sync-max-replicas", "0", SMALL_COUNT, Live;
        /// Without save points or an append-only file, a full sync removes the snapshot instead of replacing it.
        rdb_del_sync_files: bool = "rdb-del-sync-files", "no", Flag, Live;
        /// Let the kernel gather the stream into fewer packets, for up to 40 ms.
        repl_disable_tcp_nodelay: bool = "repl-disable-tcp-nodelay", "no", Flag, Live;
        /// Address that a replica or a cluster's node connects from.
        bind_source_addr: Option<String> = "bind-source-addr", "", Host, Live;
        /// A replica leaves eviction to its primary.
        replica_ignore_maxmemory: bool = "replica-ignore-maxmemory slave-ignore-maxmemory", "yes", Flag, Live;
        /// A replica whose disk fails goes on applying writes. Otherwise it waits for the disk.
        replica_ignore_disk_write_errors: bool = "replica-ignore-disk-write-errors", "yes", Flag, Live;
        /// Recent writes kept so that a replica can resume without a full sync.
        repl_backlog_size_bytes: usize = "repl-backlog-size", "10mb", Size(1), Live;
        /// Seconds without a replica after which a primary stops keeping them. 0 is never.
        repl_backlog_ttl_seconds: u64 = "repl-backlog-ttl", "3600", COUNT, Live;
        /// Seconds of silence after which a replication link is dropped.
        repl_timeout_seconds: u64 = "repl-timeout", "60", Integer(1, INT), Live;
        /// Seconds between a primary's pings to its replicas.
        repl_ping_replica_period_seconds: u64 = "repl-ping-replica-period repl-ping-slave-period", "10", Integer(1, INT), Live;
        /// Seconds that a primary waits for its replicas to catch up before it stops.
        shutdown_timeout_seconds: u64 = "shutdown-timeout", "10", SMALL_COUNT, Live;
        /// Refuse writes with fewer healthy replicas than this.
        min_replicas_to_write: usize = "min-replicas-to-write min-slaves-to-write", "0", SMALL_COUNT, Live;
        /// Seconds since its last acknowledgement for which a replica counts as healthy.
        min_replicas_max_lag_seconds: u64 = "min-replicas-max-lag min-slaves-max-lag", "10", SMALL_COUNT, Live;
    }
    "Cluster" {
        /// Be a node of a Redis Cluster.
        cluster_enabled: bool = "cluster-enabled", "no", Flag, AtStart;
        /// File in which the node keeps what it knows of the cluster.
        cluster_config_file: Option<PathBuf> = "cluster-config-file", "nodes.conf", Path, AtStart;
        /// Port of the bus between nodes. 0 is 10,000 above `port`, or under `tls-cluster` above `tls-port`.
        cluster_port: u16 = "cluster-port", "0", PORT, AtStart;
        /// Refuse to run the bus without `tls-cluster`.
        cluster_bus_port_protected_mode: bool = "cluster-bus-port-protected-mode", "no", Flag, Live;
        /// Milliseconds for which a node may be silent before it is suspected of having failed.
        cluster_node_timeout_ms: u64 = "cluster-node-timeout", "15000", COUNT, Live;
        /// Milliseconds between pings to each node. 0 is half of that timeout.
        cluster_ping_interval_ms: u64 = "cluster-ping-interval", "0", COUNT, Live;
        /// Milliseconds after which CLUSTER FAILOVER gives up.
        cluster_manual_failover_timeout_ms: u64 = "cluster-manual-failover-timeout", "5000", Integer(1, INT), Live;
        /// Seconds for which gossip cannot bring back a forgotten node.
        cluster_blacklist_ttl_seconds: u64 = "cluster-blacklist-ttl", "60", COUNT, Live;
        /// Node timeouts for which a replica may have been out of touch and still be promoted. 0 is any.
        cluster_replica_validity_factor: u64 = "cluster-replica-validity-factor cluster-slave-validity-factor", "10", SMALL_COUNT, Live;
        /// Be promoted only by CLUSTER FAILOVER.
        cluster_replica_no_failover: bool = "cluster-replica-no-failover cluster-slave-no-failover", "no", Flag, Live;
        /// Move to a primary that has lost its replicas, or that has taken this shard's last slot.
        cluster_allow_replica_migration: bool = "cluster-allow-replica-migration", "yes", Flag, Live;
        /// Replicas that must stay with a primary for another to move away.
        cluster_migration_barrier: usize = "cluster-migration-barrier", "1", SMALL_COUNT, Live;
        /// Count the cluster as down while any slot is not served.
        cluster_require_full_coverage: bool = "cluster-require-full-coverage", "yes", Flag, Live;
        /// Most unsent data on a link of the bus before it is closed. 0 is no limit.
        cluster_link_sendbuf_limit_bytes: usize = "cluster-link-sendbuf-limit", "0", Size(0), Live;
        /// Serve reads of this node's slots while the cluster is down.
        cluster_allow_reads_when_down: bool = "cluster-allow-reads-when-down", "no", Flag, Live;
        /// Serve their shard channels then.
        cluster_allow_pubsubshard_when_down: bool = "cluster-allow-pubsubshard-when-down", "yes", Flag, Live;
        /// Answer as a cluster in which one primary owns every slot.
        cluster_emulation: bool = "cluster-emulation", "no", Flag, AtStart;
        /// Address that cluster clients and other nodes are given, if not the one that the server was reached at.
        cluster_announce_ip: Option<String> = "cluster-announce-ip", "", Host, Live;
        /// Host name that they are given with it.
        cluster_announce_hostname: Option<String> = "cluster-announce-hostname", "", Host, Live;
        /// Port that they are given. 0 is `port`.
        cluster_announce_port: u16 = "cluster-announce-port", "0", PORT, Live;
        /// TLS port that they are given. 0 is `tls-port`.
        cluster_announce_tls_port: u16 = "cluster-announce-tls-port", "0", PORT, Live;
        /// Port of the bus that other nodes are given. 0 is the real one.
        cluster_announce_bus_port: u16 = "cluster-announce-bus-port", "0", PORT, Live;
        /// Name for this node in other nodes' logs.
        cluster_announce_human_nodename: Option<Vec<u8>> = "cluster-announce-human-nodename", "", Text, Live;
        /// IPv4 address for clients alone, of a node whose own is IPv4. Redis nodes do not pass it on.
        cluster_announce_client_ipv4: Option<String> = "cluster-announce-client-ipv4", "", Host, Live;
        /// IPv6 address, likewise.
        cluster_announce_client_ipv6: Option<String> = "cluster-announce-client-ipv6", "", Host, Live;
        /// Port for clients alone, likewise. 0 is none.
        cluster_announce_client_port: u16 = "cluster-announce-client-port", "0", PORT, Live;
        /// TLS port, likewise.
        cluster_announce_client_tls_port: u16 = "cluster-announce-client-tls-port", "0", PORT, Live;
        /// Whether clients are to connect to the address, to the host name, or where they did before.
        cluster_preferred_endpoint_type: EndpointType = "cluster-preferred-endpoint-type", "ip", Choice, Live;
    }
}
