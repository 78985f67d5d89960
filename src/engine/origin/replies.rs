//! Putting a turn's replies back in request order.

use crate::engine::batch::{Batches, LANES};
use crate::engine::output::{Output, SpareChunks};
use crate::engine::turn::{Part, Turn};
use crate::server::spec::Merge;

/// A lone reply larger than this takes its buffer along.
const MAX_COPIED_BYTES: usize = 4096;

/// Reads a turn's replies in request order.
pub struct Reader<'a> {
    turn: &'a Turn,
    batches: &'a mut Batches,
    /// How many replies have been read from each lane.
    positions: [u32; LANES],
    next: usize,
}

impl<'a> Reader<'a> {
    pub fn new(turn: &'a Turn, batches: &'a mut Batches) -> Self {
        Self { turn, batches, positions: [0; LANES], next: 0 }
    }

    fn take(&mut self, lane: usize, count: usize) -> &[u8] {
        let start = self.positions[lane] as usize;
        self.positions[lane] += count as u32;
        self.next += count;
        self.batches.get(lane).replies(start..start + count)
    }

    pub fn skip_to(&mut self, end: usize) {
        for request in &self.turn.requests[self.next.min(end)..end] {
            self.positions[usize::from(request.lane)] += 1;
        }
        self.next = self.next.max(end);
    }

    /// Copies the replies of the requests before `end`, as many at a time as lie together.
    pub fn copy_to(&mut self, end: usize, output: &mut Output, spares: &mut SpareChunks) {
        while self.next < end {
            let requests = &self.turn.requests[self.next..end];
            if requests[0].part == Part::First {
                self.merge(output, spares);
                continue;
            }
            let lane = requests[0].lane;
            let together = requests.iter().take_while(|r| r.lane == lane && !r.part.is_split());
            let (lane, count) = (usize::from(lane), together.count());
            let batch = self.batches.get(lane);
            if count == batch.requests.len()
                && (count > 1 || batch.out.bytes.len() > MAX_COPIED_BYTES)
            {
                output.adopt(&mut self.batches.get_mut(lane).out.bytes, spares);
                self.next += count;
            } else {
                output.append(self.take(lane, count), spares);
            }
        }
    }

    /// Joins the replies of a split command's parts.
    fn merge(&mut self, output: &mut Output, spares: &mut SpareChunks) {
        let (turn, first) = (self.turn, self.next);
        let later = turn.requests[first + 1..].iter().take_while(|r| r.part == Part::Later).count();
        let parts = &turn.requests[first..=first + later];
        let mut digits = itoa::Buffer::new();
        let mut line =
            |output: &mut Output, spares: &mut SpareChunks, tag: &[u8], number: usize| {
                for piece in [tag, digits.format(number).as_bytes(), b"\r\n"] {
                    output.append(piece, spares);
                }
            };
        let head = self.batches.get(parts[0].lane.into());
        let position = self.positions[usize::from(parts[0].lane)] as usize;
        // Parts are refused all together or not at all.
        let failed = head.replies(position..position + 1).starts_with(b"-");
        match parts[0].spec.and_then(|spec| spec.merge).filter(|_| !failed) {
            Some(Merge::Array) => {
                line(output, spares, b"*", parts.len());
                for part in parts {
                    output.append(&self.take(part.lane.into(), 1)[b"*1\r\n".len()..], spares);
                }
            }
            Some(Merge::Sum) => {
                let ones = parts.iter().filter(|part| self.take(part.lane.into(), 1) == b":1\r\n");
                line(output, spares, b":", ones.count());
            }
            _ => {
                output.append(self.take(parts[0].lane.into(), 1), spares);
                self.skip_to(first + parts.len());
            }
        }
    }
}
