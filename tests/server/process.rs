//! The server as a service: start-up errors, the log, the pid file, detaching and supervision.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::{Command, Output};

use crate::support::gauges::free_port;
use crate::support::{Client, Launch, PATIENCE, Server, wait_until};
use tempfile::TempDir;

/// A server of one thread, with everything that it writes inside `dir`.
fn sherd(config: Option<&Path>, dir: &Path, port: u16) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sherd"));
    command.args(config).args(["--threads", "1", "--bind", "127.0.0.1"]);
    command.args(["--port", &port.to_string(), "--pidfile", "pid", "--dir"]).arg(dir);
    command.env_remove("NOTIFY_SOCKET").env_remove("UPSTART_JOB");
    command
}

#[track_caller]
fn assert_one_line(output: &Output, start: &str) {
    let text = String::from_utf8_lossy(&output.stderr);
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(1), &b""[..]), "{text}");
    assert!(text.starts_with(&format!("sherd: {start}")) && text.lines().count() == 1, "{text}");
}

/// Ends the server whose pid file is in this directory.
struct Daemon(TempDir);

impl Daemon {
    fn pid(&self) -> Option<libc::pid_t> {
        fs::read_to_string(self.0.path().join("pid")).ok()?.trim().parse().ok()
    }

    fn signal(&self, signal: i32) {
        // SAFETY: `kill` takes no pointers, and the file names the server only while it runs.
        self.pid().inspect(|&pid| _ = unsafe { libc::kill(pid, signal) });
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.signal(libc::SIGKILL);
    }
}

fn assert_detaches_and_saves(config: &Path) {
    let (daemon, port) = (Daemon(TempDir::new().unwrap()), free_port());
    let dir = daemon.0.path();
    let output = sherd(Some(config), dir, port).args(["--logfile", "log"]).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    // There is no wait here: the command returns only once the server is ready.
    let mut client = Client::connect(port).unwrap();
    client.call("SET k v").is_ok();
    assert_eq!(client.info_field("process_id").parse().ok(), daemon.pid());
    daemon.signal(libc::SIGTERM);
    wait_until("the pid file to go", || daemon.pid().is_none());
    assert!(dir.join("dump.rdb").exists());
    let log = fs::read_to_string(dir.join("log")).unwrap();
    assert!(log.contains("Ready to accept connections") && log.contains("SIGTERM"), "{log}");
}

#[test]
fn a_daemon_is_ready_when_its_command_returns() {
    let config = tempfile::NamedTempFile::new().unwrap();
    fs::write(&config, "daemonize yes\n").unwrap();
    assert_detaches_and_saves(config.path());
}

#[test]
#[ignore = "needs Debian's redis.conf"]
fn debians_configuration_starts() {
    let config = tempfile::NamedTempFile::new().unwrap();
    fs::copy("/etc/redis/redis.conf", &config).unwrap();
    assert_detaches_and_saves(config.path());
}

#[test]
fn a_port_in_use_is_one_line_and_spares_the_other_servers_pid_file() {
    let first = Server::start(1, &["--pidfile", "pid"]);
    for daemonize in ["no", "yes"] {
        let mut second = sherd(None, first.dir(), first.port());
        let output = second.args(["--daemonize", daemonize]).output().unwrap();
        assert_one_line(&output, &format!("Cannot listen on 127.0.0.1:{}: ", first.port()));
        let pid = fs::read_to_string(first.dir().join("pid")).unwrap();
        assert_eq!(pid, format!("{}\n", first.pid()));
    }
}

#[test]
fn a_failure_to_load_reaches_the_terminal_and_the_logfile() {
    for daemonize in ["no", "yes"] {
        let dir = TempDir::new().unwrap();
        fs::write(dir.path().join("dump.rdb"), "REDIS0011 and nonsense").unwrap();
        let mut command = sherd(None, dir.path(), free_port());
        let output = command.args(["--daemonize", daemonize, "--logfile", "log"]).output().unwrap();
        assert_one_line(&output, "cannot load ");
        assert!(fs::read_to_string(dir.path().join("log")).unwrap().contains("# cannot load "));
        assert!(!dir.path().join("pid").exists());
    }
}

