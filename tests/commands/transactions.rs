//! MULTI, EXEC, DISCARD and WATCH, over any shards and databases.

use crate::support::{Client, Reply, Server, for_each_placement, wait_until};

/// Runs commands, in which `@` stands for the key prefix, and returns the last reply.
fn run(client: &mut Client, p: &str, commands: &[&str]) -> Reply {
    client.pipeline(commands.iter().map(|command| command.replace('@', p))).pop().unwrap()
}

fn ok() -> Reply {
    Reply::Simple("OK".into())
}

/// Whether a transaction that watches the list `l` and the missing key `none` is aborted after
/// another client has run `commands`.
fn trips_watch(server: &Server, p: &str, commands: &[&str]) -> bool {
    let mut watcher = server.client();
    run(&mut watcher, p, &["FLUSHALL", "RPUSH @l x", "SET @other 1", "WATCH @none @l"]).is_ok();
    let reply = run(&mut server.client(), p, commands);
    assert!(!reply.failed(), "{commands:?}: {reply:?}");
    let aborted = run(&mut watcher, p, &["MULTI", "SET @done 1", "EXEC"]) == Reply::NullArray;
    run(&mut watcher, p, &["EXISTS @done"]).is(i64::from(!aborted));
    aborted
}

#[test]
fn queued_commands_take_effect_only_at_exec() {
    for_each_placement(|server, p| {
        let (mut client, mut observer) = (server.client(), server.client());
        let queued = ["MULTI", "RPUSH @a 1 2", "LMOVE @a @b LEFT LEFT", "MSET @c 1 @d 2", "DBSIZE"];
        run(&mut client, p, &queued).is_status("QUEUED");
        observer.call("DBSIZE").is(0);
        client.call("EXEC").is([2.into(), "1".into(), ok(), 4.into()]);

        run(&mut client, p, &["MULTI", "DEL @a @b @c @d", "DISCARD"]).is_ok();
        observer.call("DBSIZE").is(4);
        client.call("EXEC").is_error("ERR EXEC without MULTI");
        client.call("DISCARD").is_error("ERR DISCARD without MULTI");
    });
}

#[test]
fn an_error_while_queueing_aborts_everything() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        for bad in ["NOSUCH", "GET", "OBJECT NOSUCH @k"] {
            run(&mut client, p, &["MULTI", "SET @a 1", bad]).is_error("ERR");
            run(&mut client, p, &["SET @k 1", "EXEC"]).is_error("EXECABORT");
            client.call("DBSIZE").is(0);
        }
        run(&mut client, p, &["MULTI", "INCR @k", "EXEC"]).is([1]);
    });
}

#[test]
fn an_error_while_running_stops_nothing() {
    for_each_placement(|server, p| {
        let commands = ["MULTI", "SET @a text", "LPUSH @a x", "INCR @b", "EXEC"];
        let reply = run(&mut server.client(), p, &commands);
        reply.items()[1].is_error("WRONGTYPE");
        reply.items()[2].is(1);
    });
}

#[test]
fn a_transaction_that_is_never_run_leaves_nothing() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        run(&mut client, p, &["WATCH @a", "MULTI", "SET @a 1", "RESET"]).is_status("RESET");
        run(&mut client, p, &["SET @a 2", "MULTI", "INCR @a", "EXEC"]).is([3]);
        run(&mut client, p, &["MULTI", "SET @a 4", "QUIT"]).is_ok();
        client.read_until_closed();
        run(&mut server.client(), p, &["GET @a"]).is("3");
    });
}

#[test]
fn select_inside_a_transaction_lasts_only_if_it_runs() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let commands = ["MULTI", "SET @k zero", "SELECT 3", "SET @k three", "EXEC", "GET @k"];
        run(&mut client, p, &commands).is("three");
        run(&mut client, p, &["MULTI", "SELECT 0", "DISCARD", "GET @k"]).is("three");
        let aborted = ["WATCH @w", "SET @w 1", "MULTI", "SELECT 0", "EXEC", "GET @k"];
        run(&mut client, p, &aborted).is("three");
        run(&mut server.client(), p, &["GET @k"]).is("zero");
    });
}

#[test]
fn time_stands_still_within_a_transaction() {
    for_each_placement(|server, p| {
        let mut commands = vec!["MULTI", "SET @a 1 PX 1", "SET @b 1 PX 1"];
        // Enough work that the keys would otherwise expire.
        commands.extend(["RPUSH @filler 1 2 3 4 5 6 7 8"; 5000]);
        commands.extend(["MGET @a @b", "EXEC"]);
        run(&mut server.client(), p, &commands).items().last().unwrap().is(["1", "1"]);
    });
}

