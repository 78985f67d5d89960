//! What the clients of one run will send.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::slots::Maps;
use crate::config::Settings;
use crate::keyspace::slot_of;

/// Commands separated by `, `, and the parts of one that go together by `; `. See [`Plan::fill`]
/// for the words that start with `$`.
type Templates = &'static str;

/// Every element is pushed once, and leaves only in a reply.
pub const QUEUES: Templates = "LPUSH $l $e, RPUSH $l $e $e $e, RPUSH $l $e, LPOP $l, RPOP $l 2, \
    LMOVE $l $l $end $end, LMPOP 2 $l $l $end COUNT 2, BLPOP $l $wait, BRPOP $l $l $l $wait, \
    BLMOVE $l $l $end $end $wait, BRPOPLPUSH $l $l $wait, BLMPOP $wait 2 $l $l $end COUNT 2, \
    ZADD $z $n $e, ZADD $z $n $e $n $e, ZPOPMIN $z, BZPOPMIN $z $wait, BZPOPMAX $z $z $wait, \
    BZMPOP $wait 2 $z $z MIN COUNT 2, BLMOVEM $l $l $end $end $wait EXACTLY 3 BULK, \
    BLMOVEM $l $l $end $end $wait COUNT 2 OBO, LMOVEM $l $l $end $end COUNT 2 OBO, \
    BZMOVE $z $z MIN $wait, BZMOVE $z $z MAX $wait COUNT 2, ZMOVE $z $z BYSCORE 1 2, \
    LLEN $l, CLIENT UNBLOCK $id, CLIENT UNBLOCK $id ERROR";

/// For clients that only wait, and for the others, whose pipelines look at what waiters have done.
const WAITING: Templates = "BLMOVE $l $l $end $end $wait, BLMOVE $l $l $end $end 5, \
    BRPOP $l $l $wait; MULTI; RPUSH $l $e; INCR $k; EXEC; BLPOP $l $wait; MULTI; GET $k; EXEC, \
    BLPOP $l $wait; MULTI; LLEN $l; LMOVE $l $l $end $end; EXEC; MULTI; EXEC, \
    BLPOP $l $l 5, BLMOVEM $l $l $end $end 5 EXACTLY 2 OBO";
const FEEDING: Templates = "RPUSH $l $e; LMOVE $l $l $end $end; LLEN $l; LLEN $l, LPOP $l 9, \
    MULTI; RPUSH $l $e; MGET $k $k; EXEC; LPOP $l; LPOP $l, LPUSH $l $e; LPOP $l; LPOP $l";

pub const DATA: Templates = "SET $k $n, GET $k, INCR $k, APPEND $k $n, MSET $k $n $k $n $k $n, \
    MGET $k $k $k, MSETNX $k $n $k $n, DEL $any $any, UNLINK $any, EXISTS $any $any $any, \
    SET $any $n, TYPE $any, RENAME $any $any, RENAME $l $l, RENAMENX $z $z, COPY $l $l REPLACE, \
    RPUSH $l $e $e, LRANGE $l 0 -1, LTRIM $l 0 1, RPOPLPUSH $l $l, SORT $l ALPHA STORE $l, \
    SORT $s BY nosort GET k*, HSET $h $n $e, HINCRBY $h total 1, HDEL $h $n, HGETALL $h, \
    SADD $s $n $n, SREM $s $n, SMOVE $s $s $n, SINTER $s $s, SUNIONSTORE $s $s $s, \
    ZINCRBY $z 1 $n, ZRANGE $z 0 -1 WITHSCORES, ZUNION 2 $z $z WITHSCORES, ZDIFF 2 $z $z, \
    ZINTERSTORE $z 2 $z $s, ZUNIONSTORE $z 2 $z $z WEIGHTS 2 1, ZRANGESTORE $z $z 0 1, PING, \
    HIMPORT PREPARE f a $n; HIMPORT SET $h f $e $n, HIMPORT DISCARD f, HIMPORT SET $h f $n $n";

