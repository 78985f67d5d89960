//! What becomes of one parsed request: it is refused, queued, run here, or routed.

use std::sync::atomic::Ordering::Relaxed;

use super::Origin;
use super::connection::Phase;
use super::lookahead::Behind;
use crate::base::words::is;
use crate::engine::draft::{Key, Needs};
use crate::engine::execute::perform;
use crate::engine::turn::Extra;
use crate::resp::{Argv, Reply};
use crate::server::client::state;
use crate::server::context::Ctx;
use crate::server::spec::Flags;
use crate::server::spec::flag::*;
use crate::server::table::{Control, Spec, unknown_command};
use crate::server::transaction::{self, Attachment, Queue, Transaction, Watch};
use crate::server::{Error, Result, admission, call, gate};

const QUICK_COMMAND_US: i64 = 100;

/// The run being taken from a connection.
#[derive(Default)]
pub(super) struct Intake {
    pub slot: usize,
    /// Nothing can be refused or paused, so admission is skipped.
    pub open: bool,
    pub may_look_ahead: bool,
    /// The index of the run's first request.
    pub first: usize,
    pub skipped: bool,
    pub last: Option<&'static Spec>,
    pub behind: Option<Behind>,
    /// To be ended after the run.
    pub dropped_watch: Option<Watch>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    Continue,
    StopAfter,
    /// The request was not taken, and is parsed again for a later turn.
    StopBefore,
}

