//! Lua scripts and functions.

mod eval;
mod function;
pub mod rows;

use super::prelude::*;
use crate::server::scripts::{Style, busy};

fn eval(ctx: &mut Ctx, args: Args) -> Result {
    eval::eval(ctx, args, "eval")
}

fn eval_ro(ctx: &mut Ctx, args: Args) -> Result {
    eval::eval(ctx, args, "eval_ro")
}

fn evalsha(ctx: &mut Ctx, args: Args) -> Result {
    eval::evalsha(ctx, args, "evalsha")
}

fn evalsha_ro(ctx: &mut Ctx, args: Args) -> Result {
    eval::evalsha(ctx, args, "evalsha_ro")
}

fn fcall(ctx: &mut Ctx, args: Args) -> Result {
    function::fcall(ctx, args, "fcall")
}

fn fcall_ro(ctx: &mut Ctx, args: Args) -> Result {
    function::fcall(ctx, args, "fcall_ro")
}

fn script_kill(ctx: &mut Ctx, _: Args) -> Result {
    busy::kill(ctx.server, Style::Eval).map(|()| ctx.out.ok())
}

fn function_kill(ctx: &mut Ctx, _: Args) -> Result {
    busy::kill(ctx.server, Style::Function).map(|()| ctx.out.ok())
}