pub const STREAMS: Templates = "XADD $x * n $e, XADD $x MAXLEN 2 * n $e, XRANGE $x - +, DEL $x $x, \
    XREAD BLOCK $ms STREAMS $x $, XREAD BLOCK 0 STREAMS $x $x $ $, XGROUP DESTROY $x g, \
    XGROUP CREATE $x g 0 MKSTREAM; XREADGROUP GROUP g $n BLOCK $ms STREAMS $x >, XPENDING $x g, \
    XGROUP CREATE $x g $ MKSTREAM; XREADGROUP GROUP g $n COUNT 1 BLOCK 0 STREAMS $x $x > >";

pub const DATABASES: Templates = "SELECT $db, MOVE $any $db, COPY $l $l DB $db, DBSIZE, FLUSHDB, \
    SELECT $db; RPUSH $l $e; SELECT $db";

/// The order in which `SWAPDB` serves different keys is unspecified, so no waiter here has two.
const SWAPS: Templates = "SWAPDB 0 1, SWAPDB 1 0; LRANGE $l 0 -1, FLUSHALL, BLPOP $l $wait, \
    BZPOPMIN $z $wait, ZADD $z $n $e, LPUSH $l $e";

/// When the sweep finds a key is unspecified, so nothing that could tell goes with these.
pub const EXPIRY: Templates = "SET $k $n PX $ms, PEXPIRE $any $ms, PEXPIRE $l $ms, PTTL $any, \
    PERSIST $any, GETEX $k PX $ms, HSET $h $n $e; HPEXPIRE $h $ms FIELDS 2 $n $n, SELECT $db";

/// Most of these touch keys that they have not declared.
pub const SCRIPTS: Templates = "EVAL return~redis.call('RPUSH',KEYS[1],ARGV[1]) 1 $l $e, \
    EVAL return~redis.call('LPUSH',ARGV[1],redis.call('INCR',KEYS[1])) 1 $k $l, \
    EVAL redis.call('RPUSH',KEYS[1],1);return~redis.call('LPOP',KEYS[2]) 2 $l $l, \
    EVAL redis.call('SELECT',ARGV[2]);return~redis.call('ZADD',ARGV[1],1,2) 0 $z $db, \
    EVAL return~{redis.call('BLPOP',ARGV[1],0),redis.call('MGET',ARGV[2],ARGV[3])} 0 $l $k $k";

/// No waiter here has two keys, so what spans shards borrows keys, with their waiters and watchers.
const LOANS: Templates = "LMOVE $l $l $end $end, RPUSH $l $e $e; LMOVE $l $l $end $end; LLEN $l, \
    BLPOP $l $wait, BLPOP $l $wait; RPUSH $l $e; GET $k, LMPOP 3 $l $l $l $end, MSETNX $k $n $k $n, \
    RENAME $l $l, RENAME $k $k; MGET $k $k, DEL $l $k, INCR $k, SELECT $db, SELECT $db; LPOP $l, \
    MOVE $l $db, BZPOPMIN $z $wait, ZADD $z $n $e; ZUNIONSTORE $z 2 $z $z, PUBLISH $c $e, \
    EXPIRE $any 0, MSETNX $k $n $k $n; PEXPIREAT $k 1, RENAME $k $k; SET $k $n PXAT 1, \
    COPY $k $k; GETEX $k PXAT 1, HSET $h $n $e; RENAME $h $h; HEXPIRE $h 0 FIELDS 1 $n, \
    RPUSH $l $e; LMOVE $l $l $end $end; EXPIRE $l -1";

/// These name only their declared keys, so they run beside others once they are cached.
const NARROW_SCRIPTS: Templates = "EVAL return~redis.call('INCR',KEYS[1]) 1 $k, \
    EVAL return~redis.call('LMOVE',KEYS[1],KEYS[2],'LEFT','RIGHT') 2 $l $l, \
    EVAL return~redis.call('RPUSH',KEYS[2],redis.call('INCR',KEYS[1])) 2 $k $l; LLEN $l, \
    EVAL for~i=1,#KEYS~do~redis.call('RPUSH',KEYS[i],ARGV[1])~end 3 $l $l $l $e, \
    EVAL for~i=1,2~do~redis.call('INCR',KEYS[1])~end 1 $k; GET $k, EVAL return~1 0, SCRIPT FLUSH";