impl Origin {
    pub(super) fn argv(&self, first_span: usize) -> Argv<'_> {
        Argv::new(&self.draft.turn.input, &self.draft.turn.spans[first_span..])
    }

    /// Takes the request whose arguments are the turn's spans from `first_span` on.
    #[inline]
    pub(super) fn dispatch(&mut self, intake: &mut Intake, first_span: usize) -> Flow {
        let spec = self.look_up(first_span);
        match spec {
            Some(simple)
                if simple.is_simple
                    && intake.open
                    && !intake.skipped
                    && intake.behind.is_none()
                    && simple.accepts(self.draft.turn.spans.len() - first_span)
                    && self.connections[intake.slot].queue.is_none() =>
            {
                intake.last = spec;
                self.draft.route_simple(self.draft.request(spec, first_span), &self.hub.links);
                Flow::Continue
            }
            _ => self.dispatch_slowly(intake, spec, first_span),
        }
    }

    /// Pipelines mostly repeat a command.
    #[inline]
    fn look_up(&mut self, first_span: usize) -> Option<&'static Spec> {
        let name = self.draft.turn.spans[first_span].of(&self.draft.turn.input);
        let (last_name, last_spec) = &mut self.last_name;
        if last_name.len() != name.len() || last_name.iter().zip(name).any(|(a, b)| a != b) {
            *last_spec = Some(self.executor.server.names.get(name)?);
            last_name.clear();
            last_name.extend_from_slice(name);
        }
        *last_spec
    }

    fn dispatch_slowly(
        &mut self,
        intake: &mut Intake,
        top: Option<&'static Spec>,
        first_span: usize,
    ) -> Flow {
        if let Some(behind) = intake.behind {
            return self.look_ahead(intake, behind, top, first_span);
        }
        let (slot, argv) = (intake.slot, self.argv(first_span));
        if top.is_none() && (is(argv.at(0), "post") || is(argv.at(0), "host:")) {
            self.kill(slot, "it sent an HTTP request");
            return Flow::StopAfter;
        }
        let spec = top.ok_or_else(|| unknown_command(argv)).and_then(|top| top.refine(argv));
        let flags = spec.as_ref().map_or(NONE, |spec| self.flags(slot, spec));
        let verdict = spec.clone().and_then(|spec| self.admit(intake, spec, flags, first_span));
        if verdict.is_ok() {
            let queued = self.is_queued(slot, spec.as_ref().map_or(Control::None, |s| s.control));
            if flags & SESSION != 0 && !queued && self.draft.turn.requests.len() > intake.first {
                return Flow::StopBefore;
            }
            if !intake.open
                && admission::is_paused(self.server(), &self.connections[slot].client, flags)
            {
                if self.draft.turn.requests.len() == intake.first {
                    self.connections[slot].phase = Phase::Paused;
                    self.paused.push(slot);
                    self.server().blocked_clients.fetch_add(1, Relaxed);
                }
                return Flow::StopBefore;
            }
            if flags & SCRIPT != 0 && !queued && self.must_defer_script() {
                self.draft.sealed = self.draft.turn.requests.len() == intake.first;
                return Flow::StopBefore;
            }
        }
        if intake.skipped {
            self.connections[slot].client.set(state::REPLY_SKIP, false);
        }
        intake.last = spec.as_ref().ok().copied().or(intake.last);
        match verdict {
            Ok(spec) => self.accept(intake, spec, flags, first_span),
            Err(error) => self.decline(intake, spec.ok(), first_span, error),
        }
    }

    /// `EXEC` has the flags of its commands.
    fn flags(&self, slot: usize, spec: &Spec) -> Flags {
        match &self.connections[slot].queue {
            Some(queue) if spec.control == Control::Exec => queue.flags(),
            _ => spec.flags,
        }
    }

    fn is_queued(&self, slot: usize, control: Control) -> bool {
        self.connections[slot].queue.is_some() && !control.acts_in_transaction()
    }

    fn admit(
        &mut self,
        intake: &Intake,
        spec: &'static Spec,
        flags: Flags,
        first_span: usize,
    ) -> Result<&'static Spec> {
        let (turn, connection) = (&self.draft.turn, &self.connections[intake.slot]);
        let argv = Argv::new(&turn.input, &turn.spans[first_span..]);
        spec.check_arity(argv)?;
        if connection.queue.is_some() && spec.has(NO_MULTI) {
            let text = format!("ERR Command '{}' not allowed inside a transaction", spec.name);
            return Err(Error::from_text(text));
        }
        if !intake.open {
            let executor = &mut self.executor;
            let ctx = Ctx {
                db: &mut executor.db,
                out: &mut Reply::default(),
                client: &connection.client,
                server: &executor.server,
                local: &mut executor.local,
                attachment: &Attachment::None,
                pump: &mut || (),
            };
            admission::check(&ctx, spec, flags, argv)?;
        }
        Ok(spec)
    }

    /// Answers with an error, which also dooms a transaction.
    fn decline(
        &mut self,
        intake: &mut Intake,
        spec: Option<&'static Spec>,
        first_span: usize,
        mut error: Error,
    ) -> Flow {
        if spec.is_some_and(|spec| spec.control == Control::Exec) {
            intake.dropped_watch = self.end_transaction(intake.slot).1;
            error = transaction::aborted_by(&error);
        } else if let Some(queue) = &mut self.connections[intake.slot].queue {
            queue.failed = true;
        }
        self.refuse(spec, first_span, &error);
        if intake.dropped_watch.is_some() { Flow::StopAfter } else { Flow::Continue }
    }

    pub(super) fn refuse(&mut self, spec: Option<&'static Spec>, first_span: usize, error: &Error) {
        let request = self.draft.request(None, first_span);
        self.run_here(request, |ctx, _, _| call::reject(ctx, spec, error));
    }

    fn end_transaction(&mut self, slot: usize) -> (Option<Queue>, Option<Watch>) {
        let connection = &mut self.connections[slot];
        connection.client.set(state::MULTI, false);
        (connection.queue.take(), connection.watch.take())
    }

    /// This waits until `RESET` has run, since it may yet be withdrawn.
    #[cold]
    pub(super) fn finish_reset(&mut self, slot: usize) {
        let client = &self.connections[slot].client;
        client.set(state::WAS_RESET, false);
        client.activity.queued_commands.store(0, Relaxed);
        client.activity.watched_keys.store(0, Relaxed);
        let watch = self.end_transaction(slot).1;
        self.unwatch(watch);
    }

    fn accept(
        &mut self,
        intake: &mut Intake,
        spec: &'static Spec,
        flags: Flags,
        first_span: usize,
    ) -> Flow {
        if self.is_queued(intake.slot, spec.control) {
            return self.enqueue(intake.slot, spec, first_span);
        }
        let (mut request, mut needs) =
            (self.draft.request(Some(spec), first_span), Needs::default());
        needs.add_command(spec, self.argv(first_span), self.server().shard_count);
        if spec.control == Control::Reset
            && self.connections[intake.slot].client.is(state::SUBSCRIBED | state::MONITOR)
        {
            needs.whole = self.server().all_shards();
        }
        if flags & ALLOW_BUSY != 0 && !needs.is_empty() && self.server().is_script_busy() {
            return self.decline(intake, Some(spec), first_span, self.server().busy_error());
        }
        if spec.control != Control::None
            && let Some(attachment) = self.control(intake, spec.control, first_span, &mut needs)
        {
            self.draft.attach(&mut request, Extra::Attachment(attachment));
        }
        if flags & FEEDS != 0 {
            self.hold_order();
        }
        if flags & BLOCKING != 0 {
            self.link(intake.slot, spec, &needs);
        }
        // A monitor must see the command whole, and so must a slow log that takes quick ones.
        let may_split = spec.merge.is_some()
            && self.server().gates() & gate::MONITORED == 0
            && !(0..=QUICK_COMMAND_US).contains(&self.settings().slowlog_log_slower_than_us);
        if needs.is_empty() {
            self.run_here(request, perform);
        } else if !(may_split && self.draft.try_split(&request, &needs, &self.hub.links)) {
            let lane = self.draft.route(request, &needs, &self.hub.links);
            if spec.waits_for_keys() && intake.may_look_ahead {
                intake.behind = Some(Behind { lane, provisional: 0 });
                return Flow::Continue;
            }
        }
        // Requests behind a script stay out of its turn, so that they can still be told BUSY.
        self.draft.sealed |= flags & SCRIPT != 0;
        let stops = flags & (SESSION | ADMIN | BLOCKING) != 0 || intake.dropped_watch.is_some();
        if stops { Flow::StopAfter } else { Flow::Continue }
    }

    fn enqueue(&mut self, slot: usize, spec: &'static Spec, first_span: usize) -> Flow {
        let bytes = self.argv(first_span).iter().map(<[u8]>::len).sum();
        if !self.is_within_input_limit(slot, bytes) {
            return Flow::StopAfter;
        }
        let turn = &self.draft.turn;
        if let Some(queue) = &mut self.connections[slot].queue {
            queue.push(spec, Argv::new(&turn.input, &turn.spans[first_span..]));
        }
        self.run_here(self.draft.request(None, first_span), |ctx, _, _| ctx.out.simple("QUEUED"));
        Flow::Continue
    }

    /// The connection's side of a transaction command.
    fn control(
        &mut self,
        intake: &mut Intake,
        control: Control,
        first_span: usize,
        needs: &mut Needs,
    ) -> Option<Attachment> {
        let shard_count = self.server().shard_count;
        let (turn, connection) = (&self.draft.turn, &mut self.connections[intake.slot]);
        match control {
            Control::Multi => {
                connection.queue = Some(Queue::default());
                connection.client.set(state::MULTI, true);
            }
            Control::Watch => {
                let (watch, db) =
                    (connection.watch.get_or_insert_default(), connection.client.db());
                let keys = Argv::new(&turn.input, &turn.spans[first_span + 1..]);
                watch.keys.extend(keys.iter().map(|key| (db, key.into())));
                return Some(Attachment::Watch(watch.flag.clone()));
            }
            Control::Unwatch => intake.dropped_watch = connection.watch.take(),
            Control::Discard if connection.queue.is_some() => {
                intake.dropped_watch = self.end_transaction(intake.slot).1;
                return Some(Attachment::Transaction(Box::default()));
            }
            Control::Exec if connection.queue.is_some() => {
                let (queue, watch) = self.end_transaction(intake.slot);
                let queue = queue.unwrap_or_default();
                queue.iter().for_each(|(spec, argv)| needs.add_command(spec, argv, shard_count));
                let watched = watch.iter().flat_map(|watch| &watch.keys);
                needs.keys.extend(watched.map(|(_, key)| Key::new(key, shard_count)));
                return Some(Attachment::Transaction(Box::new(Transaction { queue, watch })));
            }
            _ => {}
        }
        None
    }

    /// Lets every loop know of a command that may wait on several keys, before it is ordered.
    /// Returns false if the run has another link already, since it can hold only one.
    pub(super) fn link(&mut self, slot: usize, spec: &Spec, needs: &Needs) -> bool {
        let link = (self.server().shard_count > 1).then(|| needs.link(spec));
        let Some(link) = link.flatten() else { return true };
        if let Some(held) = &self.connections[slot].link {
            return *held == link;
        }
        // The turn has not missed its own link.
        if self.leases.acquire(&self.hub.links, &link) == Some(self.draft.links_version) {
            self.draft.links_version += 1;
        }
        self.connections[slot].link = Some(link);
        true
    }
}
