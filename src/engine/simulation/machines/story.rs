//! What a seed decides beforehand: the servers' settings, the clients' commands, what goes wrong,
//! and how it ends.

use fastrand::Rng;

use super::super::lockstep::{Lockstep, encode};
use super::super::workload::{self, Plan, Workload, pick, split};
use super::process::Flags;
use super::troubles::Trouble::{self, *};

pub const MAX_BYTES: usize = 4096;

/// Expiry that a copy cannot work out for itself, and effects that are not the command.
const EFFECTS: &str = "SET $k $n KEEPTTL, SET $k $n PX $ms, APPEND $k $n, PEXPIRE $any 600000, \
    INCRBYFLOAT $k 0.1, SETRANGE $k 40000 x, FLUSHALL, SWAPDB 0 1";

/// A script that logs nothing meets keys that have expired since the last sweep.
const UNLOGGED: &str = "SET $k $n PX 1; SET $k $n PX 4; BLPOP nothing 0.005; \
    EVAL redis.set_repl(redis.REPL_NONE);return~redis.call('EXISTS',unpack(KEYS)) 2 $k $k";

/// They run for some milliseconds, and the last one until it is killed.
const SLOW_SCRIPTS: &str = "EVAL for~i=1,1e5~do~end;return~redis.call('INCR',KEYS[1]) 1 $k, \
    EVAL redis.call('RPUSH',KEYS[1],1);for~i=1,1e5~do~end;return~redis.call('RPOP',KEYS[2]) 2 $l $l, \
    EVAL redis.call('GET',KEYS[1]);while~true~do~end 1 $k";

/// Each seed has one of these, and some have more troubles besides.
const THEMES: [(&[Trouble], Option<Ending>); 13] = [
    (&[Snapshots, Rewrites, SlowDisk], None),
    (&[Rewrites, SlowDisk], Some(Ending::PowerCut)),
    (&[Rewrites, FullDisk, FailedSync], None),
    (&[Snapshots, SwitchLog, FullDisk], None),
    (&[CutLink, StallLink, Snapshots], Some(Ending::Calm)),
    (&[CutLink, CrashReplica, Rewrites, Snapshots], None),
    (&[CutLink, SlowDisk], Some(Ending::Failover)),
    (&[CutLink, Stall], Some(Ending::Handover)),
    (&[JumpClock, Stall], Some(Ending::Calm)),
    (&[Pause], Some(Ending::Calm)),
    (&[Kill, Pause], Some(Ending::Calm)),
    (&[BusyScripts, Kill], Some(Ending::Calm)),
    (&[Eviction, Compaction], None),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The clients finish.
    Calm,
    /// The primary ends in the midst of it all, and starts again.
    Kill,
    PowerCut,
    Shutdown,
    /// The primary is killed, and comes back as a replica of its replica.
    Failover,
    /// The two swap roles by `FAILOVER`.
    Handover,
}

pub struct Story {
    /// Knows the keys, and makes up commands on them.
    pub plan: Plan,
    pub troubles: Vec<Trouble>,
    pub ending: Ending,
    pub primary: Flags,
    pub replica: Option<Flags>,
    /// Whether the journal is kept from the start. Without that, changes are logged only while
    /// something else wants them, and less can be checked.
    pub is_witnessed: bool,
    templates: Vec<&'static str>,
    marks: usize,
}

impl Story {
    pub fn new(seed: u64, rng: &mut Rng) -> Self {
        let (theme, ending) = THEMES[seed as usize % THEMES.len()];
        let rarity = pick(rng, &[4, 12, 200]);
        let is_chosen = |trouble: &Trouble| theme.contains(trouble) || rng.u8(..rarity) == 0;
        let troubles: Vec<_> = Trouble::ALL.into_iter().filter(is_chosen).collect();
        let has = |some: &[Trouble]| some.iter().any(|trouble| troubles.contains(trouble));
        let endings = [Ending::Calm, Ending::Kill, Ending::PowerCut, Ending::Shutdown];
        let ending = ending.unwrap_or(pick(rng, &endings));
        let replica_rarity = if theme.contains(&Pause) { 2 } else { 4 };
        let has_replica = has(&[CutLink, StallLink, CrashReplica]) || rng.u8(..replica_rarity) == 0;
        let needs_witness = has(&[JumpClock, Pause, Eviction, CrashReplica, BusyScripts]);
        let mut primary = flags(&troubles, rng);
        if ending == Ending::PowerCut && rng.bool() {
            primary = primary.with("appendonly", "yes").with("appendfsync", "always");
        }
        if has(&[Eviction]) {
            let policies =
                ["allkeys-lru", "allkeys-random", "allkeys-lfu", "volatile-ttl", "noeviction"];
            primary =
                primary.with("maxmemory", MAX_BYTES).with("maxmemory-policy", pick(rng, &policies));
        }
        Self {
            plan: Plan::new(Workload::Mixed, rng),
            primary,
            replica: has_replica.then(|| flags(&troubles, rng)),
            is_witnessed: needs_witness || ending != Ending::Calm || rng.bool(),
            templates: templates(&troubles, rng),
            troubles,
            ending,
            marks: 0,
        }
    }