/// Under `script-keys tagged`. Each `$t` has a `$u` with its tag, and the last script strays.
const TAGGED_SCRIPTS: Templates = "LPOP $u, LMOVE $u $l $end $end, BLPOP $u $wait, LLEN $u, \
    BLMOVE $u $l $end $end $wait, RPOPLPUSH $l $t, BRPOP $t $u $wait, \
    EVAL return~redis.call('RPUSH','u'..KEYS[1]:sub(2),ARGV[1]) 1 $t $e, \
    EVAL return~redis.call('RPUSH','u'..KEYS[1]:sub(2),ARGV[1]) 1 $t $e; LLEN $l; LLEN $u, \
    EVAL return~redis.call('RPOPLPUSH','u'..KEYS[1]:sub(2),KEYS[2]) 2 $t $t, \
    EVAL redis.call('RPUSH',KEYS[1],1);return~redis.pcall('LPOP',ARGV[1]) 1 $t $l";

/// In a cluster. `$v` is in the slot of the key before it.
const SLOTS: Templates = "RPUSH $t $e, LPUSH $u $e $e, LPOP $t, LLEN $u, INCR $k, GET $k, \
    ASKING; RPUSH $t $e, ASKING; LMOVE $t $v $end $end; LLEN $v, LMOVE $t $v $end $end, \
    LMOVE $t $u $end $end, MGET $k $k, DEL $t $v, BLPOP $u $wait, BRPOP $t $v $wait; LLEN $v, \
    BLMOVE $t $v $end $end $wait, ASKING; BLPOP $t $wait; ASKING; RPUSH $v $e, BLPOP $t $u $wait, \
    MULTI; RPUSH $t $e; LPOP $v; EXEC, ASKING; MULTI; RPUSH $t $e; RPUSH $v $e; EXEC; LLEN $v, \
    WATCH $t; MULTI; LPOP $v; WATCH $u; EXEC, MULTI; LLEN $t; SPUBLISH $v $e; EXEC, \
    SPUBLISH $t $e, DBSIZE, SORT $t ALPHA STORE $v, \
    EVAL return~redis.call('RPOPLPUSH',KEYS[1],KEYS[2]) 2 $t $v, \
    EVAL return~redis.call('RPUSH','u'..KEYS[1]:sub(2),ARGV[1]) 1 $t $e, \
    ASKING; EVAL redis.call('RPUSH',KEYS[1],1);return~redis.pcall('LPOP',ARGV[1]) 1 $t $u, \
    EVAL return~{redis.pcall('INCR',ARGV[1]),redis.pcall('LPOP',ARGV[2])} 0 $k $t";

const MESSAGES: Templates = "PUBLISH $c $e, SET $k $n; PUBLISH $c $e, PUBSUB NUMSUB $c";

/// No two patterns match one channel, since their order would be unspecified.
const LISTENING: Templates = "SUBSCRIBE $c, UNSUBSCRIBE $c, PSUBSCRIBE c*, PUNSUBSCRIBE c*, \
    PSUBSCRIBE __keyspace*, PSUBSCRIBE __keyevent*, PUNSUBSCRIBE __keyspace*";

/// A listener gets these replies in their exact place among its messages.
const WHILE_LISTENING: Templates = "GET $k, MSET $k $n $k $n, LMOVE $l $l $end $end, \
    BLPOP $l $l $wait, PUBLISH $c $e, PING";

/// A client that caches gets its invalidations in their exact place among its replies.
const TRACKING: Templates = "CLIENT TRACKING ON, CLIENT TRACKING ON NOLOOP, \
    CLIENT TRACKING ON OPTIN, CLIENT TRACKING ON OPTOUT, CLIENT TRACKING ON BCAST PREFIX k";
