//! Publishing, subscribing and keyspace notifications, over TCP.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use crate::support::{Client, Reply, Server, for_each_placement, wait_until};

fn at_each_thread_count(test: impl Fn(&Server)) {
    for threads in [1, 4] {
        println!("{threads} threads");
        test(&Server::start(threads, &[]));
    }
}

fn confirmation(word: &str, name: &str, count: i64) -> Vec<Reply> {
    vec![word.into(), name.into(), count.into()]
}

fn listener(server: &Server, request: &str) -> Client {
    let mut client = server.client();
    client.call(request).items()[2].is(1);
    client
}

#[test]
fn channels_patterns_and_shard_channels_are_separate() {
    at_each_thread_count(|server| {
        let (mut reader, mut writer) = (listener(server, "SUBSCRIBE news"), server.client());
        reader.call("PSUBSCRIBE n*").is(confirmation("psubscribe", "n*", 2));
        reader.call("SSUBSCRIBE news").is(confirmation("ssubscribe", "news", 1));
        reader.call("SUBSCRIBE news").is(confirmation("subscribe", "news", 2));
        writer.call("PUBLISH news a").is(2);
        writer.call("SPUBLISH news b").is(1);
        writer.call("PUBLISH other c").is(0);
        reader.read().is(["message", "news", "a"]);
        reader.read().is(["pmessage", "n*", "news", "a"]);
        reader.read().is(["smessage", "news", "b"]);

        writer.call("PUBSUB CHANNELS").is(["news"]);
        assert!(writer.call("PUBSUB CHANNELS x*").items().is_empty());
        writer.call("PUBSUB SHARDCHANNELS n*").is(["news"]);
        writer.call("PUBSUB NUMSUB news").is(vec![Reply::from("news"), 1.into()]);
        writer.call("PUBSUB SHARDNUMSUB none").is(vec![Reply::from("none"), 0.into()]);
        writer.call("PUBSUB NUMPAT").is(1);

        reader.call("UNSUBSCRIBE").is(confirmation("unsubscribe", "news", 1));
        reader.call("UNSUBSCRIBE").is(vec!["unsubscribe".into(), Reply::NullBulk, 1.into()]);
        reader.call("PUNSUBSCRIBE n*").is(confirmation("punsubscribe", "n*", 0));
        reader.call("GET k").is_error("ERR Can't execute 'get': only (P|S)SUBSCRIBE");
        reader.call("PING").is(["pong", ""]);
        reader.call("SUNSUBSCRIBE").is(confirmation("sunsubscribe", "news", 0));
        reader.call("PING").is_status("PONG");
    });
}

#[test]
fn a_resp3_listener_runs_commands_and_hears_itself_after_the_reply() {
    at_each_thread_count(|server| {
        let (mut new, mut old) = (server.client().resp3(), listener(server, "SUBSCRIBE c"));
        let message = |text: &str| Reply::Push(vec!["message".into(), "c".into(), text.into()]);
        new.call("SUBSCRIBE c").is(Reply::Push(confirmation("subscribe", "c", 1)));
        new.call("PING").is_status("PONG");
        new.call("PUBLISH c one").is(2);
        new.read().is(message("one"));
        old.read().is(["message", "c", "one"]);
        new.pipeline(["MULTI", "PUBLISH c two", "GET k"]);
        new.call("EXEC").is(vec![2.into(), Reply::Null]);
        new.read().is(message("two"));
        new.send_all(["PUBLISH c three", "UNSUBSCRIBE c"]);
        new.read().is(2);
        new.read().is(message("three"));
        new.read().is(Reply::Push(confirmation("unsubscribe", "c", 0)));
    });
}

#[test]
fn turning_replies_off_silences_neither_confirmations_nor_messages() {
    at_each_thread_count(|server| {
        let mut reader = server.client();
        reader.send("CLIENT REPLY OFF");
        reader.call("SUBSCRIBE c").is(confirmation("subscribe", "c", 1));
        server.client().call("PUBLISH c x").is(1);
        reader.read().is(["message", "c", "x"]);
        reader.call("UNSUBSCRIBE").is(confirmation("unsubscribe", "c", 0));
        reader.call("CLIENT REPLY ON").is_ok();
        reader.send("CLIENT REPLY SKIP");
        reader.call("SUBSCRIBE c").is(confirmation("subscribe", "c", 1));
    });
}

#[test]
fn unsubscribing_under_a_stream_gives_earlier_messages_in_order_and_none_after() {
    at_each_thread_count(|server| {
        let (done, mut reader, mut writer) =
            (AtomicBool::new(false), server.client(), server.client());
        let (mut heard, mut counted) = (0, 0);
        thread::scope(|scope| {
            scope.spawn(|| {
                for first in (0..1_000_000).step_by(20).take_while(|_| !done.load(Relaxed)) {
                    let batch = (first..first + 20).map(|number| format!("PUBLISH c {number}"));
                    counted += writer.pipeline(batch).iter().map(Reply::int).sum::<i64>();
                }
            });
            for _ in 0..50 {
                reader.call("SUBSCRIBE c").is(confirmation("subscribe", "c", 1));
                let mut last = reader.read().items()[2].int();
                heard += 1;
                let mut next = reader.call("UNSUBSCRIBE c");
                while next.items()[0].text() == "message" {
                    (last, heard) = (last + 1, heard + 1);
                    assert_eq!(next.items()[2].int(), last);
                    next = reader.read();
                }
                next.is(confirmation("unsubscribe", "c", 0));
                reader.call("PING").is_status("PONG");
            }
            done.store(true, Relaxed);
        });
        assert_eq!(heard, counted);
    });
}

