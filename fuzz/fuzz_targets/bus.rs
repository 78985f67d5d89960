//! The cluster bus: any bytes as a message, and then a node that is sent a series of changed ones.
//! Whatever the node comes to believe, it must be able to start again from what it saves.

#![no_main]

use sherd::internals::cluster::protocol::wire::{self, Body, Claim, Gossip, Header, Rumour};
use sherd::internals::cluster::protocol::*;

const FILE: &[u8] = include_bytes!("../seeds/nodes/redis-8");

fn start(file: &[u8]) -> Machine {
    let options =
        Options { node_timeout: 1000, allows_replica_migration: true, ..Options::default() };
    let saved = nodes_file::read(file, false).unwrap();
    Machine::new(saved, options, Time::default(), fastrand::Rng::with_seed(1))
}

fn id(number: u8) -> Id {
    Id::parse(&[b'a' + number % 4; Id::BYTES]).unwrap()
}

/// A message is longer than a whole input, so each is described by a few bytes.
fn message([kind, nodes, epochs, first, last, flags]: [u8; 6]) -> Vec<u8> {
    let address = Address { ip: "10.0.0.2".into(), port: 1, tls_port: 2, bus_port: 3 };
    let (epoch, other) = (u64::from(epochs & 15), id(nodes >> 2));
    let slots: SlotSet = (u16::from(first) * 64..(u16::from(last) + 1) * 64).collect();
    let rumour =
        Rumour { id: other, address: address.clone(), flags: flags.into(), pinged: 0, answered: 0 };
    let forgotten = Vec::from_iter((kind > 240).then_some((other, 1)));
    let gossip =
        Gossip { rumours: vec![rumour], shard: Some(other), forgotten, ..Gossip::default() };
    let body = match kind % 8 {
        0 => Body::Ping(gossip),
        1 => Body::Pong(gossip),
        2 => Body::Meet(gossip),
        3 => Body::Fail(other),
        4 => Body::VoteRequest,
        5 => Body::Vote,
        6 => Body::Update(Claim { owner: other, epoch, slots: slots.clone() }),
        _ => Body::PauseRequest,
    };
    let header = Header {
        sender: id(nodes),
        primary: (nodes >= 128).then(|| id(nodes >> 4)),
        address,
        current_epoch: (epochs >> 4).into(),
        epoch,
        slots,
        offset: 0,
        flags: u16::from(flags) << 4,
        marks: wire::mark::EXTENSIONS | flags & 3,
        is_down: false,
    };
    wire::encode(Some(&header), &body, false).into()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = wire::decode(data, false);
    let (mut machine, mut time) = (start(FILE), Time::default());
    for step in data.as_chunks::<10>().0 {
        let [description @ .., link, at, byte, delay] = *step;
        let mut frame = message(description);
        // Any byte outside the slots may be changed.
        let at = usize::from(at) + 256 * usize::from(link >> 7);
        if let Some(old) = frame.get_mut(if at < 80 { at } else { at + SlotSet::BYTES }) {
            *old ^= byte;
        }
        let Ok(Some(message)) = wire::decode(&frame, false) else { continue };
        let ends = Ends { local_ip: "10.0.0.1".into(), remote_ip: "10.0.0.2".into() };
        let known = machine.links().get(usize::from(link % 16)).map(|link| link.id);
        let link = known.unwrap_or_else(|| machine.accepted(ends));
        time.monotonic += u64::from(delay) * 8;
        machine.observe(time, Data::default());
        machine.connected(link);
        machine.receive(link, message);
        if delay % 16 == 1 {
            let _ = machine.fail_over([Failover::Agreed, Failover::Force][usize::from(delay >> 7)]);
        }
        machine.tick();
        machine.take_actions();
    }
    let again = start(machine.nodes_file().as_bytes());
    assert_eq!(again.roster().me().slots, machine.roster().me().slots);
});
