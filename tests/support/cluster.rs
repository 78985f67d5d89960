//! Clusters of several servers, which may be of different kinds.
//!
//! ```ignore
//! let cluster = Cluster::start(3, 3, &[]);   // nodes 0 to 2 are primaries, and 3 to 5 their replicas
//! cluster[0].client().call("GET foo").is_error("MOVED 12182");
//! cluster.call("SET foo 1").is_ok();         // follows redirects
//! ```

use std::ops::{Deref, DerefMut};
use std::time::{Duration, Instant};

use socket2::Socket;

use super::{Client, Launch, Reply, Request, Server, reserve_port, wait_until};

pub const SLOTS: usize = 16384;

/// No test outlasts the timeout, so no load causes a failover. News still spreads at once.
const CALM: [&str; 4] = ["--cluster-node-timeout", "600000", "--cluster-ping-interval", "100"];

/// A server under `cluster-enabled`, with a port for its bus.
pub struct Node {
    server: Server,
    pub bus_port: u16,
    _reservation: Option<Socket>,
}

impl Node {
    /// A Sherd that never suspects another node, unless `flags` say otherwise.
    #[track_caller]
    pub fn start(flags: &[&str]) -> Node {
        Node::launch(Launch::sherd(2).flags(&CALM).flags(flags))
    }

    /// A Redis or Valkey from PATH, with the default timeout, on which it bases its retries too.
    /// Redis 7.0 has no `cluster-ping-interval`.
    #[track_caller]
    pub fn peer(program: &str, flags: &[&str]) -> Node {
        let launch = Launch::peer(program).flags(&["--repl-diskless-sync-delay", "0"]);
        let calm = if program == "redis-server" { &[] } else { &CALM[2..] };
        Node::launch(launch.flags(calm).flags(flags))
    }

    #[track_caller]
    pub fn launch(launch: Launch) -> Node {
        let (bus_port, _reservation) = reserve_port();
        let flags = ["--cluster-enabled", "yes", "--cluster-port", &bus_port.to_string()];
        Node { server: launch.flags(&flags).start(), bus_port, _reservation }
    }

    #[track_caller]
    pub fn call(&self, request: impl Request) -> Reply {
        self.client().call(request)
    }

    #[track_caller]
    pub fn id(&self) -> String {
        self.call("CLUSTER MYID").text()
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port())
    }

    #[track_caller]
    pub fn meet(&self, other: &Node) {
        self.call(format!("CLUSTER MEET 127.0.0.1 {} {}", other.port(), other.bus_port)).is_ok();
    }

    /// A field of `CLUSTER INFO`.
    #[track_caller]
    pub fn info(&self, name: &str) -> String {
        let (lines, name) = (self.call("CLUSTER INFO").text(), format!("{name}:"));
        lines.lines().find_map(|line| line.strip_prefix(&name)).unwrap_or_default().to_owned()
    }

    /// The words of a node's line in this one's `CLUSTER NODES`, or none.
    #[track_caller]
    pub fn line_of(&self, id: &str) -> Vec<String> {
        let lines = self.call("CLUSTER NODES").text();
        let line = lines.lines().find(|line| line.starts_with(id)).unwrap_or_default();
        line.split_whitespace().map(str::to_owned).collect()
    }

    /// The port of the primary that replication follows, once it has synced.
    #[track_caller]
    pub fn followed_port(&self) -> Option<u16> {
        let role = self.client().try_call("ROLE").ok().filter(|reply| !reply.failed())?;
        match role.items() {
            [_, _, port, state, _] if state.text() == "connected" => Some(port.int() as u16),
            _ => None,
        }
    }

    #[track_caller]
    pub fn wait_to_follow(&self, primary: &Node) {
        let setting = if self.is_tls() { "tls-port" } else { "port" };
        let port = primary.call(["CONFIG", "GET", setting]).texts()[1].parse().ok();
        wait_until("a replica to sync", || self.followed_port() == port);
    }

    fn is_tls(&self) -> bool {
        self.call("CONFIG GET tls-replication") == ["tls-replication", "yes"].into()
    }

    /// Has this replica take its primary's place. An attempt may time out on a loaded machine.
    #[track_caller]
    pub fn promote(&self) {
        const RETRY_PERIOD: Duration = Duration::from_secs(6);
        let mut asked: Option<Instant> = None;
        wait_until("a manual failover", || {
            if asked.is_none_or(|asked| asked.elapsed() > RETRY_PERIOD) {
                self.call("CLUSTER FAILOVER");
                asked = Some(Instant::now());
            }
            self.is_primary()
        });
    }

    #[track_caller]
    pub fn is_primary(&self) -> bool {
        self.call("ROLE").items()[0].text() == "master"
    }

    /// Each node's id, role, primary and slots, and a primary's epoch. `None` while it loads, or
    /// is down, or has a node that is not linked.
    fn view(&self) -> Option<Vec<String>> {
        let lines = Some(self.call("CLUSTER NODES")).filter(|reply| !reply.failed())?.text();
        let digest = |line: &str| {
            let words: Vec<_> = line.split(' ').filter(|word| !word.starts_with('[')).collect();
            let flags = words[2].replace("myself,", "");
            let epoch = if flags.contains("master") { words[6] } else { "" };
            let is_linked = words[7] == "connected" && !flags.contains("fail?");
            (is_linked || flags.split(',').any(|flag| flag == "fail"))
                .then(|| [&[words[0], &flags, words[3], epoch], &words[8..]].concat().join(" "))
        };
        let mut view = lines.lines().map(digest).collect::<Option<Vec<_>>>()?;
        view.sort();
        let info = self.call("CLUSTER INFO");
        (!info.failed() && info.text().starts_with("cluster_state:ok")).then_some(view)
    }
}

