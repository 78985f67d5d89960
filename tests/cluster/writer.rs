//! Load that notices a lost or doubled write.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicUsize};
use std::thread;
use std::time::Duration;

use crate::support::cluster::redirect;
use crate::support::{Client, Reply, wait_until};

const KEYS: usize = 200;

/// Counts up some keys in turn, as a cluster client would, and checks every count.
#[derive(Default)]
pub struct Writer {
    /// The port of a node that is running.
    pub entry: AtomicU16,
    rounds: AtomicUsize,
    is_done: AtomicBool,
}

impl Writer {
    pub fn during(port: u16, body: impl FnOnce(&Writer)) {
        struct Finish<'a>(&'a Writer);
        impl Drop for Finish<'_> {
            fn drop(&mut self) {
                self.0.is_done.store(true, SeqCst);
            }
        }
        let writer = Writer { entry: port.into(), ..Writer::default() };
        thread::scope(|scope| {
            let _finish = Finish(&writer);
            scope.spawn(|| {
                let _finish = Finish(&writer);
                writer.run();
            });
            writer.wait_for_round();
            body(&writer);
            writer.wait_for_round();
        });
    }

    /// Until every key has been written again.
    pub fn wait_for_round(&self) {
        let start = self.rounds.load(SeqCst);
        wait_until("a round of writes", || {
            assert!(!self.is_done.load(SeqCst), "the writer has failed");
            self.rounds.load(SeqCst) > start + 1
        });
    }

    fn run(&self) {
        let (mut clients, mut ports) = (HashMap::new(), [self.entry.load(SeqCst); KEYS]);
        while !self.is_done.load(SeqCst) {
            let round = self.rounds.load(SeqCst);
            for (key, port) in ports.iter_mut().enumerate() {
                self.call(&mut clients, port, &format!("INCR key:{key}")).is(round as i64 + 1);
                // The nodes need the processor too.
                if key % 10 == 0 {
                    thread::sleep(Duration::from_millis(2));
                }
            }
            self.rounds.fetch_add(1, SeqCst);
        }
    }

    fn call(&self, clients: &mut HashMap<u16, Client>, home: &mut u16, request: &str) -> Reply {
        let (mut port, mut is_asking, mut reply) = (*home, false, Reply::Null);
        wait_until("a write to be taken", || {
            let client = match clients.entry(port) {
                Entry::Occupied(entry) => Ok(entry.into_mut()),
                Entry::Vacant(entry) => Client::connect(port).map(|client| entry.insert(client)),
            };
            let answer = client.and_then(|client| {
                if is_asking {
                    client.try_call("ASKING")?;
                }
                client.try_call(request)
            });
            reply = answer.unwrap_or_else(|_| {
                clients.remove(&port);
                Reply::Error("CLUSTERDOWN".into())
            });
            let Reply::Error(error) = &reply else { return true };
            let is_passing = ["CLUSTERDOWN", "LOADING"].iter().any(|it| error.starts_with(it));
            let next = redirect(&reply).or(is_passing.then(|| (self.entry.load(SeqCst), false)));
            (port, is_asking) = next.unwrap_or_else(|| panic!("{request}: {error}"));
            *home = if is_asking { *home } else { port };
            false
        });
        reply
    }
}
