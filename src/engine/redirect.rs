//! Checking a request against the cluster's slots, at its place in the order.

use super::batch::Batch;
use super::execute::Executor;
use super::turn::{Extra, Turn};
use crate::server::call;
use crate::server::client::state;
use crate::server::context::Ctx;
use crate::server::slots::Demand;
use crate::server::table::Control;
use crate::server::transaction::Attachment;

impl Executor {
    /// Answers a request that is not to run: it is redirected, or is only to be queued. Says whether
    /// it did.
    #[inline(never)]
    pub(super) fn intercept(&mut self, turn: &Turn, index: u32, batch: &mut Batch) -> bool {
        let request = &turn.requests[index as usize];
        let (run, argv) = (turn.run_of(request), turn.argv(request));
        let Some(spec) = request.spec.filter(|_| run.start() && !run.client.is(state::KILLED))
        else {
            return false;
        };
        let attachment = match turn.extra(request) {
            Some(Extra::Attachment(attachment)) => attachment,
            _ => &Attachment::None,
        };
        let transaction = match attachment {
            Attachment::Transaction(transaction) => Some(transaction),
            _ => None,
        };
        self.local.slots.is_asking = turn.asking.binary_search(&index).is_ok();
        let demand = Demand::new(spec, argv, transaction.map(|it| &it.queue));
        let check = |ctx: &Ctx| demand.check(ctx).map_err(|refusal| refusal.reply(ctx));
        let error = match (self.inspect(&run.client, check), attachment) {
            (Err(error), _) => Some(error),
            (Ok(_), Attachment::Refused(error)) => Some(error.clone()),
            (Ok(_), Attachment::Queued(_)) if spec.control != Control::Watch => None,
            (Ok(slot), _) => {
                self.local.slots.slot = slot;
                return false;
            }
        };
        self.with_context(turn, index, batch, &mut || (), |ctx| {
            let Some(error) = error else { return ctx.out.simple("QUEUED") };
            call::reject(ctx, Some(spec), &error);
            if let Attachment::Queued(place) = attachment {
                place.refuse();
            } else if let Some(watch) = transaction.and_then(|it| it.watch.as_ref()) {
                watch.end(ctx);
                call::settle(ctx);
            }
        });
        true
    }
}
