//! Replays the logs and replication streams that random commands of every family leave behind.

use std::fs;

use tempfile::TempDir;

use super::generate::Generator;
use super::{Peer, TINY_LIMITS, families, setting};
use crate::support::{Client, Dataset, Launch, REDIS_8, Request, Server, dataset, wait_until};

const COMMANDS_BETWEEN_CHECKS: usize = 1000;
const BRIEF_MS: u64 = 3;
const PRIMARY: &[&str] = &[
    "--appendonly",
    "yes",
    // Otherwise Redis puts off writing its log while a sync is slow.
    "--appendfsync",
    "no",
    "--repl-diskless-sync-delay",
    "0",
    "--auto-aof-rewrite-percentage",
    "0",
];
/// What only Redis 8 can replay.
const REDIS_8_WORDS: &[&str] = &[
    "DELREF",
    "ACKED",
    "XDELEX",
    "XACKDEL",
    "XNACK",
    "XCFGSET",
    "XIDMPRECORD",
    "IDMP",
    "IDMPAUTO",
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Make {
    Sherd,
    Redis7,
    Redis8,
    Valkey,
}

impl Make {
    fn launch(self, threads: usize) -> Launch {
        match self {
            Make::Sherd => Launch::sherd(threads),
            Make::Redis7 => Launch::peer("redis-server"),
            Make::Redis8 => Launch::peer(REDIS_8),
            Make::Valkey => Launch::peer("valkey-server"),
        }
    }

    /// With other encodings than the primary's, since no copy may depend on them.
    fn launch_copy(self) -> Launch {
        // A HyperLogLog's encoding is its value.
        let usual = ["--hll-sparse-max-bytes", "3000"];
        let tiny: Vec<_> = TINY_LIMITS.split_whitespace().chain(usual).collect();
        self.launch(3).flags(if self == Make::Sherd { &tiny } else { &[] })
    }
}

/// Sends about `count` commands, and gives some keys and fields a time that passes meanwhile.
fn play(client: &mut Client, generator: &mut Generator, count: usize, shunned: &[&str]) {
    let mut rng = fastrand::Rng::with_seed(count as u64);
    let mut sent = 0;
    while sent < count {
        let mut commands = generator.pipeline();
        commands.retain(|command| shunned.iter().all(|word| command.position(word).is_none()));
        let mut requests = Vec::new();
        for command in &commands {
            if let Some(key) = command.keys().next().filter(|_| rng.u8(..40) == 0) {
                let about = |name: &str, rest: &str| {
                    [name.words(), vec![key.clone()], format!("{BRIEF_MS} {rest}").words()].concat()
                };
                let is_for_fields = !shunned.contains(&"HPEXPIRE") && key.starts_with(b"hash");
                requests.push(match is_for_fields {
                    true => about("HPEXPIRE", "FIELDS 4 m0 m1 m2 m3"),
                    false => about("PEXPIRE", ""),
                });
            }
            // What a command would wait for may have expired, and nothing waits in a transaction.
            let may_block = command.name.starts_with('B') || command.position("BLOCK").is_some();
            requests.extend(may_block.then(|| "MULTI".words()));
            requests.push(command.words.clone());
            requests.extend(may_block.then(|| "EXEC".words()));
        }
        sent += commands.len();
        client.pipeline(requests);
    }
    std::thread::sleep(std::time::Duration::from_millis(BRIEF_MS + 2));
}

fn offset(server: &Server) -> u64 {
    server.client().info_field("master_repl_offset").parse().unwrap()
}

fn checked_data(server: &Server) -> Dataset {
    let errors = server.client().info_field("unexpected_error_replies");
    assert_eq!(errors, "0", "commands have failed:\n{}", server.log());
    dataset(&mut server.client())
}

fn load_log(primary: &Server, make: Make) -> Dataset {
    let dir = TempDir::new().unwrap();
    let copy = dir.path().join("appendonlydir");
    fs::create_dir(&copy).unwrap();
    for file in fs::read_dir(primary.dir().join("appendonlydir")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), copy.join(file.file_name())).unwrap();
    }
    checked_data(&make.launch_copy().dir(dir.path()).flags(&["--appendonly", "yes"]).start())
}

