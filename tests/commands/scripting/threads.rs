//! Scripts on several threads: the rule of tags, and what must not depend on the thread.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::support::{Client, Server, wait_until};

/// Has each client run its request with keys of its own, so that every thread gets some.
fn everywhere(server: &Server, mut visit: impl FnMut(&mut Client, &str)) {
    let mut clients: Vec<_> = (0..8).map(|_| server.client()).collect();
    for round in 0..32 {
        visit(&mut clients[round % 8], &format!("k{round}"));
    }
}

#[test]
fn what_a_script_leaves_behind_is_seen_on_every_thread() {
    let server = Server::start(4, &[]);
    let mut first = server.client();
    first.call(["EVAL", "cjson.encode_number_precision(3)", "0"]).is_nil();
    everywhere(&server, |client, key| {
        first.call(["EVAL", "math.randomseed(10)", "0"]).is_nil();
        client.call(["EVAL", "return cjson.encode(math.random())", "1", key]).is("0.879");
    });
    first.call("SCRIPT FLUSH").is_ok();
    everywhere(&server, |client, key| {
        client.call(["EVAL", "return cjson.encode(1.23456)", "1", key]).is("1.23456");
    });
}

#[test]
fn a_library_has_one_state_and_one_version_on_every_thread() {
    let server = Server::start(4, &[]);
    let mut first = server.client();
    for (code, step) in [("return n", 0), ("n = n + 1 return n", 1), ("return n + 0", 0)] {
        let mut expected = 7 + code.len() as i64;
        let library = format!(
            "#!lua name=l\nlocal n = {expected} redis.register_function('f', function() {code} end)"
        );
        first.call(["FUNCTION", "LOAD", "REPLACE", &library]).is("l");
        everywhere(&server, |client, key| {
            expected += step;
            client.call(["FCALL", "f", "1", key]).is(expected);
        });
    }
    first.call("FUNCTION DELETE l").is_ok();
    everywhere(&server, |client, key| {
        client.call(["FCALL", "f", "1", key]).is_error("ERR Function not found");
    });
    assert!(first.call("INFO memory").text().contains("used_memory_vm_functions:0\r\n"));
}

#[test]
fn a_flush_reaches_every_thread() {
    let server = Server::start(4, &[]);
    let mut first = server.client();
    let name = first.call(["SCRIPT", "LOAD", "return 1"]).text();
    everywhere(&server, |client, key| client.call(["EVALSHA", &name, "1", key]).is(1));
    first.call("SCRIPT FLUSH").is_ok();
    assert!(first.call("INFO memory").text().contains("used_memory_vm_eval:0\r\n"));
    everywhere(&server, |client, key| {
        let reply = client.call(["EVALSHA", &name, "1", key]);
        reply.is_error("NOSCRIPT No matching script. Please use EVAL.");
    });
}

#[test]
fn the_rule_of_tags_is_the_same_at_any_number_of_threads() {
    for threads in [1, 4] {
        let server = Server::start(threads, &["--script-keys", "tagged"]);
        let mut client = server.client();
        let mut run = |script, keys: &str, command: &str| {
            let words = keys.split(' ').chain(command.split(' '));
            client.call(["EVAL", script].into_iter().chain(words).collect::<Vec<_>>())
        };
        let any = "return redis.call(unpack(ARGV))";
        for _ in 0..2 {
            run(any, "2 {q}:id plain", "MSET {q}:1 a x{q} b plain c").is_ok();
            run(any, "1 {q}:id", "COPY {q}:1 {q}:2 REPLACE").is(1);
            run(any, "1 {q}:id", "MGET {q}:1 {r}:1").is_error(
                "ERR Script named the key '{r}:1', which shares no {tag} with a declared key, while \
                 script-keys is 'tagged'",
            );
            for command in ["DBSIZE", "SELECT 1", "MOVE {q}:1 1", "SORT {q}:l BY w*"] {
                run(any, "1 {q}:id", command).is_error("ERR Script called '");
            }
            run(any, "0", "GET plain").is("c");
            let free = "#!lua flags=allow-cross-slot-keys\nreturn redis.call(unpack(ARGV))";
            run(free, "1 {q}:id", "GET plain").is("c");
        }
    }
}

#[test]
fn the_scripts_that_needed_every_shard_are_named() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    let mut run_thrice = |script| {
        let name = client.call(["SCRIPT", "LOAD", script]).text();
        (0..3).for_each(|_| client.call(["EVALSHA", &name, "1", "k"]).is_nil());
        name
    };
    let (wide, narrow) =
        (run_thrice("redis.call('get', 'x')"), run_thrice("redis.call('get', KEYS[1])"));
    let info = client.call("INFO scripts").text();
    assert!(info.contains("exclusive_script_calls:3\r\n") && !info.contains(&narrow), "{info}");
    assert!(info.contains(&format!("exclusivestat_{wide}:calls=3,")), "{info}");
    client.call("CONFIG RESETSTAT").is_ok();
    let mut exclusive_requests_of = |name: &str| {
        let before = client.info_field("exclusive_requests").parse::<u64>().unwrap();
        (0..5).for_each(|_| client.call(["EVALSHA", name, "1", "k"]).is_nil());
        client.info_field("exclusive_requests").parse::<u64>().unwrap() - before
    };
    assert_eq!(exclusive_requests_of(&wide), exclusive_requests_of(&narrow) + 5);
    client.call("CONFIG RESETSTAT").is_ok();
    assert!(!client.call("INFO scripts").text().contains(&wide));
}

#[test]
fn a_run_sees_nothing_of_the_last_one_s_arguments() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    let show = "return cjson.encode({KEYS, ARGV, getmetatable(ARGV) or ARGV.x or ARGV[3]})";
    for change in
        ["ARGV.x = 1", "ARGV[3] = 1", "ARGV[2] = nil", "setmetatable(ARGV, {})", "KEYS[2] = 1"]
    {
        client.call(["EVAL", change, "1", "k", "a", "b"]).is_nil();
        client.call(["EVAL", show, "1", "l", "c", "d"]).is(r#"[["l"],["c","d"]]"#);
    }
    let library = "#!lua name=l\nlocal last redis.register_function('f', function(_, args)
        local before = last last = args return before end)";
    client.call(["FUNCTION", "LOAD", library]).is("l");
    client.call("FCALL f 0 a").is_nil();
    client.call("FCALL f 0 b").is(["a"]);
}

#[test]
fn the_server_is_busy_until_the_last_of_several_scripts_is_killed() {
    let server = Server::start(2, &["--busy-reply-threshold", "200"]);
    let endless = "while true do redis.call('get', KEYS[1]) end";
    let mut other = server.client();
    other.call(["SCRIPT", "LOAD", endless]);
    let mut runners: Vec<_> = (0..6).map(|_| server.client()).collect();
    for (number, runner) in runners.iter_mut().enumerate() {
        runner.send(["EVAL", endless, "1", &format!("k{number}")]);
    }
    wait_until("BUSY", || other.call("PING").failed());
    // Each was either running, and is killed, or waiting, and is refused or runs next.
    let finished = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("the last kill", || {
                other.call("SCRIPT KILL");
                finished.load(Relaxed)
            });
        });
        let replies: Vec<_> = runners.iter_mut().map(|it| format!("{:?}", it.read())).collect();
        finished.store(true, Relaxed);
        assert!(
            replies.iter().all(|it| it.contains("killed") || it.contains("BUSY")),
            "{replies:?}"
        );
    });
    other.call("SCRIPT KILL").is_error("NOTBUSY");
    other.call("GET k0").is_nil();
}
