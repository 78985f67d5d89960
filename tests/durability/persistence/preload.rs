//! `preload-file`.

use std::path::Path;

use super::fixtures::*;
use crate::support::{Launch, Server};

fn setting(kind: &str, path: &Path) -> String {
    format!("--preload-file={kind}:{}", path.display())
}

#[test]
fn a_backup_is_loaded_in_place_of_the_servers_files_and_becomes_its_log() {
    let mut source = Server::start(2, LOGGED);
    run(&mut source.client(), ["SET saved 1", "SAVE", "BGREWRITEAOF", "SET logged 1"]);
    settle(&mut source.client());
    source.kill();
    let backups = [
        (setting("rdb", &source.dir().join("dump.rdb")), &["saved"][..]),
        (setting("aof", &manifest(source.dir())), &["logged", "saved"]),
        (setting("aof", &log_parts(source.dir())[1]), &["logged"]),
    ];
    let mut server = Server::start(3, LOGGED);
    for (backup, keys) in &backups {
        run(&mut server.client(), ["SET own 1", "SAVE"]);
        for flags in [&[], LOGGED] {
            server.restart_with(3, &[flags, &[backup.as_str()]].concat());
            server.client().call("KEYS *").sorted().is(keys.to_vec());
        }
        server.client().call("SET later 1").is_ok();
        assert_survives(&mut server, 2, LOGGED);
    }
}

#[test]
fn a_backup_that_cannot_be_loaded_stops_the_start_and_spares_the_log() {
    let mut server = Server::start(1, LOGGED);
    server.client().call("SET own 1").is_ok();
    server.kill();
    let missing = |kind, name| setting(kind, &server.dir().join(name));
    for (flag, complaint) in [
        (missing("rdb", "none.rdb"), "none.rdb: No such file"),
        (missing("aof", "none.manifest"), "none.manifest: No such file"),
        (missing("aof", "none.aof"), "none.aof: No such file"),
        (setting("rdb", &manifest(server.dir())), "manifest at offset"),
        (setting("rdb", Path::new("dump.rdb")), "an absolute path"),
    ] {
        let launch = Launch::sherd(1).dir(server.dir()).flags(LOGGED).flags(&[&flag]);
        let log = launch.try_start().err().expect(complaint);
        assert!(log.contains(complaint), "{log}");
    }
    server.restart();
    server.client().call("KEYS *").is(["own"]);
}
