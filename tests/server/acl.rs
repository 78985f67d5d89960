//! Passwords and users.

use std::fs;

use crate::support::{Client, Launch, Server, for_each_placement};

const NO_KEY: &str = "NOPERM No permissions to access a key";
const NO_CHANNEL: &str = "NOPERM No permissions to access a channel";
/// The SHA-256 digest of `p`.
const P_HASH: &str = "148de9c5a7a44d19e56cd9ae1a554bf67847afb0c58f6e12fa29ac7ddfca9940";

/// A client of the user `u`, who has these rules and no others.
fn user_with(server: &Server, rules: &str) -> Client {
    let mut client = server.client();
    client.call(format!("ACL SETUSER u reset on >p {rules}")).is_ok();
    client.call("AUTH u p").is_ok();
    client
}

#[test]
fn requirepass_guards_everything_until_a_login_and_after_a_reset() {
    let server = Server::start(2, &["--requirepass", "secret"]);
    crate::support::wait_until("loading to end", || server.log().contains("Ready to accept"));
    let mut client = server.client();
    client.call("GET k").is_error("NOAUTH");
    client.call("HELLO 3").is_error("NOAUTH");
    for wrong in ["AUTH secre", "AUTH secrets", "AUTH x secret", "HELLO 3 AUTH default x"] {
        client.call(wrong).is_error("WRONGPASS");
    }
    let replies = client.pipeline(["SET k 1", "AUTH secret", "GET k", "RESET", "GET k"]);
    replies[0].is_error("NOAUTH");
    replies[2].is_nil();
    replies[4].is_error("NOAUTH");
    client.call("HELLO 3 AUTH default secret").field("proto").is(3);
    client.call("ACL WHOAMI").is("default");
}

#[test]
fn a_new_password_spares_connected_clients_and_removing_it_frees_waiting_ones() {
    let server = Server::start(2, &[]);
    let mut early = server.client();
    early.call("AUTH x").is_error("ERR AUTH <password> called without any password configured");
    early.call("CONFIG SET requirepass secret").is_ok();
    let mut late = server.client();
    late.call("PING").is_error("NOAUTH");
    early.call(["CONFIG", "SET", "requirepass", ""]).is_ok();
    late.call("PING").is_status("PONG");
    early.call("ACL SETUSER default off").is_ok();
    server.client().call("PING").is_error("NOAUTH");
    server.client().call("AUTH default x").is_error("WRONGPASS");
}

#[test]
fn a_failed_config_set_leaves_the_password_alone() {
    let server = Server::start(2, &[]);
    let mut admin = server.client();
    admin.call("ACL SETUSER default >kept").is_ok();
    fs::write(server.dir().join("appendonlydir"), "not a directory").unwrap();
    admin.call("CONFIG SET requirepass lost appendonly yes").is_error("ERR CONFIG SET failed");
    let mut client = server.client();
    client.call("PING").is_error("NOAUTH");
    client.call("AUTH lost").is_error("WRONGPASS");
    client.call("AUTH kept").is_ok();
}

#[test]
fn commands_and_keys_are_checked_wherever_the_keys_live() {
    for_each_placement(|server, p| {
        let mut user = user_with(server, &format!("+@all -del ~{p}a* %R~{p}r* %W~{p}w*"));
        user.call(format!("MSET {p}a1 1 {p}w1 2")).is_ok();
        user.call(format!("MSET {p}a1 5 {p}r1 2")).is_error(NO_KEY);
        user.call(format!("GET {p}a1")).is("1");
        user.call(format!("GET {p}w1")).is_error(NO_KEY);
        user.call(format!("SUNIONSTORE {p}w2 {p}r1 {p}a2")).is(0);
        user.call(format!("SUNIONSTORE {p}r1 {p}a2")).is_error(NO_KEY);
        user.call(format!("SORT {p}a2 BY nosort")).is(Vec::<&str>::new());
        user.call(format!("SORT {p}a2 BY x*")).is_error("ERR BY option of SORT denied");
        user.call(format!("SORT {p}a2 GET x*")).is_error("ERR GET option of SORT denied");
        user.call(format!("DEL {p}a1"))
            .is_error("NOPERM User u has no permissions to run the 'del' command");
    });
}

