//! A cluster's requests that do not simply run: those that are queued, refused or paused. Each gets
//! its redirection first, as in Redis.

use super::dispatch::Flow;
use super::intake::Intake;
use crate::engine::needs::Needs;
use crate::engine::turn::{Extra, Part, Request};
use crate::server::client::state;
use crate::server::context::Ctx;
use crate::server::slots::{Demand, Verdict};
use crate::server::spec::Flags;
use crate::server::table::{Control, Spec};
use crate::server::transaction::Attachment;
use crate::server::{Error, admission, gate};

/// Why a request is not admitted.
pub enum Denial {
    Error(Error),
    Redirection(Error),
    /// The error holds unless its keys' shard redirects it.
    UnlessRedirected(Error),
}

impl From<Error> for Denial {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl Intake<'_> {
    /// Like [`admission::check`]. What passes is checked again at its place in the order.
    pub fn admit_in_cluster(
        &mut self,
        spec: &'static Spec,
        flags: Flags,
        first_span: usize,
    ) -> Result<(), Denial> {
        let Self { site, connection, composer, .. } = self;
        let (argv, client) = (composer.draft.argv(first_span), &connection.client);
        let queue = connection.transaction.about_to_run(spec).map(|it| &it.queue);
        site.executor.local.slots.is_asking = client.is(state::ASKING);
        site.executor.inspect(client, |ctx: &Ctx| {
            admission::check_identity(ctx, spec, argv)?;
            let admitted = admission::check_state(ctx, spec, flags);
            if admitted.is_ok() && !admission::is_paused(ctx.server, client, flags) {
                return Ok(());
            }
            let may_ask_shard = spec.control == Control::None
                && ctx.server.gates() & (gate::BUSY | gate::LOADING) == 0;
            match Demand::new(spec, argv, queue).by_map(ctx) {
                Verdict::Refused(refusal) => Err(Denial::Redirection(refusal.reply(ctx))),
                Verdict::Moving(_) if may_ask_shard => admitted.map_err(Denial::UnlessRedirected),
                _ => admitted.map_err(Denial::Error),
            }
        })
    }

    /// Marks the next request if it follows `ASKING`, which holds for a command or a transaction.
    #[inline]
    pub fn note_asking(&mut self, spec: Option<&Spec>) {
        let (client, turn) = (&self.connection.client, &mut self.composer.draft.turn);
        if client.is(state::ASKING) {
            turn.asking.push(turn.requests.len() as u32);
            let is_renewed = spec.is_some_and(|spec| spec.name == "asking");
            client.set(state::ASKING, is_renewed || self.connection.transaction.is_open());
        }
    }

    pub fn enqueue_in_cluster(&mut self, spec: &'static Spec, first_span: usize) -> Flow {
        let Self { site, connection, composer, .. } = self;
        let argv = composer.draft.argv(first_span);
        let (has_slot, has_channel) = Demand::new(spec, argv, None).kinds();
        let place = has_slot.then(|| connection.transaction.next_place());
        connection.transaction.push(spec, argv);
        match place {
            Some(place) => self.route_for_check(Some(spec), first_span, place),
            None => {
                let request = composer.draft.request(None, first_span);
                composer.run_here(site, request, |ctx, _, _| ctx.out.simple("QUEUED"));
            }
        }
        // No key would keep `EXEC` behind this check.
        if has_channel { Flow::StopAfter } else { Flow::Continue }
    }

    /// Sends a request to its keys, only to be redirected or else answered as `with` says.
    pub fn route_for_check(
        &mut self,
        spec: Option<&'static Spec>,
        first_span: usize,
        with: Attachment,
    ) {
        let (draft, mut needs) = (&mut self.composer.draft, Needs::new(self.site.server().layout));
        if let Some(spec) = spec {
            needs.add_keys(draft.db, spec, draft.argv(first_span));
        }
        let mut request = Request { part: Part::Checked, ..draft.request(spec, first_span) };
        draft.attach(&mut request, Extra::Attachment(with));
        draft.route(request, &needs, &self.site.hub.links);
    }
}
