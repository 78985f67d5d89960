//! Files that release 0.1.0 wrote, after `commands.txt` and the steps in `expected` below.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::fixtures::*;
use crate::support::{Dataset, Launch, Server, assert_same_data, dataset};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/durability/persistence/release-0.1.0")
        .join(name)
}

fn expected(has_field_expiry: bool) -> Dataset {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    run(&mut client, fs::read_to_string(fixture("commands.txt")).unwrap().lines());
    run(&mut client, has_field_expiry.then(|| format!("HPEXPIREAT hash {FAR_MS} FIELDS 1 a")));
    run(&mut client, ["SELECT 9", "SET elsewhere 1"]);
    dataset(&mut client)
}

#[test]
fn its_snapshots_open_and_their_data_is_written_as_it_was() {
    for (name, dialect) in [("redis-10", "redis"), ("redis-12", "redis"), ("valkey-80", "valkey")] {
        let (dir, old) =
            (TempDir::new().unwrap(), fs::read(fixture(&format!("{name}.rdb"))).unwrap());
        fs::write(dir.path().join("dump.rdb"), &old).unwrap();
        let server = Launch::sherd(3).dir(dir.path()).flags(&["--rdb-dialect", dialect]).start();
        let mut client = server.client();
        assert_same_data(&expected(name != "redis-10"), &dataset(&mut client));
        client.call("FCALL answer 0").is(42);

        client.call("SAVE").is_ok();
        let new = fs::read(dir.path().join("dump.rdb")).unwrap();
        assert_eq!(new[..9], old[..9], "the version of {name}");
        for key in client.call("KEYS *").texts() {
            let dumped = client.call(["DUMP", &key]);
            let (code, value) = dumped.bytes()[..dumped.bytes().len() - 10].split_at(1);
            let record = [code, &[key.len() as u8], key.as_bytes(), value].concat();
            let holds = |file: &[u8]| file.windows(record.len()).any(|part| part == record);
            assert!(holds(&old) && holds(&new), "{key} in {name}");
        }
    }
}

#[test]
fn its_append_only_file_opens_and_goes_on() {
    let dir = TempDir::new().unwrap();
    fs::create_dir(log_directory(dir.path())).unwrap();
    for part in fs::read_dir(fixture("append-only")).unwrap().map(Result::unwrap) {
        fs::copy(part.path(), log_directory(dir.path()).join(part.file_name())).unwrap();
    }
    let mut server = Launch::sherd(3).dir(dir.path()).flags(LOGGED).start();
    assert_same_data(&expected(true), &dataset(&mut server.client()));
    server.client().call("FCALL answer 0").is(42);
    server.client().call("RPUSH list more").is(5);
    assert_survives(&mut server, 2, LOGGED);
}