#[test]
fn a_transaction_is_checked_when_queued_and_when_run() {
    let server = Server::start(4, &[]);
    let mut user = user_with(&server, "+@all ~a");
    let replies = user.pipeline(["MULTI", "SET a 1", "SET b 1", "EXEC"]);
    replies[2].is_error(NO_KEY);
    replies[3].is_error("EXECABORT");
    let mut user = user_with(&server, "+@all ~* &*");
    user.pipeline(["MULTI", "SET a 1", "GET a"]);
    server.client().call("ACL SETUSER u -set").is_ok();
    let results = user.call("EXEC");
    results.items()[0].is_error("NOPERM ACLs rules changed between");
    results.items()[1].is_nil();
}

#[test]
fn a_script_has_its_callers_permissions() {
    let server = Server::start(4, &[]);
    let mut user = user_with(&server, "+@all -del ~a");
    user.call(["EVAL", "return redis.call('incr', KEYS[1])", "1", "a"]).is(1);
    user.call(["EVAL", "return 1", "1", "b"]).is_error(NO_KEY);
    for body in ["redis.call('incr', 'b')", "redis.call('del', 'a')", "redis.call('publish', 1, 2)"]
    {
        user.call(["EVAL", body, "0"]).is_error("ERR ACL failure in script: ");
    }
    user.call("ACL LOG 1").items()[0].field("context").is("lua");
    user.call("ACL LOG RESET").is_ok();
    user.call(["EVAL", "return redis.acl_check_cmd('get', 'a')", "0"]).is(1);
    user.call(["EVAL", "return redis.acl_check_cmd('get', 'b')", "0"]).is_nil();
    assert!(user.call("ACL LOG").items().is_empty());
}

#[test]
fn a_waiter_that_lost_its_key_takes_nothing() {
    let server = Server::start(4, &[]);
    let (mut admin, mut user) = (server.client(), user_with(&server, "+@all ~* &*"));
    user.send("BLPOP q 0");
    admin.wait_for_blocked(1);
    admin.call("ACL SETUSER u resetkeys").is_ok();
    admin.call("RPUSH q x").is(1);
    user.read().is_error(NO_KEY);
    admin.call("LLEN q").is(1);
}

#[test]
fn a_subscriber_is_closed_only_when_it_loses_a_channel_that_it_uses() {
    let server = Server::start(2, &[]);
    let (mut admin, mut user) = (server.client(), user_with(&server, "+@all &a* &b"));
    user.call("PUBLISH c m").is_error(NO_CHANNEL);
    user.call("SUBSCRIBE a1 c").is_error(NO_CHANNEL);
    user.call("SUBSCRIBE a1");
    admin.call("ACL SETUSER u resetchannels &a1").is_ok();
    admin.call("PUBLISH a1 m").is(1);
    user.read().is(["message", "a1", "m"]);
    admin.call("ACL SETUSER u resetchannels").is_ok();
    admin.call("PUBLISH a1 m").is(0);
    assert_eq!(user.read_until_closed(), b"");
}

#[test]
fn removing_a_user_closes_its_clients_and_disabling_does_not() {
    let server = Server::start(2, &[]);
    let (mut admin, mut user) = (server.client(), user_with(&server, "+@all"));
    admin.call("ACL SETUSER u off").is_ok();
    user.call("PING").is_status("PONG");
    server.client().call("AUTH u p").is_error("WRONGPASS");
    admin.call("ACL DELUSER u default").is_error("ERR The 'default' user cannot be removed");
    admin.call("ACL DELUSER u nobody").is(1);
    assert_eq!(user.read_until_closed(), b"");
    admin.call("CLIENT KILL USER u").is_error("ERR No such user 'u'");
    let mut user = user_with(&server, "+@all ~*");
    user.send_all(["ACL DELUSER u", "SET k 1"]);
    assert_eq!(user.read_until_closed(), b":1\r\n");
    admin.call("GET k").is_nil();
}

