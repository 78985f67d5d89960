//! The two formats: real peers' samples, round trips, and seeded damage.

use bytes::Bytes;
use fastrand::Rng;

use super::wire::{self, Body, Claim, Gossip, Header, Message, Publication, Rumour, flag, mark};
use super::*;

fn id(digit: char) -> Id {
    Id::parse(digit.to_string().repeat(Id::BYTES).as_bytes()).unwrap()
}

/// `A` to `D` stand for ids.
fn expand(text: &str) -> String {
    let lower = |text: &str, name: char| {
        text.replace(&format!("<{name}>"), id(name.to_ascii_lowercase()).as_str())
    };
    "ABCD".chars().fold(text.to_owned(), |text, name| lower(&text, name))
}

const REDIS_7: &str = "\
<A> 10.0.0.1:7000@17000,a.test myself,master - 0 0 3 connected 0-100 105 [5->-<B>] [200-<-<B>]
<B> 10.0.0.2:7001@17001 master,fail - 1797742291462 1797742291361 2 disconnected 200-16383
<C> :0@0 slave,fail?,noaddr,nofailover <A> 0 0 3 disconnected
vars currentEpoch 4 lastVoteEpoch 2
";
const REDIS_8: &str = "\
<A> 10.0.0.1:7000@17000,a.test,tls-port=0,nodename=one,shard-id=<D> myself,master - 0 0 3 connected 0-100 105 [5->-<B>] [200-<-<B>]
<B> 10.0.0.2:7001@17001,,tls-port=0,shard-id=<B> master,fail - 0 0 2 disconnected 200-16383
<C> :0@0,,tls-port=0,shard-id=<D> slave,noaddr,nofailover <A> 0 0 3 disconnected
vars currentEpoch 4 lastVoteEpoch 2
";
const VALKEY: &str = "\
<C> :0@0,,tls-port=0,shard-id=<D> slave,noaddr,nofailover <A> 0 0 3 disconnected
<B> 10.0.0.2:7001@17001,,availability-zone=z,client-ipv4=192.0.2.1,tls-port=0,shard-id=<B> master,fail - 0 0 2 connected 200-16383
<A> 10.0.0.1:7000@17000,a.test,tls-port=0,nodename=one,shard-id=<D> myself,master - 0 0 3 connected 0-100 105 [5->-<B>] [200-<-<B>]
vars currentEpoch 4 lastVoteEpoch 2
";

fn start(file: &[u8]) -> Result<Machine, nodes_file::Damage> {
    let saved = nodes_file::read(file, false)?;
    let me = saved.as_ref().map(|roster| roster.me().clone());
    let (address, labels) = me.map(|me| (me.address, me.labels)).unwrap_or_default();
    let options = Options { address, labels, node_timeout: 1000, ..Options::default() };
    Ok(Machine::new(saved, options, Time::default(), Rng::with_seed(1)))
}

#[test]
fn every_peers_file_is_read_and_written_in_redis_8s_form() {
    let rewritten = |file| start(expand(file).as_bytes()).unwrap().nodes_file();
    assert_eq!(rewritten(REDIS_8), expand(REDIS_8));
    assert_eq!(rewritten(VALKEY), expand(REDIS_8));
    let unnamed = REDIS_8.replace("nodename=one,", "").replace("<D>", "<A>");
    assert_eq!(rewritten(REDIS_7), expand(&unnamed));
}

#[test]
fn only_names_that_redis_can_start_with_are_kept() {
    for (name, kept) in [("é/a_1", "é/a_1"), ("a:b", ""), ("a#b", "")] {
        let machine = start(expand(&REDIS_8.replace("one", name)).as_bytes()).unwrap();
        assert_eq!(machine.roster().me().labels.nickname, kept);
        let labels = Labels { nickname: name.into(), ..Labels::default() };
        let body = Body::Ping(Gossip { labels, ..Gossip::default() });
        let frame = encode(&Message { body, ..messages().remove(0) }, false);
        let heard = wire::decode(&frame, false).unwrap().unwrap();
        assert_eq!(heard.body.gossip().unwrap().labels.nickname, kept);
    }
}