const CACHING: Templates = "GET $k, GET $k; GET $k, MGET $k $k $k, LRANGE $l 0 -1, HGETALL $h, \
    EXISTS $any $any, INCR $k, CLIENT CACHING YES; GET $k, CLIENT CACHING NO; MGET $k $k, \
    MULTI; GET $k; INCR $k; LLEN $l; EXEC, BLPOP $l $wait, PING, \
    EVAL return~redis.call('GET',KEYS[1]) 1 $k";

/// The first letters of the keys of lists, sorted sets, sets, hashes, strings and streams.
const KINDS: [char; 6] = ['l', 'z', 's', 'h', 'k', 'x'];
/// Lists whose names have a tag, which depends on their number.
const TAGGED_KINDS: [char; 2] = ['t', 'u'];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Workload {
    Queues,
    Mixed,
    Messages,
    Expiry,
    Swaps,
    Scripts,
    Links,
    Loans,
    LoansWithExpiry,
    NarrowScripts,
    TaggedScripts,
    Tracking,
    /// It has a test of its own.
    Slots,
}

impl Workload {
    pub const ALL: [Self; 12] = [
        Self::Queues,
        Self::Mixed,
        Self::Messages,
        Self::Expiry,
        Self::Swaps,
        Self::Scripts,
        Self::Links,
        Self::Loans,
        Self::LoansWithExpiry,
        Self::NarrowScripts,
        Self::TaggedScripts,
        Self::Tracking,
    ];

    pub fn has_expiry(self) -> bool {
        self.templates().contains(&EXPIRY)
    }

    fn templates(self) -> &'static [Templates] {
        match self {
            Self::Queues => &[QUEUES],
            Self::Mixed => &[QUEUES, DATA, STREAMS, DATABASES],
            Self::Messages => &[QUEUES, DATA, STREAMS, MESSAGES, MESSAGES, MESSAGES],
            Self::Expiry => &[QUEUES, DATA, EXPIRY, EXPIRY, EXPIRY],
            Self::Swaps => &[DATA, DATABASES, SWAPS, SWAPS, SWAPS],
            Self::Scripts => &[QUEUES, DATABASES, SCRIPTS, SCRIPTS],
            Self::Links => &[FEEDING],
            Self::Slots => &[SLOTS],
            Self::Tracking => &[DATA, DATA, QUEUES, NARROW_SCRIPTS],
            Self::Loans => &[LOANS, LOANS, DATA],
            Self::LoansWithExpiry => &[LOANS, EXPIRY],
            Self::NarrowScripts => {
                &[NARROW_SCRIPTS, NARROW_SCRIPTS, NARROW_SCRIPTS, SCRIPTS, LOANS]
            }
            Self::TaggedScripts => &[TAGGED_SCRIPTS, TAGGED_SCRIPTS, NARROW_SCRIPTS],
        }
    }
}

/// One client's requests, in pipelines.
pub struct Script {
    pub home: usize,
    pub pipelines: Vec<Vec<String>>,
    pub listens: bool,
}

pub struct Plan {
    pub workload: Workload,
    pub shards: usize,
    pub journal: bool,
    pub scripts: Vec<Script>,
    pub maps: Maps,
    clients: usize,
    keys_per_kind: usize,
    /// Part of each key's name, so that every run places its keys differently.
    salt: u16,
    elements: usize,
    /// The number of the last key that was named.
    last_key: usize,
}

