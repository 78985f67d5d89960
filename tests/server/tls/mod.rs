//! TLS, with certificates made for each test.

mod loadtest;
mod openssl;
mod renewal;

use std::io::{self, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::process::Command;
use std::sync::Arc;

use crate::support::{Authority, PATIENCE, Reply, Request, Server, reserve_port, wait_until};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::version::{TLS12, TLS13};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned, SupportedProtocolVersion,
};
use socket2::Socket;

struct TlsServer {
    plain: Server,
    authority: Authority,
    port: u16,
    _reservation: Option<Socket>,
}

impl TlsServer {
    fn start(flags: &[&str]) -> Self {
        let (authority, (port, _reservation)) = (Authority::new(), reserve_port());
        let plain =
            authority.launch().flags(&["--tls-port", &port.to_string()]).flags(flags).start();
        Self { plain, authority, port, _reservation }
    }

    fn client(&self) -> TlsClient {
        self.client_with(Some(&self.authority), &TLS13)
    }

    fn client_with(
        &self,
        issuer: Option<&Authority>,
        version: &'static SupportedProtocolVersion,
    ) -> TlsClient {
        self.connect(Arc::new(self.client_config(issuer, version)))
    }

    fn client_config(
        &self,
        issuer: Option<&Authority>,
        version: &'static SupportedProtocolVersion,
    ) -> ClientConfig {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(self.authority.path("ca.crt")).unwrap()).unwrap();
        #[allow(deprecated, reason = "the server has this provider too")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider);
        let builder =
            builder.with_protocol_versions(&[version]).unwrap().with_root_certificates(roots);
        match issuer {
            Some(issuer) => {
                let chain = vec![CertificateDer::from_pem_file(issuer.path("peer.crt")).unwrap()];
                let key = PrivateKeyDer::from_pem_file(issuer.path("peer.key")).unwrap();
                builder.with_client_auth_cert(chain, key).unwrap()
            }
            None => builder.with_no_client_auth(),
        }
    }

    fn connect(&self, config: Arc<ClientConfig>) -> TlsClient {
        let connection = ClientConnection::new(config, "peer".try_into().unwrap());
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        TlsClient(BufReader::new(StreamOwned::new(connection.unwrap(), socket)))
    }
}

struct TlsClient(BufReader<StreamOwned<ClientConnection, TcpStream>>);

impl TlsClient {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.get_mut().write_all(bytes)?;
        self.0.get_mut().flush()
    }

    fn read(&mut self) -> Reply {
        Reply::read(&mut self.0).unwrap()
    }

    fn call(&mut self, request: impl Request) -> io::Result<Reply> {
        self.send(&request.encode())?;
        Reply::read(&mut self.0)
    }

    /// Reading fails if the socket closes without TLS having said so.
    fn assert_closed_cleanly(&mut self) {
        assert_eq!(self.0.read_to_end(&mut Vec::new()).unwrap(), 0);
    }
}

#[test]
fn client_certificates_are_required_optional_or_ignored() {
    let stranger = Authority::new();
    for (mode, expected) in
        [("yes", [true, false, false]), ("optional", [true, true, false]), ("no", [true; 3])]
    {
        let server = TlsServer::start(&["--tls-auth-clients", mode]);
        for version in [&TLS12, &TLS13] {
            let served = [Some(&server.authority), None, Some(&stranger)]
                .map(|issuer| server.client_with(issuer, version).call("PING").is_ok());
            assert_eq!(served, expected, "{mode} {version:?}");
        }
    }
}

#[test]
fn only_the_allowed_versions_are_spoken_and_plaintext_is_not() {
    let server = TlsServer::start(&["--tls-protocols", "TLSv1.3"]);
    assert!(server.client_with(Some(&server.authority), &TLS12).call("PING").is_err());
    let mut plain = crate::support::Client::connect(server.port).unwrap();
    plain.send("SET k 1");
    plain.read_until_closed();
    server.client().call("GET k").unwrap().is_nil();
}

#[test]
fn values_of_any_size_pass_both_ways() {
    let server = TlsServer::start(&[]);
    let (mut client, mut rng) = (server.client(), fastrand::Rng::with_seed(1));
    let edges = [4096, 16_384, 32_768, 65_536].into_iter().flat_map(|edge| edge - 60..edge + 2);
    for len in edges.chain([0, 3 << 20]) {
        let value = vec![rng.u8(..); len];
        assert!(client.call([b"ECHO", &value[..]]).unwrap().bytes() == value, "{len} bytes");
    }
}

#[test]
fn a_late_reader_gets_every_reply_before_a_clean_close() {
    let server = TlsServer::start(&[]);
    let (mut client, value) = (server.client(), "v".repeat(10_000));
    client.call(["SET", "k", &value]).unwrap().is_ok();
    client.send(("GET k\r\n".repeat(2000) + "SET done 1\r\nQUIT\r\n").as_bytes()).unwrap();
    let mut plain = server.plain.client();
    wait_until("the pipeline to run", || !plain.call("GET done").absent());
    (0..2000).for_each(|_| client.read().is(value.as_str()));
    (0..2).for_each(|_| client.read().is_ok());
    client.assert_closed_cleanly();
}

