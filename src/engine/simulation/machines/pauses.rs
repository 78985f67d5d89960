//! `CLIENT PAUSE`: from its own transaction on, the data stands still.

use super::super::workload::pick;
use super::Run;
use super::crowd::await_beat;
use super::process::Process;
use super::talk::{pause, poll};
use super::witness::marks;
use crate::base::os::simulated::kernel;

const PAUSE: &str = "CLIENT PAUSE 600000 WRITE";

impl Run {
    pub fn pause_clients(&mut self) {
        let rng = &mut self.rng;
        match (rng.u8(..4), &self.replica) {
            (0, _) => {
                let mode = pick(rng, &["ALL", "WRITE"]);
                self.primary.call(&format!("CLIENT PAUSE {} {mode}", rng.u8(1..50)));
            }
            (1 | 2, Some(replica)) => {
                // A full sync goes on during a pause.
                let full_syncs = self.primary.info("stats", "sync_full");
                let is_up = replica.info("replication", "master_link_status") == "up";
                let mut writer = self.primary.talk();
                let mark = self.story.next_mark();
                let stood_still = stands_still(replica, || {
                    if writer.call("CLIENT ID").starts_with(b":") {
                        writer.call(&mark);
                    }
                });
                writer.hang_up();
                self.talks.push(writer);
                let has_synced = !is_up || self.primary.info("stats", "sync_full") != full_syncs;
                assert!(stood_still || has_synced, "a replica's data changed during a pause");
            }
            _ => assert!(stands_still(&self.primary, || ()), "the data changed during a pause"),
        }
    }
}

/// Pauses writes for a while, just as the clients send theirs, and has `meanwhile` run in the pause.
fn stands_still(server: &Process, meanwhile: impl FnOnce()) -> bool {
    let look = ["MULTI", "SELECT 0", "GET mark", "SELECT 1", "GET mark", "EXEC"].map(String::from);
    let (mut talk, mut pausing) = (server.talk(), look.to_vec());
    pausing.insert(kernel::random(1) as usize, PAUSE.into());
    talk.call("CLIENT ID");
    await_beat();
    let first = talk.pipeline(&pausing);
    let is_paused = talk.exchanges.iter().all(|one| one.reply.first().is_some_and(|&b| b != b'-'));
    meanwhile();
    pause([100, 10_000, 400_000][kernel::random(2) as usize]);
    let second = talk.pipeline(&look);
    // It has taken effect by the end of the pipeline that asked for it.
    let (history, mut ahead) = (server.trace.history(), 1 + pausing.len());
    let mut since = history.iter().skip_while(|ran| {
        ahead -= usize::from(Some(ran.client) == talk.id());
        ahead > 0
    });
    let is_still = since.all(|ran| ran.changes.is_empty())
        && (marks(&first) == marks(&second) || !second.starts_with(b"*"));
    poll("the pause ends", || {
        server.call("SCRIPT KILL");
        server.call("CLIENT UNPAUSE").starts_with('+')
    });
    is_still || !is_paused
}
