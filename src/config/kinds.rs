//! How one-word values are read from text and shown again.

use std::ffi::OsStr;
use std::fmt::Display;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, PathBuf};

use super::error::ValueError;
use crate::base::integer::parse_i64;

/// A syntax, with its bounds, for values of type `T`.
pub trait Kind<T>: Send + Sync {
    /// Whether a line may give the value as several words.
    const MANY_WORDS: bool = false;

    /// `current` matters to the few kinds whose text amends a value.
    fn parse(&self, text: &[u8], current: &T) -> Result<T, ValueError>;
    fn show(&self, value: &T) -> Vec<u8>;
    fn syntax(&self) -> String;
}

/// The upper bound of the settings that Redis keeps in a C `int`.
pub const INT: i64 = i32::MAX as i64;
/// The upper bound of those that it keeps in a `long`.
pub const LONG: i64 = i64::MAX;

pub struct Flag;

impl Kind<bool> for Flag {
    fn parse(&self, text: &[u8], _: &bool) -> Result<bool, ValueError> {
        match &text.to_ascii_lowercase()[..] {
            b"yes" => Ok(true),
            b"no" => Ok(false),
            _ => Err(ValueError::Invalid("argument must be 'yes' or 'no'")),
        }
    }

    fn show(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }

    fn syntax(&self) -> String {
        "yes, no".into()
    }
}

/// A whole number between two inclusive bounds.
pub struct Integer(pub i64, pub i64);

impl<T: TryFrom<i64> + Display> Kind<T> for Integer {
    fn parse(&self, text: &[u8], _: &T) -> Result<T, ValueError> {
        let Self(min, max) = *self;
        let number = parse_i64(text)
            .ok_or(ValueError::Invalid("argument couldn't be parsed into an integer"))?;
        let value = T::try_from(number).ok().filter(|_| (min..=max).contains(&number));
        value.ok_or(ValueError::OutOfRange { min, max })
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }

    fn syntax(&self) -> String {
        match *self {
            Self(min, _) if min < -1 => "integer".into(),
            Self(min, INT..) => format!("{min} or more"),
            Self(min, max) => format!("{min} to {max}"),
        }
    }
}

/// A number of bytes, with an optional unit and a lower bound.
pub struct Size(pub i64);

impl Kind<usize> for Size {
    fn parse(&self, text: &[u8], _: &usize) -> Result<usize, ValueError> {
        let bytes =
            parse_size(text).ok_or(ValueError::Invalid("argument must be a memory value"))?;
        let in_range = i64::try_from(bytes).is_ok_and(|bytes| bytes >= self.0);
        in_range.then_some(bytes).ok_or(ValueError::OutOfRange { min: self.0, max: LONG })
    }

    fn show(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }

    fn syntax(&self) -> String {
        if self.0 > 1 { format!("size, {} or more", self.0) } else { "size".into() }
    }
}

pub fn parse_size(text: &[u8]) -> Option<usize> {
    let (digits, unit) = text.split_at(text.iter().take_while(|b| b.is_ascii_digit()).count());
    let unit_bytes = match &unit.to_ascii_lowercase()[..] {
        b"" | b"b" => 1,
        b"k" => 1_000,
        b"kb" => 1 << 10,
        b"m" => 1_000_000,
        b"mb" => 1 << 20,
        b"g" => 1_000_000_000,
        b"gb" => 1 << 30,
        _ => return None,
    };
    str::from_utf8(digits).ok()?.parse::<usize>().ok()?.checked_mul(unit_bytes)
}

/// Unix permission bits.
pub struct Mode;

impl Kind<u32> for Mode {
    fn parse(&self, text: &[u8], _: &u32) -> Result<u32, ValueError> {
        let mode = u32::from_str_radix(utf8(text)?, 8).ok().filter(|&mode| mode <= 0o777);
        mode.ok_or(ValueError::Invalid("argument must be an octal number between 0 and 777"))
    }

