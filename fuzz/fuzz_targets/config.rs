//! The configuration file. One that is accepted must mean the same after `CONFIG REWRITE`.

#![no_main]

use std::fs;
use std::path::Path;

use sherd::internals::config::command_line::{self, Invocation};
use sherd::internals::config::{self, Settings};

/// Whether a line might be an `include`, in any encoding or quoting, and so read other files.
fn may_include(data: &[u8]) -> bool {
    let narrow: Vec<u8> = data.iter().copied().filter(|&byte| byte != 0).collect();
    narrow.split(|byte| b"\r\n".contains(byte)).any(|line| {
        let start = line.iter().skip_while(|byte| !byte.is_ascii_graphic());
        let name: Vec<u8> = start.take_while(|byte| byte.is_ascii_graphic()).copied().collect();
        name.eq_ignore_ascii_case(b"include") || name.iter().any(|byte| b"\"'".contains(byte))
    })
}

fn parse(path: &Path) -> Result<Box<Settings>, String> {
    match command_line::parse([path.into()]).map_err(|error| error.to_string())? {
        Invocation::Serve { settings, .. } => Ok(settings),
        _ => unreachable!("no flag was given"),
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if may_include(data) {
        return;
    }
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("sherd.conf");
    fs::write(&path, data).unwrap();
    let Ok(settings) = parse(&path) else { return };
    config::rewrite(&settings).map_err(|error| error.to_string()).unwrap();
    let reread = parse(&path).unwrap();
    for (before, after) in settings.get(&[b"*"]).into_iter().zip(reread.get(&[b"*"])) {
        assert_eq!(before, after);
    }
    assert!(settings.users == reread.users && settings.renamed_commands == reread.renamed_commands);
});
