//! One run of a script or function, and the commands that it calls.

use super::busy::{self, Busy};
use super::callee::Callee;
use super::confine::Confinement;
use super::flags::{self, ScriptFlags};
use super::slot_rule::SlotRule;
use super::{Invocation, Plan, Scope};
use crate::keyspace::Audience;
use crate::lua::api::give_bool;
use crate::lua::from_reply;
use crate::lua::vm::{Fault, Host, Outcome, Service, Vm};
use crate::server::client::state;
use crate::server::prelude::*;
use crate::server::table::Spec;
use crate::server::{admission, call, memory, permission};

/// A point in the log of the running request.
#[derive(Clone, Copy)]
struct LogMark {
    bytes: usize,
    entries: usize,
}

impl LogMark {
    fn here(ctx: &Ctx) -> Self {
        Self { bytes: ctx.db.effects.log.bytes.len(), entries: ctx.db.effects.logged.len() }
    }

    fn rewind(self, ctx: &mut Ctx) {
        ctx.db.effects.log.bytes.truncate(self.bytes);
        ctx.db.effects.logged.truncate(self.entries);
    }
}

/// The keys that a run may use.
enum Bounds<'a> {
    None,
    Keys(Confinement<'a>),
    Slots(SlotRule<'a>),
}

pub struct Run<'a, 'c> {
    ctx: &'a mut Ctx<'c>,
    invocation: &'a Invocation<'a>,
    command: &'a mut Callee,
    bounds: Bounds<'a>,
    may_be_busy: bool,
    started_ticks: u64,
    log_start: LogMark,
    /// The script comes from a log, so it has been allowed once already.
    is_replay: bool,
    may_write: bool,
    /// Memory was short at the start. Once a script has written, it must be able to finish.
    is_out_of_memory: bool,
    has_written: bool,
    is_busy: bool,
}

impl<'a, 'c> Run<'a, 'c> {
    pub fn new(
        ctx: &'a mut Ctx<'c>,
        invocation: &'a Invocation<'a>,
        command: &'a mut Callee,
        (flags, plan): (Option<ScriptFlags>, Plan),
        is_replay: bool,
    ) -> Self {
        // The rule of tags holds whatever is held, so that the number of threads changes no reply.
        let by_tag = plan.scope == Scope::DeclaredTags && !is_replay;
        let is_confined = by_tag || ctx.db.held() != ctx.server.all_shards();
        let confinement = is_confined.then(|| Confinement::new(invocation.keys(), by_tag));
        Self {
            bounds: match ctx.local.slots.is_in_cluster() && !is_replay {
                true => Bounds::Slots(SlotRule::new(
                    ctx.local.slots.slot,
                    flags,
                    plan.scope,
                    confinement,
                )),
                false => confinement.map_or(Bounds::None, Bounds::Keys),
            },
            may_be_busy: !is_replay && !plan.is_bounded,
            started_ticks: ctx.local.last_ticks(),
            log_start: LogMark::here(ctx),
            may_write: !invocation.is_read_only() && flags.is_none_or(ScriptFlags::may_write),
            is_out_of_memory: !flags.is_some_and(ScriptFlags::allows_oom)
                && memory::is_exhausted(ctx.server, ctx.db.settings()),
            has_written: false,
            is_busy: false,
            ctx,
            invocation,
            command,
            is_replay,
        }
    }

    /// An interpreter runs one script at a time, and has one buffer for its commands.
    fn id(&self) -> usize {
        std::ptr::from_ref::<Callee>(self.command).addr()
    }

    /// redis.call(command, ...), redis.pcall(command, ...)
    fn call(&mut self, vm: Vm, raises: bool) -> Outcome {
        let start = self.ctx.out.bytes.len();
        match self.command.gather(vm).and_then(|()| self.resolve()) {
            Ok(spec) => match self.admit(spec) {
                Ok(()) => _ = call::call(self.ctx, spec, self.command.argv()),
                Err(error) => call::reject(self.ctx, Some(spec), &error),
            },
            Err(error) => call::reject(self.ctx, None, &error),
        }
        vm.truncate(0);
        let mut reply = &self.ctx.out.bytes[start..];
        let failed = reply.first() == Some(&b'-');
        let pushed = vm.check_room(reply.len()).and_then(|()| from_reply::push(vm, &mut reply));
        self.ctx.out.bytes.truncate(start);
        pushed.and(if failed && raises { Err(Fault::Thrown) } else { Ok(1) })
    }

    fn resolve(&mut self) -> Result<&'static Spec> {
        self.command.resolve(&self.ctx.server.names, self.is_replay)
    }

    fn admit(&mut self, spec: &'static Spec) -> Result {
        let (ctx, argv) = (&*self.ctx, self.command.argv());
        if !spec.accepts(argv.len()) {
            return Err(Error::new("ERR Wrong number of args calling Redis command from script"));
        }
        if spec.has(NO_SCRIPT) {
            return Err(Error::new("ERR This Redis command is not allowed from script"));
        }
        if !self.is_replay && !spec.has(STALE) && flags::is_stale(ctx) {
            return Err(Error::new("ERR Can not execute the command on a stale replica"));
        }
        admission::check_access(ctx, ctx.client, spec, argv).map_err(|error| {
            let reason = error.as_bytes().strip_prefix(b"NOPERM ").unwrap_or(error.as_bytes());
            Error::quoting("ERR ACL failure in script: ", reason, "")
        })?;
        if spec.has(WRITE | MAY_WRITE) && !self.may_write {
            return Err(Error::new("ERR Write commands are not allowed from read-only scripts."));
        }
        match &mut self.bounds {
            Bounds::None => {}
            Bounds::Keys(confinement) => confinement.check(spec, argv)?,
            Bounds::Slots(rule) => {
                if spec.has(WRITE) && !self.has_written {
                    admission::check_replication(ctx.server, ctx.db.settings())?;
                }
                rule.check(ctx, spec, argv)?;
            }
        }
        if spec.has(WRITE) && !self.has_written { self.admit_first_write(spec) } else { Ok(()) }
    }

    /// Nothing can undo a write, so the later ones are not refused for the server's state.
    fn admit_first_write(&mut self, spec: &Spec) -> Result {
        let (server, settings) = (self.ctx.server, self.ctx.db.settings());
        if !self.is_replay {
            admission::check_disk(server, settings)?;
            admission::check_replication(server, settings)?;
            if self.is_out_of_memory && spec.has(GROWS) {
                return Err(admission::OUT_OF_MEMORY);
            }
        }
        if self.is_busy {
            busy::proceed(server, self.id(), true).map_err(Error::new)?;
        }
        self.has_written = true;
        Ok(())
    }

    /// redis.setresp(version)
    fn set_protocol(&mut self, vm: Vm) -> Outcome {
        self.ctx.out.resp3 = match only_argument(vm, "setresp")? {
            version @ (2 | 3) => version == 3,
            _ => return Err(Fault::reply("ERR RESP version must be 2 or 3.")),
        };
        Ok(0)
    }

    /// redis.set_repl(destinations)
    fn set_replication(&mut self, vm: Vm) -> Outcome {
        const INVALID: &str =
            "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.";
        let audience = Audience::from_number(only_argument(vm, "set_repl")?);
        self.ctx.db.effects.audience = audience.ok_or_else(|| Fault::reply(INVALID))?;
        Ok(0)
    }

    /// redis.acl_check_cmd(command, ...)
    fn check_access(&mut self, vm: Vm) -> Outcome {
        self.command.gather(vm).map_err(|error| Fault::reply(error.as_bytes()))?;
        let unknown = |_| Fault::reply("ERR Invalid command passed to redis.acl_check_cmd()");
        let (spec, argv) = (self.resolve().map_err(unknown)?, self.command.argv());
        // Keys can be looked for only among the right number of arguments.
        if self.ctx.client.is(state::RESTRICTED) && !spec.accepts(argv.len()) {
            return Err(Fault::reply("ERR Wrong number of args for redis.acl_check_cmd()"));
        }
        give_bool(vm, permission::allows(self.ctx.client, spec, argv))
    }
}

