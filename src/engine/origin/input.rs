//! What a connection has received, and has not yet made part of a turn.

use bytes::{Buf, BytesMut};

use crate::config::Settings;
use crate::engine::draft::{Draft, READ_BYTES};
use crate::resp::parser::{Limits, Scanner};

/// A request of this size is not copied into an empty turn: its buffer becomes the turn's.
const MIN_ADOPTED_BYTES: usize = 4 * READ_BYTES;
/// Spans have 32 bits, whatever `client-query-buffer-limit` says.
const MAX_INPUT_BYTES: usize = 3 << 30;

#[derive(Default)]
pub struct Input {
    pending: BytesMut,
    scanner: Scanner,
    /// It may hold a whole request.
    pub has_backlog: bool,
}

/// A connection's bytes in the turn's input.
#[derive(Clone, Copy)]
pub struct Window {
    pub start: usize,
    pub end: usize,
    /// How many more the connection has behind them.
    pub unseen_bytes: usize,
}

impl Input {
    pub fn max_bytes(settings: &Settings) -> usize {
        settings.client_query_buffer_limit_bytes.min(MAX_INPUT_BYTES)
    }

    pub fn limits(settings: &Settings, authenticated: bool) -> Limits {
        let max_bulk_bytes = settings.proto_max_bulk_len_bytes.min(MAX_INPUT_BYTES);
        Limits { max_bulk_bytes, authenticated }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.pending.len()
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
        self.has_backlog = true;
    }

    /// Puts whole requests before the others.
    pub fn push_front(&mut self, requests: &[u8]) {
        let mut pending = BytesMut::with_capacity(requests.len() + self.pending.len());
        pending.extend_from_slice(requests);
        pending.extend_from_slice(&self.pending);
        *self = Self { pending, scanner: Scanner::default(), has_backlog: true };
    }

    /// Shows the turn the first whole request, if there is one, and some of what follows.
    pub fn open_window(&mut self, draft: &mut Draft, limits: Limits) -> Option<Window> {
        let first_bytes = self.scanner.scan(&self.pending, limits);
        self.has_backlog = first_bytes.is_some();
        let (start, len) = (draft.filled, self.pending.len().min(first_bytes? + READ_BYTES));
        let unseen_bytes = self.pending.len() - len;
        if start == 0 && unseen_bytes == 0 && first_bytes? >= MIN_ADOPTED_BYTES {
            draft.turn.input = std::mem::take(&mut self.pending).into();
        } else {
            draft.room(len).copy_from_slice(&self.pending[..len]);
        }
        Some(Window { start, end: start + len, unseen_bytes })
    }

    /// Keeps what lies in the window from `taken` on. With `has_more`, that starts with a whole
    /// request.
    #[inline]
    pub fn close_window(&mut self, draft: &Draft, window: Window, taken: usize, has_more: bool) {
        if self.pending.is_empty() {
            // More is coming unless it is whole, and growing would copy it again.
            let rest = &draft.turn.input[taken..window.end];
            self.pending.reserve(rest.len() << u8::from(!has_more));
            self.pending.extend_from_slice(rest);
        } else {
            self.pending.advance(taken - window.start);
            // What is left of a large buffer moves to a small one.
            if self.pending.len() < window.end - window.start {
                self.pending = BytesMut::from(&self.pending[..]);
            }
        }
        self.has_backlog = !self.pending.is_empty() && (has_more || window.unseen_bytes > 0);
    }
}
