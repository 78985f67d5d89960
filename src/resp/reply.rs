//! The reply writer, for RESP2 and RESP3.

use super::short;
use crate::base::float;

/// Encoded replies. Each method writes the form that the current protocol has for its value.
#[derive(Debug, Default)]
pub struct Reply {
    pub bytes: Vec<u8>,
    pub resp3: bool,
    /// Past this length the replies will never be sent, so their strings are left empty.
    pub max_len: Option<usize>,
}

/// A place kept for the header of an aggregate whose length is not known yet.
#[must_use]
pub struct Deferred(usize);

impl Reply {
    pub fn new(resp3: bool) -> Self {
        Self { resp3, ..Self::default() }
    }

    #[inline]
    pub fn is_overlong(&self) -> bool {
        self.max_len.is_some_and(|max_len| self.bytes.len() > max_len)
    }

    /// Frees what lies past `max_len`, and leaves the replies overlong.
    #[inline]
    pub fn drop_excess(&mut self) {
        self.max_len.into_iter().for_each(|max_len| self.bytes.truncate(max_len + 1));
    }

    #[inline]
    pub fn ok(&mut self) {
        self.raw(b"+OK\r\n");
    }

    /// A status line, which must hold no line break.
    #[inline]
    pub fn simple(&mut self, text: &str) {
        self.bytes.push(b'+');
        self.raw(text.as_bytes());
        self.raw(b"\r\n");
    }

    /// An error line, starting with its code. Line breaks become spaces, so that a client's text
    /// cannot forge a reply.
    pub fn error(&mut self, text: &[u8]) {
        self.bytes.push(b'-');
        self.bytes.extend(text.iter().map(|&b| if b == b'\r' || b == b'\n' { b' ' } else { b }));
        self.raw(b"\r\n");
    }

    #[inline]
    pub fn int(&mut self, value: i64) {
        match usize::try_from(value) {
            Ok(value) => self.header(b':', value),
            Err(_) => self.line(b':', itoa::Buffer::new().format(value).as_bytes()),
        }
    }

    /// An integer reply that is a length or a count.
    #[inline]
    pub fn count(&mut self, value: usize) {
        self.header(b':', value);
    }

    /// The integer 1 or 0.
    #[inline]
    pub fn flag(&mut self, value: bool) {
        self.raw(if value { b":1\r\n" } else { b":0\r\n" });
    }

