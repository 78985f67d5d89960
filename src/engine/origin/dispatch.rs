//! What becomes of each parsed request of a run. It is refused, left for a later turn, queued for a
//! transaction, run here, or routed.

use std::num::NonZeroUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::composer::Composer;
use super::connection::Phase;
use super::intake::Intake;
use super::lookahead::{self, Behind};
use super::roll_call::RollCalls;
use super::slots::Denial;
use crate::base::words::is;
use crate::engine::execute::perform;
use crate::engine::hub::Fence;
use crate::engine::needs::Needs;
use crate::engine::turn::{Extra, Part, Request, Run};
use crate::resp::Argv;
use crate::server::client::state;
use crate::server::context::Ctx;
use crate::server::spec::Flags;
use crate::server::spec::flag::*;
use crate::server::table::{Control, Spec, unknown_command};
use crate::server::transaction::{self, Attachment, Watch};
use crate::server::{Error, admission, call, gate, scripts, watch};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Continue,
    StopAfter,
    /// The request was not taken, and is parsed again for a later turn.
    StopBefore,
}

/// The run being taken from a connection.
pub struct Dispatch<'a> {
    pub parts: Intake<'a>,
    /// The index of its first request in the turn.
    first: usize,
    /// Nothing can be refused or held, so admission is skipped.
    is_open: bool,
    /// `CLIENT REPLY SKIP` came just before, so the run has one request.
    is_skipped: bool,
    /// `CLIENT CACHING` came before the next request, or before its transaction.
    is_caching: bool,
    may_look_ahead: bool,
    /// It has a request that may look at its client, as `CLIENT LIST` does.
    has_wide_request: bool,
    /// It has a script that may take long beside other work. Only such scripts may follow, so that
    /// the commands behind them get the time at which they run.
    has_long_script: bool,
    behind: Option<Behind>,
    last: Option<&'static Spec>,
    /// Raised for its first request.
    fence: Option<Fence>,
    /// To be ended after the run.
    dropped_watch: Option<Watch>,
}

impl<'a> Dispatch<'a> {
    #[inline]
    pub fn begin(parts: Intake<'a>, unseen_bytes: usize) -> Self {
        let client = parts.connection.client.clone();
        let (bits, slot) = (client.state(), client.slot());
        let skipped = bits & state::REPLY_SKIP != 0;
        let (resp3, no_touch) = (bits & state::RESP3 != 0, bits & state::NO_TOUCH != 0);
        let limit = parts.site.settings().client_output_buffer_limit.normal.hard_bytes;
        let is_ordinary = bits & (state::SUBSCRIBED | state::REPLICA | state::REPLY_OFF) == 0;
        let output_limit = NonZeroUsize::new(limit).filter(|_| is_ordinary && !skipped);
        let run = Run { resp3, no_touch, skipped, output_limit, ..Run::new(client) };
        parts.composer.begin_run(parts.site, run);
        let is_open = admission::is_open(parts.site.server(), parts.site.settings(), bits);
        Self {
            first: parts.composer.draft.turn.requests.len(),
            is_open,
            is_skipped: skipped,
            is_caching: bits & state::CACHING != 0,
            may_look_ahead: is_open && unseen_bytes <= lookahead::MAX_BACKLOG_BYTES,
            has_wide_request: false,
            has_long_script: false,
            behind: None,
            last: None,
            fence: parts.holds.take_fence(slot),
            dropped_watch: None,
            parts,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.parts.composer.draft.turn.requests.len() - self.first
    }

    fn argv(&self, first_span: usize) -> Argv<'_> {
        self.parts.composer.draft.argv(first_span)
    }

    /// Takes the request whose arguments are the turn's spans from `first_span` on.
    #[inline(always)]
    pub fn take(&mut self, first_span: usize) -> Flow {
        let Intake { site, connection, composer, .. } = &mut self.parts;
        let top = composer.look_up(site, first_span);
        let draft = &composer.draft;
        match top {
            Some(simple)
                if simple.is_simple
                    && self.is_open
                    && !(self.is_skipped || self.is_caching || self.has_long_script)
                    && self.behind.is_none()
                    && simple.accepts(draft.turn.spans.len() - first_span)
                    && !connection.transaction.is_open() =>
            {
                self.route_simple(simple, first_span)
            }
            _ => match self.take_slowly(top, first_span) {
                Flow::Continue if self.is_skipped => Flow::StopAfter,
                flow => flow,
            },
        }
    }

