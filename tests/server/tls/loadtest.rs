//! `sherd-loadtest` as a TLS client.

use super::*;

#[test]
fn the_load_generator_checks_the_server_and_shows_its_own_certificate() {
    let server = TlsServer::start(&[]);
    let run = |flags: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sherd-loadtest"));
        command.arg(format!("rediss://127.0.0.1:{}", server.port));
        command
            .args("-c 2 -k 4 -n 64 -P 16 --value-size 1-500k --warmup 0 --timeout 60".split(' '));
        command.args(flags.split(' ')).env_remove("REDISCLI_AUTH");
        command.current_dir(&server.authority.0).output().unwrap()
    };
    let output = run("--cacert ca.crt --cert peer.crt --key peer.key --sni peer");
    assert!(output.status.success(), "{output:?}");
    for flags in [
        "--cacert ca.crt --cert peer.crt --key peer.key",
        "--cacert ca.crt --sni peer",
        "--cert peer.crt --key peer.key --sni peer",
    ] {
        assert_eq!(run(flags).status.code(), Some(2), "{flags}");
    }
}
