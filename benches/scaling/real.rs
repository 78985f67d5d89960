//! The same workloads against a real server on loopback.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use tempfile::TempDir;

use crate::CONNECTIONS_PER_CORE;
use crate::lockstep::encode;
use crate::prices::thread_cpu_ns;
use crate::workloads::{Follower, Pipeline, Workload};

const RUN_TIME: Duration = Duration::from_secs(1);
const START_PATIENCE: Duration = Duration::from_secs(10);

pub struct Outcome {
    pub commands_per_second: f64,
    pub client_ns_per_command: f64,
}

struct Process {
    child: Child,
    port: u16,
    _dir: TempDir,
}

impl Process {
    fn start(threads: usize, settings: &[(&str, &str)]) -> io::Result<Self> {
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let (dir, mut command) = (TempDir::new()?, Command::new(env!("CARGO_BIN_EXE_sherd")));
        let (port_text, threads) = (port.to_string(), threads.to_string());
        let fixed =
            [("bind", "127.0.0.1"), ("port", &port_text), ("threads", &threads), ("save", "")];
        for (name, value) in fixed.iter().chain(settings) {
            command.arg(format!("--{name}")).args(value.split(' '));
        }
        let child =
            command.current_dir(&dir).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        Ok(Self { child, port, _dir: dir })
    }

    fn connect(&self) -> io::Result<TcpStream> {
        let start = Instant::now();
        loop {
            match TcpStream::connect(("127.0.0.1", self.port)) {
                Err(_) if start.elapsed() < START_PATIENCE => thread::sleep(START_PATIENCE / 1000),
                stream => {
                    return stream.and_then(|stream| stream.set_nodelay(true).map(|()| stream));
                }
            }
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

pub struct Server {
    process: Process,
    threads: usize,
    _followers: (TcpStream, Option<Process>),
}

impl Server {
    pub fn start(workload: &Workload, threads: usize) -> io::Result<Self> {
        let limit = (workload.max_data_bytes + (threads << 20)).to_string();
        let mut settings = workload.settings.to_vec();
        settings.extend((workload.max_data_bytes != 0).then_some(("maxmemory", &*limit)));
        settings.extend((workload.follower == Follower::File).then_some(("appendonly", "yes")));
        let process = Process::start(threads, &settings)?;
        let (mut stream, filling) = (process.connect()?, workload.filling());
        let primary = format!("127.0.0.1 {}", process.port);
        let replica = (workload.follower == Follower::Replica)
            .then(|| Process::start(threads, &[("replicaof", &primary)]));
        stream.write_all(&filling.bytes)?;
        let mut replies = Replies { left: filling.commands, ..Replies::default() };
        if replica.is_some() {
            stream.write_all(&encode("WAIT 1 0"))?;
            replies.left += 1;
        }
        while !replies.read(&stream, &mut [0; 1 << 16])? {}
        if workload.follower == Follower::Subscriber {
            stream.write_all(&encode("SUBSCRIBE news"))?;
        }
        Ok(Self { process, threads, _followers: (stream, replica.transpose()?) })
    }

    pub fn run(&self, pipelines: &[Pipeline], client_threads: usize) -> io::Result<Outcome> {
        let connections = self.threads * CONNECTIONS_PER_CORE / client_threads;
        let share = pipelines.len() / client_threads;
        let results = thread::scope(|scope| {
            let start =
                |n: usize| scope.spawn(move || self.drive(pipelines, n * share, connections));
            let clients: Vec<_> = (0..client_threads).map(start).collect();
            let results = clients.into_iter().map(|client| client.join().expect("no panic"));
            results.collect::<io::Result<Vec<_>>>()
        })?;
        let commands: f64 = results.iter().map(|result| result.0).sum();
        Ok(Outcome {
            commands_per_second: commands / RUN_TIME.as_secs_f64(),
            client_ns_per_command: results.iter().map(|result| result.1).sum::<f64>() / commands,
        })
    }

    /// Returns how many commands were answered, and the CPU time that this thread took.
    fn drive(&self, pipelines: &[Pipeline], first: usize, count: usize) -> io::Result<(f64, f64)> {
        let (mut poll, mut events) = (Poll::new()?, Events::with_capacity(count));
        let mut pipelines = pipelines.iter().cycle().skip(first);
        let mut send = |mut stream: &TcpStream| {
            let Pipeline { bytes, commands } = pipelines.next().expect("they never end");
            stream
                .write_all(bytes)
                .map(|()| (*commands, Replies { left: *commands, ..Replies::default() }))
        };
        let streams = (0..count).map(|_| self.process.connect()).collect::<io::Result<Vec<_>>>()?;
        let mut awaited = Vec::new();
        for (token, stream) in streams.iter().enumerate() {
            let mut source = SourceFd(&stream.as_raw_fd());
            poll.registry().register(&mut source, Token(token), Interest::READABLE)?;
            awaited.push(send(stream)?);
            stream.set_nonblocking(true)?;
        }
        let (start, start_ns, mut commands) = (Instant::now(), thread_cpu_ns(), 0);
        let mut buffer = vec![0; 1 << 20];
        while start.elapsed() < RUN_TIME {
            poll.poll(&mut events, Some(RUN_TIME))?;
            for Token(at) in events.iter().map(|event| event.token()) {
                if awaited[at].1.read(&streams[at], &mut buffer)? {
                    commands += std::mem::replace(&mut awaited[at], send(&streams[at])?).0;
                }
            }
        }
        Ok((commands as f64, thread_cpu_ns() - start_ns))
    }
}

/// Counts the replies that are still to come.
#[derive(Default)]
struct Replies {
    left: usize,
    skip_bytes: usize,
    /// The type of the line being read, or 0 between lines, and its number so far.
    kind: u8,
    number: Option<usize>,
}

impl Replies {
    /// Reads once, and says whether all replies have come.
    fn read(&mut self, stream: &TcpStream, buffer: &mut [u8]) -> io::Result<bool> {
        let count = match (&*stream).read(buffer) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
            result => result?,
        };
        let mut rest = &buffer[..count];
        loop {
            let skipped = self.skip_bytes.min(rest.len());
            self.skip_bytes -= skipped;
            let Some((&byte, after)) = rest[skipped..].split_first() else { break };
            match (self.kind, byte) {
                (0, b'-') => return Err(io::Error::other(rest.escape_ascii().to_string())),
                (0, _) => (self.kind, self.number) = (byte, Some(0)),
                (b'$' | b'*', b'0'..=b'9') => {
                    self.number = self.number.map(|number| 10 * number + usize::from(byte - b'0'));
                }
                (_, b'-') => self.number = None,
                (kind, b'\n') => {
                    match (kind, self.number) {
                        (b'$', Some(len)) => self.skip_bytes = len + 2,
                        (b'*', Some(len)) => self.left += len,
                        _ => {}
                    }
                    (self.kind, self.left) = (0, self.left - 1);
                }
                _ => {}
            }
            rest = after;
        }
        Ok(self.left == 0 && self.skip_bytes == 0)
    }
}