    #[inline(never)]
    fn take_slowly(&mut self, top: Option<&'static Spec>, first_span: usize) -> Flow {
        if let Some(behind) = &mut self.behind {
            let taken = behind.take(&mut self.parts, top, first_span);
            self.last = taken.or(self.last);
            return if taken.is_some() { Flow::Continue } else { Flow::StopBefore };
        }
        if self.has_long_script && !top.is_some_and(|top| top.has(SCRIPT)) {
            return Flow::StopBefore;
        }
        let argv = self.argv(first_span);
        if top.is_none() && (is(argv.at(0), "post") || is(argv.at(0), "host:")) {
            self.parts.connection.kill("it sent an HTTP request");
            return Flow::StopAfter;
        }
        let spec = match top.ok_or_else(|| unknown_command(argv)).and_then(|top| top.refine(argv)) {
            Ok(spec) => spec,
            Err(error) => return self.decline(None, first_span, error.into()),
        };
        let mut flags = self.parts.connection.transaction.flags_of(spec);
        // Each request carries its database, so changing that need not end the run.
        if spec.control == Control::Select && !self.has_wide_request {
            flags &= !SESSION;
        }
        if let Err(denial) = self.admit(spec, flags, first_span) {
            return self.decline(Some(spec), first_span, denial);
        }
        let is_queued = self.parts.connection.transaction.queues(spec);
        let server = self.parts.site.server();
        if spec.has(SCRIPT)
            && server.is_paused()
            && scripts::says_no_writes(server, spec, self.argv(first_span))
        {
            flags &= !MAY_WRITE;
        }
        if self.is_held(flags, is_queued) || !is_queued && self.awaits_roll_call(spec) {
            Flow::StopBefore
        } else if is_queued {
            self.enqueue(spec, first_span)
        } else if spec.is_simple && self.fence.is_none() && !self.is_caching {
            self.note_taken(Some(spec));
            self.route_simple(spec, first_span)
        } else {
            self.accept(spec, flags, first_span)
        }
    }

    fn admit(
        &mut self,
        spec: &'static Spec,
        flags: Flags,
        first_span: usize,
    ) -> Result<(), Denial> {
        let Intake { site, connection, composer, .. } = &mut self.parts;
        let argv = composer.draft.argv(first_span);
        spec.check_arity(argv)?;
        connection.transaction.check(spec)?;
        if self.is_open {
            return Ok(());
        } else if site.server().layout.is_by_slot() {
            return self.parts.admit_in_cluster(spec, flags, first_span);
        }
        let check = |ctx: &Ctx| admission::check(ctx, spec, flags, argv);
        Ok(site.executor.inspect(&connection.client, check)?)
    }

    /// Whether the request must wait: for the run before it, for a pause to end, or for a fence.
    fn is_held(&mut self, flags: Flags, is_queued: bool) -> bool {
        let is_first = self.len() == 0;
        let Intake { site, connection, holds, .. } = &mut self.parts;
        let own_flags = if is_queued { NONE } else { flags };
        if own_flags & (SESSION | FENCED) != 0 && !is_first {
            return true;
        }
        let (server, slot) = (site.server(), connection.client.slot());
        let passes_fence = flags & ALLOW_BUSY != 0 && server.is_script_busy();
        let phase = if self.is_open && own_flags & FENCED == 0 {
            return false;
        } else if server.gates() & gate::FENCED != 0 && self.fence.is_none() && !passes_fence {
            Phase::Fenced
        } else if admission::is_paused(server, &connection.client, flags) {
            Phase::Paused
        } else if own_flags & FENCED != 0 && self.fence.is_none() {
            connection.phase = Phase::Fenced;
            holds.fence_request(site, slot);
            return true;
        } else {
            return false;
        };
        if is_first {
            holds.hold(site, connection, phase);
        }
        true
    }