impl Plan {
    pub fn new(workload: Workload, rng: &mut Rng) -> Self {
        // A link's keys must sometimes share a shard.
        let sizes =
            if workload == Workload::Links { &[3, 4][..] } else { &[2, 4, 4, 4, 8, 8, 16, 64] };
        let most_shards = pick(rng, sizes);
        let mut plan = Self {
            workload,
            shards: rng.usize(most_shards / 2..=most_shards),
            journal: rng.u8(..3) == 0,
            scripts: Vec::new(),
            clients: rng.usize(3..=8),
            keys_per_kind: rng.usize(2..=4),
            salt: rng.u16(..),
            elements: 0,
            last_key: 0,
            maps: Maps::default(),
        };
        if workload == Workload::Slots {
            let slots: BTreeSet<_> = plan.keys().map(|key| slot_of(key.as_bytes())).collect();
            plan.maps = Maps::new(slots.into_iter().collect(), rng);
        }
        // A run that uses only some of the commands makes those meet more often.
        let (all, rarity) = (split(workload.templates()), rng.u8(1..=4));
        let mut chosen: Vec<_> = all.iter().copied().filter(|_| rng.u8(..rarity) == 0).collect();
        chosen.push(pick(rng, &all));
        // Clients that share a loop share turns.
        let homes = rng.usize(1..=plan.shards);
        let waiting = split(&[WAITING]);
        for number in 0..plan.clients {
            let waits = workload == Workload::Links && number % 3 == 0;
            let templates = if waits { &waiting } else { &chosen };
            let listens =
                matches!(workload, Workload::Messages | Workload::Tracking) && rng.u8(..3) == 0;
            let pipelines = if listens { plan.listener(rng) } else { plan.worker(templates, rng) };
            plan.scripts.push(Script { home: rng.usize(..homes), pipelines, listens });
        }
        plan
    }

    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        let events = if self.workload == Workload::Messages { "KEAn" } else { "" };
        let script_keys = if self.workload == Workload::TaggedScripts { "tagged" } else { "any" };
        // A command that was slow in real time must not change what the run does.
        for (name, value) in [
            ("databases", "2"),
            ("script-keys", script_keys),
            ("notify-keyspace-events", events),
            ("slowlog-log-slower-than", "-1"),
            ("busy-reply-threshold", "0"),
        ] {
            settings.set_at_start(name, value).expect("the setting is valid");
        }
        settings.cluster_enabled = self.workload == Workload::Slots;
        settings.cluster_allow_reads_when_down = self.salt.is_multiple_of(2);
        settings
    }

    pub fn keys(&self) -> impl Iterator<Item = String> {
        let has_tags = matches!(self.workload, Workload::TaggedScripts | Workload::Slots);
        let tagged = if has_tags { &TAGGED_KINDS[..] } else { &[] };
        KINDS
            .iter()
            .chain(tagged)
            .flat_map(move |&kind| (0..self.keys_per_kind).map(move |n| self.key(kind, n)))
    }

    /// Commands that show all the data.
    pub fn survey(&self) -> Vec<String> {
        let show = |key: String| match key.as_bytes()[0] {
            // A stream's dump has times of delivery, which a journal need not keep.
            b'x' => [format!("XRANGE {key} - +"), format!("XPENDING {key} g")],
            b'l' if self.workload == Workload::Queues => {
                [format!("LRANGE {key} 0 -1"), format!("TYPE {key}")]
            }
            b'z' if self.workload == Workload::Queues => {
                [format!("ZRANGE {key} 0 -1 WITHSCORES"), format!("TYPE {key}")]
            }
            _ => [format!("DUMP {key}"), format!("PEXPIRETIME {key}")],
        };
        let database = |db| [format!("SELECT {db}")].into_iter().chain(self.keys().flat_map(show));
        (0..if self.workload == Workload::Slots { 1 } else { 2 }).flat_map(database).collect()
    }

    fn key(&self, kind: char, number: usize) -> String {
        match TAGGED_KINDS.contains(&kind) {
            true => format!("{kind}{{{number}:{}}}", self.salt),
            false => format!("{kind}{number}:{}", self.salt),
        }
    }

    pub fn worker(&mut self, templates: &[&str], rng: &mut Rng) -> Vec<Vec<String>> {
        let mut pipelines = Vec::new();
        if rng.u8(..4) == 0 {
            pipelines.push(vec!["HELLO 3".to_owned()]);
        }
        for _ in 0..rng.usize(2..10) {
            let mut pipeline = Vec::new();
            for _ in 0..pick(rng, &[1, 1, 2, 3, 8]) {
                if !matches!(self.workload, Workload::Queues | Workload::Links) && rng.u8(..6) == 0
                {
                    pipelines.push(std::mem::take(&mut pipeline));
                    pipeline = self.transaction(templates, pipelines.last_mut(), rng);
                } else {
                    pipeline.extend(self.expand(pick(rng, templates), rng));
                }
            }
            // The size of a batch decides which loop runs it, and whether that loop is woken.
            if rng.u8(..48) == 0 {
                let filler = self.expand("LLEN $l", rng).remove(0);
                pipeline.extend(vec![filler; pick(rng, &[20, 20, 20, 300])]);
            }
            pipelines.push(pipeline);
        }
        pipelines
    }

    /// A `WATCH` goes at the end of the pipeline before, which leaves others time to trip it.
    fn transaction(
        &mut self,
        templates: &[&str],
        before: Option<&mut Vec<String>>,
        rng: &mut Rng,
    ) -> Vec<String> {
        if let Some(before) = before {
            let watch = ["PING", "WATCH $any", "WATCH $l $k", "WATCH $l; UNWATCH"];
            before.extend(self.expand(pick(rng, &watch), rng));
        }
        let mut commands = vec!["MULTI".to_owned()];
        for _ in 0..rng.usize(1..=4) {
            commands.extend(self.expand(pick(rng, templates), rng));
        }
        commands.push(if rng.u8(..10) == 0 { "DISCARD" } else { "EXEC" }.to_owned());
        commands
    }

    fn listener(&mut self, rng: &mut Rng) -> Vec<Vec<String>> {
        let (protocol, templates) = match self.workload {
            Workload::Tracking => (3, split(&[CACHING])),
            _ if rng.bool() => (3, split(&[LISTENING, WHILE_LISTENING])),
            _ => (2, split(&[LISTENING])),
        };
        let mut pipelines = vec![vec![format!("HELLO {protocol}")]];
        if self.workload == Workload::Tracking {
            pipelines[0].push(pick(rng, &split(&[TRACKING])).to_owned());
        }
        for _ in 0..rng.usize(2..10) {
            let commands = (0..rng.usize(1..=3)).map(|_| self.expand(pick(rng, &templates), rng));
            pipelines.push(commands.flatten().collect());
        }
        pipelines
    }

    fn expand(&mut self, template: &str, rng: &mut Rng) -> Vec<String> {
        let command = |command: &str| {
            command.split(' ').map(|word| self.fill(word, rng)).collect::<Vec<_>>().join(" ")
        };
        template.split("; ").map(command).collect()
    }

    fn fill(&mut self, word: &str, rng: &mut Rng) -> String {
        let number = rng.usize(..self.keys_per_kind);
        match word {
            "$l" | "$z" | "$s" | "$h" | "$k" | "$x" | "$t" | "$u" => {
                self.last_key = number;
                self.key(word.as_bytes()[1].into(), number)
            }
            "$v" => self.key('u', self.last_key),
            "$any" => self.key(pick(rng, &KINDS[..KINDS.len() - 1]), number),
            "$e" => {
                self.elements += 1;
                format!("e{}", self.elements)
            }
            "$n" => number.to_string(),
            "$c" => format!("c{}", number % 2),
            "$db" => rng.u8(..2).to_string(),
            "$id" => rng.usize(1..=self.clients).to_string(),
            "$end" => pick(rng, &["LEFT", "RIGHT"]).to_owned(),
            "$ms" => pick(rng, &["1", "3", "10", "100"]).to_owned(),
            "$wait" => pick(rng, &["0", "0.001", "0.003", "0.01", "0.1", "5"]).to_owned(),
            _ => word.to_owned(),
        }
    }
}

pub fn split(groups: &[Templates]) -> Vec<&'static str> {
    groups.iter().flat_map(|group| group.split(", ")).collect()
}

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}
