//! TLS settings that change while the server runs, and those that choose ciphers and sessions.

use std::fs;
use std::sync::Arc;

use rustls::version::{TLS12, TLS13};
use rustls::{CipherSuite, HandshakeKind};

use super::{Authority, TlsServer};
use crate::support::{reserve_port, wait_until};

const FAILED: &str = "ERR CONFIG SET failed (possibly related to argument 'tls-";

/// Puts a new authority's files in place of the server's, and returns the old authority's.
fn replace_files(server: &TlsServer) -> Authority {
    let spare = Authority::new();
    for name in ["ca.crt", "peer.crt", "peer.key"] {
        let paths = [server.authority.path(name), spare.path(name)];
        let [old, new] = paths.each_ref().map(|path| fs::read(path).unwrap());
        fs::write(&paths[0], new).and_then(|()| fs::write(&paths[1], old)).unwrap();
    }
    spare
}

#[test]
fn setting_a_path_again_renews_the_certificates_and_spares_open_connections() {
    let server = TlsServer::start(&[]);
    let mut early = server.client();
    early.call("PING").unwrap();
    let old = replace_files(&server);
    assert!(server.client().call("PING").is_err());
    let path = server.authority.path("peer.crt");
    early.call(["CONFIG", "SET", "tls-cert-file", &path]).unwrap().is_ok();
    server.client().call("PING").unwrap().is_status("PONG");
    assert!(server.client_with(Some(&old), &TLS13).call("PING").is_err());

    early.call(["CONFIG", "SET", "tls-key-file", &old.path("peer.key")]).unwrap().is_error(FAILED);
    let kept = server.client().call("CONFIG GET tls-key-file").unwrap();
    kept.is(["tls-key-file", &server.authority.path("peer.key")]);
}

#[test]
fn certificates_are_read_again_at_an_interval() {
    let server = TlsServer::start(&[]);
    replace_files(&server);
    server.plain.client().call("CONFIG SET tls-auto-reload-interval 1").is_ok();
    server.client().call("PING").unwrap();
    replace_files(&server);
    wait_until("the new certificate", || server.client().call("PING").is_ok());
}

#[test]
fn tls_can_be_turned_on_for_clients_and_towards_a_primary() {
    let (authority, (port, _reservation)) = (Authority::new(), reserve_port());
    let primary = TlsServer { plain: authority.launch().start(), authority, port, _reservation };
    let turn_on = format!("CONFIG SET tls-port {port} repl-diskless-sync-delay 0");
    primary.plain.client().call(turn_on).is_ok();
    primary.client().call("SET k v").unwrap().is_ok();

    let replica = primary.authority.launch().start();
    let mut reader = replica.client();
    reader.call("CONFIG SET tls-replication yes tls-expected-peer-name other").is_ok();
    reader.call(format!("REPLICAOF 127.0.0.1 {port}")).is_ok();
    wait_until("the refusal", || replica.log().contains("NotValidForName"));
    reader.call("CONFIG SET tls-expected-peer-name \"other peer\"").is_ok();
    wait_until("the data", || reader.call("GET k") == "v".into());
}

#[test]
fn migrate_speaks_tls_under_tls_cluster_to_a_target_from_its_authority() {
    let (target, stranger) = (TlsServer::start(&[]), TlsServer::start(&[]));
    let source = target.authority.launch().start();
    let (mut client, value) = (source.client(), "v".repeat(200_000));
    client.call(["SET", "k", &value]).is_ok();
    let migrate = |to: &TlsServer| format!("MIGRATE 127.0.0.1 {} k 0 60000", to.port);
    client.call(migrate(&target)).is_error("IOERR");
    client.call("CONFIG SET tls-cluster yes").is_ok();
    client.call(migrate(&stranger)).is_error("IOERR");
    client.call(migrate(&target)).is_ok();
    target.plain.client().call("GET k").is(value.as_str());
}

#[test]
fn only_the_listed_ciphers_are_spoken_in_the_servers_order() {
    let server = TlsServer::start(&[
        "--tls-ciphers=DHE-RSA-AES256-SHA:EECDH+CHACHA20:HIGH:!aNULL",
        "--tls-ciphersuites=TLS_AES_128_CCM_SHA256:TLS_AES_128_GCM_SHA256",
        "--tls-prefer-server-ciphers=yes",
        "--tls-protocols=TLSv1.1 TLSv1.2 TLSv1.3",
    ]);
    for (version, expected) in [
        (&TLS12, CipherSuite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256),
        (&TLS13, CipherSuite::TLS13_AES_128_GCM_SHA256),
    ] {
        let mut client = server.client_with(Some(&server.authority), version);
        client.call("PING").unwrap();
        assert_eq!(client.0.get_ref().conn.negotiated_cipher_suite().unwrap().suite(), expected);
    }
    server.plain.client().call("CONFIG SET tls-ciphers RC4-MD5").is_error(FAILED);
    assert!(server.plain.log().contains("tls-ciphers allows none of ECDHE-"));
}

#[test]
fn sessions_are_resumed_while_they_are_cached() {
    let server = TlsServer::start(&[]);
    for (change, resumes) in [
        ("tls-session-cache-size 10", true),
        ("tls-session-cache-timeout 0", false),
        ("tls-session-cache-timeout 300 tls-session-caching no", false),
    ] {
        server.plain.client().call(format!("CONFIG SET {change}")).is_ok();
        for version in [&TLS12, &TLS13] {
            let config = Arc::new(server.client_config(Some(&server.authority), version));
            let resumed = [(); 2].map(|()| {
                let mut client = server.connect(config.clone());
                client.call("PING").unwrap();
                client.0.get_ref().conn.handshake_kind() == Some(HandshakeKind::Resumed)
            });
            assert_eq!(resumed, [false, resumes], "{change} {version:?}");
        }
    }
}

#[test]
fn a_certificate_logs_in_only_an_enabled_user_that_it_names() {
    let server = TlsServer::start(&["--requirepass", "p"]);
    let mut admin = server.plain.client();
    admin.call("AUTH p").is_ok();
    let user = |version| server.client_with(Some(&server.authority), version).call("ACL WHOAMI");
    for (field, name) in [("CN", "worker"), ("URI", "spiffe://jobs/worker")] {
        admin.call(format!("ACL SETUSER {name} on +@all")).is_ok();
        user(&TLS13).unwrap().is_error("NOAUTH");
        admin.call(format!("CONFIG SET tls-auth-clients-user {field}")).is_ok();
        [&TLS12, &TLS13].into_iter().for_each(|version| user(version).unwrap().is(name));
        admin.call(format!("ACL SETUSER {name} off")).is_ok();
        user(&TLS13).unwrap().is_error("NOAUTH");
    }
}