#[test]
fn an_unusable_path_is_one_line_that_names_it() {
    let scratch = TempDir::new().unwrap();
    let (missing, log) = (scratch.path().join("missing"), scratch.path().join("log"));
    let output = sherd(None, &missing, free_port()).arg("--logfile").arg(&log).output().unwrap();
    assert_one_line(&output, &format!("Cannot use dir {}: ", missing.display()));
    assert!(fs::read_to_string(log).unwrap().contains("Cannot use dir"));

    let mut command = sherd(None, scratch.path(), free_port());
    let output = command.args(["--logfile", "missing/log"]).output().unwrap();
    assert_one_line(&output, &format!("Cannot use logfile {}/log: ", missing.display()));
}

/// Not even root can create a file there.
#[cfg(target_os = "linux")]
#[test]
fn an_unwritable_dir_matters_only_to_a_server_that_saves() {
    let dir = Path::new("/proc/self");
    assert_one_line(&sherd(None, dir, free_port()).output().unwrap(), "Cannot write to dir ");
    Launch::sherd(1).dir(dir).start().client().call("SET k v").is_ok();
}

#[test]
fn systemd_hears_of_readiness_and_of_the_end() {
    let (daemon, port) = (Daemon(TempDir::new().unwrap()), free_port());
    let path = daemon.0.path().join("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let wait_for = |state: &str| {
        let mut buffer = [0; 256];
        loop {
            let count = socket.recv(&mut buffer).unwrap();
            if str::from_utf8(&buffer[..count]).unwrap().lines().any(|line| line == state) {
                return;
            }
        }
    };
    let mut command = sherd(None, daemon.0.path(), port);
    command.args(["--supervised", "auto", "--daemonize", "yes", "--logfile", "log"]);
    let mut child = command.env("NOTIFY_SOCKET", path).spawn().unwrap();
    wait_for("READY=1");
    Client::connect(port).unwrap().call("DBSIZE").is(0);
    assert_eq!(daemon.pid(), Some(child.id() as libc::pid_t), "it must not detach");
    daemon.signal(libc::SIGINT);
    wait_for("STOPPING=1");
    assert!(child.wait().unwrap().success());
}

#[test]
fn the_log_follows_its_level_and_can_be_rotated() {
    let mut server = Server::start(1, &["--logfile", "log", "--loglevel", "warning"]);
    let log = server.dir().join("log");
    assert!(!fs::read_to_string(&log).unwrap().contains("Ready"));
    fs::remove_file(&log).unwrap();
    server.signal(libc::SIGHUP);
    server.signal(libc::SIGXFSZ);
    server.client().call("CONFIG SET loglevel notice").is_ok();
    server.signal(libc::SIGTERM);
    assert!(server.wait_for_exit().success());
    assert!(fs::read_to_string(&log).unwrap().ends_with("* Sherd has stopped\n"));
}

#[test]
fn a_pid_file_that_cannot_be_written_is_only_a_warning() {
    let server = Server::start(1, &["--pidfile", "missing/pid"]);
    assert!(server.log().contains("Cannot write pidfile missing/pid"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_server_confined_to_one_cpu_stays_there_and_obeys_threads() {
    let core = core_affinity::get_core_ids().unwrap().pop().unwrap();
    // The server inherits this thread's affinity.
    assert!(core_affinity::set_for_current(core));
    for (asked, expected) in [(0, "1"), (3, "3")] {
        let server = Server::start(asked, &["--pin-threads", "yes"]);
        let mut client = server.client();
        client.call("MSET a 1 b 2 c 3 d 4").is_ok();
        assert_eq!(client.info_field("threads"), expected);
        // A thread may end meanwhile.
        let tasks = fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap();
        for status in tasks.flat_map(|task| fs::read_to_string(task?.path().join("status"))) {
            assert!(status.contains(&format!("Cpus_allowed_list:\t{}\n", core.id)), "{status}");
        }
    }
}