#[test]
fn requests_that_arrive_with_the_close_are_answered() {
    let server = TlsServer::start(&[]);
    let mut client = server.client();
    client.call("PING").unwrap();
    let stream = client.0.get_mut();
    stream.conn.writer().write_all("INCR n\r\n".repeat(5000).as_bytes()).unwrap();
    stream.conn.send_close_notify();
    stream.flush().unwrap();
    (1..=5000).for_each(|count| client.read().is(count));
    client.assert_closed_cleanly();
}

#[test]
fn a_byte_of_urgent_data_stalls_nothing() {
    let mut server = TlsServer::start(&[]);
    let mut client = server.client();
    client.call("PING").unwrap();
    server.plain.while_stopped(|| {
        client.send(b"INCR n\r\n").unwrap();
        socket2::SockRef::from(&client.0.get_ref().sock).send_out_of_band(b"!").unwrap();
        client.send(b"INCR n\r\n").unwrap();
    });
    (1..=2).for_each(|count| client.read().is(count));
}

#[test]
fn a_waiter_is_woken_and_one_that_left_takes_nothing() {
    let server = TlsServer::start(&[]);
    let (mut client, mut plain) = (server.client(), server.plain.client());
    client.send(b"BLPOP q 0\r\nBLPOP q 0\r\n").unwrap();
    plain.wait_for_blocked(1);
    plain.call("RPUSH q x").is(1);
    client.read().is(["q", "x"]);
    plain.wait_for_blocked(1);
    drop(client);
    plain.wait_for_blocked(0);
    plain.pipeline(["RPUSH q y", "LLEN q"])[1].is(1);
}

#[test]
fn a_client_past_maxclients_is_told_so_over_tls() {
    let server = TlsServer::start(&[]);
    let mut first = server.client();
    first.call("CONFIG SET maxclients 1").unwrap().is_ok();
    let _silent = TcpStream::connect((Ipv4Addr::LOCALHOST, server.port)).unwrap();
    let mut refused = server.client();
    refused.call("PING").unwrap().is_error("ERR max number of clients reached");
    refused.assert_closed_cleanly();
    first.call("PING").unwrap().is_status("PONG");
}

#[test]
fn a_replica_follows_only_a_primary_from_its_authority() {
    let primary = TlsServer::start(&["--repl-diskless-sync-delay", "0"]);
    let (mut writer, port) = (primary.client(), primary.port.to_string());
    writer.call("ACL SETUSER copier on >p +psync +replconf +ping").unwrap().is_ok();
    writer.call(["SET", "early", &"v".repeat(200_000)]).unwrap().is_ok();
    let start_replica = |trusted: &Authority| {
        let launch = primary.authority.launch().flags(&["--tls-replication", "yes"]);
        launch
            .flags(&["--tls-ca-cert-file", &trusted.path("ca.crt")])
            .flags(&["--replicaof", "127.0.0.1", &port])
            .flags(&["--masteruser", "copier", "--masterauth", "p"])
            .start()
    };
    let (replica, wary) = (start_replica(&primary.authority), start_replica(&Authority::new()));
    let mut reader = replica.client();
    wait_until("the snapshot", || reader.call("STRLEN early") == 200_000.into());
    writer.call("SET late 1").unwrap().is_ok();
    wait_until("the stream", || reader.call("GET late") == "1".into());
    wait_until("the refusal", || wary.log().contains("invalid peer certificate"));
    wary.client().call("DBSIZE").is(0);
}

#[test]
fn a_bad_certificate_or_key_stops_start_up() {
    let (authority, stranger, (port, _held)) = (Authority::new(), Authority::new(), reserve_port());
    for (flag, path, reason) in [
        ("--tls-cert-file", authority.path("missing"), "No such file"),
        ("--tls-key-file", authority.path("ca.crt"), "no unencrypted private key"),
        ("--tls-key-file", stranger.path("peer.key"), "KeyMismatch"),
        ("--tls-ca-cert-file", String::new(), "tls-ca-cert-file"),
    ] {
        let launch = authority.launch().flags(&["--tls-port", &port.to_string(), flag, &path]);
        let log = launch.try_start().err().expect(reason);
        assert!(log.contains("Cannot set up TLS") && log.contains(reason), "{log}");
    }
}

#[test]
#[ignore = "needs openssl and redis-cli"]
fn redis_cli_accepts_a_certificate_made_the_short_way_with_openssl() {
    let (authority, (port, _held)) = (Authority::new(), reserve_port());
    let run = |script: &str| {
        let output = Command::new("sh").args(["-c", script]).current_dir(&authority.0).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    run("openssl req -x509 -newkey rsa:2048 -nodes -keyout ca.key -out ca.crt -subj /CN=ca && \
         openssl req -newkey rsa:2048 -nodes -keyout peer.key -subj /CN=peer | \
         openssl x509 -req -CA ca.crt -CAkey ca.key -CAcreateserial -out peer.crt");
    let flags = ["--tls-port", &port.to_string(), "--tls-auth-clients", "no"];
    let _server = authority.launch().flags(&flags).start();
    assert_eq!(run(&format!("redis-cli -p {port} --tls --cacert ca.crt PING")), "PONG\n");
}