impl Host for Run<'_, '_> {
    fn tick(&mut self) -> std::result::Result<(), &'static str> {
        let (server, threshold_ms) =
            (self.ctx.server, self.ctx.db.settings().busy_reply_threshold_ms);
        if server.is_stopping() {
            // Half a script must not survive the restart.
            self.log_start.rewind(self.ctx);
            return Err("ERR Script ended because the server is shutting down.");
        }
        if !self.is_busy {
            if !self.may_be_busy
                || threshold_ms == 0
                || busy::elapsed_ms(self.started_ticks) < threshold_ms
            {
                return Ok(());
            }
            self.is_busy = true;
            let Self { invocation, started_ticks, has_written, .. } = *self;
            let (style, command) = (invocation.style, invocation.argv.iter().collect());
            busy::begin(
                server,
                Busy {
                    id: self.id(),
                    style,
                    command,
                    started_ticks,
                    has_written,
                    is_killed: false,
                },
            );
        }
        (self.ctx.pump)();
        server.hasten_unsaved_stop();
        busy::proceed(server, self.id(), false)
    }

    fn serve(&mut self, vm: Vm, service: Service) -> Outcome {
        match service {
            Service::Call => self.call(vm, true),
            Service::ProtectedCall => self.call(vm, false),
            Service::SetProtocol => self.set_protocol(vm),
            Service::SetReplication => self.set_replication(vm),
            Service::CheckAccess => self.check_access(vm),
            Service::Register => Err(Fault::reply(
                "ERR redis.register_function can only be called on FUNCTION LOAD command",
            )),
        }
    }
}

impl Drop for Run<'_, '_> {
    fn drop(&mut self) {
        if self.is_busy {
            busy::end(self.ctx.server, self.id());
        }
        self.ctx.db.effects.audience = Audience::Both;
        self.command.clear();
    }
}

fn only_argument(vm: Vm, function: &str) -> Outcome<i64> {
    match vm.top() {
        1 => Ok(vm.number(1) as i64),
        _ => Err(Fault::reply(format!("ERR redis.{function}() requires one argument."))),
    }
}
