//! Starting a script or function, and answering with its result.

use super::busy::Style;
use super::flags::{self, ScriptFlags};
use super::run::Run;
use super::to_reply::Writer;
use crate::lua::sandbox::Sandbox;
use crate::lua::vm::{Reference, Vm};
use crate::server::client::state;
use crate::server::context::Caller;
use crate::server::monitor;
use crate::server::prelude::*;
use crate::server::table::ORIGINAL_NAMES;

/// A request to run something: `name body-or-name numkeys [key ...] [argument ...]`.
pub struct Invocation<'a> {
    pub style: Style,
    /// The name of the command's row.
    pub command: &'static str,
    pub argv: Argv<'a>,
    pub key_count: usize,
}

impl<'a> Invocation<'a> {
    pub fn new(style: Style, command: &'static str, argv: Argv<'a>) -> Result<Self> {
        let key_count = to_i64(argv.at(2)).map_err(|error| match style {
            Style::Eval => error,
            Style::Function => Error::new("ERR Bad number of keys provided"),
        })?;
        match usize::try_from(key_count) {
            Err(_) => Err(Error::new("ERR Number of keys can't be negative")),
            Ok(count) if count > argv.len() - 3 => {
                Err(Error::new("ERR Number of keys can't be greater than number of args"))
            }
            Ok(key_count) => Ok(Self { style, command, argv, key_count }),
        }
    }

    pub fn is_read_only(&self) -> bool {
        self.command.ends_with("_ro")
    }

    /// Pushes the keys and the other arguments, as two tables.
    fn push_arguments(&self, vm: Vm) {
        let boundary = 3 + self.key_count;
        for strings in [self.argv.slice(3..boundary), self.argv.slice(boundary..)] {
            vm.push_table(strings.len(), 0);
            for (position, string) in (1..).zip(strings.iter()) {
                vm.push_bytes(string);
                vm.set_item(-2, position);
            }
        }
    }
}

/// Monitors see a script before the commands that it calls.
pub fn show_to_monitors(ctx: &mut Ctx, command: &str, argv: Argv<'_>) {
    if ctx.local.monitored
        && let Some(spec) = ORIGINAL_NAMES.get(command.as_bytes())
    {
        monitor::show_to_monitors(ctx, spec, argv);
    }
}

/// A sandbox, with the buffer in which its scripts' commands are put together.
#[derive(Default)]
pub struct Machine {
    pub sandbox: Sandbox,
    command: ArgBuf,
}

impl Machine {
    /// Runs `function` and writes its reply.
    pub fn run(
        &mut self,
        ctx: &mut Ctx,
        invocation: &Invocation,
        function: &Reference,
        flags: Option<ScriptFlags>,
    ) -> Result {
        let is_replay = ctx.local.caller == Caller::Server || ctx.client.is(state::PRIMARY);
        if !is_replay {
            flags::admit(ctx, flags, invocation.is_read_only())?;
        }
        let (vm, arguments) = self.prepare(ctx, invocation, function);
        let (db, resp3, reply_start) = (ctx.db.db(), ctx.out.resp3, ctx.local.reply_start);
        let succeeded = ctx.as_caller(Caller::Script, |ctx| {
            ctx.out.resp3 = false;
            let mut run = Run::new(ctx, invocation, &mut self.command, flags, is_replay);
            vm.run(&mut run, arguments, Some(1)) && vm.shared().abort.get().is_none()
        });
        ctx.db.select(db);
        ctx.local.reply_start = reply_start;
        let script_resp3 = std::mem::replace(&mut ctx.out.resp3, resp3);

        let mut writer = Writer::new(vm, ctx, script_resp3);
        let mut written = Ok(());
        match succeeded {
            true => written = writer.value(0),
            false => writer.failure(),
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
    fn prepare(&mut self, ctx: &Ctx, invocation: &Invocation, function: &Reference) -> (Vm, i32) {
        let vm = self.sandbox.interpreter.vm();
        vm.set_memory_limit(ctx.db.settings().lua_memory_limit_bytes);
        vm.push_kept(&self.sandbox.error_handler);
        vm.push_kept(function);
        if invocation.style == Style::Function {
            invocation.push_arguments(vm);
            return (vm, 2);
        }
        vm.push_kept(&self.sandbox.globals);
        invocation.push_arguments(vm);
        vm.set_field(3, "ARGV");
        vm.set_field(3, "KEYS");
        vm.pop(1);
        (vm, 0)
    }
}
