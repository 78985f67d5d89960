//! Client-side caching. With `SHERD_TEST_SERVER` set, Redis passes these too.

use crate::support::{Client, Reply, Server, for_each_placement, wait_until};

fn tracker(server: &Server, options: &str) -> Client {
    let mut client = server.client().resp3();
    client.call(format!("CLIENT TRACKING ON {options}").trim_end()).is_ok();
    client
}

/// The keys of each invalidation that has come, with `*` for a flush.
fn heard(client: &mut Client) -> Vec<String> {
    let keys = |push: Reply| {
        let keys = push.items().last().unwrap();
        if keys.absent() { "*".to_owned() } else { keys.texts().join(" ") }
    };
    client.send("ECHO end");
    let pushes =
        std::iter::repeat_with(|| client.read()).take_while(|reply| *reply != "end".into());
    pushes.map(keys).collect()
}

#[test]
fn a_reader_is_told_once_of_each_kind_of_change() {
    for_each_placement(|server, _| {
        let (mut reader, mut writer) = (tracker(server, ""), server.client());
        let changes = [
            vec!["SET", "k", "1"],
            vec!["MSET", "j", "1", "k", "2"],
            vec!["RENAME", "j", "k"],
            vec!["EVAL", "return redis.call('INCR', KEYS[1])", "1", "k"],
            vec!["EXPIRE", "k", "100"],
            vec!["DEL", "k"],
        ];
        for change in changes {
            reader.call("GET k");
            writer.call(&change);
            writer.call("SET other 1");
            assert_eq!(heard(&mut reader), ["k"], "{change:?}");
        }
        writer.call("SET k 1");
        assert_eq!(heard(&mut reader), [""; 0]);
        reader.call(["EVAL", "return redis.call('EXISTS', 'k')", "0"]).is(1);
        writer.call("FLUSHALL");
        assert_eq!(heard(&mut reader), ["*"]);
    });
}

#[test]
fn expiry_is_a_change_even_under_noloop() {
    let server = Server::start(4, &[]);
    let mut client = tracker(&server, "NOLOOP");
    client.pipeline(["GET own", "SET own 1", "MULTI", "SET k v PX 50", "GET k", "EXEC"]);
    assert_eq!(client.read().items()[1].texts(), ["k"]);
    assert_eq!(heard(&mut client), [""; 0]);
}

#[test]
fn a_clients_own_change_is_told_after_its_reply() {
    let server = Server::start(4, &[]);
    let mut client = tracker(&server, "");
    client.send_all(["GET k", "MULTI", "SET k 1", "GET k", "EXEC", "GET j"]);
    let expected = "_\r\n+OK\r\n+QUEUED\r\n+QUEUED\r\n*2\r\n+OK\r\n$1\r\n1\r\n\
        >2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\nk\r\n_\r\n";
    assert_eq!(client.read_raw(expected.len()), expected.as_bytes());
    server.client().call("SET k 2");
    assert_eq!(heard(&mut client), ["k"]);
}

#[test]
fn client_caching_concerns_the_next_command_or_transaction() {
    let server = Server::start(4, &[]);
    for (mode, word, told) in [("OPTIN", "YES", ["a", "c", "d"]), ("OPTOUT", "NO", ["b", "e", "f"])]
    {
        let (mut client, caching) = (tracker(&server, mode), format!("CLIENT CACHING {word}"));
        let reads =
            [&caching, "GET a", "GET b", &caching, "MULTI", "GET c", "GET d", "EXEC", "MGET e f"];
        client.pipeline(reads);
        server.client().call("MSET a 1 b 1 c 1 d 1 e 1 f 1");
        assert_eq!(heard(&mut client), told);
    }
}

#[test]
fn a_broadcast_has_each_prefixes_keys_once() {
    let server = Server::start(4, &[]);
    let (mut client, mut writer) = (tracker(&server, "BCAST PREFIX a PREFIX b"), server.client());
    writer.call("MSET a2 1 b1 1 a1 1 a2 3 c 1");
    assert_eq!(heard(&mut client), ["a1 a2", "b1"]);
    assert_eq!(writer.info_field("tracking_total_prefixes"), "2");
    client
        .call("CLIENT TRACKING ON BCAST PREFIX ab")
        .is_error("ERR Prefix 'ab' overlaps with an ex");
    client.call("CLIENT TRACKING ON").is_error("ERR You can't switch BCAST mode");
    client.call("CLIENT TRACKINGINFO").field("prefixes").is(["a", "b"]);
    drop(client);
    wait_until("the tracker to go", || writer.info_field("tracking_clients") == "0");
    assert_eq!(writer.info_field("tracking_total_prefixes"), "0");
}

#[test]
fn a_redirection_goes_to_a_subscriber_until_that_closes() {
    let server = Server::start(4, &[]);
    let (mut listener, mut writer) = (server.client(), server.client());
    let id = listener.call("CLIENT ID").int();
    listener.call("SUBSCRIBE __redis__:invalidate");
    let mut client = tracker(&server, &format!("REDIRECT {id}"));
    client.pipeline(["GET k", "GET j"]);
    writer.call("SET k 1");
    assert_eq!(listener.read().items()[2].texts(), ["k"]);
    writer.call(format!("CLIENT KILL ID {id}")).is(1);
    writer.call("SET j 1");
    client.read().items()[0].is("tracking-redir-broken");
    assert!(client.call("CLIENT INFO").text().contains(" flags=tR "));
    client.call("RESET");
    client.call("CLIENT GETREDIR").is(-1);
}

#[test]
fn keys_beyond_the_limit_are_invalidated() {
    let server = Server::start(4, &["--tracking-table-max-keys", "10"]);
    let (mut client, mut other) = (tracker(&server, ""), server.client());
    client.call(format!("EXISTS {}", (0..50).map(|n| n.to_string()).collect::<Vec<_>>().join(" ")));
    wait_until("the table to shrink", || other.info_field("tracking_total_keys") == "10");
    assert_eq!(heard(&mut client).len(), 40);
}

#[test]
fn a_waiter_gets_its_reply_before_it_hears_of_its_own_change() {
    for_each_placement(|server, _| {
        let (mut waiter, mut other) = (tracker(server, ""), server.client());
        waiter.call("LLEN to").is(0);
        waiter.send("BLMOVE from to LEFT LEFT 0");
        wait_until("the wait", || other.call("INFO clients").text().contains("blocked_clients:1"));
        other.call("RPUSH from job").is(1);
        waiter.read().is("job");
        assert_eq!(heard(&mut waiter), ["to"]);
    });
}