#[test]
fn the_first_port_is_of_the_kind_that_is_not_named() {
    for (address, is_tls, ports) in [
        ("::1:1@3", false, (1, 0)),
        ("::1:1@3", true, (0, 1)),
        ("::1:1@3,,tls-port=2", true, (1, 2)),
        ("::1:1@3,,tcp-port=2", false, (2, 1)),
    ] {
        let file = expand(&format!("<A> {address} myself,master - 0 0 0 connected"));
        let roster = nodes_file::read(file.as_bytes(), is_tls).unwrap().unwrap();
        assert_eq!(roster.me().address, Address::new("::1".into(), ports, 3, false));
    }
}

#[test]
fn a_damaged_file_is_refused_by_line() {
    for (old, new, line, what) in [
        ("200-16383", "100-16383", 2, "a slot has two owners"),
        ("200-16383", "200-16384", 2, "a slot is invalid"),
        ("master,fail", "master,new", 2, "a flag is unknown"),
        ("master,fail", "myself,master", 2, "two nodes are marked as myself"),
        ("myself,", "", 4, "no node is marked as myself"),
        ("<C> :", "<B> :", 3, "a node is listed twice"),
        (" 0 0 3 disconnected", "", 3, "it is incomplete"),
        ("lastVoteEpoch 2", "lastVoteEpoch", 4, "it is incomplete"),
    ] {
        let found = start(expand(&REDIS_8.replace(old, new)).as_bytes()).err();
        assert_eq!(found, Some(nodes_file::Damage { line, what }));
    }
}

fn messages() -> Vec<Message> {
    let address = Address { ip: "10.0.0.2".into(), port: 7001, tls_port: 7443, bus_port: 17001 };
    let header = Header {
        sender: id('b'),
        primary: None,
        address: address.clone(),
        current_epoch: 5,
        epoch: 5,
        slots: (50..=9000).collect(),
        offset: 77,
        flags: flag::PRIMARY,
        marks: mark::EXTENSIONS,
        is_down: true,
    };
    let labels = Labels {
        hostname: "b.test12".into(),
        nickname: "two".into(),
        client_ipv4: "192.0.2.1".into(),
        client_ipv6: "::1".into(),
        client_port: 1,
        client_tls_port: 2,
    };
    let rumour = |id| Rumour { id, address: address.clone(), flags: 6, pinged: 1, answered: 2 };
    let rumours = "acd".chars().map(id).map(rumour).collect();
    let gossip = Gossip { rumours, labels, shard: Some(id('d')), forgotten: vec![(id('e'), 9)] };
    let publish = |is_sharded| {
        Body::Publish(Publication { is_sharded, channel: "c".into(), message: Bytes::new() })
    };
    let bodies = [
        Body::Ping(gossip.clone()),
        Body::Pong(gossip.clone()),
        Body::Meet(gossip),
        Body::Fail(id('c')),
        publish(false),
        Body::VoteRequest,
        Body::Vote,
        Body::Update(Claim { owner: id('c'), epoch: 9, slots: (0..=110).collect() }),
        Body::PauseRequest,
    ];
    let replica = Header { sender: id('c'), primary: Some(id('a')), ..header.clone() };
    let from =
        |header: Header| bodies.clone().map(|body| Message { header: Some(header.clone()), body });
    let light = Message { header: None, body: publish(true) };
    from(header).into_iter().chain(from(replica)).chain([light]).collect()
}

fn encode(message: &Message, is_tls: bool) -> Vec<u8> {
    wire::encode(message.header.as_ref(), &message.body, is_tls).into()
}

#[test]
fn every_message_is_read_as_it_was_written() {
    for (message, is_tls) in messages().into_iter().zip([false, true].into_iter().cycle()) {
        let frame = encode(&message, is_tls);
        assert_eq!(wire::frame_length(&frame[..15]), Ok(None));
        assert_eq!(wire::frame_length(&frame[..16]), Ok(Some(frame.len())));
        assert_eq!(wire::decode(&frame, is_tls), Ok(Some(message)));
    }
}

