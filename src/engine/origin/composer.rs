//! Adding runs, tasks and requests that need no shard to the turn being drafted.

use std::sync::Arc;

use super::site::Site;
use crate::engine::batch::LOCAL;
use crate::engine::draft::Draft;
use crate::engine::execute::perform;
use crate::engine::needs::{Key, Needs};
use crate::engine::turn::{Extra, Request, Run, Turn};
use crate::keyspace::ShardSet;
use crate::server::Units;
use crate::server::client::Client;
use crate::server::context::Ctx;
use crate::server::recent_names::RecentNames;
use crate::server::spec::flag::SCRIPT;
use crate::server::table::Spec;
use crate::server::transaction::Watch;
use crate::server::{Task, memory};

pub struct Composer {
    pub draft: Draft,
    /// The client that tasks run as.
    internal: Arc<Client>,
    recent: RecentNames,
}

impl Composer {
    pub fn new(site: &Site) -> Self {
        let draft = Draft::new(site.index, site.server().layout);
        Self { draft, internal: Client::internal(0), recent: RecentNames::default() }
    }

    #[inline]
    pub fn has_turn(&self) -> bool {
        !self.draft.turn.runs.is_empty()
    }

    /// The command that this span names.
    #[inline(always)]
    pub fn look_up(&mut self, site: &Site, span: usize) -> Option<&'static Spec> {
        self.recent.get(self.draft.argv(span), |name| site.server().names.get(name))
    }

    /// Starts a run, and with the first one the turn.
    #[inline]
    pub fn begin_run(&mut self, site: &mut Site, run: Run) {
        if !self.has_turn() {
            self.begin_turn(site);
        }
        self.draft.begin_run(run);
    }

    fn begin_turn(&mut self, site: &mut Site) {
        self.draft.links_version = site.hub.links.version();
        site.refresh();
        for (shard, task) in memory::tasks_before_turn(site.server(), site.settings()) {
            self.draft.begin_run(Run::new(self.internal.clone()));
            self.route_task(site, ShardSet::one(shard), task);
        }
    }

    /// Adds a task to the turn, between connections' runs.
    pub fn add_task(&mut self, site: &mut Site, shards: ShardSet, task: Task) {
        self.begin_run(site, Run::new(self.internal.clone()));
        self.route_task(site, shards, task);
    }

    /// For a task from outside the engine, which may start a feed if it holds every shard.
    pub fn add_service_task(&mut self, site: &mut Site, shards: ShardSet, task: Task) {
        if shards == site.server().all_shards() {
            self.draft.hold_order(&site.server().journal);
        }
        self.add_task(site, shards, task);
    }

    /// Adds a request for each unit, and a task that tells of their commit.
    pub fn add_units(&mut self, site: &mut Site, units: Arc<dyn Units>) {
        let (server, first_span) = (site.server().clone(), self.draft.turn.spans.len());
        self.draft.hold_order(&server.journal);
        self.begin_run(site, Run::new(self.internal.clone()));
        let mut template = self.draft.request(None, first_span);
        let first = template.command;
        self.draft.attach(&mut template, Extra::Units { units: units.clone(), first });
        for unit in 0..units.len() {
            let request = Request { command: first + unit as u32, ..template.clone() };
            // One loop routes for all, and most units are one simple command.
            let (mut count, mut key) = (0, None);
            units.commands(unit, &mut |db, spec, argv| {
                count += 1;
                key =
                    (count == 1 && spec.is_simple).then(|| Key::new(db, argv.at(1), server.layout));
            });
            if let Some(key) = key {
                self.draft.route_key(request, key, &site.hub.links);
                continue;
            }
            let (mut needs, mut is_wide) = (Needs::new(server.layout), false);
            units.commands(unit, &mut |db, spec, argv| match spec.has(SCRIPT) {
                true => is_wide = true,
                false => needs.add_command(&mut site.executor, db, spec, argv),
            });
            if is_wide || needs.is_empty() {
                needs.whole = server.all_shards();
            }
            self.draft.route(request, &needs, &site.hub.links);
        }
        let task = move |ctx: &mut Ctx| ctx.at_commit(move || units.committed());
        self.route_task(site, ShardSet::NONE, Box::new(task));
    }

    fn route_task(&mut self, site: &mut Site, shards: ShardSet, task: Task) {
        let mut request = self.draft.request(None, self.draft.turn.spans.len());
        self.draft.attach(&mut request, Extra::Task(Some(task).into()));
        if shards.is_empty() {
            self.run_here(site, request, perform);
        } else {
            let needs = Needs { whole: shards, ..Needs::new(site.server().layout) };
            self.draft.route(request, &needs, &site.hub.links);
        }
    }

    #[inline]
    pub fn unwatch(&mut self, site: &mut Site, watch: Option<Watch>) {
        let Some(watch) = watch else { return };
        let layout = site.server().layout;
        let shards = watch.keys.iter().map(|(_, key)| layout.shard_of(key)).collect();
        self.add_task(site, shards, Box::new(move |ctx| _ = watch.end(ctx)));
    }

    /// Runs a request that needs no shard.
    pub fn run_here(
        &mut self,
        site: &mut Site,
        request: Request,
        body: impl FnOnce(&mut Ctx, &Turn, &Request),
    ) {
        let index = self.draft.push(request, LOCAL);
        let (turn, batch) = (&self.draft.turn, self.draft.batches.get_mut(LOCAL));
        site.executor.local.restart_clock();
        let body = |ctx: &mut Ctx| body(ctx, turn, &turn.requests[index as usize]);
        site.executor.with_context(turn, index, batch, &mut || (), body);
    }
}
