//! A fence falls even if the request that raised it never runs.

use super::lockstep::{Lockstep, encode};
use crate::config::Settings;
use crate::engine::{Origin, Runner};
use crate::server::client::{Delivery, Endpoint, Message};
use crate::server::gate;

/// No output is ever written.
fn cycle(loops: &mut [(Origin, Runner)], times: usize) {
    for _ in 0..times {
        for (origin, runner) in &mut *loops {
            runner.run(origin.submit(), &mut || ());
            origin.receive();
        }
    }
}

#[test]
fn a_client_that_is_dismissed_with_replies_unread_leaves_no_fence_up() {
    // The message comes before, while and after the loops heed the fence.
    for cycles_before in 0..4 {
        let (server, mut loops) = Lockstep::new(Settings::default(), 3).into_parts();
        let id = server.next_client_id();
        let slot = loops[0].0.open(id, Endpoint::default());
        for (command, cycles) in [("PING", 4), ("CLIENT PAUSE 1000", cycles_before)] {
            let request = encode(command);
            loops[0].0.serve(slot, |buffer| {
                buffer[..request.len()].copy_from_slice(&request);
                request.len()
            });
            cycle(&mut loops, cycles);
        }
        assert_ne!(server.gates() & gate::FENCED, 0);
        let client = server.clients.lock()[&id].clone();
        server.engine.deliver(Delivery { client, message: Message::CloseAfterReply });
        cycle(&mut loops, 4);
        assert_eq!(server.gates() & gate::FENCED, 0, "after {cycles_before} cycles");
    }
}
