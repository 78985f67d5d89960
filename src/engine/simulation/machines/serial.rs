//! Running the primary's history on one shard, a request at a time, and comparing the replies.
//!
//! What the primary chose or could not help is taken from its trace: when a request ran, whether it
//! was refused, and which keys it deleted of its own accord.

use std::collections::BTreeMap;

use memchr::memmem;

use super::super::Ran;
use super::super::check::assert_same;
use super::super::lockstep::{Lockstep, encode};
use super::story::Story;
use super::talk::{Exchange, Talk};
use super::troubles::Trouble;
use crate::server::client::Endpoint;

const REFUSALS: [&str; 4] = ["MISCONF ", "OOM ", "BUSY ", "Script killed"];
/// These have nothing to do with the data.
const ASIDES: [&str; 5] = ["CLIENT", "WAIT", "SAVE", "BGSAVE", "BGREWRITEAOF"];
const NULLS: [&[u8]; 3] = [b"*-1\r\n", b"$-1\r\n", b"_\r\n"];

struct Speaker<'a> {
    connection: usize,
    unplayed: std::slice::Iter<'a, Exchange>,
    is_in_transaction: bool,
    /// Its last request, which one shard has yet to answer.
    waiting: Option<&'a Exchange>,
}

struct Replay<'a> {
    serial: Lockstep,
    /// The connection that does what the server did by itself.
    own: usize,
    /// A failing disk may have had clients cut off, at no particular place.
    may_cut_off: bool,
    /// By client id.
    speakers: BTreeMap<u64, Speaker<'a>>,
}

/// `data` is the survey that ends the history. Returns `None` if something happened that has no
/// place in the order, such as putting back what a client that was cut off had popped.
pub fn compare(story: &Story, history: &[Ran], talks: &[Talk], data: &[u8]) -> Option<()> {
    let mut serial = Lockstep::new(story.plan.settings(), 1);
    let own = serial.connect(0, Endpoint::default());
    let speakers = talks.iter().filter_map(|talk| {
        let (id, unplayed) = (talk.id()?, talk.exchanges.iter());
        let connection = serial.connect(0, Endpoint::default());
        Some((id, Speaker { connection, unplayed, is_in_transaction: false, waiting: None }))
    });
    let may_cut_off = story.has(Trouble::FullDisk) || story.has(Trouble::FailedSync);
    let mut replay = Replay { speakers: speakers.collect(), serial, own, may_cut_off };
    for ran in history {
        replay.serial.now.unix_ms = ran.now_ms;
        replay.play(ran)?;
    }
    for speaker in replay.speakers.values_mut() {
        speaker.hear(&replay.serial);
        assert!(speaker.unplayed.all(|rest| rest.reply.is_empty()), "a reply has no request");
    }
    assert_same(data, story.survey_on(&mut replay.serial, own), "one shard ends with other data");
    Some(())
}

fn is_refusal(reply: &[u8]) -> bool {
    REFUSALS.iter().any(|refusal| memmem::find(reply, refusal.as_bytes()).is_some())
}

impl Replay<'_> {
    fn play(&mut self, ran: &Ran) -> Option<()> {
        let Some(speaker) = self.speakers.get_mut(&ran.client) else { return self.delete(ran) };
        if ran.is_later_part {
            return Some(());
        }
        speaker.hear(&self.serial);
        let exchange = speaker.unplayed.next().expect("the server ran what was sent");
        let (command, connection) = (&exchange.command[..], speaker.connection);
        let was_abandoned = ran.reply.is_empty() && !ran.has_blocked;
        if let Some(victim) =
            command.strip_prefix("CLIENT KILL ID ").filter(|_| ran.reply == b":1\r\n")
        {
            let victim = self.speakers.get(&victim.parse().expect("it is a number"));
            victim.inspect(|victim| self.serial.close(victim.connection));
        } else if ASIDES.iter().any(|aside| command.starts_with(aside)) {
            return self.delete(ran);
        } else if was_abandoned || is_refusal(&ran.reply) || is_refusal(&exchange.reply) {
            if ran.reply.starts_with(b"*") && command == "EXEC" || ran.has_blocked {
                return None;
            }
            if speaker.is_in_transaction {
                speaker.is_in_transaction = command != "EXEC";
                let spoiler = if command == "EXEC" { "DISCARD" } else { "NOSUCH" };
                self.serial.exchange(connection, &encode(spoiler));
            }
            return self.delete(ran);
        } else {
            speaker.is_in_transaction |= command == "MULTI";
            speaker.is_in_transaction &= !matches!(command, "EXEC" | "DISCARD");
            speaker.waiting = Some(exchange).filter(|_| !command.starts_with("HELLO"));
            self.serial.exchange(connection, &encode(command));
            // A wait that came to nothing might as well have ended at once.
            if ran.has_blocked && NULLS.contains(&&exchange.reply[..]) {
                self.serial
                    .exchange(self.own, &encode(&format!("CLIENT UNBLOCK {}", connection + 1)));
            } else if ran.has_blocked && exchange.reply.is_empty() && self.may_cut_off {
                return None;
            }
        }
        Some(())
    }

    /// Repeats the expiry and eviction that came with something that is not itself repeated.
    fn delete(&mut self, ran: &Ran) -> Option<()> {
        for (db, change) in &ran.changes {
            let name = change.split(|&byte| byte == b'\n').nth(2)?;
            [&b"DEL\r"[..], b"UNLINK\r", b"HDEL\r"].contains(&name).then_some(())?;
            self.serial
                .exchange(self.own, &[&encode(&format!("SELECT {db}")), &change[..]].concat());
        }
        Some(())
    }
}

impl Speaker<'_> {
    /// Compares the answer to its last request, unless the primary's was lost.
    fn hear(&mut self, serial: &Lockstep) {
        if let Some(exchange) = self.waiting.take().filter(|last| !last.reply.is_empty()) {
            let fault = format!("one shard gives another reply to {}", exchange.command);
            let fault = format!("{fault}, answered at {} us", exchange.answered_us);
            assert_same(&exchange.reply, serial.received(self.connection), &fault);
        }
    }
}
