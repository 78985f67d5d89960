//! The name and length of the stream that the data results from, and that stream's last bytes.

use std::collections::VecDeque;

use crate::base::system::new_run_id;

pub struct History {
    pub id: String,
    /// How many bytes the stream has had. The protocol numbers them from 1.
    pub offset: u64,
    /// The stream that this one branched off, and the offset at which it did.
    pub parent: Option<(String, u64)>,
    /// `None` while changes are not being recorded.
    backlog: Option<VecDeque<u8>>,
    max_backlog_bytes: usize,
}

impl History {
    pub fn new(max_backlog_bytes: usize) -> Self {
        Self { id: new_run_id(), offset: 0, parent: None, backlog: None, max_backlog_bytes }
    }

    /// Starts over, at a point of another stream.
    pub fn adopt(&mut self, id: String, offset: u64) {
        (self.id, self.offset, self.parent) = (id, offset, None);
        self.backlog = Some(VecDeque::new());
    }

    /// For data that the stream no longer describes: nobody can resume it, nor resume from it.
    pub fn disown(&mut self) {
        (self.id, self.parent, self.backlog) = (new_run_id(), None, None);
    }

    /// Goes on under a new name. Replicas may still resume under the old one, up to here.
    pub fn branch(&mut self, id: String) {
        self.parent = Some((std::mem::replace(&mut self.id, id), self.offset));
    }

    /// Changes that went unrecorded are in no stream, so one that starts now needs a new name.
    pub fn keep_backlog(&mut self) {
        if self.backlog.is_none() {
            self.adopt(new_run_id(), self.offset);
        }
    }

    pub fn backlog_bytes(&self) -> Option<usize> {
        self.backlog.as_ref().map(VecDeque::len)
    }

    pub fn resize_backlog(&mut self, max_bytes: usize) {
        self.max_backlog_bytes = max_bytes;
        if let Some(backlog) = &mut self.backlog {
            backlog.drain(..backlog.len().saturating_sub(max_bytes));
            backlog.shrink_to(max_bytes);
        }
    }

    pub fn append(&mut self, bytes: &[u8]) {
        self.offset += bytes.len() as u64;
        let (Some(backlog), max_bytes) = (&mut self.backlog, self.max_backlog_bytes) else {
            return;
        };
        let kept = &bytes[bytes.len().saturating_sub(max_bytes)..];
        backlog.drain(..(backlog.len() + kept.len()).saturating_sub(max_bytes));
        let needed = backlog.len() + kept.len();
        if needed > backlog.capacity() {
            backlog.reserve_exact((2 * needed).min(max_bytes) - backlog.len());
        }
        backlog.extend(kept);
    }

    /// What a replica lacks that has had `offset` bytes of the stream `id`, if all that is at hand.
    pub fn since(&self, id: &[u8], offset: u64) -> Option<[&[u8]; 2]> {
        let is_parent = |(parent, end): &(String, u64)| parent.as_bytes() == id && offset <= *end;
        if id != self.id.as_bytes() && !self.parent.as_ref().is_some_and(is_parent) {
            return None;
        }
        let backlog = self.backlog.as_ref()?;
        let missing = usize::try_from(self.offset.checked_sub(offset)?).ok()?;
        let (start, (front, back)) = (backlog.len().checked_sub(missing)?, backlog.as_slices());
        Some([&front[start.min(front.len())..], &back[start.saturating_sub(front.len())..]])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_backlog_is_the_end_of_the_stream() {
        for seed in 0..50 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut max_bytes, mut kept_bytes, mut stream) = (40, 0, Vec::new());
            let mut history = History::new(max_bytes);
            history.keep_backlog();
            for _ in 0..100 {
                if rng.u8(..10) == 0 {
                    max_bytes = rng.usize(1..80);
                    history.resize_backlog(max_bytes);
                }
                let bytes: Vec<_> = (0..rng.usize(..60)).map(|_| rng.u8(..)).collect();
                history.append(&bytes);
                stream.extend(&bytes);
                kept_bytes = max_bytes.min(kept_bytes + bytes.len());
                let from = (stream.len() + 2).saturating_sub(rng.usize(..90));
                let expected = stream.get(from..).filter(|rest| rest.len() <= kept_bytes);
                let found = history.since(history.id.as_bytes(), from as u64);
                assert_eq!(found.map(|parts| parts.concat()).as_deref(), expected, "seed {seed}");
            }
        }
    }

    #[test]
    fn an_old_name_holds_up_to_the_branch() {
        let mut history = History::new(100);
        history.adopt("old".into(), 10);
        history.append(b"ab");
        history.branch("new".into());
        history.append(b"cd");
        assert_eq!(history.since(b"old", 11).unwrap().concat(), b"bcd");
        assert_eq!(history.since(b"old", 12).unwrap().concat(), b"cd");
        assert_eq!(history.since(b"old", 13), None);
        assert_eq!(history.since(b"new", 13).unwrap().concat(), b"d");
        assert_eq!(history.since(b"other", 13), None);
        history.disown();
        assert_eq!(history.since(b"new", 14), None);
    }
}
