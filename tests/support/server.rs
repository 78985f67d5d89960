//! Server processes that end with the test that started them.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

use super::{Client, Reply, wait_until};

const LOG_LINES_SHOWN: usize = 40;

/// How to start a server, for when [`Server::start`] is not enough.
pub struct Launch {
    program: String,
    threads: Option<usize>,
    flags: Vec<String>,
    dir: Option<PathBuf>,
    config_file: Option<PathBuf>,
    wrapper: Vec<String>,
    environment: Vec<(String, String)>,
    binds_loopback: bool,
}

impl Launch {
    pub fn sherd(threads: usize) -> Launch {
        match std::env::var("SHERD_TEST_SERVER") {
            Ok(program) => Launch::peer(&program),
            Err(_) => {
                Launch { threads: Some(threads), ..Launch::peer(env!("CARGO_BIN_EXE_sherd")) }
            }
        }
    }

    /// `redis-server` or `valkey-server`, from PATH.
    pub fn peer(program: &str) -> Launch {
        let program = program.to_owned();
        Launch {
            program,
            threads: None,
            flags: Vec::new(),
            dir: None,
            config_file: None,
            wrapper: Vec::new(),
            environment: Vec::new(),
            binds_loopback: true,
        }
    }

    /// Adds flags. Unless they have `--save`, or there is a config file, `--save ""` is implied.
    pub fn flags(mut self, flags: &[&str]) -> Launch {
        self.flags.extend(flags.iter().map(|&flag| flag.to_owned()));
        self
    }

    /// The data directory, instead of a temporary one.
    pub fn dir(self, dir: &Path) -> Launch {
        Launch { dir: Some(dir.to_owned()), ..self }
    }

    pub fn config_file(self, path: &Path) -> Launch {
        Launch { config_file: Some(path.to_owned()), ..self }
    }

    /// Starts the server through another program, which gets its command line after `words`.
    pub fn through(self, words: &[&str]) -> Launch {
        Launch { wrapper: words.iter().map(|&word| word.to_owned()).collect(), ..self }
    }

    pub fn env(mut self, name: &str, value: &str) -> Launch {
        self.environment.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Only for tests of the default addresses.
    pub fn without_bind(self) -> Launch {
        Launch { binds_loopback: false, ..self }
    }

    #[track_caller]
    pub fn start(self) -> Server {
        self.try_start().unwrap_or_else(|log| panic!("the server did not start:\n{log}"))
    }

    /// The error is the output of a server that exited instead of serving.
    pub fn try_start(self) -> Result<Server, String> {
        let scratch = TempDir::new().unwrap();
        let dir = self.dir.clone().unwrap_or_else(|| scratch.path().join("data"));
        fs::create_dir_all(&dir).unwrap();
        let (port, _reservation) = reserve_port();
        let child = self.spawn(port, &dir, &scratch);
        let mut server = Server { launch: self, child, port, dir, scratch, _reservation };
        server.wait_until_ready()?;
        Ok(server)
    }

    fn spawn(&self, port: u16, dir: &Path, scratch: &TempDir) -> Child {
        let log = File::create(scratch.path().join("log")).unwrap();
        let mut words = self.wrapper.iter().chain([&self.program]);
        let mut command = Command::new(words.next().unwrap());
        command.args(words).args(&self.config_file).envs(self.environment.clone());
        command.args(["--port", &port.to_string(), "--dir"]).arg(dir);
        if self.binds_loopback {
            command.args(["--bind", "127.0.0.1"]);
        }
        if self.config_file.is_none() && !self.flags.iter().any(|flag| flag == "--save") {
            command.args(["--save", ""]);
        }
        if let Some(threads) = self.threads {
            command.args(["--threads", &threads.to_string()]);
        }
        command.args(&self.flags).current_dir(dir);
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        command.spawn().unwrap_or_else(|error| panic!("cannot run {}: {error}", self.program))
    }
}

/// Linux lets a server listen on a port to which an idle `SO_REUSEADDR` socket is bound, but hands
/// that port to nobody who asks for a free one. Holding the socket keeps it ours across restarts.
pub fn reserve_port() -> (u16, Option<Socket>) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_reuse_address(true).unwrap();
    socket.bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, 0)).into()).unwrap();
    let port = socket.local_addr().unwrap().as_socket().unwrap().port();
    (port, cfg!(target_os = "linux").then_some(socket))
}

