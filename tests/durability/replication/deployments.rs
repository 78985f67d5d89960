//! The examples: Sentinel and twemproxy, as they come, in front of Sherd servers.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use crate::support::{Client, wait_until};

const PORTS_PER_EXAMPLE: u16 = 6;

/// A running script from `examples/`, whose processes listen on consecutive ports.
struct Example {
    script: Child,
    first_port: u16,
}

impl Example {
    /// Ports are looked for from `lowest_port`, below those that the system hands out.
    fn start(name: &str, lowest_port: u16) -> Self {
        let is_free = |port| TcpListener::bind(("127.0.0.1", port)).is_ok();
        let mut firsts = (lowest_port..lowest_port + 1000).step_by(PORTS_PER_EXAMPLE.into());
        let first_port = firsts.find(|&first| (first..first + PORTS_PER_EXAMPLE).all(is_free));
        let first_port = first_port.expect("no free ports");
        let mut command = Command::new(format!("{}/examples/{name}", env!("CARGO_MANIFEST_DIR")));
        command.arg(first_port.to_string()).env("SHERD", env!("CARGO_BIN_EXE_sherd"));
        let mut example =
            Self { script: command.stdout(Stdio::piped()).spawn().unwrap(), first_port };
        let mut lines = BufReader::new(example.script.stdout.as_mut().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().starts_with("Ready")), "{name} did not start");
        example
    }

    fn client(&self, index: u16) -> Client {
        Client::connect(self.first_port + index).unwrap()
    }
}

impl Drop for Example {
    fn drop(&mut self) {
        signal(self.script.id(), libc::SIGTERM);
        let _ = self.script.wait();
    }
}

fn signal(pid: u32, signal: i32) {
    // SAFETY: the call takes no pointers.
    unsafe { libc::kill(pid as libc::pid_t, signal) };
}

#[test]
#[ignore = "needs redis-sentinel and redis-cli"]
fn sentinel_replaces_a_killed_primary() {
    let example = Example::start("sentinel.sh", 21000);
    let mut sentinel = example.client(3);
    let mut primary_port = || -> u16 {
        sentinel.call("SENTINEL get-master-addr-by-name sherd").texts()[1].parse().unwrap()
    };
    assert_eq!(primary_port(), example.first_port);
    let mut client = example.client(0);
    client.pipeline(["RPUSH jobs a", "WAIT 2 0"])[1].is(2);
    signal(client.info_field("process_id").parse().unwrap(), libc::SIGKILL);

    wait_until("a promotion", || primary_port() != example.first_port);
    let mut client = Client::connect(primary_port()).unwrap();
    client.pipeline(["RPUSH jobs b", "WAIT 1 0"])[1].is(1);
    assert_eq!(client.info_field("sync_full"), "0");
    for index in [1, 2] {
        example.client(index).call("LRANGE jobs 0 -1").is(["a", "b"]);
    }
}

#[test]
#[ignore = "needs nutcracker and redis-cli"]
fn twemproxy_spreads_keys() {
    let example = Example::start("twemproxy.sh", 22000);
    let (mut proxy, numbers) = (example.client(3), (0..300).map(|n| n.to_string()));
    let replies = proxy.pipeline(numbers.clone().map(|n| format!("SET key:{n} {n}")));
    replies.iter().for_each(|reply| reply.is_ok());
    let keys: Vec<_> = numbers.clone().map(|n| format!("key:{n}")).collect();
    proxy.call(format!("MGET {}", keys.join(" "))).is(numbers.collect::<Vec<_>>());
    let sizes = [0, 1, 2].map(|index| example.client(index).call("DBSIZE").int());
    assert!(sizes.iter().all(|&size| size > 0) && sizes.iter().sum::<i64>() == 300, "{sizes:?}");
    proxy.pipeline(["RPUSH {q}:in x", "RPOPLPUSH {q}:in {q}:out"])[1].is("x");
}
