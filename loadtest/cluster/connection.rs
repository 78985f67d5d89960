//! What stands for one connection in a cluster: a socket to each primary, and one batch in flight.

use mio::Registry;

use super::Router;
use crate::connection::Scratch;
use crate::error::Error;
use crate::reply::Reply;
use crate::stats::Tally;
use crate::system;
use crate::template::Source;
use crate::workload::Role;

pub struct ClusterConnection<'a> {
    pub router: Router<'a>,
    role: &'a Role,
    source: Source,
    /// The step of the cycle that is sent next.
    step: usize,
    due_ns: u64,
}

impl<'a> ClusterConnection<'a> {
    pub fn new(router: Router<'a>, role: &'a Role, step: usize, source: Source) -> Self {
        Self { router, role, source, step, due_ns: 0 }
    }

    pub fn send(&mut self, depth: usize, due_ns: u64, registry: &Registry) -> Result<(), Error> {
        for _ in 0..depth {
            let step = &self.role.cycle[self.step];
            let render = |output: &mut _| step.template.render(&mut self.source, due_ns, output);
            self.router.add(step.command, step.template.key_word, render);
            self.step = (self.step + 1) % self.role.cycle.len();
        }
        self.due_ns = due_ns;
        self.router.send(registry)
    }

    /// Records what has arrived from a node, and returns the number of replies and the time.
    pub fn serve(
        &mut self,
        node: usize,
        registry: &Registry,
        Scratch { input, replies, .. }: &mut Scratch,
        tally: &mut Tally,
    ) -> Result<(usize, u64), Error> {
        let mut count = 0;
        self.router.serve(node, input, registry, |command, reply, text| {
            count += 1;
            replies[command] += 1;
            if reply == Reply::Error {
                tally.commands[command].record_error(text);
            } else if self.role.consumes {
                tally.record_pop(text, system::now_ns());
            }
        })?;
        let now_ns = system::now_ns();
        tally.record_replies(replies, now_ns.saturating_sub(self.due_ns));
        tally.redirections += std::mem::take(&mut self.router.redirections);
        Ok((count, now_ns))
    }
}
