//! Starting where Redis was: its flags, its names, its addresses and its surroundings.

use std::fs;
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Client, Launch, Server, reserve_port, wait_until};

const SHERD: &str = env!("CARGO_BIN_EXE_sherd");
/// This machine's too, but not reached through a socket that is bound to `127.0.0.1`.
const OTHER_LOOPBACK: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);

pub fn link_named(name: &str) -> (TempDir, String) {
    let directory = TempDir::new().unwrap();
    let link = directory.path().join(name);
    symlink(SHERD, &link).unwrap();
    (directory, link.to_str().unwrap().to_owned())
}

#[cfg(target_os = "linux")]
#[test]
fn without_bind_every_address_is_served_and_config_set_moves_the_listeners() {
    let server = Launch::sherd(1).without_bind().start();
    let (mut client, (port, _held)) = (server.client(), reserve_port());
    let reaches = |address, port| TcpStream::connect((address, port)).is_ok();
    client.call("CONFIG GET bind").is(["bind", "* -::*"]);
    assert!(reaches(OTHER_LOOPBACK, server.port()));
    assert!(server.log().contains(&format!("Listening on 0.0.0.0:{}", server.port())));

    client.call("CONFIG SET bind 127.0.0.1").is_ok();
    assert!(!reaches(OTHER_LOOPBACK, server.port()));
    client.call(format!("CONFIG SET port {port}")).is_ok();
    assert!(!reaches(Ipv4Addr::LOCALHOST, server.port()));
    Client::connect(port).unwrap().call("PING").is_status("PONG");
}

#[test]
fn a_port_that_cannot_be_had_leaves_the_old_one_open() {
    let (server, other) = (Server::start(1, &[]), Server::start(1, &[]));
    server.client().call(format!("CONFIG SET port {}", other.port())).is_error(
        "ERR CONFIG SET failed (possibly related to argument 'port') - Unable to listen on this \
         port. Check server logs.",
    );
    server.client().call("CONFIG GET port").is(["port", &server.port().to_string()]);
}

#[test]
#[ignore = "needs unshare, ip, ss and redis-cli"]
fn protected_mode_guards_the_default_addresses_and_sockets_are_marked() {
    // The address exists only in a network of the test's own.
    let script = r#"ip link set lo up && ip address add 198.51.100.1 dev lo || exit
        "$0" --threads 1 --save "" --daemonize yes --socket-mark-id 42 || exit
        redis-cli -h 198.51.100.1 PING
        redis-cli CONFIG SET protected-mode no
        redis-cli -h 198.51.100.1 PING
        ss -Htlne4
        redis-cli SHUTDOWN"#;
    let directory = TempDir::new().unwrap();
    let mut command = Command::new("unshare");
    let output = command.args(["-rn", "sh", "-c", script, SHERD]).current_dir(&directory).output();
    let text = String::from_utf8(output.unwrap().stdout).unwrap();
    assert!(text.starts_with("DENIED") && text.contains("OK\nPONG\n"), "{text}");
    assert!(text.contains("fwmark:0x2a"), "{text}");
}

#[test]
fn a_list_that_arrives_with_its_quotes_is_unquoted() {
    for (name, given, expected) in [
        ("save", "\"\"", ""),
        ("save", "''", ""),
        ("save", "\"60\" '5'", "60 5"),
        ("bind", "\"127.0.0.1\"", "127.0.0.1"),
        ("shutdown-on-sigint", "'nosave'", "nosave"),
        ("oom-score-adj-values", "\"1 2 3\"", "1 2 3"),
        ("masterauth", "\"\"", "\"\""),
    ] {
        let server = Server::start(1, &[&format!("--{name}"), given]);
        server.client().call(["CONFIG", "GET", name]).is([name, expected]);
    }
}

/// Not even root can create a file there.
#[cfg(target_os = "linux")]
#[test]
fn an_unwritable_dir_is_borne_if_failed_snapshots_are() {
    let launch = || {
        let flags = ["--save", "1 1", "--stop-writes-on-bgsave-error", "no"];
        Launch::sherd(1).dir(Path::new("/proc/self")).flags(&flags)
    };
    let server = launch().start();
    let mut client = server.client();
    assert!(server.log().contains("Cannot write to dir"));
    client.call("BGSAVE");
    wait_until("the failure", || client.info_field("rdb_last_bgsave_status") == "err");
    client.call("SET k v").is_ok();
    assert!(launch().flags(&["--appendonly", "yes"]).try_start().is_err());
}

