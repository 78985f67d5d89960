//! `SORT` and `SORT_RO`.

mod options;
mod pattern;
pub mod rows;

use std::cmp::Ordering;
use std::ops::Range;

use self::options::Options;
use self::pattern::Pattern;
use super::prelude::*;
use crate::base::float::parse_f64;
use crate::collections::list::List;
use crate::keyspace::{Keyspace, Place, ValueRef};
use crate::server::context::Caller;

const ELEMENTS_PER_LOG_ENTRY: usize = 1024;
const BAD_SCORE: Error = Error::new("ERR One or more scores can't be converted into double");

/// Copies of strings, end to end. Looking up other keys may change the keyspace, by expiry, so
/// nothing can stay borrowed from it.
#[derive(Default)]
struct Texts(Vec<u8>);

/// Where a string is in [`Texts`].
type Span = Range<usize>;

impl Texts {
    fn add(&mut self, element: Element) -> Span {
        let start = self.0.len();
        element.with_bytes(|bytes| self.0.extend_from_slice(bytes));
        start..self.0.len()
    }

    fn get(&self, span: &Span) -> &[u8] {
        &self.0[span.clone()]
    }
}

fn sort(ctx: &mut Ctx, args: Args) -> Result {
    run(ctx, args, true)
}

fn sort_ro(ctx: &mut Ctx, args: Args) -> Result {
    run(ctx, args, false)
}

fn sort_keys(argv: Argv, keys: &mut KeyPositions) {
    Options::find_keys(argv, true, keys);
}

fn sort_ro_keys(argv: Argv, keys: &mut KeyPositions) {
    Options::find_keys(argv, false, keys);
}

fn run(ctx: &mut Ctx, args: Args, may_store: bool) -> Result {
    let (argv, mut texts) = (args.argv(), Texts::default());
    let mut options = Options::parse(argv, may_store, ctx.db.settings().cluster_enabled)?;
    let is_repeatable = options.store.is_some() || ctx.local.caller == Caller::Script;
    let mut elements = Vec::new();
    if let Some(entry) = ctx.db.lookup(argv.at(1)) {
        if options.unsorted && is_repeatable && entry.kind() == Kind::Set {
            // A set's own order differs between servers, so a replica would get another result.
            (options.unsorted, options.alphabetic) = (false, true);
        }
        elements = collect(entry.value(), &options, &mut texts)?;
    }
    if !options.unsorted {
        elements = if options.alphabetic {
            order_by_text(ctx.db, elements, &texts, &options)
        } else {
            order_by_number(ctx.db, elements, &texts, &options)?
        };
    }
    let gets = if options.gets.is_empty() { &[Pattern::Itself] } else { &options.gets[..] };
    let cells = elements.iter().flat_map(|span| gets.iter().map(|get| (get, texts.get(span))));
    let mut name = Vec::new();
    let Some(destination) = options.store else {
        ctx.out.array(elements.len() * gets.len());
        cells.for_each(|(get, element)| {
            ctx.out.element_or_null(get.value(element, ctx.db, &mut name))
        });
        return Ok(());
    };
    let (limits, mut list) = (crate::keyspace::limits::list(ctx.db.settings()), List::default());
    for (get, element) in cells {
        list.append(get.value(element, ctx.db, &mut name).unwrap_or(Element::Bytes(b"")), limits);
    }
    ctx.out.count(list.len());
    // Equal weights leave the order open, and another server would choose another.
    let is_own_choice = options.alphabetic && options.by.is_some() && !list.is_empty();
    let (is_logged, key) = (is_own_choice && ctx.db.is_logging(), argv.at(destination));
    let mut place = ctx.db.open(key);
    if is_logged {
        log_result(&mut place, key, &list);
    }
    place.store(list, Event::list("sortstore"));
    Ok(())
}

fn log_result(place: &mut Place, key: &[u8], list: &List) {
    place.log("DEL").arg(key);
    for start in (0..list.len()).step_by(ELEMENTS_PER_LOG_ENTRY) {
        let (end, mut elements) = (list.len().min(start + ELEMENTS_PER_LOG_ENTRY), Vec::new());
        list.for_each_in(start..end, |element| elements.push(element.to_vec()));
        place.log("RPUSH").arg(key).args(elements);
    }
}

