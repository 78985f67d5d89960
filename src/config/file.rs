//! The bytes of a configuration file: its encoding, its lines, and the files that it includes.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::error::Problem;
use crate::base::{glob, words};

/// Far beyond any real file; stops a device or a snapshot, named by mistake, from filling memory.
const MAX_FILE_BYTES: u64 = 64 << 20;
const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";
/// Starts a line that Sherd reads, and that is a comment to Redis.
pub const OWN_LINE_MARK: &[u8] = b"#@sherd ";

pub fn read(path: &Path) -> Result<Vec<u8>, Problem> {
    File::open(path)
        .and_then(read_from)
        .map_err(|cause| Problem::Unreadable { path: path.to_owned(), cause })
}

/// Reads everything, converting UTF-16 to UTF-8. Other bytes stay as they are, so comments may be
/// in any legacy encoding and a password is the bytes that Redis would have read.
pub fn read_from(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    match &bytes[..] {
        [0xff, 0xfe, units @ ..] | units @ [1..=0xff, 0, ..] => {
            from_utf16(units, u16::from_le_bytes)
        }
        [0xfe, 0xff, units @ ..] | units @ [0, 1..=0xff, ..] => {
            from_utf16(units, u16::from_be_bytes)
        }
        _ => Ok(bytes),
    }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> io::Result<Vec<u8>> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    match text {
        Ok(text) if odd_byte.is_empty() => Ok(text.into()),
        _ => Err(io::Error::new(io::ErrorKind::InvalidData, "it is not valid UTF-16")),
    }
}

/// The lines of `text`, each with its ending: LF, CRLF, or CR in a file that has no LF.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ending = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    text.split_inclusive(move |&byte| byte == ending)
}

/// The words of a line; none for a comment or a blank line.
pub fn words_of(line: &[u8]) -> Result<Vec<Vec<u8>>, Problem> {
    // Joining files leaves byte-order marks at the start of any line.
    let line = line.strip_prefix(UTF8_MARK).unwrap_or(line).trim_ascii();
    let line = line.strip_prefix(OWN_LINE_MARK).unwrap_or(line);
    if line.contains(&0) {
        return Err(Problem::NulByte);
    }
    if line.starts_with(b"#") {
        return Ok(Vec::new());
    }
    words::split(line).map_err(|_| Problem::UnbalancedQuotes)
}

/// The files that an `include` names, in order. A pattern may match none.
pub fn expand(pattern: &Path) -> Result<Vec<PathBuf>, Problem> {
    let mut paths = vec![PathBuf::new()];
    let mut expanded = false;
    for part in pattern {
        if part.as_bytes().iter().any(|byte| b"*?[".contains(byte)) {
            let mut found = Vec::new();
            for directory in paths.iter().filter(|path| path.is_dir()) {
                let unreadable = |cause| Problem::Unreadable { path: directory.clone(), cause };
                found.extend(matching_entries(directory, part.as_bytes()).map_err(unreadable)?);
            }
            (paths, expanded) = (found, true);
        } else {
            paths.iter_mut().for_each(|path| path.push(part));
        }
    }
    paths.retain(|path| !expanded || path.exists());
    paths.sort();
    Ok(paths)
}

fn matching_entries(directory: &Path, pattern: &[u8]) -> io::Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(directory)? {
        let name = entry?.file_name();
        // As in a shell, hidden files (such as an editor's) match only when asked for.
        let hidden = name.as_bytes().starts_with(b".") && !pattern.starts_with(b".");
        if !hidden && glob::matches(pattern, name.as_bytes()) {
            found.push(directory.join(name));
        }
    }
    Ok(found)
}
