//! What Redis 8 added to streams: idempotent adding, releasing, claiming while reading, deleting
//! with regard to groups, and limits on a whole read.

use super::streams::{fill, ids, ids_read, pending, with_group};
use crate::support::{
    Client, Request, Server, assert_same_data, dataset, for_each_placement, wait_until,
};

const LOGGED: &[&str] = &["--appendonly", "yes"];

/// The data must come back from the log, and then from a snapshot.
#[track_caller]
fn assert_survives(server: &mut Server) {
    let before = dataset(&mut server.client());
    for flags in [LOGGED, &[]] {
        server.client().call("SAVE").is_ok();
        server.restart_with(3, flags);
        assert_same_data(&before, &dataset(&mut server.client()));
    }
}

fn info(client: &mut Client, name: &str) -> i64 {
    client.call("XINFO STREAM s").field(name).int()
}

#[test]
fn a_message_that_is_sent_again_adds_nothing() {
    let mut server = Server::start(2, LOGGED);
    let mut client = server.client();
    client.call("XADD s 1 f v").is("1-0");
    assert_eq!(
        client.call("XINFO STREAM s").items().len(),
        20,
        "older clients know no more fields"
    );
    client.call("XCFGSET s IDMP-MAXSIZE 2 IDMP-DURATION 9000").is_ok();
    let first = client.call("XADD s IDMP p m * f v");
    client.call("XADD s MAXLEN 0 IDMP p m * other fields").is(first.clone());
    assert_ne!(client.call("XADD s IDMP q m * f v"), first);
    let by_content = client.call("XADD s IDMPAUTO p * a 1 b 2");
    client.call("XADD s IDMP p m 9-9 f v").is_error("ERR syntax error, IDMP/IDMPAUTO can be used");
    client.call("XLEN s").is(4);
    assert_survives(&mut server);

    let mut client = server.client();
    client.call("XADD s IDMPAUTO p * b 2 a 1").is(by_content);
    let newest = client.call("XADD s IDMPAUTO p * f v");
    // This is the name that Redis gives that content.
    let name = b"n\x95r\x9e\xe7'\xf0\x81J\xed\xff\xbaUs\x00y".to_vec();
    client.call(["XADD s IDMP p".words(), vec![name], "* x y".words()].concat()).is(newest);
    assert_ne!(client.call("XADD s IDMP p m * f v"), first, "only two are remembered");
    let names = ["pids-tracked", "iids-tracked", "iids-added", "iids-duplicates"];
    assert_eq!(names.map(|name| info(&mut client, name)), [2, 3, 5, 3]);
}

#[test]
fn a_message_is_forgotten_after_its_time() {
    let server = Server::start(2, &["--stream-idmp-duration", "1"]);
    let mut client = server.client();
    client.call("XADD s 5 f v").is("5-0");
    client.call("XIDMPRECORD s p m 5").is_ok();
    wait_until("the message to be forgotten", || info(&mut client, "pids-tracked") == 0);
    assert_ne!(client.call("XADD s IDMP p m * f v"), "5-0".into());
    assert_eq!(info(&mut client, "idmp-duration"), 1);
}

#[test]
fn released_entries_are_claimed_first_and_in_the_order_of_their_release() {
    let (mut server, mut client) = with_group(LOGGED);
    client.call("XNACK s g SILENT IDS 2 3 9").is(1);
    client.call("XNACK s g FATAL IDS 1 1").is(1);
    client.call("XNACK s g FAIL IDS 2 5 9 FORCE RETRYCOUNT 7").is(1);
    let fatal = format!("1-0  {}", i64::MAX);
    assert_eq!(pending(&mut client), [&fatal, "2-0 alice 1", "3-0  0", "5-0  7"]);
    assert_survives(&mut server);

    let mut client = server.client();
    let read = client.call("XREADGROUP GROUP g bob COUNT 4 CLAIM 9000000 STREAMS s >");
    assert_eq!(ids_read(&read, "s"), ["3-0", "1-0", "5-0", "4-0"]);
    let entries = read.items()[0].items()[1].items();
    let deliveries: Vec<_> = entries.iter().map(|entry| entry.items()[3].int()).collect();
    assert_eq!(deliveries, [0, i64::MAX, 7, 0]);
    let read = client.call("XREADGROUP GROUP g bob COUNT 2 CLAIM 0 STREAMS s >");
    assert_eq!(ids_read(&read, "s"), ["2-0", "3-0"]);
}

