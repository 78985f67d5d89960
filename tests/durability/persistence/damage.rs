//! Files that were cut short or altered.

use std::fs;
use std::path::Path;

use super::fixtures::*;
use crate::support::Server;

/// Gives a stopped server a file, and returns its complaint if it does not start.
fn start_with(server: &mut Server, path: &Path, bytes: &[u8]) -> Option<String> {
    server.kill();
    fs::write(path, bytes).unwrap();
    let log = server.try_restart().err()?;
    assert!(log.ends_with("exit status: 1") && !log.contains("panicked"), "{log}");
    assert_eq!(fs::read(path).unwrap(), bytes, "the file was changed");
    Some(log)
}

#[track_caller]
fn assert_names(log: Option<String>, path: &Path, cause: &str) {
    let log = log.expect("the server should not start");
    let place = format!("{} at offset", path.file_name().unwrap().display());
    assert!(log.contains(&place) && log.contains(cause), "{log}");
}

#[test]
fn a_damaged_snapshot_stops_the_start() {
    let mut server = Server::start(2, SAVING);
    fill_small(&mut server.client());
    server.client().call("SAVE").is_ok();
    let path = server.dir().join("dump.rdb");
    let (bytes, mut rng) = (fs::read(&path).unwrap(), fastrand::Rng::with_seed(1));
    for _ in 0..25 {
        let (at, mut altered) = (rng.usize(..bytes.len()), bytes.clone());
        altered[at] ^= rng.u8(1..);
        assert_names(start_with(&mut server, &path, &altered), &path, "");
        assert_names(start_with(&mut server, &path, &bytes[..at]), &path, "ends too soon");
    }
}

#[test]
fn a_torn_tail_is_cut_back_to_the_last_whole_transaction() {
    let mut server = Server::start(2, LOGGED);
    let path = log_parts(server.dir()).pop().unwrap();
    let whole = encode(&["SELECT 0", "SET a 1"]);
    let torn = encode(&["MULTI", "SET a 2", "SET b 2", "EXEC"]);
    let tails = (1..torn.len()).step_by(7).map(|cut| torn[..cut].to_vec());
    for tail in tails.chain([vec![0; 5000], [&torn[..40], &[0; 100]].concat()]) {
        assert_eq!(start_with(&mut server, &path, &[&whole[..], &tail].concat()), None);
        assert!(server.log().contains("truncating"), "{}", server.log());
        assert_eq!(fs::read(&path).unwrap(), whole);
        assert_eq!(fs::read(path.with_extension("aof.torn")).unwrap(), tail);
        server.client().call("INCR a").is(2);
    }
    assert_survives(&mut server, 2, &[LOGGED, &["--aof-load-truncated", "no"]].concat());
    let bytes = [&whole[..], &torn[..20]].concat();
    assert_names(start_with(&mut server, &path, &bytes), &path, "aof-load-truncated");
}

#[test]
fn other_damage_to_a_log_stops_the_start() {
    let mut server =
        Server::start(2, &[LOGGED, &["--propagation-error-behavior", "panic"]].concat());
    let (parts, manifest) = (log_parts(server.dir()), manifest(server.dir()));
    let sound = encode(&["SET a 1"]);
    for (damage, cause) in [
        (b"junk".to_vec(), "offset 27: no command starts here"),
        (encode(&["NOSUCH a"]), "offset 27: NOSUCH fails with ERR unknown command"),
        (encode(&["RPUSH a x"]), "WRONGTYPE"),
        (encode(&["SET a"]), "wrong number of arguments"),
        (encode(&["SELECT 99"]), "out of range"),
        (encode(&["SHUTDOWN"]), "does not belong in a log"),
        (encode(&["EXEC"]), "do not pair up"),
    ] {
        let bytes = [&sound[..], &damage, &sound].concat();
        assert_names(start_with(&mut server, &parts[1], &bytes), &parts[1], cause);
    }
    let listing = fs::read_to_string(&manifest).unwrap() + "file later seq 9 type i\n";
    assert_names(start_with(&mut server, &manifest, b"file x\n"), &manifest, "a line is not");
    fs::write(&manifest, listing).unwrap();
    assert_names(start_with(&mut server, &parts[1], &sound[..9]), &parts[1], "not the last");
    assert!(start_with(&mut server, &parts[1], &sound).unwrap().contains("later: No such file"));
    assert_names(start_with(&mut server, &parts[0], b""), &parts[0], "ends too soon");
}

#[test]
fn an_altered_log_never_panics() {
    let mut server = Server::start(2, LOGGED);
    fill_small(&mut server.client());
    let path = log_parts(server.dir()).pop().unwrap();
    let (bytes, mut rng) = (fs::read(&path).unwrap(), fastrand::Rng::with_seed(2));
    let mut refusals = 0;
    for _ in 0..50 {
        let mut altered = bytes.clone();
        altered[rng.usize(..bytes.len())] = rng.choice(*b"*$-019\r\0x").unwrap();
        refusals += usize::from(start_with(&mut server, &path, &altered).is_some());
    }
    assert!(refusals > 10, "only {refusals} were noticed");
}

#[test]
fn a_damaged_tail_is_cut_off_only_within_its_allowance() {
    let mut server =
        Server::start(2, &[LOGGED, &["--aof-load-corrupt-tail-max-size", "50"]].concat());
    let (path, sound) = (log_parts(server.dir()).pop().unwrap(), encode(&["SET a 1"]));
    let tail = [&encode(&["MULTI", "SET a 2"])[..], b"junk"].concat();
    assert_eq!(start_with(&mut server, &path, &[&sound[..], &tail].concat()), None);
    server.client().call("GET a").is("1");
    assert_eq!(fs::read(path.with_extension("aof.torn")).unwrap(), tail);
    for (tail, cause) in [(vec![b'x'; 51], "no command"), (encode(&["NOSUCH"]), "unknown command")]
    {
        assert_names(start_with(&mut server, &path, &[&sound[..], &tail].concat()), &path, cause);
    }
}

#[test]
fn timestamps_show_where_to_cut_the_file() {
    let flags = [LOGGED, &["--aof-timestamp-enabled", "yes"]].concat();
    let mut server = Server::start(2, &flags);
    let mut client = server.client();
    let mut now = || client.call("TIME").texts().remove(0);
    server.client().call("SET a 1").is_ok();
    let good = now();
    crate::support::wait_until("the next second", || now() != good);
    server.client().call("SET a 2").is_ok();
    assert_survives(&mut server, 2, &flags);

    let path = log_parts(server.dir()).pop().unwrap();
    let text = fs::read_to_string(&path).unwrap();
    let (before, last) = text.rsplit_once("#TS:").unwrap();
    assert!(before.starts_with("#TS:") && last[..good.len()] > good[..], "{text}");
    assert_eq!(start_with(&mut server, &path, before.as_bytes()), None);
    server.client().call("GET a").is("1");
}
