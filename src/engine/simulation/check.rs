//! What must be true of a run once it has ended.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Ran;
use super::event_loop::{Event, Stage};
use super::lockstep::{Lockstep, encode};
use super::visitor::{Line, Visitor};
use super::workload::{Plan, Workload};
use super::world::World;
use crate::config::Settings;
use crate::server::client::Endpoint;

pub fn all(plan: &Plan, world: &mut World) {
    let sizes = || vec![["DBSIZE", "SELECT 1", "DBSIZE"].map(String::from).to_vec()];
    let sizes_before = world.ask(sizes()).received.clone();
    let data = world.ask(vec![plan.survey()]).received.clone();
    assert_same(&sizes_before, &world.ask(sizes()).received, "the sweep left an expired key");
    world.stage.visitors.iter().for_each(|visitor| commands_were_understood(plan, visitor));
    if plan.workload == Workload::Queues {
        elements_are_conserved(&world.stage.visitors);
    }
    let has_two_instants = plan.workload.has_expiry() && world.trace.has_lagging_part();
    if !(world.stage.has_put_back || has_two_instants) {
        one_shard_agrees(plan, &world.stage, &world.trace.history());
    }
    if plan.journal {
        journal_rebuilds(plan, world, &data);
    }
    nothing_is_left(plan, world);
}

/// For a run whose replies depend on when the sweep came.
pub fn end_state(plan: &Plan, world: &mut World) {
    let data = world.ask(vec![plan.survey()]).received.clone();
    world.stage.visitors.iter().for_each(|visitor| commands_were_understood(plan, visitor));
    if plan.journal {
        journal_rebuilds(plan, world, &data);
    }
    nothing_is_left(plan, world);
}

/// A mistake in a template would otherwise give the same error everywhere, and pass.
fn commands_were_understood(plan: &Plan, visitor: &Visitor) {
    for (command, reply) in visitor.answers() {
        let mistakes = ["-ERR unknown", "-ERR wrong number", "-ERR syntax", "-EXECABORT"];
        // A redirection aborts a transaction.
        let mistakes = &mistakes[..mistakes.len() - usize::from(plan.workload == Workload::Slots)];
        let is_mistake = mistakes.iter().any(|mistake| reply.starts_with(mistake.as_bytes()));
        assert!(!is_mistake, "{command}: {}", reply.escape_ascii());
    }
}

/// Each element that was pushed was popped by exactly one client, or is still there.
fn elements_are_conserved(visitors: &[Visitor]) {
    let is_element = |word: &&[u8]| word.starts_with(b"e");
    let commands = visitors.iter().flat_map(|visitor| &visitor.commands[..visitor.ordered]);
    let words = commands.flat_map(|command| command.split(' ').map(str::as_bytes));
    let mut pushed: Vec<_> = words.filter(is_element).collect();
    let answers = visitors.iter().flat_map(Visitor::answers);
    let takings = answers.filter(|(name, _)| !name.contains("MOVE") && !name.contains("POPLPUSH"));
    let words = takings.flat_map(|(_, reply)| reply.split(u8::is_ascii_whitespace));
    let mut found: Vec<_> = words.filter(is_element).collect();
    pushed.sort_unstable();
    found.sort_unstable();
    assert_same(&found.join(&b' '), &pushed.join(&b' '), "an element was lost or duplicated");
}