    pub fn has(&self, trouble: Trouble) -> bool {
        self.troubles.contains(&trouble)
    }

    /// Whether a key may expire within the run.
    pub fn has_expiry(&self) -> bool {
        self.has(JumpClock) || self.templates.iter().any(|template| template.contains("$ms"))
    }

    /// One client's pipelines. Most end with a *mark*, a write that can be found in the journal, and
    /// some then ask for a promise about it.
    pub fn pipelines(&mut self, rng: &mut Rng) -> Vec<Vec<String>> {
        let mut asides = vec!["WAITAOF 1 0 50"];
        asides.extend(self.replica.iter().flat_map(|_| ["WAIT 1 50", "WAITAOF 0 1 50"]));
        asides.extend(["BGSAVE", "BGSAVE SCHEDULE", "SAVE"].iter().filter(|_| self.has(Snapshots)));
        asides.extend(["BGREWRITEAOF"; 2].iter().filter(|_| self.has(Rewrites)));
        let mut pipelines = self.plan.worker(&self.templates, rng);
        for pipeline in &mut pipelines {
            if rng.u8(..4) != 0 {
                pipeline.push(self.next_mark());
                pipeline.extend((rng.u8(..3) == 0).then(|| pick(rng, &asides).into()));
            }
        }
        pipelines
    }

    pub fn next_mark(&mut self) -> String {
        self.marks += 1;
        format!("SET mark <{}>", self.marks)
    }

    /// A transaction that shows all the data. `DUMP` would also show how it is encoded.
    pub fn survey(&self) -> Vec<String> {
        let show = |key: String| {
            let commands: &[&str] = match key.as_bytes()[0] {
                b'l' => &["LRANGE $ 0 -1"],
                b'z' => &["ZRANGE $ 0 -1 WITHSCORES"],
                b's' => &["SMEMBERS $"],
                b'h' => &["HGETALL $", "HPEXPIRETIME $ FIELDS 4 0 1 2 3"],
                b'x' => &["XRANGE $ - +", "XPENDING $ g"],
                _ => &[],
            };
            let all = commands.iter().chain(&["GET $", "PEXPIRETIME $"]);
            all.map(move |command| command.replace('$', &key))
        };
        let keys = || self.plan.keys().chain(["mark".into()]);
        let database = |db| [format!("SELECT {db}")].into_iter().chain(keys().flat_map(show));
        ["MULTI".into()]
            .into_iter()
            .chain((0..2).flat_map(database))
            .chain(["EXEC".into()])
            .collect()
    }

    pub fn survey_on<'a>(&self, serial: &'a mut Lockstep, connection: usize) -> &'a [u8] {
        let survey: Vec<_> = self.survey().iter().flat_map(|command| encode(command)).collect();
        let replies = serial.exchange(connection, &survey);
        &replies[memchr::memchr(b'*', replies).unwrap_or(0)..]
    }
}

fn flags(troubles: &[Trouble], rng: &mut Rng) -> Flags {
    let stalls = troubles.contains(&Stall);
    Flags { threads: pick(rng, &[1, 2, 3, 4]), settings: Vec::new(), stalls }
        .with("appendonly", pick(rng, &["yes", "yes", "yes", "no"]))
        .with("appendfsync", pick(rng, &["always", "everysec", "everysec", "no"]))
        .with("auto-aof-rewrite-min-size", pick(rng, &["64mb", "1kb"]))
        .with("save", pick(rng, &["", "3600 1", "1 1"]))
        .with("repl-backlog-size", pick(rng, &["1mb", "300"]))
        .with("repl-diskless-sync", pick(rng, &["yes", "no"]))
        .with("repl-diskless-load", pick(rng, &["disabled", "disabled", "swapdb", "flushdb"]))
        .with("aof-timestamp-enabled", pick(rng, &["no", "no", "yes"]))
        .with("repl-timeout", 3)
        .with("repl-ping-replica-period", 1)
        .with("slowlog-log-slower-than", -1)
        .with("busy-reply-threshold", u8::from(troubles.contains(&BusyScripts)))
}

/// A run that uses only some of the commands makes those meet more often.
fn templates(troubles: &[Trouble], rng: &mut Rng) -> Vec<&'static str> {
    use workload::{DATA, DATABASES, EXPIRY, QUEUES, SCRIPTS, STREAMS};
    let mut all = split(&[QUEUES, DATA, STREAMS, DATABASES, EXPIRY, SCRIPTS, EFFECTS, EFFECTS]);
    // These name other clients, count expired keys, or give a key a type that a survey misses.
    let unfit = ["CLIENT", "DBSIZE", "RENAME $any"];
    all.retain(|template| !unfit.iter().any(|start| template.starts_with(start)));
    let rarity = rng.u8(1..=6);
    let mut chosen: Vec<_> = all.iter().copied().filter(|_| rng.u8(..rarity) == 0).collect();
    chosen.push("RPUSH $l $e");
    for (trouble, group) in
        [(BusyScripts, SLOW_SCRIPTS), (JumpClock, EXPIRY), (JumpClock, UNLOGGED)]
    {
        chosen.extend(split(&[group]).iter().filter(|_| troubles.contains(&trouble)));
    }
    chosen
}