/// A server on a loopback port of its own. Dropping it kills it, and shows its log after a panic.
pub struct Server {
    launch: Launch,
    child: Child,
    port: u16,
    dir: PathBuf,
    scratch: TempDir,
    _reservation: Option<Socket>,
}

impl Server {
    #[track_caller]
    pub fn start(threads: usize, flags: &[&str]) -> Server {
        Launch::sherd(threads).flags(flags).start()
    }

    /// `redis-server` or `valkey-server`, from PATH.
    #[track_caller]
    pub fn peer(program: &str, flags: &[&str]) -> Server {
        Launch::peer(program).flags(flags).start()
    }

    #[track_caller]
    pub fn client(&self) -> Client {
        Client::connect(self.port).expect("cannot connect to the server")
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Standard output and error since the last start.
    pub fn log(&self) -> String {
        let bytes = fs::read(self.scratch.path().join("log")).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Sends a signal such as `libc::SIGTERM`. After `SIGSTOP`, waits until every thread has stopped.
    #[track_caller]
    pub fn signal(&mut self, signal: i32) {
        assert!(self.exit_status().is_none(), "the server has already exited");
        let (pid, mut status) = (self.pid() as libc::pid_t, 0);
        // SAFETY: `kill` takes no pointers, and the child is not reaped, so the id is still its own.
        assert_eq!(unsafe { libc::kill(pid, signal) }, 0);
        if signal == libc::SIGSTOP {
            // SAFETY: `status` outlives the call.
            assert_eq!(unsafe { libc::waitpid(pid, &mut status, libc::WUNTRACED) }, pid);
            assert!(libc::WIFSTOPPED(status), "the server has exited");
        }
    }

    /// Stops the process while `body` runs, so that a loop reads all that is sent in one pass.
    #[track_caller]
    pub fn while_stopped(&mut self, body: impl FnOnce()) {
        self.signal(libc::SIGSTOP);
        body();
        self.signal(libc::SIGCONT);
    }

    /// `kill -9`. The directory and the port are kept for a restart.
    pub fn kill(&mut self) {
        // Both fail only if the process is already gone.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        wait_until("the server to exit", || self.exit_status().is_some());
        self.child.wait().unwrap()
    }

    /// Kills the server if it still runs, and starts it with the same port, directory and flags.
    #[track_caller]
    pub fn restart(&mut self) {
        self.try_restart().expect("the server did not restart");
    }

    /// Like [`Server::restart`], with a new thread count and new flags in place of the old.
    #[track_caller]
    pub fn restart_with(&mut self, threads: usize, flags: &[&str]) {
        self.launch.threads = self.launch.threads.and(Some(threads));
        self.launch.flags = flags.iter().map(|&flag| flag.to_owned()).collect();
        self.restart();
    }

    /// The error is the output of a server that exited instead of serving.
    pub fn try_restart(&mut self) -> Result<(), String> {
        self.begin_restart();
        self.wait_until_ready()
    }

    /// Does not wait for the new process.
    pub fn begin_restart(&mut self) {
        self.kill();
        self.child = self.launch.spawn(self.port, &self.dir, &self.scratch);
    }

    fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    fn wait_until_ready(&mut self) -> Result<(), String> {
        wait_until("the server to start", || self.exit_status().is_some() || self.answers());
        match self.exit_status() {
            Some(status) => Err(format!("{}{status}", self.log())),
            None => Ok(()),
        }
    }

    /// Any answer but LOADING will do, since a server with a password answers NOAUTH.
    fn answers(&self) -> bool {
        match Client::connect(self.port).and_then(|mut client| client.try_call("PING")) {
            Ok(Reply::Error(text)) => !text.starts_with("LOADING"),
            Ok(reply) => reply == Reply::Simple("PONG".into()),
            Err(_) => false,
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n");
            eprintln!("--- log of {} on port {} ---\n{tail}", self.launch.program, self.port);
        }
    }
}
