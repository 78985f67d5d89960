//! How much memory objects in hashes and large sorted sets take.

use crate::support::gauges::figure;
use crate::support::{Client, Request, Server, assert_same_data, dataset};

const OBJECTS: usize = 3000;
const FIELDS: usize = 34;
/// An object's values take 240 bytes, and its names would take 500 more.
const MAX_OBJECT_BYTES: usize = 400;

fn run<R: Request>(client: &mut Client, commands: impl Iterator<Item = R>) {
    let mut commands = commands.peekable();
    while commands.peek().is_some() {
        let replies = client.pipeline(commands.by_ref().take(100));
        assert!(!replies.iter().any(|reply| reply.failed()));
    }
}

fn field(object: usize, field: usize) -> String {
    format!(" attribute_{field:04} v{:05}", object + field)
}

fn whole_objects() -> impl Iterator<Item = String> {
    (0..OBJECTS)
        .map(|n| format!("HSET user:{n}{}", String::from_iter((0..FIELDS).map(|it| field(n, it)))))
}

fn bytes_per_object(client: &mut Client) -> usize {
    let sizes = client.pipeline((0..OBJECTS).map(|n| format!("MEMORY USAGE user:{n}")));
    sizes.iter().map(|size| size.int() as usize).sum::<usize>() / OBJECTS
}

#[test]
fn objects_share_their_names_when_written_loaded_or_restored() {
    let mut server = Server::start(2, &[]);
    let mut client = server.client();
    let empty = figure(&mut client, "used_memory");
    run(&mut client, whole_objects());
    assert!(figure(&mut client, "used_memory") < empty + OBJECTS * MAX_OBJECT_BYTES + (512 << 10));
    assert!(bytes_per_object(&mut client) < MAX_OBJECT_BYTES);
    let names = Vec::from_iter((0..FIELDS).map(|field| format!("attribute_{field:04}")));
    assert_eq!(client.call("HKEYS user:2999").texts(), names);
    client.call("OBJECT ENCODING user:2999").is("listpack");
    let before = dataset(&mut client);

    client.call("SAVE").is_ok();
    server.restart();
    let mut client = server.client();
    assert!(bytes_per_object(&mut client) < MAX_OBJECT_BYTES);

    let payloads = client.pipeline((0..OBJECTS).map(|n| format!("DUMP user:{n}")));
    client.call("FLUSHALL").is_ok();
    let restore = |n: usize| {
        let key = format!("user:{n}");
        [b"RESTORE", key.as_bytes(), b"0", payloads[n].bytes()].map(<[u8]>::to_vec).to_vec()
    };
    run(&mut client, (0..OBJECTS).map(restore));
    assert!(bytes_per_object(&mut client) < MAX_OBJECT_BYTES);
    assert_same_data(&before, &dataset(&mut client));
}

#[test]
fn objects_that_gain_fields_by_turns_share_their_names() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    for turn in 0..FIELDS {
        run(&mut client, (0..OBJECTS).map(|n| format!("HSET user:{n}{}", field(n, turn))));
    }
    assert!(bytes_per_object(&mut client) < MAX_OBJECT_BYTES);
}

#[test]
fn a_sorted_set_of_integers_takes_less_than_34_bytes_a_member() {
    const MEMBERS: usize = 200_000;
    let server = Server::start(1, &[]);
    let (mut client, mut rng) = (server.client(), fastrand::Rng::with_seed(1));
    let empty = figure(&mut client, "used_memory");
    let add = |first: usize| {
        let pairs =
            (first..first + 20).map(|n| format!(" {} {}", rng.u32(..1_000_000), 999_999 - n));
        format!("ZADD board{}", String::from_iter(pairs))
    };
    run(&mut client, (0..MEMBERS).step_by(20).map(add));
    client.call("ZCARD board").is(MEMBERS as i64);
    assert!(figure(&mut client, "used_memory") < empty + 34 * MEMBERS);
}
