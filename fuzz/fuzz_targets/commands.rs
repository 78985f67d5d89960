//! Commands through the engine, one to a line, from three clients on three shards.
//!
//! An empty line sends what has gathered. `@0` to `@2` choose the client, `@x` closes it, `@t` lets
//! a second pass, and `@m` takes a step of compaction on each shard.

#![no_main]

use sherd::internals::memory::Allocator;
use sherd::internals::server::table::ORIGINAL_NAMES;
use sherd::internals::words;
use sherd_fuzz::Machine;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

const THREADS: usize = 3;
/// What is not listed may stop the server, change its settings, or reach a file or another host.
const FAMILIES: &str =
    "list hash sortedset geo string bitmap set stream keyspace transaction pubsub connection";
const OTHERS: &str = "info command slowlog monitor memory time dbsize swapdb";

fn is_allowed(name: &[u8]) -> bool {
    let lists = |list: &str, word: &str| list.split(' ').any(|listed| listed == word);
    ORIGINAL_NAMES.get(name).is_some_and(|spec| {
        spec.name != "migrate" && (lists(FAMILIES, spec.family) || lists(OTHERS, spec.name))
    })
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut machine, mut client) = (Machine::new(THREADS), 0);
    for line in data.split(|&byte| byte == b'\n') {
        match line {
            [] => drop(machine.settle(client)),
            [b'@', digit @ b'0'..=b'2'] => client = usize::from(digit - b'0'),
            b"@x" => machine.hang_up(client),
            b"@m" => machine.compact(),
            b"@t" => machine.pass_time(1000),
            _ => {
                let words = words::split(line).unwrap_or_default();
                if words.first().is_some_and(|name| is_allowed(name)) {
                    machine.queue(client, &words);
                }
            }
        }
    }
    machine.settle(0);
    // Whatever happened, every shard comes back and nobody is left waiting.
    (0..THREADS).for_each(|client| machine.hang_up(client));
    machine.settle(0);
    machine.queue(0, &["CLIENT", "UNPAUSE"]);
    machine.queue(0, &["INFO", "clients"]);
    let info = String::from_utf8_lossy(&machine.settle(0)).into_owned();
    let is_paused = data.to_ascii_lowercase().windows(5).any(|word| word == b"pause");
    assert!(is_paused || info.contains("\nblocked_clients:0\r"), "{info}");
});
