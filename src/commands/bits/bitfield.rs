//! BITFIELD: a list of reads and writes, all checked before the first runs.

use smallvec::SmallVec;

use super::field::{Field, Overflow};
use super::{SETBIT_EVENT, parse_offset};
use crate::base::integer::parse_i64;
use crate::commands::prelude::*;
use crate::commands::text::{max_len, pad, with_text};

const BAD_TYPE: Error = Error::new(
    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Get,
    Set,
    Increment,
}

struct Step {
    action: Action,
    field: Field,
    operand: i64,
    overflow: Overflow,
}

type Steps = SmallVec<[Step; 4]>;

pub fn bitfield(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, steps) = (args.next()?, parse_steps(args, max_len(ctx))?);
    let Some(len) = written_len(&steps) else { return read_all(ctx, key, &steps) };
    let mut place = ctx.db.open(key);
    let text = place.edit_string(steps.iter().map(|step| step.field.bytes()))?;
    let grew = pad(text, len);
    let mut has_changed = false;
    ctx.out.array(steps.len());
    for Step { action, field, operand, overflow } in steps {
        let old = field.read(text);
        let new = match action {
            Action::Get => Some(old),
            Action::Set => field.assign(operand, overflow),
            Action::Increment => field.fit(i128::from(old) + i128::from(operand), overflow),
        };
        let Some(new) = new else {
            ctx.out.null();
            continue;
        };
        if action != Action::Get {
            field.write(text, new);
            has_changed |= grew || new != old;
        }
        ctx.out.int(if action == Action::Set { old } else { new });
    }
    if has_changed {
        place.changed(SETBIT_EVENT);
    } else if grew {
        // Every write failed, yet the string is longer, and the log must say so.
        place.changed(Event::SILENT);
    }
    Ok(())
}

pub fn bitfield_ro(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, steps) = (args.next()?, parse_steps(args, max_len(ctx))?);
    if written_len(&steps).is_some() {
        return Err(Error::new("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    read_all(ctx, key, &steps)
}

/// What a `BITFIELD` does with its key.
pub fn usage(argv: Argv) -> Usage {
    let writes = |word| is(word, "set") || is(word, "incrby");
    if argv.iter().skip(2).any(writes) { READ | UPDATE } else { READ }
}

fn read_all(ctx: &mut Ctx, key: &[u8], steps: &[Step]) -> Result {
    with_text(ctx.db.read_string(key)?, |text| {
        ctx.out.array(steps.len());
        steps.iter().for_each(|step| ctx.out.int(step.field.read(text)));
    });
    Ok(())
}

/// The length that the string needs, if any step writes.
fn written_len(steps: &[Step]) -> Option<usize> {
    steps.iter().filter(|step| step.action != Action::Get).map(|step| step.field.bytes().end).max()
}

fn parse_steps(mut args: Args, max_len: usize) -> Result<Steps> {
    use {Action::*, Overflow::*};
    let (mut steps, mut overflow) = (Steps::new(), Wrap);
    while !args.is_empty() {
        if args.len() > 1 && args.keyword("overflow") {
            let choice = args.choice(&[("wrap", Wrap), ("sat", Saturate), ("fail", Fail)]);
            overflow = choice.map_err(|_| Error::new("ERR Invalid OVERFLOW type specified"))?;
            continue;
        }
        let action = args.choice(&[("get", Get), ("set", Set), ("incrby", Increment)])?;
        let words = args.take(if action == Get { 2 } else { 3 })?;
        let field = parse_field(words.at(0), words.at(1), max_len)?;
        let operand = words.get(2).map_or(Ok(0), to_i64)?;
        steps.push(Step { action, field, operand, overflow });
    }
    Ok(steps)
}

/// A type such as `i8` or `u16`, and an offset in bits or, after `#`, in fields.
fn parse_field(kind: &[u8], offset: &[u8], max_len: usize) -> Result<Field> {
    let (signed, width_bits) = match kind.split_first().map(|(s, width)| (s, parse_i64(width))) {
        Some((b'i', Some(width @ 1..=64))) => (true, width as usize),
        Some((b'u', Some(width @ 1..=63))) => (false, width as usize),
        _ => return Err(BAD_TYPE),
    };
    let offset_bits = match offset {
        [b'#', index @ ..] => parse_offset(index, width_bits, max_len)?,
        _ => parse_offset(offset, 1, max_len)?,
    };
    Ok(Field { signed, width_bits, offset_bits })
}
