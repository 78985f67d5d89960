//! A request's arguments, left where they were received.

use std::ops::{Bound, RangeBounds};

/// Where one argument lies in a buffer. Buffers are therefore below 4 GiB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    start: u32,
    len: u32,
}

impl Span {
    #[inline]
    pub fn new(start: usize, len: usize) -> Self {
        debug_assert!(start + len <= u32::MAX as usize);
        Self { start: start as u32, len: len as u32 }
    }

    #[inline]
    pub fn of(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.start as usize..self.start as usize + self.len as usize]
    }
}

/// A borrowed list of arguments.
#[derive(Clone, Copy, Default)]
pub struct Argv<'a> {
    bytes: &'a [u8],
    spans: &'a [Span],
}

impl<'a> Argv<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8], spans: &'a [Span]) -> Self {
        Self { bytes, spans }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.spans.is_empty()
    }

    #[inline]
    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        self.spans.get(index).map(|span| span.of(self.bytes))
    }

    /// An argument that is known to be there.
    #[inline]
    pub fn at(self, index: usize) -> &'a [u8] {
        self.spans[index].of(self.bytes)
    }

    /// For a short argument, a word that no other text gives.
    #[inline(always)]
    pub fn packed(self, index: usize) -> Option<u128> {
        let span = Some(self.spans[index]).filter(|span| span.len < 16)?;
        let end_mark = 1 << (8 * span.len);
        let word = match self.bytes[span.start as usize..].first_chunk() {
            Some(window) => u128::from_le_bytes(*window) & (end_mark - 1),
            None => self.at(index).iter().rfold(0, |word, &byte| word << 8 | u128::from(byte)),
        };
        Some(word | end_mark)
    }

    #[inline]
    pub fn slice(self, range: impl RangeBounds<usize>) -> Self {
        let bounds: (Bound<usize>, Bound<usize>) =
            (range.start_bound().cloned(), range.end_bound().cloned());
        Self { bytes: self.bytes, spans: &self.spans[bounds] }
    }

    #[inline]
    pub fn iter(self) -> impl DoubleEndedIterator<Item = &'a [u8]> + ExactSizeIterator + Clone {
        self.spans.iter().map(move |span| span.of(self.bytes))
    }

    /// Its size as a request.
    pub fn encoded_bytes(self) -> usize {
        let header = |count: usize| "*0\r\n".len() + count.max(1).ilog10() as usize;
        header(self.len()) + self.iter().map(|it| header(it.len()) + it.len() + 2).sum::<usize>()
    }

    /// No less than that, if the arguments lie in their order, and quick to find.
    #[inline]
    pub fn most_encoded_bytes(self) -> usize {
        let (Some(first), Some(last)) = (self.spans.first(), self.spans.last()) else { return 0 };
        (last.start + last.len).saturating_sub(first.start) as usize + 32 * self.len()
    }

    /// The arguments two at a time. An odd one at the end is left out.
    #[inline]
    pub fn pairs(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
        self.spans.chunks_exact(2).map(move |pair| (pair[0].of(self.bytes), pair[1].of(self.bytes)))
    }
}

/// An owned list of arguments.
#[derive(Clone, Debug, Default)]
pub struct ArgBuf {
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

impl ArgBuf {
    pub fn reserve(&mut self, arguments: usize, bytes: usize) {
        self.spans.reserve(arguments);
        self.bytes.reserve(bytes);
    }

    #[inline]
    pub fn push(&mut self, argument: &[u8]) {
        self.spans.push(Span::new(self.bytes.len(), argument.len()));
        self.bytes.extend_from_slice(argument);
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.spans.clear();
    }

    pub fn argv(&self) -> Argv<'_> {
        Argv::new(&self.bytes, &self.spans)
    }

    /// The memory that the arguments take, which limits count.
    pub fn size_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&self.spans[..])
    }
}

impl<T: AsRef<[u8]>> Extend<T> for ArgBuf {
    fn extend<I: IntoIterator<Item = T>>(&mut self, arguments: I) {
        arguments.into_iter().for_each(|argument| self.push(argument.as_ref()));
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for ArgBuf {
    fn from_iter<I: IntoIterator<Item = T>>(arguments: I) -> Self {
        let mut buffer = Self::default();
        buffer.extend(arguments);
        buffer
    }
}