    #[inline(always)]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        self.bulk_bytes(bytes.as_ref());
    }

    #[inline]
    fn bulk_bytes(&mut self, bytes: &[u8]) {
        match bytes.len() <= short::MAX_TEXT_BYTES && !self.is_overlong() {
            true => short::bulk(&mut self.bytes, bytes),
            false => self.long_bulk(bytes),
        }
    }

    #[inline(never)]
    fn long_bulk(&mut self, bytes: &[u8]) {
        let bytes = if self.is_overlong() { &[] } else { bytes };
        self.bytes.reserve(bytes.len() + 64);
        self.header(b'$', bytes.len());
        self.raw(bytes);
        self.raw(b"\r\n");
    }

    /// For a string whose bytes and line end are sent by other means.
    pub fn bulk_header(&mut self, len: usize) {
        self.header(b'$', len);
    }

    /// A number as a string.
    #[inline]
    pub fn bulk_int(&mut self, value: i64) {
        match value as u64 {
            small @ ..short::NUMBERS => short::bulk_number(&mut self.bytes, small),
            _ => self.long_bulk(itoa::Buffer::new().format(value).as_bytes()),
        }
    }

    pub fn bulk_or_null(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.null(),
        }
    }

    #[inline]
    pub fn double(&mut self, value: f64) {
        let whole = value as u32;
        if f64::from(whole).to_bits() != value.to_bits() {
            self.double_text(float::Buffer::new().format(value));
        } else if self.resp3 {
            self.header(b',', whole as usize);
        } else {
            self.bulk_int(whole.into());
        }
    }

    /// A double that is already in digits.
    #[inline]
    pub fn double_text(&mut self, text: &[u8]) {
        if self.resp3 { self.line(b',', text) } else { self.bulk(text) }
    }

    /// Text for people, as `INFO` gives.
    pub fn verbatim(&mut self, text: impl AsRef<[u8]>) {
        if !self.resp3 {
            return self.bulk(text);
        }
        self.header(b'=', text.as_ref().len() + 4);
        self.raw(b"txt:");
        self.raw(text.as_ref());
        self.raw(b"\r\n");
    }

    /// A missing string.
    #[inline]
    pub fn null(&mut self) {
        self.raw(if self.resp3 { b"_\r\n" } else { b"$-1\r\n" });
    }

    /// A missing aggregate.
    #[inline]
    pub fn null_array(&mut self) {
        self.raw(if self.resp3 { b"_\r\n" } else { b"*-1\r\n" });
    }

    #[inline]
    pub fn array(&mut self, len: usize) {
        self.header(b'*', len);
    }

    #[inline]
    pub fn map(&mut self, pairs: usize) {
        if self.resp3 { self.header(b'%', pairs) } else { self.array(pairs * 2) }
    }

    #[inline]
    pub fn set(&mut self, len: usize) {
        self.header(if self.resp3 { b'~' } else { b'*' }, len);
    }

    pub fn push(&mut self, len: usize) {
        self.header(if self.resp3 { b'>' } else { b'*' }, len);
    }

    /// An array of strings.
    pub fn bulks<T: AsRef<[u8]>>(&mut self, items: impl ExactSizeIterator<Item = T>) {
        self.array(items.len());
        items.for_each(|item| self.bulk(item));
    }

    /// Starts an aggregate that [`Reply::finish`] completes. Nested ones finish innermost first.
    pub fn defer(&mut self) -> Deferred {
        Deferred(self.bytes.len())
    }

    /// Puts in the header, as in `out.finish(start, Reply::array, len)`. This moves the body.
    pub fn finish(&mut self, start: Deferred, header: fn(&mut Self, usize), len: usize) {
        let end = self.bytes.len();
        header(self, len);
        let header_len = self.bytes.len() - end;
        self.bytes[start.0..].rotate_right(header_len);
    }

    /// Bytes that are already encoded.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    #[inline]
    fn line(&mut self, tag: u8, text: &[u8]) {
        self.bytes.push(tag);
        self.raw(text);
        self.raw(b"\r\n");
    }

    /// Most lengths are short, and a copy of a fixed size is a single store.
    #[inline(always)]
    fn header(&mut self, tag: u8, len: usize) {
        let digit = |value: usize| b'0' + value as u8;
        match len {
            0..10 => self.raw(&[tag, digit(len), b'\r', b'\n']),
            10..100 => self.raw(&[tag, digit(len / 10), digit(len % 10), b'\r', b'\n']),
            _ => self.long_header(tag, len),
        }
    }

    fn long_header(&mut self, tag: u8, len: usize) {
        match len as u64 {
            small @ ..short::NUMBERS => short::line(&mut self.bytes, tag, small),
            _ => self.line(tag, itoa::Buffer::new().format(len).as_bytes()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(resp3: bool) -> String {
        let mut out = Reply::new(resp3);
        let start = out.defer();
        out.int(-5);
        out.double(1.5);
        out.count(100);
        out.null_array();
        out.finish(start, Reply::map, 2);
        out.error(b"ERR a\r\n+b");
        String::from_utf8(out.bytes).unwrap()
    }

    #[test]
    fn each_protocol_has_its_forms() {
        assert_eq!(written(false), "*4\r\n:-5\r\n$3\r\n1.5\r\n:100\r\n*-1\r\n-ERR a  +b\r\n");
        assert_eq!(written(true), "%2\r\n:-5\r\n,1.5\r\n:100\r\n_\r\n-ERR a  +b\r\n");
    }
}
