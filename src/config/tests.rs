use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::command_line::{Invocation, parse};
use super::loader::Loader;
use super::setting::Setting;
use super::*;

fn start(args: &[&str]) -> Result<(Settings, Vec<String>), String> {
    match parse(args.iter().map(OsString::from)).map_err(|error| error.to_string())? {
        Invocation::Serve { settings, notices } => Ok((*settings, notices)),
        Invocation::Help(text) => Err(text),
        Invocation::Version => Err("version".into()),
    }
}

/// Loads `text` as a file in `directory`, which is left out of any error.
fn load_in(directory: &Path, text: impl AsRef<[u8]>) -> Result<(Settings, Vec<String>), String> {
    let path = directory.join("redis.conf");
    fs::write(&path, text).unwrap();
    start(&[path.to_str().unwrap()])
        .map_err(|e| e.replace(&format!("{}/", directory.display()), ""))
}

fn load(text: impl AsRef<[u8]>) -> Result<(Settings, Vec<String>), String> {
    load_in(tempfile::tempdir().unwrap().path(), text)
}

fn value(settings: &Settings, name: &str) -> String {
    String::from_utf8(settings.get(&[name.as_bytes()]).remove(0).1).unwrap()
}

fn set(settings: &Settings, pairs: &[(&str, &str)]) -> Result<Settings, String> {
    let pairs: Vec<_> = pairs.iter().map(|(n, v)| (n.as_bytes(), v.as_bytes())).collect();
    settings.with_changes_from(&pairs, false).map_err(|error| error.to_string())
}

#[test]
fn names_are_unique_and_every_value_reads_back() {
    let defaults = Settings::default();
    for (name, text) in defaults.get(&[b"*"]) {
        assert_eq!(defaults.get(&[name.as_bytes()]).len(), 1, "{name}");
        let mut settings = defaults.clone();
        settings.set_at_start(&name, str::from_utf8(&text).unwrap()).unwrap();
        assert_eq!(value(&settings, &name).as_bytes(), text, "{name}");
    }
}

#[test]
fn flags_are_spelled_as_redis_servers() {
    let args = ["--port", "1", "--bind", "::1", "-10.0.0.1", "--save", "--requirepass", "--x"];
    let more = ["--MaxMemory=2GB", "--replicaof host 7", "--user", "app on >pw"];
    let (settings, _) = start(&[&args[..], &more].concat()).unwrap();
    assert_eq!((settings.port, settings.maxmemory_bytes, settings.save.len()), (1, 2 << 30, 0));
    assert_eq!(value(&settings, "bind"), "::1 -10.0.0.1");
    assert_eq!(value(&settings, "requirepass"), "--x");
    assert_eq!(value(&settings, "slaveof"), "host 7");
    assert_eq!(settings.users[0].rules, [&b"on"[..], b">pw"]);
    assert!(start(&["--port", "1", "-h"]).err().unwrap().contains("--threads <0 to 64>"));
    assert_eq!(start(&["-v"]).err().unwrap(), "version");
    assert_eq!(start(&["--port"]).err().unwrap(), "command line: port: wrong number of arguments");
}