impl Deref for Node {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

impl DerefMut for Node {
    fn deref_mut(&mut self) -> &mut Server {
        &mut self.server
    }
}

pub struct Cluster(pub Vec<Node>);

impl Cluster {
    /// Of Sherds.
    #[track_caller]
    pub fn start(primaries: usize, replicas: usize, flags: &[&str]) -> Cluster {
        Cluster::form((0..primaries + replicas).map(|_| Node::start(flags)).collect(), primaries)
    }

    /// The first nodes get equal ranges of slots, in order, and the rest are dealt out to them as
    /// replicas. It returns once all agree, and the replicas have synced.
    #[track_caller]
    pub fn form(nodes: Vec<Node>, primaries: usize) -> Cluster {
        for (at, node) in nodes.iter().enumerate() {
            node.call(format!("CLUSTER SET-CONFIG-EPOCH {}", at + 1)).is_ok();
            if at < primaries {
                let [first, end] = [at, at + 1].map(|part| part * SLOTS / primaries);
                node.call(format!("CLUSTER ADDSLOTSRANGE {first} {}", end - 1)).is_ok();
            }
        }
        for (at, node) in nodes.iter().enumerate() {
            nodes[..at].iter().for_each(|earlier| node.meet(earlier));
        }
        let cluster = Cluster(nodes);
        cluster.wait_for_agreement();
        let pairs =
            || (primaries..cluster.len()).map(|at| (&cluster[at], &cluster[at % primaries]));
        pairs().for_each(|(replica, of)| replica.call(["CLUSTER", "REPLICATE", &of.id()]).is_ok());
        pairs().for_each(|(replica, of)| replica.wait_to_follow(of));
        cluster.wait_for_agreement();
        cluster
    }

    /// Until every node is up and knows the others, with the same roles, slots and epochs.
    #[track_caller]
    pub fn wait_for_agreement(&self) {
        wait_until("the nodes to agree", || {
            let first = self[0].view().filter(|view| view.len() >= self.len());
            first.is_some() && self[1..].iter().all(|node| node.view() == first)
        });
    }

    /// Asks the first node, and follows `MOVED` and `ASK`.
    #[track_caller]
    pub fn call(&self, request: impl Request + Clone) -> Reply {
        let mut reply = self[0].call(request.clone());
        wait_until("the redirects to end", || {
            let Some((port, is_ask)) = redirect(&reply) else { return true };
            let mut client = Client::connect(port).unwrap();
            if is_ask {
                client.call("ASKING").is_ok();
            }
            reply = client.call(request.clone());
            redirect(&reply).is_none()
        });
        reply
    }
}

/// The port that a reply sends its client to, and whether by `ASK`.
pub fn redirect(reply: &Reply) -> Option<(u16, bool)> {
    let Reply::Error(text) = reply else { return None };
    let kind = text.split(' ').next().filter(|kind| ["MOVED", "ASK"].contains(kind))?;
    Some((text.rsplit(':').next()?.parse().ok()?, kind == "ASK"))
}

impl Deref for Cluster {
    type Target = Vec<Node>;

    fn deref(&self) -> &Vec<Node> {
        &self.0
    }
}

impl DerefMut for Cluster {
    fn deref_mut(&mut self) -> &mut Vec<Node> {
        &mut self.0
    }
}