#[test]
fn a_waiting_reader_claims_what_is_released_or_grows_idle() {
    for_each_placement(|server, p| {
        let (mut client, mut waiter, key) = (server.client(), server.client(), format!("{p}s"));
        client.pipeline(
            [&key, &format!("{p}t")].map(|key| format!("XGROUP CREATE {key} g 0 MKSTREAM")),
        );
        fill(&mut client, &key, 1, "v");
        client.call(format!("XREADGROUP GROUP g alice STREAMS {key} >"));
        let wait = |ms| format!("XREADGROUP GROUP g bob BLOCK 0 CLAIM {ms} STREAMS {p}t {key} > >");
        waiter.send(wait(9_000_000));
        client.wait_for_blocked(1);
        client.call(format!("XNACK {key} g FAIL IDS 1 1")).is(1);
        assert_eq!(ids_read(&waiter.read(), &key), ["1-0"]);
        let read = waiter.call(wait(100));
        assert!(read.items()[0].items()[1].items()[0].items()[2].int() >= 100, "{read:?}");
    });
}

#[test]
fn deleting_keeps_drops_or_respects_references() {
    let (mut server, mut client) =
        with_group(&[LOGGED, &["--stream-node-max-entries", "2"]].concat());
    client.call("XDELEX s ACKED IDS 2 1 4").is([2, 2]);
    client.call("XDELEX s IDS 2 1 1").is([1, -1]);
    assert_eq!(pending(&mut client).len(), 3);
    client.call("XDELEX s DELREF IDS 1 1").is([-1]);
    client.call("XGROUP CREATE s other 0").is_ok();
    client.call("XACKDEL s g ACKED IDS 2 3 4").is([2, -1]);
    client.call("XGROUP SETID s other $").is_ok();
    client.call("XGROUP SETID s g 4").is_ok();
    client.call("XTRIM s MAXLEN 0 ACKED").is(2);
    assert_eq!(ids(&client.call("XRANGE s - +")), ["2-0", "5-0"]);
    assert_eq!(pending(&mut client), ["2-0 alice 1"]);
    client.call("XADD s MAXLEN 2 DELREF 6 f v").is("6-0");
    assert!(pending(&mut client).is_empty());
    client.call("XREADGROUP GROUP g alice STREAMS s >");
    client.call("XACKDEL s g IDS 1 6").is([1]);
    assert_survives(&mut server);
}

#[test]
fn a_read_stops_at_its_limits_and_delivers_no_more_than_it_returns() {
    let (_server, mut client) = with_group(&[]);
    fill(&mut client, "t", 5, "v");
    let mut counts = |command: &str| {
        Vec::from_iter(
            client.call(command).items().iter().map(|part| part.items()[1].items().len()),
        )
    };
    assert_eq!(counts("XREAD COUNT 3 MAXCOUNT 4 STREAMS s t 0 0"), [3, 1]);
    assert_eq!(counts("XREAD MAXSIZE 42 STREAMS s t 0 0"), [1]);
    assert_eq!(counts("XREAD MAXSIZE 43 STREAMS s t 0 0"), [2]);
    assert_eq!(counts("XREADGROUP GROUP g alice MAXCOUNT 2 STREAMS s 0"), [2]);
    assert_eq!(counts("XREADGROUP GROUP g bob MAXSIZE 1 STREAMS s >"), [1]);
    assert_eq!(pending(&mut client), ["1-0 alice 2", "2-0 alice 2", "3-0 alice 1", "4-0 bob 1"]);
}

#[test]
fn a_server_that_reports_redis_8_describes_every_stream_as_that_does() {
    let (_server, mut client) = with_group(&["--redis-version", "8.6.0"]);
    assert_eq!(info(&mut client, "idmp-maxsize"), 100);
    client.call("XINFO STREAM s FULL").field("groups").items()[0].field("nacked-count").is(0);
}
