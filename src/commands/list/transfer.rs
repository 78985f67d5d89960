//! Commands that move one element between lists.

use smallvec::SmallVec;

use super::{ENDS, limits, pop_event, push_event};
use crate::collections::list::{End, List};
use crate::commands::prelude::*;

/// An element on its way. A short one needs no allocation.
type Text = SmallVec<[u8; 128]>;

pub fn lmove(ctx: &mut Ctx, mut args: Args) -> Result {
    Transfer::parse(&mut args)?.run(ctx)
}

pub fn rpoplpush(ctx: &mut Ctx, mut args: Args) -> Result {
    Transfer::tail_to_head(&mut args)?.run(ctx)
}

pub fn blmove(ctx: &mut Ctx, mut args: Args) -> Result {
    Transfer::parse(&mut args)?.run_or_wait(ctx, args, "LMOVE")
}

pub fn brpoplpush(ctx: &mut Ctx, mut args: Args) -> Result {
    Transfer::tail_to_head(&mut args)?.run_or_wait(ctx, args, "RPOPLPUSH")
}

struct Transfer<'a> {
    source: &'a [u8],
    destination: &'a [u8],
    from: End,
    to: End,
}

impl<'a> Transfer<'a> {
    fn tail_to_head(args: &mut Args<'a>) -> Result<Self> {
        Ok(Self { source: args.next()?, destination: args.next()?, from: End::Tail, to: End::Head })
    }

    fn parse(args: &mut Args<'a>) -> Result<Self> {
        let keys = Self::tail_to_head(args)?;
        Ok(Self { from: args.choice(ENDS)?, to: args.choice(ENDS)?, ..keys })
    }

    fn run(&self, ctx: &mut Ctx) -> Result {
        if !self.try_move(ctx)? {
            ctx.out.null();
        }
        Ok(())
    }

    /// `args` is at the timeout. The log gets `plain_name` and the arguments before that.
    fn run_or_wait(&self, ctx: &mut Ctx, mut args: Args, plain_name: &str) -> Result {
        let (timeout, argv) = (Timeout::parse_seconds(args.next()?, ctx.db.now_ms())?, args.argv());
        if self.try_move(ctx)? {
            ctx.db.log(plain_name).args(argv.slice(1..argv.len() - 1).iter());
        } else if ctx.may_block() {
            ctx.block(args, Wait::new(argv.slice(1..2), Kind::List, timeout));
        } else {
            ctx.out.null();
        }
        Ok(())
    }

    /// Replies with the element if there is one, and says whether there was.
    fn try_move(&self, ctx: &mut Ctx) -> Result<bool> {
        let (limits, mut text) = (limits(ctx), Text::new());
        let copy = |element: Element| element.with_bytes(|bytes| text.extend_from_slice(bytes));
        if self.source == self.destination {
            let Some(mut source) = ctx.db.write::<List>(self.source)? else { return Ok(false) };
            source.pop(self.from, limits, copy);
            source.push(self.to, &text, limits);
            source.changed(push_event(self.to));
            source.changed_too(pop_event(self.from));
        } else {
            // The source keeps the element until the destination has proved to be a list.
            match &ctx.db.write::<List>(self.source)? {
                Some(source) => source.peek(self.from, copy),
                None => return Ok(false),
            };
            self.push(ctx, &text)?;
            let mut source =
                ctx.db.write::<List>(self.source)?.expect("time stands still in a command");
            source.pop(self.from, limits, |_| ());
            source.changed_too(pop_event(self.from));
        }
        ctx.out.bulk(&text);
        Ok(true)
    }

    #[inline]
    fn push(&self, ctx: &mut Ctx, text: &[u8]) -> Result {
        let limits = limits(ctx);
        let mut destination = ctx.db.write_or_create::<List>(self.destination)?;
        destination.push(self.to, text, limits);
        destination.changed(push_event(self.to));
        Ok(())
    }
}