#[test]
fn a_file_reads_the_same_in_every_encoding() {
    let text = "# caf\u{e9}'s\nPORT 7000\n\tsave 900 1\nsave 60 5\nrequirepass \"p\u{e9} \\x41\"";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let variants: [Vec<u8>; 7] = [
        text.into(),
        text.replace('\n', "\r").into(),
        [b"# caf\xe9\n", text.as_bytes()].concat(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        marked.into(),
    ];
    for variant in variants {
        let (settings, _) = load(variant).unwrap();
        assert_eq!(settings.port, 7000);
        assert_eq!(value(&settings, "save"), "900 1 60 5");
        assert_eq!(value(&settings, "requirepass"), "p\u{e9} A");
    }
}

#[test]
fn mistakes_name_the_file_and_line_but_never_the_value() {
    for (line, error) in [
        ("maxmemroy 1gb", "unknown setting 'maxmemroy'; the nearest is 'maxmemory'"),
        ("requirepass 'secret", "unbalanced quotes"),
        ("requirepass a b", "requirepass: wrong number of arguments"),
        ("port 1 # one", "port: wrong number of arguments (a comment needs its own line)"),
        ("port 65536", "port: argument must be between 0 and 65535 inclusive"),
        ("maxmemory 99999999999gb", "maxmemory: argument must be a memory value"),
        ("import-mode yes", "import-mode: unsupported by Sherd, which accepts only \"no\""),
        ("loadmodule x.so", "loadmodule: unsupported by Sherd"),
        ("dbfilename ../x", "dbfilename: dbfilename can't be a path, just a filename"),
        ("requirepass a\0b", "the line holds a NUL byte; save the file as UTF-8"),
    ] {
        assert_eq!(load(format!("\n\n{line}")).err().unwrap(), format!("redis.conf:3: {error}"));
    }
    assert!(load("user a\naclfile b").err().unwrap().contains("cannot both"));
}

#[test]
fn settings_without_effect_are_named_once() {
    let (settings, notices) = load("hz 10\nhz 50\nactiverehashing no\nimport-mode no").unwrap();
    assert_eq!(notices, ["These settings have no effect in Sherd: activerehashing, hz"]);
    assert_eq!(value(&settings, "hz"), "50");
}

#[test]
fn includes_apply_in_order_and_cannot_loop() {
    let directory = tempfile::tempdir().unwrap();
    let load = |lines| load_in(directory.path(), format!("dir {:?}\n{lines}", directory.path()));
    fs::write(directory.path().join("a.part"), "port 1\ntimeout 1").unwrap();
    fs::write(directory.path().join("b.part"), "port 2").unwrap();
    let (settings, _) = load("include *.part\ninclude none/*").unwrap();
    assert_eq!((settings.port, settings.timeout_seconds), (2, 1));
    assert!(load("include redis.conf").err().unwrap().starts_with("redis.conf:2: too many"));
    assert!(load("include none").err().unwrap().starts_with("redis.conf:2: cannot read"));
}

#[test]
fn config_set_refuses_as_valkey_does() {
    let defaults = Settings::default();
    for (name, text, reason) in [
        ("timeout", "x", "argument couldn't be parsed into an integer"),
        ("databases", "1", "can't set immutable config"),
        ("dir", "/", "can't set protected config"),
        ("maxmemory", "1", "duplicate parameter"),
        ("save", "1", "Invalid save parameters"),
        ("appendfsync", "x", "argument(s) must be one of the following: everysec, always, no"),
    ] {
        assert_eq!(
            set(&defaults, &[("maxmemory", "1"), (name, text)]).err().unwrap(),
            format!("CONFIG SET failed (possibly related to argument '{name}') - {reason}")
        );
    }
    let (local, _) = start(&["--enable-protected-configs", "local"]).unwrap();
    assert!(local.with_changes_from(&[(b"dir", b"/")], false).is_err());
    assert_eq!(local.with_changes_from(&[(b"dir", b"/")], true).unwrap().dir, Path::new("/"));
    let events = set(&defaults, &[("notify-keyspace-events", "gnl$Kdmt")]).unwrap();
    assert_eq!(value(&events, "notify-keyspace-events"), "g$ltdnKm");
    assert!(is_sensitive(b"PrimaryAuth") && !is_sensitive(b"port"));
}

#[test]
fn rewrite_changes_only_what_differs() {
    let directory = tempfile::tempdir().unwrap();
    let text = "# keep\r\nmaxmemory 1GB\r\nsave 1 1\r\nsave 2 2\r\nslaveof host 1\r\n# end";
    let (settings, _) = load_in(directory.path(), text).unwrap();
    let path = settings.config_file.clone().unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    let mut settings = set(&settings, &[("save", ""), ("requirepass", "a\nport 1")]).unwrap();
    settings.replicaof = None;
    settings.users.push(UserLine { name: b"app".into(), rules: vec![b"on".into()] });
    for _ in 0..2 {
        rewrite(&settings).unwrap();
        assert_eq!(
            fs::read_to_string(&path).unwrap(),
            "# keep\r\nmaxmemory 1GB\r\nsave \"\"\r\nreplicaof no one\r\n# end\r\n\
             # Generated by CONFIG REWRITE\r\nrequirepass \"a\\nport 1\"\r\nuser app on\r\n"
        );
    }
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn rewrite_overrides_included_files() {
    let directory = tempfile::tempdir().unwrap();
    let part = directory.path().join("part");
    fs::write(&part, "timeout 5\nsave 9 9").unwrap();
    let (settings, _) = load_in(directory.path(), format!("timeout 1\ninclude {part:?}")).unwrap();
    let settings = set(&settings, &[("timeout", "0"), ("save", "3 3")]).unwrap();
    rewrite(&settings).unwrap();
    let (reloaded, _) = start(&[settings.config_file.as_ref().unwrap().to_str().unwrap()]).unwrap();
    assert_eq!(reloaded.get(&[b"*"]), settings.get(&[b"*"]));
}

#[test]
fn whatever_is_accepted_survives_a_rewrite() {
    const SEED: u64 = 7;
    let mut rng = fastrand::Rng::with_seed(SEED);
    let words =
        ["0", "1", "-1", "5mb", "yes", "no", "''", "a", "\"\\xff'\"", "pubsub", "KEA", "\\"];
    let directory = tempfile::tempdir().unwrap();
    for round in 0..10 {
        let (mut settings, _) = load_in(directory.path(), "").unwrap();
        for _ in 0..1000 {
            let mut line = rng.choice(Setting::all()).unwrap().name().to_owned();
            for _ in 0..rng.choice([0, 1, 1, 1, 2, 4]).unwrap() {
                line = format!("{line} {}", rng.choice(words).unwrap());
            }
            let _ = Loader::new(&mut settings).apply_text(line.as_bytes(), Path::new("line"));
        }
        rewrite(&settings).unwrap();
        let (reloaded, _) =
            load(fs::read(settings.config_file.as_ref().unwrap()).unwrap()).unwrap();
        assert_eq!(reloaded.get(&[b"*"]), settings.get(&[b"*"]), "seed {SEED}, round {round}");
    }
}

#[test]
#[ignore = "needs Debian's redis-server package"]
fn debians_stock_file_is_accepted() {
    let (settings, notices) = start(&["/etc/redis/redis.conf"]).unwrap();
    assert_eq!(settings.dir, Path::new("/var/lib/redis"));
    assert!(notices[0].contains("activerehashing"));
}
