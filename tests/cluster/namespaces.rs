//! Nodes that each have a network of their own, joined by a bridge, on the default ports.
//!
//! The bridge is in a namespace too, so the machine's own network is neither changed nor reached.

use std::fs;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::support::wait_until;

const NODES: usize = 6;
const SHERD: &str = env!("CARGO_BIN_EXE_sherd");

struct Process(Child);

impl Process {
    /// It keeps a new namespace alive.
    fn holding(mut unshare: Command) -> Self {
        let process = Self(unshare.args(["--net", "sleep", "600"]).spawn().unwrap());
        let name = format!("/proc/{}/comm", process.0.id());
        wait_until("a namespace", || fs::read_to_string(&name).unwrap() == "sleep\n");
        process
    }

    fn enter(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--user", "--net", "--preserve-credentials", "--target"]);
        command.arg(self.0.id().to_string()).arg(program).stdin(Stdio::null());
        command
    }

    #[track_caller]
    fn ip(&self, arguments: &str) {
        assert!(self.enter("ip").args(arguments.split(' ')).status().unwrap().success());
    }

    fn cli(&self, arguments: &str) -> String {
        let output = self.enter("redis-cli").args(arguments.split(' ')).output().unwrap();
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

struct Network {
    servers: Vec<Option<Process>>,
    hosts: Vec<Process>,
    switch: Process,
    dir: TempDir,
}

fn address(host: usize) -> String {
    format!("10.0.0.{}", host + 1)
}

impl Network {
    fn new() -> Self {
        let mut unshare = Command::new("unshare");
        unshare.arg("--map-root-user");
        let switch = Process::holding(unshare);
        switch.ip("link add name joined up type bridge");
        switch.ip("link add name apart up type bridge");
        let hosts = (0..NODES).map(|at| {
            let host = Process::holding(switch.enter("unshare"));
            switch.ip(&format!(
                "link add name port{at} up type veth peer name eth0 netns {}",
                host.0.id()
            ));
            switch.ip(&format!("link set port{at} master joined"));
            host.ip(&format!("address add {}/24 dev eth0", address(at)));
            ["eth0", "lo"].iter().for_each(|device| host.ip(&format!("link set {device} up")));
            host
        });
        let (hosts, dir) = (hosts.collect(), TempDir::new().unwrap());
        let mut this = Self { servers: (0..NODES).map(|_| None).collect(), hosts, switch, dir };
        (0..NODES).for_each(|at| this.start(at));
        let nodes: Vec<_> = (0..NODES).map(|at| address(at) + ":6379").collect();
        let create =
            format!("--cluster create {} --cluster-replicas 1 --cluster-yes", nodes.join(" "));
        let report = this.hosts[0].cli(&create);
        assert!(report.contains("All 16384 slots covered"), "{report}");
        this
    }

    fn start(&mut self, at: usize) {
        let mut command = self.hosts[at].enter(SHERD);
        command.args(["--cluster-enabled", "yes", "--cluster-config-file", &format!("{at}.conf")]);
        command.args(["--threads", "2", "--save", "", "--protected-mode", "no"]);
        command.args(["--cluster-node-timeout", "2000", "--cluster-replica-validity-factor", "0"]);
        // Only the replica that a test has in mind may stand, so that load causes no other failover.
        command.args(["--cluster-replica-no-failover", "yes", "--logfile", &format!("{at}.log")]);
        self.servers[at] = Some(Process(command.current_dir(&self.dir).spawn().unwrap()));
        self.wait_for(at, "PING", "PONG");
    }

    #[track_caller]
    fn wait_for(&self, at: usize, request: &str, start: &str) {
        let what = format!("node {at} to answer {request} with {start}");
        wait_until(&what, || self.hosts[at].cli(request).starts_with(start));
    }

    #[track_caller]
    fn wait_to_follow(&self, at: usize, primary: usize) {
        self.wait_for(at, "ROLE", &format!("slave\n{}\n6379\nconnected", address(primary)));
    }

    /// Gives the first primary the key `b`, and returns its replica once that has it too.
    fn prepare(&self) -> usize {
        let follows = |at: &usize| self.hosts[*at].cli("ROLE").contains("\n10.0.0.1\n");
        let replica = (3..NODES).find(follows).unwrap();
        self.wait_to_follow(replica, 0);
        self.wait_for(0, "SET b kept", "OK");
        self.wait_for(replica, "DBSIZE", "1");
        replica
    }

    fn let_stand(&self, replica: usize) {
        self.wait_for(replica, "CONFIG SET cluster-replica-no-failover no", "OK");
        self.wait_for(replica, "GET b", "kept");
        self.wait_for(1, "GET b", &format!("MOVED 3300 {}:6379", address(replica)));
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        for at in (0..NODES).filter(|_| std::thread::panicking()) {
            let log = fs::read_to_string(self.dir.path().join(format!("{at}.log")));
            eprintln!("--- log of node {at} ---\n{}", log.unwrap_or_default());
        }
    }
}

/// A container may forbid them, and a small kernel may lack the devices. Nothing else is excused.
fn has_namespaces() -> bool {
    let script = "ip link add name switch type bridge && ip link add name port type veth";
    let mut probe = Command::new("unshare");
    probe.args(["--map-root-user", "--net", "sh", "-c", script]).env("LC_ALL", "C");
    let output = probe.output().expect("cannot run unshare");
    let why = String::from_utf8_lossy(&output.stderr);
    if !output.status.success() {
        let excuses = ["unshare:", "not permitted", "not supported", "Unknown device type"];
        assert!(excuses.iter().any(|excuse| why.contains(excuse)), "{why}");
        eprintln!("skipped, as this machine cannot make the network: {why}");
    }
    output.status.success()
}

#[test]
#[ignore = "needs iproute2 and redis-cli"]
fn a_killed_primary_is_replaced() {
    let Some(mut network) = has_namespaces().then(Network::new) else { return };
    let replica = network.prepare();
    network.servers[0] = None;
    network.let_stand(replica);
    network.start(0);
    network.wait_to_follow(0, replica);
    network.wait_for(0, "-c GET b", "kept");
}

#[test]
#[ignore = "needs iproute2 and redis-cli"]
fn a_primary_on_the_small_side_of_a_partition_stops_serving_and_is_replaced() {
    let Some(network) = has_namespaces().then(Network::new) else { return };
    let replica = network.prepare();
    let minority = [0, if replica == 3 { 4 } else { 3 }];
    let plug = |to| minority.map(|at| network.switch.ip(&format!("link set port{at} master {to}")));
    plug("apart");
    network.wait_for(0, "SET b lost", "CLUSTERDOWN");
    network.let_stand(replica);
    plug("joined");
    network.wait_to_follow(0, replica);
    (0..NODES).for_each(|at| network.wait_for(at, "-c GET b", "kept"));
}
