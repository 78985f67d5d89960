use super::prelude::*;

pub const COMMANDS: &[Command] = &[];

#[derive(Default)]
pub struct State {}

pub fn record_slow(
    _ctx: &mut Ctx,
    _spec: &'static super::table::Spec,
    _argv: Argv<'_>,
    _duration_us: u64,
) {
}

pub fn show_to_monitors(_ctx: &mut Ctx, _spec: &'static super::table::Spec, _argv: Argv<'_>) {}