/// Runs the history on one shard, one request at a time. Every client must get the same bytes.
fn one_shard_agrees(plan: &Plan, stage: &Stage, ran: &[Ran]) {
    // By visitor, the time at which each of its requests ran.
    let mut times_ms = vec![Vec::new(); stage.visitors.len() + 1];
    for each in ran.iter().filter(|each| !each.is_later_part) {
        times_ms[each.client as usize].push(each.now_ms);
    }
    let mut serial = Lockstep::new(plan.settings(), 1);
    let lines: Vec<Arc<Line>> = stage.visitors.iter().map(|_| Arc::default()).collect();
    lines.iter().for_each(|line| _ = serial.connect(0, line.endpoint()));
    let timer = serial.connect(0, Endpoint::default());
    let mut has_ended = false;
    // Hanging up acts at once, not in order. A wait that it cut short had taken nothing, but its
    // retries may have left a trace, such as a consumer. So here the client goes after the last.
    let (mut hanging_up, mut closing) = (Vec::new(), Vec::new());
    let is_due = |number: &mut usize| {
        lines[*number].retries.load(Relaxed) >= stage.visitors[*number].line.retries.load(Relaxed)
    };
    for &(now, event) in &stage.history {
        closing.extract_if(.., is_due).for_each(|number| serial.close(number));
        serial.now = now;
        let (number, index) = match event {
            Event::Request { visitor, index } => (visitor, index),
            Event::Map(number) => {
                serial.server.engine.submit(serial.server.all_shards(), plan.maps.task(number));
                serial.settle();
                continue;
            }
            Event::Timeout { visitor } => {
                serial.exchange(timer, &encode(&format!("CLIENT UNBLOCK {}", visitor + 1)));
                continue;
            }
        };
        // Before the checks' own requests, the plan's clients have left and its keys have expired.
        if number >= plan.scripts.len() && !std::mem::replace(&mut has_ended, true) {
            (0..plan.scripts.len()).for_each(|connection| serial.close(connection));
            serial.exchange(timer, &survey(plan));
        }
        let visitor = &stage.visitors[number];
        if visitor.line.passed_over_at.load(Relaxed) == index + 1 {
            hanging_up.push(number);
        }
        for number in hanging_up.extract_if(.., is_due) {
            lines[number].hung_up.store(true, Relaxed);
        }
        serial.now.unix_ms = times_ms[number + 1][index];
        serial.send(number, visitor.request(index));
        serial.settle();
        if visitor.abandoned && !visitor.listens && visitor.ordered == index + 1 {
            closing.push(number);
        }
    }
    for (number, visitor) in stage.visitors.iter().enumerate() {
        let fault = format!("visitor {number} got other bytes than one shard gives");
        assert_same(&visitor.received, serial.received(number), &fault);
    }
}

fn journal_rebuilds(plan: &Plan, world: &World, data: &[u8]) {
    // Its clock is still at the start, so only what the journal deletes expires.
    let mut rebuilt = Lockstep::new(Settings { cluster_enabled: false, ..plan.settings() }, 1);
    let connection = rebuilt.connect(0, Endpoint::default());
    rebuilt.exchange(connection, &world.disk.0.lock());
    rebuilt.now = world.stage.now;
    let rebuilt_data = rebuilt.exchange(connection, &survey(plan));
    assert_same(rebuilt_data, data, "the journal rebuilds other data");
}

fn survey(plan: &Plan) -> Vec<u8> {
    plan.survey().iter().flat_map(|command| encode(command)).collect()
}

/// `INFO` answers only if every shard is back in its place.
fn nothing_is_left(plan: &Plan, world: &mut World) {
    let info = world.ask(vec![vec!["INFO clients".to_owned()]]).received.clone();
    let info = String::from_utf8_lossy(&info);
    for field in ["blocked_clients", "total_blocking_keys", "total_watched_keys"] {
        assert!(info.contains(&format!("\n{field}:0\r")), "{field} is not 0: {info}");
    }
    // A link would make a command on its key go to other inboxes too.
    let inboxes =
        |world: &World| world.server.stats.iter().map(|each| each.inboxes.get()).sum::<u64>();
    let probes: Vec<_> = plan.keys().map(|key| vec![format!("TYPE {key}")]).collect();
    let expected = inboxes(world) + probes.len() as u64;
    world.ask(probes);
    assert!(inboxes(world) <= expected, "a link is left");
    assert_eq!(world.server.journal.is_ordered(), plan.journal, "a feed is left");
    for (number, visitor) in world.stage.visitors.iter().enumerate() {
        assert_eq!(visitor.client.strong_count(), 0, "something still refers to visitor {number}");
    }
}

#[track_caller]
pub fn assert_same(got: &[u8], expected: &[u8], fault: &str) {
    const CONTEXT_BYTES: usize = 100;
    if got != expected {
        let at = got.iter().zip(expected).take_while(|(got, expected)| got == expected).count();
        let around = |bytes: &[u8]| {
            let window = at.saturating_sub(CONTEXT_BYTES)..bytes.len().min(at + CONTEXT_BYTES);
            bytes[window].escape_ascii().to_string()
        };
        panic!("{fault}, at byte {at}\n     got {}\nexpected {}", around(got), around(expected));
    }
}
