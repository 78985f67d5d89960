//! Plays one seed against both servers and reports where they differ.

use std::collections::HashSet;

use super::compare::{Difference, Judge, same_entry};
use super::families::DATABASES_USED;
use super::generate::{Command, Generator};
use crate::support::{Client, Reply, Request, Server, dataset};

const HISTORY_SHOWN: usize = 8;
const COMMANDS_BETWEEN_DUMPS: usize = 2000;

/// The differences seen so far, each kind once.
pub struct Findings {
    kinds: HashSet<String>,
    limit: usize,
}

impl Findings {
    pub fn new(limit: usize) -> Findings {
        Findings { kinds: HashSet::new(), limit }
    }

    pub fn count(&self) -> usize {
        self.kinds.len()
    }
}

/// What makes two differences the same: the start of an error, or else the type of the reply.
fn kind_of(reply: &Reply) -> String {
    match reply {
        Reply::Error(text) => text.chars().take(20).collect(),
        other => format!("{:?}", std::mem::discriminant(other)),
    }
}

pub struct Run<'a> {
    /// Sherd, then the peer.
    servers: [&'a Server; 2],
    clients: [Client; 2],
    findings: &'a mut Findings,
    /// Each command with the peer's reply.
    history: Vec<(Command, Reply)>,
    /// Keys that may differ because of a difference that is already known.
    tainted: HashSet<Vec<u8>>,
}

impl<'a> Run<'a> {
    pub fn new(servers: [&'a Server; 2], protocol: u8, findings: &'a mut Findings) -> Run<'a> {
        let clients = servers.map(|server| {
            let mut client = server.client();
            client.call("FLUSHALL").is_ok();
            if protocol == 3 { client.resp3() } else { client }
        });
        Run { servers, clients, findings, history: Vec::new(), tainted: HashSet::new() }
    }

    pub fn play(mut self, mut generator: Generator, commands: usize) {
        let mut next_dump = COMMANDS_BETWEEN_DUMPS;
        while self.history.len() < commands && self.findings.count() < self.findings.limit {
            self.compare_replies(generator.pipeline());
            if self.history.len() >= next_dump.min(commands) {
                next_dump += COMMANDS_BETWEEN_DUMPS;
                self.compare_data();
            }
        }
    }

    fn compare_replies(&mut self, pipeline: Vec<Command>) {
        for client in &mut self.clients {
            client.send_all(pipeline.iter().map(|command| &command.words));
        }
        let mut judge = Judge::default();
        let mut keyspace_differs = false;
        for (index, command) in pipeline.iter().enumerate() {
            let [ours, theirs] = [0, 1].map(|side| self.read(side, &pipeline[index..]));
            for difference in judge.check(command, &ours, &theirs) {
                keyspace_differs |= difference.0.keys().next().is_none();
                self.note(difference, keyspace_differs && !self.tainted.is_empty());
            }
            if command.keys().any(|key| self.tainted.contains(key)) {
                self.tainted.extend(command.keys().cloned());
            }
            self.history.push((command.clone(), theirs));
        }
        self.forget_tainted(keyspace_differs);
    }

    fn read(&mut self, side: usize, unanswered: &[Command]) -> Reply {
        self.clients[side].try_read().unwrap_or_else(|error| {
            for command in unanswered {
                println!("  unanswered: {:.200}", command.words.show());
            }
            panic!("{} stopped answering: {error}", ["Sherd", "the peer"][side])
        })
    }

    fn note(&mut self, (command, ours, theirs): Difference, may_be_echo: bool) {
        let keys: Vec<_> = command.keys().cloned().collect();
        if !may_be_echo && !keys.iter().any(|key| self.tainted.contains(key)) {
            let kind = format!("{} {} {}", command.name, kind_of(&ours), kind_of(&theirs));
            self.report(kind, &command.words.show(), &keys, [Some(&ours), Some(&theirs)]);
        }
        self.tainted.extend(keys);
    }

    fn compare_data(&mut self) {
        let [ours, theirs] = self.servers.map(|server| dataset(&mut server.client()));
        let mut differs = false;
        for place in ours.keys().chain(theirs.keys()) {
            let entries = [ours.get(place), theirs.get(place)];
            if !matches!(entries, [Some(a), Some(b)] if same_entry(a, b)) {
                let (db, key) = place;
                let kind = entries[0].or(entries[1]).unwrap().items()[0].text();
                let subject = format!("the {kind} {key} in database {db}");
                self.report(kind, &subject, &[key.clone().into_bytes()], entries);
                differs = true;
            }
        }
        self.forget_tainted(differs);
    }

    fn report(&mut self, kind: String, subject: &str, keys: &[Vec<u8>], got: [Option<&Reply>; 2]) {
        if self.findings.count() >= self.findings.limit || !self.findings.kinds.insert(kind) {
            return;
        }
        let show = |reply: Option<&Reply>| reply.map_or("nothing".into(), |it| format!("{it:?}"));
        println!("\nDIFFERENCE after {} commands: {subject:.400}", self.history.len());
        println!("  sherd: {:.600}\n  peer:  {:.600}", show(got[0]), show(got[1]));
        let related = self.history.iter().rev().filter(|(command, reply)| {
            let shares_a_key = keys.is_empty() || command.keys().any(|key| keys.contains(key));
            shares_a_key && !reply.failed() && command.name != "WATCH"
        });
        for (command, reply) in related.take(HISTORY_SHOWN).collect::<Vec<_>>().iter().rev() {
            println!("    earlier: {:.140} -> {:.80}", command.words.show(), show(Some(reply)));
        }
    }

    /// Makes the servers equal again, so that one fault is not reported as many.
    fn forget_tainted(&mut self, everything: bool) {
        let mut repairs = Vec::new();
        if everything {
            repairs.push("FLUSHALL".words());
        }
        for key in self.tainted.drain() {
            for db in 0..DATABASES_USED {
                repairs.extend([format!("SELECT {db}").words(), vec![b"DEL".into(), key.clone()]]);
            }
        }
        if !repairs.is_empty() {
            repairs.extend(["UNWATCH".words(), "SELECT 0".words()]);
            for client in &mut self.clients {
                client.pipeline(&repairs);
            }
        }
    }
}