#[test]
fn users_are_described_and_a_bad_rule_changes_nothing() {
    let server = Server::start(1, &[]);
    let mut admin = server.client();
    admin.call("ACL SETUSER u on >p %R~a %W~a %W~b &c +GET +config|get -config (+set ~k)").is_ok();
    admin
        .call("ACL SETUSER u off +nosuch")
        .is_error("ERR Error in ACL SETUSER modifier '+nosuch': Unknown command or category");
    let line = format!(
        "user u on #{P_HASH} ~a %W~b resetchannels &c -@all +get -config (~k resetchannels -@all +set)"
    );
    admin.call("ACL LIST").is(["user default on nopass ~* &* +@all", &line]);
    let user = admin.call("ACL GETUSER u");
    user.field("passwords").is([P_HASH]);
    user.field("selectors").items()[0].field("keys").is("~k");
    admin.call("ACL DRYRUN u set k 1").is_ok();
    admin.call("ACL DRYRUN u get b").is("User u has no permissions to access the 'b' key");
    admin.call("ACL CAT transaction").sorted().is(["discard", "exec", "multi", "unwatch", "watch"]);
    assert_eq!(admin.call("ACL GENPASS 5").text().len(), 2);
    assert_ne!(admin.call("ACL GENPASS"), admin.call("ACL GENPASS"));
}

#[test]
fn refusals_are_grouped_counted_and_bounded() {
    let server = Server::start(2, &["--acllog-max-len", "2"]);
    let mut user = user_with(&server, "+@all");
    user.pipeline(["GET a", "GET b", "AUTH u x", "GET b"]);
    let log = user.call("ACL LOG");
    let [newest, older] = log.items() else { panic!("{log:?}") };
    newest.field("object").is("b");
    newest.field("count").is(2);
    older.field("reason").is("auth");
    assert_eq!(user.info_field("acl_access_denied_key"), "3");
}

#[test]
fn the_acl_file_is_loaded_whole_or_not_at_all_and_saved() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("users.acl");
    fs::write(&path, "user a on >p +@all ~*\r\n\nuser b on >p +@all -pfadd\n").unwrap();
    let mut server = Server::start(2, &["--aclfile", path.to_str().unwrap()]);
    let (mut a, mut b) = (server.client(), server.client());
    a.call("AUTH a p").is_ok();
    b.call("AUTH b p").is_ok();
    fs::write(&path, "user c on\nuser a bad\n").unwrap();
    assert!(a.call("ACL LOAD").failed());
    a.call("ACL USERS").is(["a", "b", "default"]);
    fs::write(&path, "user a on >p +@all\n").unwrap();
    a.call("ACL LOAD").is_ok();
    a.call("GET k").is_error(NO_KEY);
    assert_eq!(b.read_until_closed(), b"");
    a.call("ACL SETUSER c on >p (+get ~k)").is_ok();
    a.call("ACL SAVE").is_ok();
    let users = a.call("ACL LIST");
    server.restart();
    server.client().call("ACL LIST").is(users);
    fs::write(&path, "user a on <hunter2\n").unwrap();
    let log = server.try_restart().unwrap_err();
    assert!(log.contains("users.acl:1") && !log.contains("hunter2"), "{log}");
}

#[test]
fn config_rewrite_keeps_the_users() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("redis.conf");
    fs::write(&path, "user a on >p +get\nuser b on\n").unwrap();
    let mut server = Launch::sherd(2).config_file(&path).start();
    let mut admin = server.client();
    admin.call("ACL DELUSER b").is(1);
    admin.call("ACL SETUSER c on >p ~it's (+get ~k)").is_ok();
    admin.call("ACL SETUSER default -flushall").is_ok();
    admin.call("CONFIG REWRITE").is_ok();
    let users = admin.call("ACL LIST");
    server.restart();
    server.client().call("ACL LIST").is(users);
}
