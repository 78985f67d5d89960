//! A connection's unsent bytes.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::base::memory::Exemption;

/// Past this size a chunk takes no more, so that a backlog is never copied as it grows.
const CHUNK_BYTES: usize = 64 * 1024;
/// What a loop keeps of emptied chunks. An idle connection keeps none.
const MAX_SPARE_CHUNKS: usize = 128;
const MAX_SPARE_BYTES: usize = 2 << 20;

enum Chunk {
    Own(Vec<u8>),
    /// A stored string, which is never empty.
    Shared(Arc<Vec<u8>>),
}

impl Chunk {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Own(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }

    #[inline]
    fn own(&mut self) -> Option<&mut Vec<u8>> {
        if let Self::Own(bytes) = self { Some(bytes) } else { None }
    }
}

#[derive(Default)]
pub struct Output {
    chunks: VecDeque<Chunk>,
    /// How much of the first chunk has been sent.
    sent: usize,
    len: usize,
    exemption: Exemption,
}

#[derive(Default)]
pub struct SpareChunks {
    chunks: Vec<Vec<u8>>,
    bytes: usize,
}

impl SpareChunks {
    fn take(&mut self) -> Vec<u8> {
        let chunk = self.chunks.pop().unwrap_or_default();
        self.bytes -= chunk.capacity();
        chunk
    }

    fn give(&mut self, mut chunk: Vec<u8>) {
        if self.chunks.len() < MAX_SPARE_CHUNKS && self.bytes + chunk.capacity() <= MAX_SPARE_BYTES
        {
            chunk.clear();
            self.bytes += chunk.capacity();
            self.chunks.push(chunk);
        }
    }
}

impl Output {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn append(&mut self, bytes: &[u8], spares: &mut SpareChunks) {
        self.len += bytes.len();
        match self.chunks.back_mut().and_then(Chunk::own) {
            Some(last)
                if last.len() < CHUNK_BYTES || last.capacity() - last.len() >= bytes.len() =>
            {
                last.extend_from_slice(bytes);
            }
            _ if bytes.is_empty() => {}
            last => {
                // Each chunk is filled up, so that a backlog takes no more memory than its length.
                let room = last.as_ref().map_or(0, |last| last.capacity() - last.len());
                last.into_iter().for_each(|last| last.extend_from_slice(&bytes[..room]));
                let mut chunk = spares.take();
                chunk.extend_from_slice(&bytes[room..]);
                self.chunks.push_back(Chunk::Own(chunk));
            }
        }
    }

    /// Keeps the bytes that it has now from counting against `maxmemory`.
    pub fn exempt(&mut self) {
        self.exemption.resize(self.len);
    }

    /// Takes over a whole buffer if that is cheaper than copying it, and leaves an empty one.
    pub fn adopt(&mut self, bytes: &mut Vec<u8>, spares: &mut SpareChunks) {
        if bytes.is_empty() || !self.is_empty() && bytes.len() < CHUNK_BYTES {
            return self.append(bytes, spares);
        }
        self.len += bytes.len();
        self.chunks.push_back(Chunk::Own(std::mem::replace(bytes, spares.take())));
    }

    pub fn share(&mut self, text: Arc<Vec<u8>>) {
        self.len += text.len();
        self.chunks.push_back(Chunk::Shared(text));
    }

    /// The unsent bytes, in order. No piece is empty.
    pub fn pieces(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let skip = |index| if index == 0 { self.sent } else { 0 };
        self.chunks.iter().enumerate().map(move |(index, chunk)| &chunk.bytes()[skip(index)..])
    }

    pub fn consume(&mut self, count: usize, spares: &mut SpareChunks) {
        self.len -= count;
        self.sent += count;
        self.exemption.resize(self.exemption.bytes().min(self.len));
        while let Some(first) = self.chunks.pop_front_if(|first| first.bytes().len() <= self.sent) {
            self.sent -= first.bytes().len();
            if let Chunk::Own(chunk) = first {
                spares.give(chunk);
            }
        }
    }
}