/// A peer's own copy is not always faithful, as with a stream's groups. There either will do.
#[track_caller]
fn assert_copies(original: &Dataset, own: Option<Dataset>, copy: &Dataset) {
    let own = own.as_ref().unwrap_or(original);
    for key in original.keys().chain(copy.keys()).filter(|&key| copy.get(key) != own.get(key)) {
        assert_eq!(original.get(key), copy.get(key), "{key:?}, against {:?}", own.get(key));
    }
}

fn compare(source: Make, copy: Make, default_commands: usize) {
    let involves = |make| source == make || copy == make;
    let (mut families, mut shunned) = (families::all(), Vec::new());
    if involves(Make::Redis7) {
        families.retain(|&family| family != "hash_expiry");
        shunned.push("HPEXPIRE");
    }
    if matches!(copy, Make::Redis7 | Make::Valkey) {
        shunned.extend(REDIS_8_WORDS);
    } else if matches!(source, Make::Redis7 | Make::Valkey) {
        // They let a group have read more than was added. Redis 8 and Sherd cap that count.
        shunned.extend(["ENTRIESREAD", "ENTRIESADDED"]);
    }
    let grammar = if source == Make::Valkey { Peer::Valkey } else { Peer::Redis };
    let mut generator = Generator::new(setting("DIFF_SEED", 1), &families, grammar);
    let primary = source.launch(2).flags(PRIMARY).start();
    let address = ["--replicaof", "127.0.0.1", &primary.port().to_string()];
    let follow = |make: Make| {
        let replica = make.launch_copy().flags(&address).start();
        wait_until("the link", || replica.client().info_field("master_link_status") == "up");
        replica
    };
    let (replica, witness) = (follow(copy), (source != Make::Sherd).then(|| follow(source)));
    let mut client = primary.client();
    for round in 0..setting("DIFF_COMMANDS", default_commands).div_ceil(COMMANDS_BETWEEN_CHECKS) {
        println!("{copy:?} copies {source:?}, round {round}");
        play(&mut client, &mut generator, COMMANDS_BETWEEN_CHECKS + round, &shunned);
        if copy == Make::Sherd {
            play(&mut replica.client(), &mut generator, 200, &shunned);
        }
        // Reading has the primary delete what has expired.
        let original = dataset(&mut primary.client());
        let (sent, replicas) = (offset(&primary), witness.iter().chain([&replica]));
        replicas.for_each(|one| wait_until("a replica to catch up", || offset(one) >= sent));
        assert_copies(&original, witness.as_ref().map(checked_data), &checked_data(&replica));
        let own = witness.is_some().then(|| load_log(&primary, source));
        assert_copies(&original, own, &load_log(&primary, copy));
    }
    assert_eq!(client.info_field("sync_full"), (1 + witness.iter().count()).to_string());
}

#[test]
fn sherd_copies_sherd() {
    compare(Make::Sherd, Make::Sherd, 3000);
}

macro_rules! with_peers {
    ($($name:ident: $source:ident, $copy:ident;)*) => {$(
        #[test]
        #[ignore = "needs redis-server, redis-8.10 and valkey-server"]
        fn $name() {
            compare(Make::$source, Make::$copy, 12_000);
        }
    )*};
}

with_peers! {
    sherd_copies_redis_7: Redis7, Sherd;
    sherd_copies_redis_8: Redis8, Sherd;
    sherd_copies_valkey: Valkey, Sherd;
    redis_7_copies_sherd: Sherd, Redis7;
    redis_8_copies_sherd: Sherd, Redis8;
    valkey_copies_sherd: Sherd, Valkey;
}