    fn awaits_roll_call(&mut self, spec: &Spec) -> bool {
        let (is_first, Intake { site, connection, holds, .. }) = (self.len() == 0, &mut self.parts);
        let publishes = spec.flags & (ORDERED | MAY_WRITE) == ORDERED | MAY_WRITE;
        let waits = publishes && holds.roll_calls.holds(site, connection.client.slot(), is_first);
        if waits && is_first {
            connection.phase = Phase::Fenced;
        }
        waits
    }

    /// The request has its place in the run.
    fn note_taken(&mut self, spec: Option<&'static Spec>) {
        if self.is_skipped {
            self.parts.connection.client.set(state::REPLY_SKIP, false);
        }
        // `CLIENT CACHING` holds for a whole transaction, and passes over other `CLIENT` commands.
        if self.is_caching
            && !self.parts.connection.transaction.is_open()
            && !spec.is_some_and(|spec| spec.name.starts_with("client|"))
        {
            self.is_caching = false;
            self.parts.connection.client.set(state::CACHING, false);
        }
        if !self.is_open {
            self.parts.note_asking(spec);
        }
        self.last = spec.or(self.last);
    }

    /// Answers with an error, which also dooms a transaction.
    fn decline(&mut self, spec: Option<&'static Spec>, first_span: usize, denial: Denial) -> Flow {
        let connection = &mut *self.parts.connection;
        let is_exec = spec.is_some_and(|spec| spec.control == Control::Exec);
        if is_exec {
            self.dropped_watch = connection.transaction.end(&connection.client).watch;
        } else {
            connection.transaction.doom();
        }
        self.note_taken(spec);
        match denial {
            Denial::Error(error) if is_exec => {
                self.refuse(spec, first_span, &transaction::aborted_by(&error));
            }
            Denial::Error(error) | Denial::Redirection(error) => {
                self.refuse(spec, first_span, &error);
            }
            Denial::UnlessRedirected(error) => {
                self.parts.route_for_check(spec, first_span, Attachment::Refused(error));
            }
        }
        if self.dropped_watch.is_some() { Flow::StopAfter } else { Flow::Continue }
    }

    fn refuse(&mut self, spec: Option<&'static Spec>, first_span: usize, error: &Error) {
        let Intake { site, composer, .. } = &mut self.parts;
        let request = composer.draft.request(None, first_span);
        composer.run_here(site, request, |ctx, _, _| call::reject(ctx, spec, error));
    }

    /// For input that cannot be parsed.
    pub fn end_with_error(&mut self, first_span: usize, error: &Error) -> Flow {
        if self.behind.is_some() {
            return Flow::StopBefore;
        }
        self.refuse(None, first_span, error);
        self.parts.connection.client.set(state::CLOSE_AFTER_REPLY, true);
        Flow::StopAfter
    }

    fn enqueue(&mut self, spec: &'static Spec, first_span: usize) -> Flow {
        let bytes = self.argv(first_span).iter().map(<[u8]>::len).sum();
        if !self.parts.connection.is_within_input_limit(self.parts.site, bytes) {
            return Flow::StopAfter;
        }
        self.note_taken(Some(spec));
        let Intake { site, connection, composer, .. } = &mut self.parts;
        if site.server().layout.is_by_slot() {
            return self.parts.enqueue_in_cluster(spec, first_span);
        }
        connection.transaction.push(spec, composer.draft.argv(first_span));
        let request = composer.draft.request(None, first_span);
        composer.run_here(site, request, |ctx, _, _| ctx.out.simple("QUEUED"));
        Flow::Continue
    }

    #[inline(always)]
    fn route_simple(&mut self, spec: &'static Spec, first_span: usize) -> Flow {
        let Intake { site, composer: Composer { draft, .. }, .. } = &mut self.parts;
        draft.route_simple(draft.request(Some(spec), first_span), &site.hub.links);
        self.last = Some(spec);
        Flow::Continue
    }