#[test]
fn every_change_to_a_watched_key_aborts() {
    for_each_placement(|server, p| {
        let changes: &[&[&str]] = &[
            &["LPOP @l"],
            &["LSET @l 0 x"],
            &["LMOVE @l @d LEFT LEFT"],
            &["BLPOP @d @l 0"],
            &["DEL @other @l"],
            &["EXPIRE @l 1000"],
            &["RENAME @other @none"],
            &["COPY @other @none"],
            &["MOVE @l 1"],
            &["SET @none 1", "DEL @none"],
            &["MSET @a 1 @none 1"],
            &["FLUSHDB"],
            &["SELECT 1", "FLUSHALL ASYNC"],
            &["SWAPDB 1 0"],
        ];
        for commands in changes {
            assert!(trips_watch(server, p, commands), "{commands:?}");
        }
    });
}

#[test]
fn nothing_else_aborts() {
    for_each_placement(|server, p| {
        let others: &[&[&str]] = &[
            &["LRANGE @l 0 -1", "TOUCH @l"],
            &["LREM @l 0 absent", "PERSIST @l", "SETNX @l 1", "RENAME @l @l"],
            &["DEL @none", "LPOP @none", "RPUSHX @none x"],
            &["COPY @l @copy", "INCR @other"],
            &["SELECT 1", "SET @l 1", "FLUSHDB"],
            &["SWAPDB 1 2"],
        ];
        for commands in others {
            assert!(!trips_watch(server, p, commands), "{commands:?}");
        }
    });
}

#[test]
fn expiry_aborts_only_if_the_key_was_alive_when_watched() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let transaction = ["MULTI", "INCR @n", "EXEC"];
        // On a busy machine the key may expire before it is watched, so try until it did not.
        wait_until("a key to be watched alive", || {
            run(&mut client, p, &["UNWATCH", "SET @k v PX 20", "WATCH @k", "EXISTS @k"]).int() == 1
        });
        std::thread::sleep(std::time::Duration::from_millis(25));
        run(&mut client, p, &transaction).is(Reply::NullArray);

        run(&mut client, p, &["SET @k v PX 1"]).is_ok();
        std::thread::sleep(std::time::Duration::from_millis(5));
        run(&mut client, p, &["WATCH @k", "EXISTS @k"]).is(0);
        run(&mut client, p, &transaction).is([1]);
    });
}

#[test]
fn a_watch_belongs_to_its_database_and_ends_with_the_transaction() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let transaction = ["MULTI", "PING", "EXEC"];
        for ending in [&["UNWATCH"][..], &["MULTI", "DISCARD"], &transaction] {
            run(&mut client, p, &[&["WATCH @a @b"], ending, &["MSET @a 1 @b 1"]].concat()).is_ok();
            assert!(!run(&mut client, p, &transaction).absent(), "{ending:?}");
        }
        run(&mut client, p, &["WATCH @a", "SELECT 1", "WATCH @b"]).is_ok();
        run(&mut server.client(), p, &["SET @a 2"]).is_ok();
        run(&mut client, p, &transaction).is(Reply::NullArray);
    });
}

#[test]
fn waiters_see_only_the_end_of_a_transaction() {
    for_each_placement(|server, p| {
        let (mut worker, mut client) = (server.client(), server.client());
        worker.send(format!("BLPOP {p}other {p}q 0"));
        client.wait_for_blocked(1);
        run(&mut client, p, &["MULTI", "RPUSH @q gone", "DEL @q", "EXEC"]).is([1, 1]);
        run(&mut client, p, &["MULTI", "LPUSH @q 1", "INCR @n", "LPUSH @q 2", "EXEC"])
            .is([1, 1, 2]);
        worker.read().is([format!("{p}q"), "2".into()]);
    });
}

#[test]
fn serving_a_waiter_aborts_watchers_of_its_destination() {
    for_each_placement(|server, p| {
        let (mut mover, mut watcher) = (server.client(), server.client());
        mover.send(format!("BLMOVE {p}q {p}d LEFT LEFT 0"));
        watcher.wait_for_blocked(1);
        let commands = ["WATCH @d", "RPUSH @q x", "MULTI", "PING", "EXEC"];
        run(&mut watcher, p, &commands).is(Reply::NullArray);
        mover.read().is("x");
    });
}

#[test]
fn a_nested_multi_or_watch_fails_but_leaves_the_transaction_as_it_was() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        run(&mut client, p, &["MULTI", "INCR @a", "MULTI"]).is_error("ERR MULTI calls can not be");
        run(&mut client, p, &["WATCH @b"]).is_error("ERR WATCH inside MULTI is not allowed");
        run(&mut server.client(), p, &["SET @b 5"]).is_ok();
        run(&mut client, p, &["INCR @b", "EXEC"]).is([1, 6]);
        run(&mut client, p, &["MULTI", "SAVE"]).is_error("ERR Command not allowed inside a");
        client.call("EXEC").is_error("EXECABORT");
    });
}

#[test]
fn without_memory_a_transaction_may_still_read_and_delete() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.pipeline(["MSET a 1 b 2", "CONFIG SET maxmemory 1"]);
    let replies = client.pipeline(["MULTI", "DEL a", "SET c 1", "EXEC"]);
    replies[2].is_error("OOM");
    replies[3].is_error("EXECABORT");
    let replies = client.pipeline(["MULTI", "GET a", "DEL a b", "EXEC"]);
    replies[3].is([Reply::from("1"), Reply::from(2)]);
}
