//! What applications send. A *unit* is one step of an application, of one or a few commands.

use fastrand::Rng;
use sherd::internals::resp::Reply;

const KEYS: u32 = 100_000;
const PAYLOAD: &str = r#"{"class":"Mailer","queue":"default","args":[1042,"welcome"],"retry":true,"jid":"ffffffffffffffffffffffff"}"#;

const LIMIT: &str = "local count = redis.call('INCR', KEYS[1]) \
    if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end return count";
const UNLOCK: &str =
    "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end return 0";
/// It builds the names of its jobs' keys, as job queues do.
const JOB: &str = "local id = redis.call('INCR', KEYS[1]) \
    redis.call('HSET', ARGV[1] .. id, 'data', ARGV[2], 'attempts', 0) \
    redis.call('LPUSH', KEYS[2], id) \
    local taken = redis.call('RPOPLPUSH', KEYS[2], KEYS[3]) \
    local job = cjson.decode(redis.call('HGET', ARGV[1] .. taken, 'data')) \
    redis.call('LREM', KEYS[3], 1, taken) redis.call('DEL', ARGV[1] .. taken) return job.queue";

/// What follows the server's changes, besides the clients.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Follower {
    None,
    File,
    Subscriber,
    Replica,
}

#[derive(Clone, Copy)]
pub struct Workload {
    pub name: &'static str,
    pub follower: Follower,
    pub settings: &'static [(&'static str, &'static str)],
    /// How much data `maxmemory` leaves room for, or 0.
    pub max_data_bytes: usize,
    unit: fn(&mut Writer),
    fill: fn(&mut Writer),
    units: usize,
}

const fn plain(name: &'static str, unit: fn(&mut Writer)) -> Workload {
    let (follower, settings) = (Follower::None, &[]);
    Workload { name, follower, settings, max_data_bytes: 0, unit, fill: fill_all, units: 160_000 }
}

pub const ALL: &[Workload] = &[
    plain("cache", cache),
    plain("session", session),
    plain("rate-limit", rate_limit),
    plain("lock", lock),
    plain("mixed", mixed),
    Workload {
        settings: &[("maxmemory-policy", "allkeys-lru")],
        max_data_bytes: 48 << 20,
        fill: |out| (0..60_000).for_each(|n| store(out, &format!("c:{n}"), 1000)),
        units: 400_000,
        ..plain("evicting", |out| cache_of(out, 1000, 4 * KEYS))
    },
    Workload { follower: Follower::File, ..plain("mixed+log", mixed) },
    Workload { follower: Follower::Subscriber, ..plain("mixed+subscriber", mixed) },
    Workload { follower: Follower::Replica, ..plain("mixed+replica", mixed) },
    Workload { fill: fill_lists, ..plain("lmove", lmove) },
    Workload { fill: fill_sorted_sets, ..plain("zunion", zunion) },
    Workload {
        settings: &[("script-keys", "tagged")],
        fill: load_scripts,
        units: 40_000,
        ..plain("scripted-queue", scripted_queue)
    },
    Workload { fill: load_scripts, ..plain("hot-key", |out| out.command(&["INCR", "hot"])) },
];

/// The requests of one write.
#[derive(Default)]
pub struct Pipeline {
    pub bytes: Vec<u8>,
    pub commands: usize,
}

impl Workload {
    /// Brings the data to the size that it keeps.
    pub fn filling(&self) -> Pipeline {
        let mut out = Writer::new();
        (self.fill)(&mut out);
        out.take()
    }

    pub fn pipelines(&self, depth: usize) -> Vec<Pipeline> {
        let mut out = Writer::new();
        let pipeline = |_| {
            (0..depth).for_each(|_| (self.unit)(&mut out));
            out.take()
        };
        (0..self.units / depth).map(pipeline).collect()
    }
}

struct Writer {
    rng: Rng,
    requests: Reply,
    commands: usize,
}

impl Writer {
    fn new() -> Self {
        Self { rng: Rng::with_seed(1), requests: Reply::default(), commands: 0 }
    }

    fn command(&mut self, words: &[&str]) {
        self.requests.bulks(words.iter());
        self.commands += 1;
    }

    fn key(&mut self, prefix: &str, count: u32) -> String {
        format!("{prefix}:{}", self.rng.u32(..count))
    }