#[test]
fn under_redis_s_name_the_version_and_the_log_have_its_form() {
    for (name, product) in [("redis-server", "Redis"), ("valkey-server", "Valkey")] {
        let (_directory, link) = link_named(name);
        let version = Command::new(&link).arg("--version").output().unwrap().stdout;
        let version = String::from_utf8(version).unwrap();
        assert!(version.starts_with(&format!("{product} server v=7.2.4 sha=00000000:0 malloc=")));
        assert!(version.ends_with(" bits=64 build=0\n"), "{version}");

        let server = Launch::peer(&link).flags(&["--threads", "1", "--unixsocket", "s"]).start();
        wait_until("the last line", || server.log().ends_with("accept connections unix\n"));
        let log = server.log();
        let line = log.lines().find(|line| line.ends_with(" * Ready to accept connections tcp"));
        let stamp = line.unwrap().strip_prefix(&format!("{}:M ", server.pid())).unwrap();
        let shape = stamp[..24].replace(char::is_numeric, "0").replace(char::is_alphabetic, "a");
        assert_eq!(shape, "00 aaa 0000 00:00:00.000");
    }
    let (_directory, link) = link_named("redis-check-rdb");
    let output = Command::new(link).arg("dump.rdb").output().unwrap();
    assert!(!output.status.success() && output.stderr.ends_with(b"act as redis-check-rdb\n"));
}

#[test]
fn commands_that_sherd_lacks_may_be_named() {
    let config = tempfile::NamedTempFile::new().unwrap();
    let text = "save \"\"\nrename-command VADD \"\"\nrename-command JSON.SET j\n\
                rename-command KEYS \"\"\n\
                user app on nopass ~* +@all -@json -@array -vsim -FT.SEARCH -backup|start -get\n";
    fs::write(&config, text).unwrap();
    let server = Launch::sherd(1).config_file(config.path()).start();
    assert!(server.log().contains("rename-command vadd is ignored"));
    let mut client = server.client();
    client.call("KEYS *").is_error("ERR unknown command");
    client.call("AUTH app any").is_ok();
    client.call("SET k v").is_ok();
    client.call("GET k").is_error("NOPERM");
}

#[test]
fn defaults_from_the_environment_yield_to_the_file_and_are_not_written_to_it() {
    let config = tempfile::NamedTempFile::new().unwrap();
    fs::write(&config, "save \"\"\ntimeout 7\n").unwrap();
    let launch = Launch::sherd(1).config_file(config.path());
    let server = launch.env("SHERD_DEFAULTS", "protected-mode no\ntimeout 5").start();
    let mut client = server.client();
    client.call("CONFIG GET protected-mode").is(["protected-mode", "no"]);
    client.call("CONFIG GET timeout").is(["timeout", "7"]);
    client.call("CONFIG REWRITE").is_ok();
    assert!(!fs::read_to_string(&config).unwrap().contains("protected-mode"));
}

#[test]
fn another_version_and_a_zone_can_be_reported() {
    let server = Server::start(1, &["--redis-version", "8.2.1", "--availability-zone", "west"]);
    let mut client = server.client();
    assert_eq!(client.info_field("redis_version"), "8.2.1");
    assert_eq!(client.info_field("availability_zone"), "west");
    let hello = client.call("HELLO 2");
    hello.field("version").is("8.2.1");
    hello.field("availability_zone").is("west");
    client.call(["EVAL", "return redis.REDIS_VERSION", "0"]).is("8.2.1");
    client.call(["EVAL", "return redis.REDIS_VERSION_NUM", "0"]).is(0x08_02_01);
}

#[test]
fn an_empty_dbfilename_means_no_snapshot() {
    let mut server = Server::start(1, &[]);
    server.client().pipeline(["SET k v", "SAVE"]);
    for save_points in ["", "3600 1"] {
        server.restart_with(1, &["--dbfilename", "", "--save", save_points]);
        let mut client = server.client();
        client.call("DBSIZE").is(0);
        client.call("SAVE").is_error("ERR");
        let files = fs::read_dir(server.dir()).unwrap().map(|file| file.unwrap().file_name());
        assert_eq!(Vec::from_iter(files), ["dump.rdb"]);
    }
}