    fn accept(&mut self, spec: &'static Spec, flags: Flags, first_span: usize) -> Flow {
        let (is_first, was_caching) = (self.len() == 0, self.is_caching);
        let Intake { site, connection, composer, waits, .. } = &mut self.parts;
        let draft = &mut composer.draft;
        let (argv, mut needs) = (draft.argv(first_span), Needs::new(site.server().layout));
        match connection.transaction.about_to_run(spec) {
            Some(transaction) => needs.add_transaction(&mut site.executor, draft.db, transaction),
            None => needs.add_command(&mut site.executor, draft.db, spec, argv),
        }
        let (server, all_shards) = (site.server(), site.server().all_shards());
        if spec.control == Control::Reset && connection.client.is(state::LISTENS) {
            needs.whole = all_shards;
        }
        if flags & ALLOW_BUSY != 0 && !needs.is_empty() && server.is_script_busy() {
            let error = server.busy_error();
            return self.decline(Some(spec), first_span, error.into());
        }
        let may_join = if needs.may_never_end {
            draft.reserve_for_run(is_first)
        } else {
            !self.has_long_script
        };
        if !may_join {
            return Flow::StopBefore;
        }

        let mut request = draft.request(Some(spec), first_span);
        let argv = draft.argv(first_span);
        let (mut attachment, dropped_watch) =
            connection.transaction.apply(&connection.client, spec, argv);
        let mut ends_run = flags & (SESSION | ADMIN | BLOCKING | FENCED) != 0;
        if needs.layout.is_by_slot() && !needs.is_empty() {
            request.part = Part::Checked;
            // A `WATCH` that is redirected fails the transaction, which `EXEC` must wait to know.
            if matches!(attachment, Attachment::Misplaced) {
                (attachment, ends_run) = (connection.transaction.next_place(), true);
            }
        }
        if !matches!(attachment, Attachment::None) {
            draft.attach(&mut request, Extra::Attachment(attachment));
        }
        if flags & FEEDS != 0 {
            draft.hold_order(&server.journal);
            RollCalls::note_subscription(site);
        }
        if flags & BLOCKING != 0 {
            waits.link(site, draft, connection, spec, &needs);
        }
        draft.fence = self.fence.take().or(draft.fence.take());
        self.dropped_watch = dropped_watch;
        self.has_long_script |= needs.may_never_end && needs.whole != all_shards;
        self.has_wide_request |= !needs.whole.is_empty();
        self.note_taken(Some(spec));
        let first = self.parts.composer.draft.turn.requests.len() as u32;
        self.parts.composer.draft.turn.caching.extend(was_caching.then_some(first));
        self.route(request, spec, &needs);

        match ends_run && self.behind.is_none() || self.dropped_watch.is_some() {
            true => Flow::StopAfter,
            false => Flow::Continue,
        }
    }

    fn route(&mut self, request: Request, spec: &'static Spec, needs: &Needs) {
        let Intake { site, connection, composer, .. } = &mut self.parts;
        // Monitors and broadcasts see the command whole, as must logs that take ordinary ones.
        let may_split = spec.merge.is_some()
            && request.part == Part::Whole
            && site.server().gates() & (gate::MONITORED | gate::BROADCAST) == 0
            && !watch::wants_whole_commands(site.settings());
        if needs.is_empty() {
            composer.run_here(site, request, perform);
            composer.draft.db = connection.client.db();
            self.is_caching = connection.client.is(state::CACHING);
            self.is_open &= !connection.client.is(state::ASKING);
        } else if !(may_split && composer.draft.try_split(&request, needs, &site.hub.links)) {
            let lane = composer.draft.route(request, needs, &site.hub.links);
            self.behind = (spec.waits_for_keys() && self.may_look_ahead).then(|| Behind::new(lane));
        }
    }

    #[inline]
    pub fn end(self) {
        let Intake { site, connection, composer, .. } = self.parts;
        if !composer.draft.end_run() {
            return;
        }
        connection.phase = Phase::InFlight;
        if let Some(spec) = self.last {
            connection.client.activity.last_command.store(spec.id + 1, Relaxed);
        }
        connection.transaction.publish(&connection.client);
        composer.unwatch(site, self.dropped_watch);
    }
}
