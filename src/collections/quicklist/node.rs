//! One listpack of a quicklist, plain or compressed.

use std::borrow::Cow;

use crate::collections::listpack::Listpack;
use crate::collections::lzf;

/// Compressing less than this cannot pay for the extra allocation.
const MIN_COMPRESS_BYTES: usize = 64;

#[derive(Clone)]
pub struct Node {
    /// The position of the first element. Positions are consecutive across nodes but begin
    /// anywhere, so that a change at the head of the list renumbers only the head node.
    pub start: i64,
    body: Body,
}

#[derive(Clone)]
enum Body {
    Plain(Listpack),
    Compressed(Box<Compressed>),
}

#[derive(Clone)]
struct Compressed {
    len: usize,
    byte_len: usize,
    data: Box<[u8]>,
}

impl Compressed {
    #[cold]
    fn expand(&self) -> Listpack {
        let bytes = lzf::decompress(&self.data, self.byte_len).expect("this process compressed it");
        Listpack::from_bytes(&bytes, self.len)
    }
}

impl Node {
    pub fn new(start: i64, pack: Listpack) -> Self {
        Self { start, body: Body::Plain(pack) }
    }

    /// The number of entries, and their uncompressed bytes.
    #[inline]
    pub fn size(&self) -> (usize, usize) {
        match &self.body {
            Body::Plain(pack) => (pack.len(), pack.byte_len()),
            Body::Compressed(compressed) => (compressed.len, compressed.byte_len),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.size().0
    }

    /// The position after the last element.
    pub fn end(&self) -> i64 {
        self.start + self.len() as i64
    }

    pub fn heap_bytes(&self) -> usize {
        match &self.body {
            Body::Plain(pack) => pack.heap_bytes(),
            Body::Compressed(compressed) => size_of::<Compressed>() + compressed.data.len(),
        }
    }

    /// The entries, leaving the node as it is.
    #[inline]
    pub fn view(&self) -> Cow<'_, Listpack> {
        match &self.body {
            Body::Plain(pack) => Cow::Borrowed(pack),
            Body::Compressed(compressed) => Cow::Owned(compressed.expand()),
        }
    }

    /// The entries, leaving the node uncompressed.
    #[inline]
    pub fn open(&mut self) -> &mut Listpack {
        if let Body::Compressed(compressed) = &self.body {
            self.body = Body::Plain(compressed.expand());
        }
        match &mut self.body {
            Body::Plain(pack) => pack,
            Body::Compressed(_) => unreachable!("it was expanded above"),
        }
    }

    /// Does nothing unless it saves memory.
    pub fn compress(&mut self) {
        if let Body::Plain(pack) = &self.body
            && pack.byte_len() >= MIN_COMPRESS_BYTES
            && let Some(data) = lzf::compress(pack.as_bytes())
            && data.len() + size_of::<Compressed>() < pack.heap_bytes()
        {
            // A copy, because an allocator may shrink a block without giving anything back.
            let data = data.as_slice().into();
            self.body = Body::Compressed(Box::new(Compressed {
                len: pack.len(),
                byte_len: pack.byte_len(),
                data,
            }));
        }
    }
}
