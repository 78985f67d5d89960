//! The value of `preload-file`.

use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::error::ValueError;
use super::kinds::{Kind, path_of};
use super::process::Word;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Preload {
    Snapshot(PathBuf),
    /// A manifest, or a single append-only file.
    Log(PathBuf),
}

impl Kind<Option<Preload>> for Word {
    fn parse(&self, text: &[u8], _: &Option<Preload>) -> Result<Option<Preload>, ValueError> {
        match text.split_at_checked("rdb:".len()) {
            _ if text.is_empty() => Ok(None),
            Some((b"rdb:", path @ [b'/', ..])) => Ok(Some(Preload::Snapshot(path_of(path)))),
            Some((b"aof:", path @ [b'/', ..])) => Ok(Some(Preload::Log(path_of(path)))),
            _ => Err(ValueError::Invalid("argument must be rdb: or aof: and an absolute path")),
        }
    }

    fn show(&self, value: &Option<Preload>) -> Vec<u8> {
        match value {
            Some(Preload::Snapshot(path)) => [b"rdb:", path.as_os_str().as_bytes()].concat(),
            Some(Preload::Log(path)) => [b"aof:", path.as_os_str().as_bytes()].concat(),
            None => Vec::new(),
        }
    }

    fn syntax(&self) -> String {
        "rdb:PATH or aof:PATH".into()
    }
}