    fn take(&mut self) -> Pipeline {
        let bytes = self.requests.bytes.drain(..).collect();
        Pipeline { bytes, commands: std::mem::take(&mut self.commands) }
    }
}

fn sha(script: &str) -> String {
    sha1_smol::Sha1::from(script).digest().to_string()
}

fn load_scripts(out: &mut Writer) {
    [LIMIT, UNLOCK, JOB].iter().for_each(|script| out.command(&["SCRIPT", "LOAD", script]));
}

fn fill_all(out: &mut Writer) {
    load_scripts(out);
    for n in 0..KEYS {
        store(out, &format!("c:{n}"), 100);
        out.command(&["HSET", &format!("s:{n}"), "seen", "1", "csrf", &"t".repeat(32)]);
    }
}

fn fill_lists(out: &mut Writer) {
    for key in (0..KEYS).map(|n| format!("l:{n}")) {
        out.command(&["RPUSH", &key, "first", "second", "third", "fourth", "fifth", "sixth"]);
    }
}

fn fill_sorted_sets(out: &mut Writer) {
    for key in (0..KEYS).map(|n| format!("z:{n}")) {
        let pairs = (0..10).flat_map(|score| [score.to_string(), out.key("member", 30)]);
        let words: Vec<_> = ["ZADD".to_owned(), key].into_iter().chain(pairs).collect();
        out.command(&words.iter().map(String::as_str).collect::<Vec<_>>());
    }
}

fn store(out: &mut Writer, key: &str, bytes: usize) {
    out.command(&["SET", key, &"v".repeat(bytes), "EX", "3600"]);
}

fn cache(out: &mut Writer) {
    cache_of(out, 100, KEYS);
}

fn cache_of(out: &mut Writer, value_bytes: usize, keys: u32) {
    let key = out.key("c", keys);
    if out.rng.u8(..4) == 0 { store(out, &key, value_bytes) } else { out.command(&["GET", &key]) }
}

fn session(out: &mut Writer) {
    let key = out.key("s", KEYS);
    out.command(&["HGETALL", &key]);
    out.command(&["MULTI"]);
    out.command(&["HSET", &key, "seen", "1700000000", "csrf", &"t".repeat(32)]);
    out.command(&["EXPIRE", &key, "1800"]);
    out.command(&["EXEC"]);
}

fn rate_limit(out: &mut Writer) {
    let key = out.key("rate", KEYS);
    out.command(&["EVALSHA", &sha(LIMIT), "1", &key, "60000"]);
}

fn lock(out: &mut Writer) {
    let key = out.key("lock", KEYS);
    out.command(&["SET", &key, "token", "NX", "PX", "30000"]);
    out.command(&["EVALSHA", &sha(UNLOCK), "1", &key, "token"]);
}

fn reliable_queue(out: &mut Writer) {
    let (waiting, working, stats) =
        (out.key("wait", 16), out.key("work", 64), out.key("stats", 16));
    out.command(&["LPUSH", &waiting, PAYLOAD]);
    out.command(&["LMOVE", &waiting, &working, "RIGHT", "LEFT"]);
    out.command(&["HINCRBY", &stats, "done", "1"]);
    out.command(&["LREM", &working, "1", PAYLOAD]);
}

fn mixed(out: &mut Writer) {
    match out.rng.u8(..100) {
        ..90 => cache(out),
        90..94 => session(out),
        94..97 => rate_limit(out),
        97.. => reliable_queue(out),
    }
}

fn lmove(out: &mut Writer) {
    let (from, to) = (out.key("l", KEYS), out.key("l", KEYS));
    out.command(&["LMOVE", &from, &to, "LEFT", "RIGHT"]);
}

fn zunion(out: &mut Writer) {
    let (first, second) = (out.key("z", KEYS), out.key("z", KEYS));
    out.command(&["ZUNION", "2", &first, &second]);
}

fn scripted_queue(out: &mut Writer) {
    let prefix = format!("jobs:{{{}}}:", out.rng.u8(..64));
    let [id, waiting, active] = ["id", "wait", "active"].map(|name| format!("{prefix}{name}"));
    out.command(&["EVALSHA", &sha(JOB), "3", &id, &waiting, &active, &prefix, PAYLOAD]);
}
