//! Commands that move several elements between lists.

use super::{ENDS, limits, pop_event, push_event};
use crate::collections::list::{End, List};
use crate::commands::prelude::*;

pub fn lmovem(ctx: &mut Ctx, mut args: Args) -> Result {
    if !Batch::parse_route(&mut args)?.with_options(args)?.try_move(ctx)? {
        ctx.out.null_array();
    }
    Ok(())
}

pub fn blmovem(ctx: &mut Ctx, mut args: Args) -> Result {
    let route = Batch::parse_route(&mut args)?;
    let timeout = Timeout::parse_seconds(args.next()?, ctx.db.now_ms())?;
    if route.with_options(args)?.try_move(ctx)? {
        return Ok(());
    }
    match ctx.may_block() {
        true => ctx.block(args, Wait::new(args.argv().slice(1..2), Kind::List, timeout)),
        false => ctx.out.null_array(),
    }
    Ok(())
}

struct Batch<'a> {
    source: &'a [u8],
    destination: &'a [u8],
    from: End,
    to: End,
    /// Nothing moves unless the source has this many.
    min_count: usize,
    max_count: usize,
    /// Otherwise each element is pushed as it is popped.
    keeps_order: bool,
}

impl<'a> Batch<'a> {
    fn parse_route(args: &mut Args<'a>) -> Result<Self> {
        let (source, destination) = (args.next()?, args.next()?);
        let (from, to) = (args.choice(ENDS)?, args.choice(ENDS)?);
        Ok(Self { source, destination, from, to, min_count: 1, max_count: 1, keeps_order: false })
    }

    fn with_options(self, mut args: Args) -> Result<Self> {
        match args.len() {
            0 => return Ok(self),
            3 => {}
            _ => return Err(Error::SYNTAX),
        }
        let is_exact = args.choice(&[("count", false), ("exactly", true)])?;
        let max_count = args.at_least(1, &Error::new("ERR count should be greater than 0"))?;
        let keeps_order = args.choice(&[("obo", false), ("bulk", true)])?;
        Ok(Self { min_count: if is_exact { max_count } else { 1 }, max_count, keeps_order, ..self })
    }

    /// Replies with the elements if there are enough, and says whether there were.
    fn try_move(&self, ctx: &mut Ctx) -> Result<bool> {
        let Some(batch) = self.select(ctx)? else { return Ok(false) };
        let (limits, count) = (limits(ctx), batch.argv().len());
        let mut elements: Vec<_> = batch.argv().iter().collect();
        if self.from == self.to && !self.keeps_order {
            elements.reverse();
        }
        ctx.out.bulks(elements.iter());
        if self.to == End::Head {
            elements.reverse();
        }
        let mut destination = ctx.db.write_or_create::<List>(self.destination)?;
        if self.source == self.destination {
            destination.pop_many(self.from, count, limits, |_| ());
            destination.push_all(self.to, elements.iter().copied(), limits);
            destination.changed(pop_event(self.from));
            destination.changed_too(push_event(self.to));
            drop(destination);
        } else {
            destination.push_all(self.to, elements.iter().copied(), limits);
            destination.changed(push_event(self.to));
            drop(destination);
            let mut source = ctx.db.write_or_create::<List>(self.source)?;
            source.pop_many(self.from, count, limits, |_| ());
            source.changed_too(pop_event(self.from));
        }
        self.log(ctx, &elements);
        Ok(true)
    }

    /// Copies of the elements to move, in the source's order.
    fn select(&self, ctx: &mut Ctx) -> Result<Option<ArgBuf>> {
        let source = ctx.db.write::<List>(self.source)?;
        Ok(source.filter(|source| source.len() >= self.min_count).map(|source| {
            let (count, mut batch) = (self.max_count.min(source.len()), ArgBuf::default());
            let first = if self.from == End::Head { 0 } else { source.len() - count };
            source.for_each_in(first..first + count, |it| it.with_bytes(|text| batch.push(text)));
            batch
        }))
    }

    /// As a pop and a push, which servers without `LMOVEM` can follow.
    fn log(&self, ctx: &mut Ctx, pushed: &[&[u8]]) {
        ctx.db.log(pop_event(self.from).name).arg(self.source).int(pushed.len());
        ctx.db.log(push_event(self.to).name).arg(self.destination).args(pushed);
        // The pop may have deleted a list that is its own destination.
        let rotated = ctx.db.peek(self.source).filter(|_| self.source == self.destination);
        if let Some(at_ms) = rotated.and_then(|entry| entry.expiry_ms()) {
            ctx.db.log("PEXPIREAT").arg(self.source).int(at_ms);
        }
    }
}
