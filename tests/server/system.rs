//! What the rest of a Linux system sees of the server: its title, score, cores, logs and signals.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;

use crate::support::{Launch, PATIENCE, Server, reserve_port, wait_until};

fn proc_file(server: &Server, name: &str) -> String {
    let text = fs::read_to_string(format!("/proc/{}/{name}", server.pid())).unwrap();
    text.trim_end_matches(['\0', '\n']).to_owned()
}

#[test]
fn the_title_replaces_the_command_line_and_its_passwords() {
    let launch = || Launch::sherd(1).flags(&["--requirepass", "hidden", "--masterauth", "hidden"]);
    let server = launch().env("PADDING", &"x".repeat(1000)).start();
    let expected = format!("{} 127.0.0.1:{}", env!("CARGO_BIN_EXE_sherd"), server.port());
    assert_eq!(proc_file(&server, "cmdline"), expected);
    let mut client = server.client();
    client.call("AUTH hidden").is_ok();
    // The first is longer than the command line was.
    for text in ["x".repeat(900), "short".into()] {
        let template = format!("{text} {{{{{{port}}}} {{server-mode}}");
        client.call(["CONFIG", "SET", "proc-title-template", &template]).is_ok();
        assert_eq!(proc_file(&server, "cmdline"), format!("{text} {{{}}}", server.port()));
    }
    client.call("CONFIG SET proc-title-template {nothing}").is_error("ERR CONFIG SET failed");
    let untitled = launch().flags(&["--set-proc-title", "no"]).start();
    assert!(proc_file(&untitled, "cmdline").contains("--requirepass"));
}

#[test]
fn the_score_for_the_oom_killer_follows_the_settings_and_the_role() {
    let inherited: i64 =
        fs::read_to_string("/proc/self/oom_score_adj").unwrap().trim().parse().unwrap();
    let server = Server::start(1, &["--oom-score-adj", "yes", "--oom-score-adj-values", "3 7 9"]);
    let (mut client, (nobody, _held)) = (server.client(), reserve_port());
    for (command, expected) in [
        ("PING", inherited + 3),
        (&format!("REPLICAOF 127.0.0.1 {nobody}"), inherited + 7),
        ("CONFIG SET oom-score-adj absolute oom-score-adj-values \"1500 1200 0\"", 1000),
        ("CONFIG SET oom-score-adj no", inherited),
    ] {
        assert!(!client.call(command).failed(), "{command}");
        assert_eq!(proc_file(&server, "oom_score_adj"), expected.min(1000).to_string());
    }
}

#[test]
fn threads_keep_to_their_lists_of_cores() {
    let cores = core_affinity::get_core_ids().unwrap();
    let [first, last] = [cores[0], cores[cores.len() - 1]].map(|core| core.id.to_string());
    let flags = ["--server-cpulist", &last, "--bio_cpulist", &first, "--appendonly", "yes"];
    let server = Server::start(0, &flags);
    let mut client = server.client();
    client.call("SET k v").is_ok();
    assert_eq!(client.info_field("threads"), "1");
    wait_until("every thread to be on its core", || {
        let tasks = fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap();
        let mut statuses = tasks.flat_map(|task| fs::read_to_string(task?.path().join("status")));
        statuses.all(|status| {
            let is_bio = status.contains("\tsherd-free\n") || status.contains("\tappend\n");
            let core = if is_bio { &first } else { &last };
            status.contains(&format!("Cpus_allowed_list:\t{core}\n"))
        })
    });
}

#[test]
fn a_list_of_cores_that_do_not_exist_is_reported_when_it_is_needed() {
    for (setting, command) in
        [("bgsave-cpulist", "BGSAVE"), ("aof-rewrite-cpulist", "BGREWRITEAOF")]
    {
        let server = Server::start(1, &[&format!("--{setting}"), "1020-1023:3"]);
        assert!(!server.client().call(command).failed());
        wait_until("the warning", || server.log().contains(&format!("{setting} is ignored")));
    }
}

#[test]
fn each_signal_stops_the_server_as_its_setting_says() {
    for (signal, save_points, saves) in [(libc::SIGTERM, "900 1", false), (libc::SIGINT, "", true)]
    {
        let flags = ["--shutdown-on-sigterm", "nosave now", "--shutdown-on-sigint", "save"];
        let mut server = Launch::sherd(1).flags(&flags).flags(&["--save", save_points]).start();
        server.client().call("SET k v").is_ok();
        server.signal(signal);
        assert!(server.wait_for_exit().success());
        assert_eq!(server.dir().join("dump.rdb").exists(), saves);
    }
}

#[test]
fn the_log_has_each_of_valkeys_formats() {
    let server = Launch::sherd(1).env("TZ", "EAST-5:30").start();
    let (mut client, pid) = (server.client(), server.pid());
    let mut line = |format, time| {
        client.call(["CONFIG", "SET", "log-format", format, "log-timestamp-format", time]).is_ok();
        client.call(["EVAL", "redis.log(redis.LOG_WARNING, 'a \"b\"')", "0"]);
        server.log().lines().rfind(|line| line.contains(" \\\"b")).unwrap().to_owned()
    };
    let json: serde_json::Value = serde_json::from_str(&line("json", "iso8601")).unwrap();
    assert!(json["pid"] == pid && json["role"] == "primary" && json["level"] == "warning");
    assert!(json["message"] == "a \"b\"", "{json}");
    let time = json["timestamp"].as_str().unwrap();
    assert!(time.ends_with("+05:30") && humantime::parse_rfc3339_weak(&time[..23]).is_ok());
    assert_eq!(
        line("logfmt", "milliseconds")
            .replace(&format!("={pid} "), " ")
            .replace(char::is_numeric, "0"),
        r#"pid role=primary timestamp="0000000000000" level=warning message="a \"b\"""#
    );
}

#[test]
#[ignore = "needs unshare"]
fn syslog_gets_the_log_under_its_ident_and_facility() {
    // The server gets a /dev of its own, whose log is this test's socket.
    let devices = tempfile::tempdir().unwrap();
    let socket = UnixDatagram::bind(devices.path().join("log")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let script = format!("mount --bind {} /dev && exec \"$0\" \"$@\"", devices.path().display());
    let server = Launch::sherd(1)
        .through(&["unshare", "-rm", "sh", "-c", &script])
        .flags(&["--syslog-enabled", "yes", "--syslog-ident", "jobs"])
        .flags(&["--syslog-facility", "local3", "--loglevel", "warning"])
        .start();
    server.client().call(["EVAL", "redis.log(redis.LOG_WARNING, '100%s')", "0"]);
    let (mut buffer, ending) = ([0; 1024], format!(" jobs[{}]: 100%s", server.pid()));
    let mut messages = std::iter::repeat_with(|| {
        let count = socket.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..count]).into_owned()
    });
    let message = messages.find(|message| message.ends_with(&ending)).unwrap();
    assert!(message.starts_with(&format!("<{}>", libc::LOG_LOCAL3 | libc::LOG_WARNING)));
}

#[test]
#[ignore = "needs root"]
fn the_unix_socket_gets_its_group() {
    let launch = |group| Launch::sherd(1).flags(&["--unixsocket", "s", "--unixsocketgroup", group]);
    let server = launch("daemon").start();
    assert_eq!(fs::metadata(server.dir().join("s")).unwrap().gid(), 1);
    assert!(launch("no such").try_start().err().unwrap().contains("names no group"));
}
