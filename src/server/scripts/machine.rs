//! An interpreter with its compiled routines: starting one, and answering with its result.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use super::callee::Callee;
use super::run::Run;
use super::to_reply::Writer;
use super::{Invocation, Plan, Routine, Scope, Style, flags};
use crate::base::clock;
use crate::lua::api::Digest;
use crate::lua::arguments::{self, List};
use crate::lua::sandbox::Sandbox;
use crate::lua::vm::{Reference, Vm};
use crate::server::Server;
use crate::server::client::state;
use crate::server::context::Caller;
use crate::server::prelude::*;
use crate::server::table::ORIGINAL_NAMES;

pub struct Machine {
    runtime: Runtime,
    /// By a script's SHA-1, or a function's name in lower case.
    compiled: HashMap<Box<[u8]>, (Arc<Routine>, Reference)>,
    /// Spares `EVAL` the SHA-1 of a source that it has seen.
    pub names: HashMap<Arc<[u8]>, Digest>,
}

/// A sandbox, with what its runs use again and again.
struct Runtime {
    sandbox: Sandbox,
    lists: [List; 2],
    callee: Callee,
}

impl Machine {
    #[inline]
    pub fn get_or_make<'a>(
        slot: &'a mut Option<Self>,
        server: &Server,
        style: Style,
    ) -> &'a mut Self {
        slot.get_or_insert_with(|| {
            let commons = server.scripts.commons[style as usize].clone();
            let sandbox = Sandbox::new(commons, server.settings().redis_version);
            let runtime = Runtime { sandbox, lists: Default::default(), callee: Callee::default() };
            Self { runtime, compiled: HashMap::default(), names: HashMap::default() }
        })
    }

    pub fn sandbox(&mut self) -> &mut Sandbox {
        &mut self.runtime.sandbox
    }

    pub fn used_bytes(&self) -> usize {
        self.runtime.sandbox.interpreter.used_bytes()
    }

    pub fn add(&mut self, name: &[u8], routine: Arc<Routine>, function: Reference) {
        if let Some((_, replaced)) = self.compiled.insert(name.into(), (routine, function)) {
            self.sandbox().interpreter.vm().release(replaced);
        }
    }

    pub fn add_script(&mut self, name: Digest, script: Arc<Routine>, function: Reference) {
        if script.reach.is_understood {
            let vm = self.sandbox().interpreter.vm();
            vm.push_kept(&function);
            vm.push_kept(&self.sandbox().bare_globals);
            vm.set_environment(-2);
            vm.pop(1);
        }
        self.names.insert(script.source.clone(), name);
        self.add(&name, script, function);
    }

    /// Lets go of retired routines. If that is all of them, it returns the whole machine.
    pub fn sweep(slot: &mut Option<Self>) -> Option<Self> {
        let machine = slot.as_mut()?;
        let vm = machine.sandbox().interpreter.vm();
        for (_, (routine, function)) in
            machine.compiled.extract_if(|_, (routine, _)| routine.is_gone.load(Relaxed))
        {
            if !machine.names.is_empty() {
                machine.names.remove(&routine.source);
            }
            vm.release(function);
        }
        slot.take_if(|machine| machine.compiled.is_empty())
    }

    /// Runs a routine and writes its reply, if it is compiled here.
    pub fn run(&mut self, ctx: &mut Ctx, invocation: &Invocation, name: &[u8]) -> Option<Result> {
        let ((routine, function), state) = (self.compiled.get(name)?, &ctx.server.scripts);
        if routine.is_gone.load(Relaxed) {
            return None;
        }
        state.uses.note(routine);
        let (plan, started) =
            (routine.reach.plan(invocation.key_count != 0), ctx.local.last_ticks());
        let result = self.runtime.run(ctx, invocation, (routine, plan), function);
        if plan.scope == Scope::Everything || invocation.is_first {
            state.tally.lock().add(&routine.name, clock::ticks().saturating_sub(started));
        }
        Some(result)
    }
}

impl Runtime {
    fn run(
        &mut self,
        ctx: &mut Ctx,
        invocation: &Invocation,
        (routine, plan): (&Routine, Plan),
        function: &Reference,
    ) -> Result {
        let is_replay = ctx.local.caller == Caller::Server || ctx.client.is(state::PRIMARY);
        if !is_replay {
            flags::admit(ctx, routine.flags, invocation.is_read_only())?;
        }
        let (vm, arguments) = self.prepare(ctx, invocation, function, routine.reach.keeps_state);
        let (db, resp3, reply_start) = (ctx.db.db(), ctx.out.resp3, ctx.local.reply_start);
        let succeeded = ctx.as_caller(Caller::Script, |ctx| {
            ctx.out.resp3 = false;
            let mut run =
                Run::new(ctx, invocation, &mut self.callee, (routine.flags, plan), is_replay);
            vm.run(&mut run, arguments, Some(1)) && vm.shared().abort.get().is_none()
        });
        ctx.db.select(db);
        ctx.local.script_fieldsets.clear();
        ctx.local.reply_start = reply_start;
        let script_resp3 = std::mem::replace(&mut ctx.out.resp3, resp3);

        let mut writer = Writer::new(vm, ctx, script_resp3);
        let mut written = Ok(());
        match succeeded {
            true => written = writer.value(0),
            false => writer.failure(&routine.name),
        }
        if writer.wrote_error
            && written.is_ok()
            && let Some(spec) = ORIGINAL_NAMES.get(invocation.command.as_bytes())
        {
            ctx.local.stats.commands[spec.id].failed.add(1);
        }
        self.sandbox.interpreter.tidy();
        written
    }

    /// Pushes the message handler, the function and its arguments, and says how many those are.
    fn prepare(
        &mut self,
        ctx: &Ctx,
        invocation: &Invocation,
        function: &Reference,
        keeps_state: bool,
    ) -> (Vm, i32) {
        let vm = self.sandbox.interpreter.vm();
        vm.set_memory_limit(ctx.db.settings().lua_memory_limit_bytes);
        vm.push_kept(&self.sandbox.error_handler);
        vm.push_kept(function);
        let (lists, strings) = (&mut self.lists, [invocation.keys(), invocation.arguments()]);
        for ((list, strings), name) in lists.iter_mut().zip(strings).zip(["KEYS", "ARGV"]) {
            match invocation.style {
                Style::Function if keeps_state => arguments::push_new(vm, strings.iter()),
                Style::Function => _ = list.push(vm, strings.iter()),
                Style::Eval if list.push(vm, strings.iter()) => {
                    for globals in [&self.sandbox.globals, &self.sandbox.bare_globals] {
                        vm.push_kept(globals);
                        vm.push_copy(3);
                        vm.set_field(4, name);
                        vm.pop(1);
                    }
                    vm.pop(1);
                }
                Style::Eval => vm.pop(1),
            }
        }
        (vm, vm.top() - 2)
    }
}
