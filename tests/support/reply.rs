//! RESP2 and RESP3 replies, and assertions on them.

use std::fmt;
use std::io::{self, BufRead, Read};

/// One reply. Nothing is normalised, so equal values were equal bytes on the wire.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reply {
    Simple(String),
    Error(String),
    Int(i64),
    Bulk(Vec<u8>),
    Array(Vec<Reply>),
    /// `$-1`
    NullBulk,
    /// `*-1`
    NullArray,
    /// RESP3's `_`
    Null,
    Bool(bool),
    Double(String),
    BigNumber(String),
    /// With its `txt:` prefix.
    Verbatim(Vec<u8>),
    /// Keys and values in turn.
    Map(Vec<Reply>),
    Set(Vec<Reply>),
    Push(Vec<Reply>),
}

impl Reply {
    pub fn read(input: &mut impl BufRead) -> io::Result<Reply> {
        let mut line = Vec::new();
        if input.read_until(b'\n', &mut line)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let malformed = || io::Error::other(format!("malformed reply: {}", line.escape_ascii()));
        let [kind, rest @ .., b'\r', b'\n'] = &line[..] else { return Err(malformed()) };
        let text = String::from_utf8_lossy(rest).into_owned();
        let number = text.parse::<i64>().ok().filter(|n| n.to_string() == text);
        let mut items = |count| (0..count).map(|_| Reply::read(input)).collect::<io::Result<_>>();
        Ok(match (kind, number) {
            (b'+', _) => Reply::Simple(text),
            (b'-', _) => Reply::Error(text),
            (b',', _) => Reply::Double(text),
            (b'(', _) => Reply::BigNumber(text),
            (b'_', _) if text.is_empty() => Reply::Null,
            (b'#', _) if text == "t" || text == "f" => Reply::Bool(text == "t"),
            (b':', Some(value)) => Reply::Int(value),
            (b'$', Some(-1)) => Reply::NullBulk,
            (b'*', Some(-1)) => Reply::NullArray,
            (b'*', Some(count @ 0..)) => Reply::Array(items(count)?),
            (b'~', Some(count @ 0..)) => Reply::Set(items(count)?),
            (b'>', Some(count @ 0..)) => Reply::Push(items(count)?),
            (b'%', Some(count @ 0..)) => Reply::Map(items(count * 2)?),
            (b'$', Some(length @ 0..)) => Reply::Bulk(read_blob(input, length as usize)?),
            (b'=', Some(length @ 0..)) => Reply::Verbatim(read_blob(input, length as usize)?),
            _ => return Err(malformed()),
        })
    }

    /// Asserts equality with an integer, a bulk string, an array of those, or any `Reply`.
    #[track_caller]
    pub fn is(&self, expected: impl Into<Reply>) {
        assert_eq!(*self, expected.into());
    }

    #[track_caller]
    pub fn is_ok(&self) {
        self.is_status("OK");
    }

    #[track_caller]
    pub fn is_status(&self, status: &str) {
        self.is(Reply::Simple(status.into()));
    }

    /// Asserts an error that starts with `prefix`.
    #[track_caller]
    pub fn is_error(&self, prefix: &str) {
        let matches = matches!(self, Reply::Error(text) if text.starts_with(prefix));
        assert!(matches, "expected the error {prefix:?}, got {self:?}");
    }

    /// Asserts any of the three nulls.
    #[track_caller]
    pub fn is_nil(&self) {
        assert!(self.absent(), "expected a null, got {self:?}");
    }

    pub fn absent(&self) -> bool {
        matches!(self, Reply::NullBulk | Reply::NullArray | Reply::Null)
    }

    pub fn failed(&self) -> bool {
        matches!(self, Reply::Error(_))
    }

    /// An integer, or a string that spells one.
    #[track_caller]
    pub fn int(&self) -> i64 {
        match self {
            Reply::Int(value) => *value,
            _ => self.text().parse().unwrap_or_else(|_| panic!("not an integer: {self:?}")),
        }
    }

    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Reply::Bulk(bytes) => bytes,
            Reply::Verbatim(bytes) => &bytes[4..],
            Reply::Simple(text) | Reply::Double(text) | Reply::BigNumber(text) => text.as_bytes(),
            _ => panic!("not a string: {self:?}"),
        }
    }

    #[track_caller]
    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }

    /// The elements of any aggregate; a map gives keys and values in turn.
    #[track_caller]
    pub fn items(&self) -> &[Reply] {
        match self {
            Reply::Array(all) | Reply::Map(all) | Reply::Set(all) | Reply::Push(all) => all,
            _ => panic!("not an aggregate: {self:?}"),
        }
    }

    #[track_caller]
    pub fn texts(&self) -> Vec<String> {
        self.items().iter().map(Reply::text).collect()
    }

    /// The elements as a sorted array, for replies whose order is open.
    #[track_caller]
    pub fn sorted(&self) -> Reply {
        let mut items = self.items().to_vec();
        items.sort();
        Reply::Array(items)
    }

    /// The value under `name` in a map, or in RESP2's flat form of one.
    #[track_caller]
    pub fn field(&self, name: &str) -> &Reply {
        let pair = self.items().chunks(2).find(|pair| pair[0].bytes() == name.as_bytes());
        &pair.unwrap_or_else(|| panic!("no {name:?} in {self:?}"))[1]
    }
}

fn read_blob(input: &mut impl Read, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length + 2];
    input.read_exact(&mut bytes)?;
    if bytes.split_off(length) != b"\r\n" {
        return Err(io::Error::other("a bulk string does not end where its length says"));
    }
    Ok(bytes)
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Reply::Simple(text) => write!(f, "+{text}"),
            Reply::Error(text) => write!(f, "-{text}"),
            Reply::Int(value) => write!(f, ":{value}"),
            Reply::Bulk(bytes) => write!(f, "\"{}\"", bytes.escape_ascii()),
            Reply::Array(items) => write!(f, "{items:?}"),
            Reply::NullBulk => write!(f, "$-1"),
            Reply::NullArray => write!(f, "*-1"),
            Reply::Null => write!(f, "_"),
            Reply::Bool(value) => write!(f, "#{value}"),
            Reply::Double(text) => write!(f, ",{text}"),
            Reply::BigNumber(text) => write!(f, "({text}"),
            Reply::Verbatim(bytes) => write!(f, "=\"{}\"", bytes.escape_ascii()),
            Reply::Map(items) => write!(f, "%{items:?}"),
            Reply::Set(items) => write!(f, "~{items:?}"),
            Reply::Push(items) => write!(f, ">{items:?}"),
        }
    }
}

impl From<i64> for Reply {
    fn from(value: i64) -> Reply {
        Reply::Int(value)
    }
}

impl From<&[u8]> for Reply {
    fn from(bytes: &[u8]) -> Reply {
        Reply::Bulk(bytes.to_vec())
    }
}

impl From<&str> for Reply {
    fn from(text: &str) -> Reply {
        text.as_bytes().into()
    }
}

impl From<String> for Reply {
    fn from(text: String) -> Reply {
        Reply::Bulk(text.into_bytes())
    }
}

impl<T: Into<Reply>> From<Vec<T>> for Reply {
    fn from(items: Vec<T>) -> Reply {
        Reply::Array(items.into_iter().map(Into::into).collect())
    }
}

impl<T: Into<Reply>, const N: usize> From<[T; N]> for Reply {
    fn from(items: [T; N]) -> Reply {
        Vec::from(items).into()
    }
}
