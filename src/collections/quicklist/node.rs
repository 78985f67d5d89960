//! One listpack of a quicklist, plain, factored or compressed, and perhaps shared with a
//! [`Frozen`] copy.

use std::borrow::Cow;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::vec;

use super::End;
use super::factored::Factored;
use crate::base::memory::{Dead, Mover};
use crate::collections::element::Element;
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
    Factored(Box<Factored>),
    Compressed(Box<Compressed>),
    /// One of the others, which is copied if it changes while another holds it.
    Shared(Share),
}

struct Shared {
    body: Body,
    lists: AtomicUsize,
    /// Set once only a frozen copy needs the body.
    dead: OnceLock<Dead>,
}

/// A list's hold on a shared body.
struct Share(Arc<Shared>);

impl Share {
    /// The body, if nothing else holds it.
    fn reclaim(&mut self) -> Option<Body> {
        Arc::get_mut(&mut self.0).map(|shared| shared.body.take())
    }
}

impl Clone for Share {
    fn clone(&self) -> Self {
        self.0.lists.fetch_add(1, Relaxed);
        Self(self.0.clone())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        if self.0.lists.fetch_sub(1, Relaxed) == 1 && Arc::strong_count(&self.0) > 1 {
            self.0.dead.get_or_init(|| Dead::new(self.0.body.heap_bytes()));
        }
    }
}

/// The elements that a quicklist once had.
pub struct Frozen(vec::IntoIter<Arc<Shared>>);

impl Frozen {
    pub(super) fn of<'a>(nodes: impl Iterator<Item = &'a mut Node>) -> Self {
        Self(Vec::from_iter(nodes.map(|node| node.body.share())).into_iter())
    }

    /// Visits the elements of the next node, and says whether any are left.
    pub fn read_on(&mut self, visit: impl FnMut(Element<'_>)) -> bool {
        self.0.next().inspect(|shared| shared.body.for_each_in(0..shared.body.size().0, visit));
        self.0.len() > 0
    }
}

/// A body that can be read.
enum View<'a> {
    Pack(Cow<'a, Listpack>),
    Factored(&'a Factored),
}

impl Body {
    #[inline]
    fn unshared(&self) -> &Self {
        if let Self::Shared(share) = self { &share.0.body } else { self }
    }

    #[inline(always)]
    fn view(&self) -> View<'_> {
        match self.unshared() {
            Self::Plain(pack) => View::Pack(Cow::Borrowed(pack)),
            Self::Factored(factored) => View::Factored(factored),
            Self::Compressed(compressed) => View::Pack(Cow::Owned(compressed.expand())),
            Self::Shared(_) => unreachable!("sharing does not nest"),
        }
    }

    #[inline(always)]
    fn size(&self) -> (usize, usize) {
        if let Self::Plain(pack) = self {
            (pack.len(), pack.byte_len())
        } else {
            self.stored_size()
        }
    }

    fn stored_size(&self) -> (usize, usize) {
        match self.unshared() {
            Self::Factored(factored) => (factored.len, factored.byte_len),
            Self::Compressed(compressed) => (compressed.len, compressed.byte_len),
            plain => plain.size(),
        }
    }

    #[inline]
    fn for_each_in(&self, indexes: Range<usize>, visit: impl FnMut(Element<'_>)) {
        match self.view() {
            View::Pack(pack) => pack.for_each_in(indexes, visit),
            View::Factored(factored) => factored.for_each_in(indexes, visit),
        }
    }

    fn heap_bytes(&self) -> usize {
        match self {
            Self::Plain(pack) => pack.heap_bytes(),
            Self::Factored(factored) => factored.heap_bytes(),
            Self::Compressed(compressed) => size_of::<Compressed>() + compressed.data.len(),
            Self::Shared(share) => share.0.body.heap_bytes(),
        }
    }

    fn take(&mut self) -> Self {
        std::mem::replace(self, Self::Plain(Listpack::new()))
    }

    fn share(&mut self) -> Arc<Shared> {
        if let Self::Shared(share) = self {
            return share.0.clone();
        }
        let shared = Arc::new(Shared { body: self.take(), lists: 1.into(), dead: OnceLock::new() });
        *self = Self::Shared(Share(shared.clone()));
        shared
    }

    #[cold]
    fn make_plain(&mut self) {
        if let Self::Shared(share) = self {
            *self = share.reclaim().unwrap_or_else(|| share.0.body.clone());
        }
        match self {
            Self::Factored(factored) => *self = Self::Plain(factored.expand()),
            Self::Compressed(compressed) => *self = Self::Plain(compressed.expand()),
            Self::Plain(_) | Self::Shared(_) => {}
        }
    }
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
        self.body.size()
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
        self.body.heap_bytes()
    }

    /// Visits the elements at these indexes, which must exist.
    #[inline]
    pub fn for_each_in(&self, indexes: Range<usize>, visit: impl FnMut(Element<'_>)) {
        self.body.for_each_in(indexes, visit);
    }

    #[inline]
    pub fn scan<B>(
        &self,
        from: End,
        visit: impl FnMut(Element<'_>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        match self.body.view() {
            View::Pack(pack) => from.scan(&pack, visit),
            View::Factored(factored) => factored.scan(0..factored.len, from, visit),
        }
    }

    pub fn contains(&self, needle: Element<'_>) -> bool {
        match self.body.view() {
            View::Pack(pack) => pack.find(needle).is_some(),
            View::Factored(factored) => factored.contains(needle),
        }
    }

    /// The entries, leaving the node uncompressed.
    #[inline]
    pub fn open(&mut self) -> &mut Listpack {
        if !matches!(self.body, Body::Plain(_)) {
            self.body.make_plain();
        }
        let Body::Plain(pack) = &mut self.body else { unreachable!("it was made plain above") };
        pack
    }

    /// A body that a snapshot still shares stays where it is.
    pub fn relocate(&mut self, mover: &mut Mover) {
        if let Body::Shared(share) = &mut self.body
            && let Some(body) = share.reclaim()
        {
            self.body = body;
        }
        match &mut self.body {
            Body::Plain(pack) => pack.relocate(mover),
            Body::Factored(factored) => {
                mover.boxed(factored);
                factored.relocate(mover);
            }
            Body::Compressed(compressed) => {
                mover.boxed(compressed);
                mover.slice(&mut compressed.data);
            }
            Body::Shared(_) => mover.spend(1),
        }
    }

    /// Does nothing unless it saves memory.
    pub fn factor(&mut self) {
        if let Body::Plain(pack) = &self.body
            && let Some(factored) = Factored::of(pack)
        {
            self.body = Body::Factored(Box::new(factored));
        }
    }

    #[cfg(test)]
    pub fn is_compressed(&self) -> bool {
        matches!(self.body.unshared(), Body::Compressed(_))
    }

    /// Does nothing unless it saves memory.
    pub fn compress(&mut self) {
        if let Body::Plain(pack) = self.body.unshared()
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