/// The offsets are those of a `MEET` from Redis 7.0. The last two extensions are added to it.
#[test]
fn a_real_peers_message_is_read_without_what_is_unknown() {
    let mut frame = vec![0; 2256];
    let mut put = |at: usize, bytes: &[u8]| frame[at..][..bytes.len()].copy_from_slice(bytes);
    put(0, b"RCmb\0\0\x09\x20\0\x01\x69\xdd\0\x02");
    put(40, id('a').as_str().as_bytes());
    put(80, &[0b110]);
    put(2214, &[0, 3]);
    put(2248, b"\x90\xed\0\x11\x01\x04");
    frame.extend(b"\0\0\0\x18\0\0\0\0host27101\0\0\0\0\0\0\0");
    frame.extend([b"\0\0\0\x30\0\x04\0\0", id('f').as_str().as_bytes()].concat());
    frame.extend(b"\0\0\0\x08\x01\0\0\0");
    let Message { header, body } = wire::decode(&frame, false).unwrap().unwrap();
    let labels = Labels { hostname: "host27101".into(), ..Labels::default() };
    assert_eq!(body, Body::Meet(Gossip { labels, ..Gossip::default() }));
    let Header { sender, address, slots, .. } = header.unwrap();
    assert_eq!((sender, address.port, address.bus_port), (id('a'), 27101, 37101));
    assert_eq!(slots, [1, 2].into_iter().collect());
    frame[13] = 99;
    assert_eq!(wire::decode(&frame, false), Ok(None));
}

fn damage(rng: &mut Rng, bytes: &mut Vec<u8>, alphabet: &[u8]) {
    for _ in 0..rng.usize(1..4) {
        let at = match rng.usize(..bytes.len()) {
            // Most of a message is its slots, where any bit will do.
            at @ 80..2128 if bytes.starts_with(b"RCmb") => at % 80,
            at => at,
        };
        match rng.u8(..8) {
            0 if bytes.len() > 1 => _ = bytes.remove(at),
            1 => bytes.insert(at, *rng.choice(alphabet).unwrap()),
            2 => bytes[at] = rng.u8(..),
            _ => bytes[at] = *rng.choice(alphabet).unwrap(),
        }
    }
}

/// Whatever a node has come to believe, it can start again from what it saves.
fn assert_restarts(machine: &Machine) {
    let file = machine.nodes_file();
    let again = start(file.as_bytes()).unwrap_or_else(|damage| panic!("{damage} in\n{file}"));
    assert_eq!(again.roster().me().slots, machine.roster().me().slots);
}

#[test]
fn no_damaged_message_breaks_a_node() {
    let (mut rng, messages, mut understood) = (Rng::with_seed(1), messages(), 0);
    for _ in 0..150 {
        let mut machine = start(expand(REDIS_8).as_bytes()).unwrap();
        for step in 0..40 {
            let mut frame = encode(rng.choice(&messages).unwrap(), false);
            damage(&mut rng, &mut frame, b"\0\x01\x02\xff abc\n,");
            let Ok(Some(message)) = wire::decode(&frame, false) else { continue };
            let ends = Ends { local_ip: "10.0.0.1".into(), remote_ip: "10.0.0.2".into() };
            let links = machine.links();
            let link = rng.choice(&links).filter(|_| rng.bool()).map(|link| link.id);
            let link = link.unwrap_or_else(|| machine.accepted(ends));
            machine.observe(Time { monotonic: step * 300, unix: 0 }, Data::default());
            machine.connected(link);
            machine.receive(link, message);
            machine.tick();
            understood += 1;
        }
        assert_restarts(&machine);
    }
    assert!(understood > 1000);
}

#[test]
fn no_damaged_file_breaks_a_node() {
    let (mut rng, mut read) = (Rng::with_seed(1), 0);
    for sample in [REDIS_7, REDIS_8, VALKEY].repeat(500) {
        let mut file = expand(sample).into_bytes();
        damage(&mut rng, &mut file, b"019abc-,:@=[]<> \n");
        if let Ok(mut machine) = start(&file) {
            machine.tick();
            assert_restarts(&machine);
            read += 1;
        }
    }
    assert!(read > 100);
}

#[test]
fn a_set_of_slots_is_listed_in_runs() {
    let runs = [0..=0, 2..=63, 65..=128, 16320..=16383];
    let set: SlotSet = runs.iter().cloned().flatten().collect();
    assert_eq!(set.ranges().collect::<Vec<_>>(), runs);
    assert_eq!((set.len(), SlotSet::default().ranges().count()), (191, 0));
}