    fn show(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into()
    }

    fn syntax(&self) -> String {
        "octal mode".into()
    }
}

/// Any bytes; empty means none.
pub struct Text;

impl Kind<Option<Vec<u8>>> for Text {
    fn parse(&self, text: &[u8], _: &Option<Vec<u8>>) -> Result<Option<Vec<u8>>, ValueError> {
        Ok((!text.is_empty()).then(|| text.to_vec()))
    }

    fn show(&self, value: &Option<Vec<u8>>) -> Vec<u8> {
        value.clone().unwrap_or_default()
    }

    fn syntax(&self) -> String {
        "text".into()
    }
}

/// A host name or address; empty means none.
pub struct Host;

impl Kind<Option<String>> for Host {
    fn parse(&self, text: &[u8], _: &Option<String>) -> Result<Option<String>, ValueError> {
        (!text.is_empty()).then(|| host_name(text)).transpose()
    }

    fn show(&self, value: &Option<String>) -> Vec<u8> {
        value.clone().unwrap_or_default().into()
    }

    fn syntax(&self) -> String {
        "host".into()
    }
}

/// Hosts appear in INFO and in the log, so they may hold nothing that could start a new field.
pub fn host_name(text: &[u8]) -> Result<String, ValueError> {
    if !text.is_empty() && text.iter().all(|b| b.is_ascii_alphanumeric() || b".:-_%*".contains(b)) {
        Ok(utf8(text)?.to_owned())
    } else {
        Err(ValueError::Invalid("argument must be a host name or an IP address"))
    }
}

/// A path; empty means none.
pub struct Path;

impl Kind<Option<PathBuf>> for Path {
    fn parse(&self, text: &[u8], _: &Option<PathBuf>) -> Result<Option<PathBuf>, ValueError> {
        Ok((!text.is_empty()).then(|| path_of(text)))
    }

    fn show(&self, value: &Option<PathBuf>) -> Vec<u8> {
        value.as_deref().map(bytes_of).unwrap_or_default()
    }

    fn syntax(&self) -> String {
        "path".into()
    }
}

/// A directory, made absolute. As with `cd`, a relative one starts from the one before.
pub struct Directory;

impl Kind<PathBuf> for Directory {
    fn parse(&self, text: &[u8], current: &PathBuf) -> Result<PathBuf, ValueError> {
        if text.is_empty() {
            return Err(ValueError::Invalid("dir can't be empty"));
        }
        let joined = current.join(path_of(text));
        Ok(path::absolute(&joined).unwrap_or(joined).components().collect())
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        bytes_of(value)
    }

    fn syntax(&self) -> String {
        "path".into()
    }
}

/// A name inside `dir`, and the error for anything else.
pub struct FileName(pub &'static str);

impl Kind<String> for FileName {
    fn parse(&self, text: &[u8], _: &String) -> Result<String, ValueError> {
        let name = utf8(text)?;
        if matches!(name, "" | "." | "..") || name.contains(['/', '\\', '\0']) {
            return Err(ValueError::Invalid(self.0));
        }
        Ok(name.to_owned())
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }

    fn syntax(&self) -> String {
        "file name".into()
    }
}

/// The same, or empty.
pub struct FileNameOrNone(pub &'static str);

impl Kind<String> for FileNameOrNone {
    fn parse(&self, text: &[u8], current: &String) -> Result<String, ValueError> {
        if text.is_empty() { Ok(String::new()) } else { FileName(self.0).parse(text, current) }
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }

    fn syntax(&self) -> String {
        FileName(self.0).syntax()
    }
}

pub fn path_of(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

fn bytes_of(path: &path::Path) -> Vec<u8> {
    path.as_os_str().as_bytes().to_vec()
}

fn utf8(text: &[u8]) -> Result<&str, ValueError> {
    str::from_utf8(text).map_err(|_| ValueError::Invalid("argument must be valid UTF-8"))
}