#[test]
fn every_listener_hears_one_order_which_is_that_of_the_writes() {
    const WRITERS: usize = 4;
    const ROUNDS: usize = 200;
    let server = Server::start(4, &[]);
    let mut readers: Vec<_> = (0..3).map(|_| listener(&server, "SUBSCRIBE c")).collect();
    thread::scope(|scope| {
        for writer in 0..WRITERS {
            let mut client = server.client();
            scope.spawn(move || {
                for round in 0..ROUNDS {
                    let (push, publish) = ("RPUSH log", "PUBLISH c");
                    let [push, publish] =
                        [push, publish].map(|to| format!("{to} {writer}:{round}"));
                    client.pipeline(["MULTI", &push, &publish, "EXEC"]);
                }
            });
        }
    });
    let written = server.client().call("LRANGE log 0 -1").texts();
    assert_eq!(written.len(), WRITERS * ROUNDS);
    for reader in &mut readers {
        written.iter().for_each(|text| reader.read().is(["message", "c", text]));
    }
}

#[test]
fn a_stuck_listener_is_cut_off_at_its_limit_and_publishers_go_on() {
    at_each_thread_count(|server| {
        let (_stuck, mut writer) = (listener(server, "SUBSCRIBE c"), server.client());
        writer.call("CONFIG SET client-output-buffer-limit \"pubsub 1mb 0 0\"").is_ok();
        let request = ["PUBLISH".to_owned(), "c".into(), "x".repeat(100_000)];
        wait_until("the listener to be dropped", || writer.call(&request).int() == 0);
        assert_eq!(writer.info_field("client_output_buffer_limit_disconnections"), "1");
    });
}

#[test]
fn subscriptions_end_with_a_reset_a_kill_or_a_hang_up() {
    at_each_thread_count(|server| {
        let mut other = server.client();
        listener(server, "SUBSCRIBE c").call("RESET").is_status("RESET");
        other.call("PUBLISH c x").is(0);
        let mut killed = listener(server, "PSUBSCRIBE *");
        assert_eq!(
            other.pipeline(["CLIENT KILL TYPE pubsub", "PUBSUB NUMPAT"]),
            [1.into(), 0.into()]
        );
        assert!(killed.read_until_closed().is_empty());
        drop(listener(server, "SSUBSCRIBE c"));
        wait_until("the channel to go", || other.call("PUBSUB SHARDCHANNELS").items().is_empty());
    });
}

#[test]
fn keyspace_events_come_in_the_order_of_a_pipeline() {
    at_each_thread_count(|server| {
        let (mut reader, mut writer) = (listener(server, "PSUBSCRIBE *"), server.client());
        let mut hears =
            |channel: &str, text: &str| reader.read().is(["pmessage", "*", channel, text]);
        writer.call("SET unannounced 1").is_ok();
        writer.call("CONFIG SET notify-keyspace-events Kl").is_ok();
        writer.call("SET unannounced 2").is_ok();
        writer.pipeline((0..50).map(|number| format!("RPUSH q{number} x")));
        (0..50).for_each(|number| hears(&format!("__keyspace@0__:q{number}"), "rpush"));

        writer.pipeline([
            "CONFIG SET notify-keyspace-events KEgx",
            "SELECT 3",
            "SET k v",
            "PEXPIRE k 5",
        ]);
        for event in ["expire", "expired"] {
            hears("__keyspace@3__:k", event);
            hears(&format!("__keyevent@3__:{event}"), "k");
        }
    });
}

#[test]
fn messages_are_in_order_and_none_follows_unsubscribe() {
    for_each_placement(|server, _| {
        let (mut listener, mut publisher) = (server.client(), server.client());
        listener.call("SUBSCRIBE news");
        thread::scope(|scope| {
            let publishing = scope.spawn(|| {
                let heard = |n: &i64| publisher.call(format!("PUBLISH news {n}")).int() == 1;
                (0..100_000).take_while(heard).count()
            });
            let mut received = 0;
            while let [_, _, Reply::Bulk(message)] = listener.read().items() {
                assert_eq!(*message, received.to_string().into_bytes());
                received += 1;
                if received == 50 {
                    listener.send("UNSUBSCRIBE news");
                }
            }
            assert_eq!(publishing.join().unwrap(), received);
            listener.call("PING").is_status("PONG");
        });
    });
}

#[test]
fn a_subscription_that_is_sent_first_gets_the_message() {
    // No loop answers for a connection that is moving between two.
    let server = Server::start(4, &["--pin-threads", "no"]);
    let mut publisher = server.client();
    let mut listeners: Vec<_> = (0..4).map(|_| server.client()).collect();
    listeners.iter_mut().for_each(|listener| listener.call("PING").is_status("PONG"));
    let mut is_missed = |round: &usize| {
        let (listener, start) = (&mut listeners[round % 4], std::time::Instant::now());
        listener.send(format!("SUBSCRIBE channel{round}"));
        let receivers = publisher.call(format!("PUBLISH channel{round} hello")).int();
        (0..=receivers).for_each(|_| _ = listener.read());
        // A loop that this machine has kept from running for this long is not waited for, in this
        // round or in any other, until it has caught up.
        let is_late = start.elapsed().as_millis() >= 10;
        if is_late {
            (0..8).for_each(|turn| _ = listeners[turn % 4].call("PING"));
        }
        receivers == 0 && !is_late
    };
    // Either order is right, and a stall at the wrong moment can still give the other.
    let missed = (0..1000).filter(&mut is_missed).count();
    assert!(missed < 5, "{missed} of 1000 missed it");
}
