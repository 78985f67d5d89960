//! How many messages and inboxes a command costs, by the number of shards.

use fastrand::Rng;

use super::lockstep::{Lockstep, encode};
use crate::config::Settings;
use crate::server::client::Endpoint;

const SHARD_COUNTS: [usize; 6] = [2, 4, 8, 16, 32, 64];
const COMMANDS: [&str; 3] = ["SET $ 1", "MGET $ $ $ $", "LMOVE $ $ LEFT RIGHT"];
/// How many connections of each loop are ready at once, and how deep their pipelines are.
const SHAPES: [(usize, usize); 3] = [(1, 1), (1, 16), (4, 128)];
const MIN_COMMANDS: usize = 2048;

/// Messages and inboxes per command, with random keys.
fn measure(template: &str, shards: usize, (ready, depth): (usize, usize)) -> (f64, f64) {
    let (mut engine, mut rng) = (Lockstep::new(Settings::default(), shards), Rng::with_seed(1));
    let connections = shards * ready;
    (0..connections).for_each(|number| _ = engine.connect(number % shards, Endpoint::default()));
    let mut commands = 0;
    while commands < MIN_COMMANDS {
        for number in 0..connections * depth {
            let word = |word: &str| word.replace('$', &format!("key:{}", rng.u32(..)));
            let words: Vec<_> = template.split(' ').map(word).collect();
            engine.send(number % connections, &encode(&words.join(" ")));
        }
        engine.settle();
        commands += connections * depth;
    }
    let counts = engine.server.stats.iter().map(|each| (each.messages.get(), each.inboxes.get()));
    let (messages, inboxes) = counts.fold((0, 0), |sum, each| (sum.0 + each.0, sum.1 + each.1));
    (messages as f64 / commands as f64, inboxes as f64 / commands as f64)
}

/// Prints the table, which `--nocapture` shows.
#[test]
fn a_turn_costs_a_few_messages_per_shard() {
    println!("Messages / inboxes per command, by shards\n");
    println!("| Command | Ready | Depth | {} |", SHARD_COUNTS.map(|n| n.to_string()).join(" | "));
    println!("|---|---|---|{}", "---|".repeat(SHARD_COUNTS.len()));
    for template in COMMANDS {
        for (ready, depth) in SHAPES {
            let cells = SHARD_COUNTS.map(|shards| {
                let (messages, inboxes) = measure(template, shards, (ready, depth));
                let keys = template.matches('$').count() as f64;
                // A deep turn is cut short once it has 128 requests for each shard, or 512 that
                // borrow keys. Those take two more messages for each shard, to return them.
                let borrows = template.starts_with("LMOVE");
                let turn = if borrows { (ready * depth).min(512) } else { ready * depth };
                let most = keys.min(shards as f64 / turn as f64 + keys / 128.0);
                assert!(inboxes <= most, "{template} on {shards} shards takes {inboxes} inboxes");
                assert!(
                    messages <= if borrows { 6.0 } else { 4.0 } * most,
                    "{template} on {shards}: {messages} messages"
                );
                format!("{messages:.2} / {inboxes:.2}")
            });
            let command = template.replace('$', "k");
            println!("| `{command}` | {ready} | {depth} | {} |", cells.join(" | "));
        }
    }
}
