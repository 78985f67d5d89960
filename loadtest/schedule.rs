//! When one thread sends its batches, and when it stops.
//!
//! At a fixed rate the due times are settled in advance. A batch that finds every connection
//! busy keeps its due time, so a stall is charged to each request that it held up.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    Duration(Duration),
    Requests(u64),
}

/// The load of all threads together.
#[derive(Clone, Copy)]
pub struct Plan {
    pub limit: Limit,
    pub rate: Option<u64>,
    pub depth: usize,
    /// Connections that each send `depth` requests in a batch.
    pub roles: usize,
    pub threads: usize,
    /// How long after the end overdue batches are still sent.
    pub catch_up: Duration,
}

#[derive(Debug, PartialEq)]
pub enum Next {
    Send { depth: usize, due_ns: u64 },
    WaitUntil(u64),
    Done,
}

pub struct Schedule {
    plan: Plan,
    first_due_ns: u64,
    interval_ns: Option<f64>,
    end_ns: u64,
    batches_sent: u64,
    /// Requests left for each role.
    requests_left: u64,
}

impl Schedule {
    pub fn new(plan: Plan, thread: usize, start_ns: u64) -> Self {
        let (thread, threads) = (thread as u64, plan.threads as u64);
        let (end_ns, requests_left) = match plan.limit {
            Limit::Duration(duration) => (start_ns + duration.as_nanos() as u64, u64::MAX),
            Limit::Requests(total) => {
                (u64::MAX, (total.div_ceil(plan.roles as u64) + threads - 1 - thread) / threads)
            }
        };
        // Threads take turns, so that the server sees an even stream.
        let gap_ns = plan.rate.map(|rate| (plan.depth * plan.roles) as f64 * 1e9 / rate as f64);
        let first_due_ns = start_ns + (gap_ns.unwrap_or(0.0) * thread as f64) as u64;
        let interval_ns = gap_ns.map(|gap_ns| gap_ns * threads as f64);
        Self { plan, first_due_ns, interval_ns, end_ns, batches_sent: 0, requests_left }
    }

    /// What to do with a client that is free at `now_ns`.
    #[inline]
    pub fn next(&mut self, now_ns: u64) -> Next {
        let due_ns = self.due_ns().unwrap_or(now_ns);
        let too_late = now_ns.saturating_sub(self.end_ns) > self.plan.catch_up.as_nanos() as u64;
        if self.requests_left == 0 || too_late || due_ns.min(now_ns) >= self.end_ns {
            return Next::Done;
        }
        if due_ns > now_ns {
            // Waiting out the last interval keeps the achieved rate from looking too high.
            return Next::WaitUntil(due_ns.min(self.end_ns));
        }
        let depth = self.requests_left.min(self.plan.depth as u64);
        self.requests_left -= depth;
        self.batches_sent += 1;
        Next::Send { depth: depth as usize, due_ns }
    }

    fn due_ns(&self) -> Option<u64> {
        let offset_ns = self.interval_ns? * self.batches_sent as f64;
        Some(self.first_due_ns.saturating_add(offset_ns as u64))
    }

    /// Once done, the requests that came due but were never sent.
    pub fn unsent(&self) -> u64 {
        match (self.due_ns(), self.interval_ns, self.plan.limit) {
            (Some(due_ns), Some(interval_ns), Limit::Duration(_)) => {
                let batches = (self.end_ns.saturating_sub(due_ns) as f64 / interval_ns).ceil();
                batches as u64 * (self.plan.depth * self.plan.roles) as u64
            }
            _ => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: u64 = 1_000_000;
    const PACED: Plan = Plan {
        limit: Limit::Duration(Duration::from_millis(10)),
        rate: Some(2000),
        depth: 2,
        roles: 1,
        threads: 1,
        catch_up: Duration::from_millis(5),
    };

    #[test]
    fn overdue_batches_keep_their_due_times() {
        let mut schedule = Schedule::new(PACED, 0, 0);
        for due_ns in [0, MS, 2 * MS] {
            assert_eq!(schedule.next(2 * MS + 1), Next::Send { depth: 2, due_ns });
        }
        assert_eq!(schedule.next(2 * MS + 1), Next::WaitUntil(3 * MS));
        assert_eq!(schedule.next(12 * MS), Next::Send { depth: 2, due_ns: 3 * MS });
        assert_eq!((schedule.next(16 * MS), schedule.unsent()), (Next::Done, 12));
    }

    #[test]
    fn threads_interleave() {
        let mut second = Schedule::new(Plan { threads: 2, ..PACED }, 1, 0);
        for due_ns in [1, 3, 5, 7, 9].map(|ms| ms * MS) {
            assert_eq!(second.next(9 * MS), Next::Send { depth: 2, due_ns });
        }
        assert_eq!(second.next(9 * MS), Next::WaitUntil(10 * MS));
        assert_eq!((second.next(10 * MS), second.unsent()), (Next::Done, 0));
    }

    #[test]
    fn a_count_is_met_exactly() {
        let plan = Plan { limit: Limit::Requests(101), rate: None, depth: 16, threads: 3, ..PACED };
        let mut total = 0;
        for thread in 0..3 {
            let mut schedule = Schedule::new(plan, thread, 0);
            while let Next::Send { depth, .. } = schedule.next(0) {
                total += depth;
            }
        }
        assert_eq!(total, 101);
    }
}