/// Every element if they are to be sorted. Otherwise, just the result.
fn collect(value: ValueRef, options: &Options, texts: &mut Texts) -> Result<Vec<Span>> {
    let reverse = options.unsorted && options.descending;
    let window = |len: usize, reverse: bool| match options.window(len) {
        _ if !options.unsorted => 0..len,
        window if reverse => len - window.end..len - window.start,
        window => window,
    };
    let mut elements = Vec::new();
    let mut add = |element: Element| elements.push(texts.add(element));
    match value {
        ValueRef::List(list) => list.for_each_in(window(list.len(), reverse), add),
        ValueRef::ZSet(zset) => {
            zset.range(window(zset.len(), reverse), false).for_each(|(member, _)| add(member))
        }
        ValueRef::Set(set) => {
            // A set has no order to reverse.
            let window = window(set.len(), false);
            set.iter().take(window.end).skip(window.start).for_each(add);
            return Ok(elements);
        }
        _ => return Err(Error::WRONG_TYPE),
    }
    if reverse {
        elements.reverse();
    }
    Ok(elements)
}

/// A missing weight comes first.
fn order_by_text(
    db: &mut Keyspace,
    elements: Vec<Span>,
    texts: &Texts,
    options: &Options,
) -> Vec<Span> {
    let Some(by) = options.by else {
        let items = elements.into_iter().map(|span| (span, ())).collect();
        return order(items, options, |a, b| texts.get(&a.0).cmp(texts.get(&b.0)));
    };
    let (mut weights, mut name) = (Texts::default(), Vec::new());
    let weigh = |span: Span| {
        let weight = by.value(texts.get(&span), db, &mut name).map(|weight| weights.add(weight));
        (span, weight)
    };
    let items = elements.into_iter().map(weigh).collect();
    order(items, options, |a, b| {
        let [a, b] = [a, b].map(|(_, weight)| weight.as_ref().map(|weight| weights.get(weight)));
        a.cmp(&b)
    })
}

/// A missing weight is 0, and equal weights are ordered by their elements' text.
fn order_by_number(
    db: &mut Keyspace,
    elements: Vec<Span>,
    texts: &Texts,
    options: &Options,
) -> Result<Vec<Span>> {
    let (by, mut name) = (options.by.unwrap_or(Pattern::Itself), Vec::new());
    let weigh = |span: Span| {
        let weight = by.value(texts.get(&span), db, &mut name);
        let weight = weight.map_or(Some(0.0), |weight| weight.with_bytes(parse_f64));
        // Adding zero turns -0 into 0, which it has to tie with.
        Ok((span, weight.ok_or(BAD_SCORE)? + 0.0))
    };
    let items = elements.into_iter().map(weigh).collect::<Result<_>>()?;
    Ok(order(items, options, |a, b| {
        a.1.total_cmp(&b.1).then_with(|| texts.get(&a.0).cmp(texts.get(&b.0)))
    }))
}

/// The elements that `LIMIT` selects, in order. Only those are sorted fully.
fn order<W>(
    mut items: Vec<(Span, W)>,
    options: &Options,
    compare: impl Fn(&(Span, W), &(Span, W)) -> Ordering,
) -> Vec<Span> {
    // Ties keep their original order, in either direction.
    let compare = |a: &(Span, W), b: &(Span, W)| {
        let ordering = if options.descending { compare(b, a) } else { compare(a, b) };
        ordering.then((a.0.start, a.0.end).cmp(&(b.0.start, b.0.end)))
    };
    let window = options.window(items.len());
    if window.end < items.len() {
        items.select_nth_unstable_by(window.end, compare);
        items.truncate(window.end);
    }
    if (1..items.len()).contains(&window.start) {
        items.select_nth_unstable_by(window.start, compare);
    }
    items[window.start..].sort_unstable_by(compare);
    items.drain(window.start..).map(|(span, _)| span).collect()
}
