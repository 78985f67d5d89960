//! Counting the runs that needed every shard, by script or function.

use foldhash::HashMap;

use crate::base::clock;
use crate::server::context::Ctx;
use crate::server::report::field;

const MAX_NAMES: usize = 64;
const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, Copy, Default)]
pub struct Work {
    pub calls: u64,
    pub ticks: u64,
}

#[derive(Default)]
pub struct Tally {
    pub total: Work,
    /// When it is full, the one that has taken the least time makes room.
    by_name: HashMap<Vec<u8>, Work>,
}

impl Tally {
    pub(super) fn add(&mut self, name: &[u8], ticks: u64) {
        let add =
            |work: &mut Work| *work = Work { calls: work.calls + 1, ticks: work.ticks + ticks };
        add(&mut self.total);
        let name = &name[..name.len().min(MAX_NAME_BYTES)];
        if let Some(work) = self.by_name.get_mut(name) {
            return add(work);
        }
        if self.by_name.len() == MAX_NAMES {
            let least = self.by_name.iter().min_by_key(|(_, work)| work.ticks);
            self.by_name.remove(&least.map(|(name, _)| name.clone()).unwrap_or_default());
        }
        add(self.by_name.entry(name.into()).or_default());
    }

    /// The costliest first. A name has only letters, digits and underscores.
    pub fn rows(&self) -> Vec<(String, Work)> {
        let row = |(name, work): (&Vec<u8>, &Work)| (String::from_utf8_lossy(name).into(), *work);
        let mut rows: Vec<_> = self.by_name.iter().map(row).collect();
        rows.sort_by_key(|(_, work)| std::cmp::Reverse(work.ticks));
        rows
    }
}

/// The section `Scripts` of `INFO`.
pub fn info(ctx: &Ctx, lines: &mut String) {
    let tally = ctx.server.scripts.tally.lock();
    field(lines, "exclusive_script_calls", tally.total.calls);
    field(lines, "exclusive_script_usec", clock::ticks_to_us(tally.total.ticks));
    for (name, Work { calls, ticks }) in tally.rows() {
        let figures = format_args!("calls={calls},usec={}", clock::ticks_to_us(ticks));
        field(lines, format_args!("exclusivestat_{name}"), figures);
    }
}
