//! Commands that visit members in no set order.

use super::Layout;
use crate::base::float;
use crate::collections::zset::ZSet;
use crate::commands::cursor::{EMPTY_SCAN, unknown_scan_option};
use crate::commands::prelude::*;

pub fn zrandmember(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    if args.is_empty() {
        let drawn = ctx.db.read::<ZSet>(key)?.and_then(ZSet::random);
        ctx.out.element_or_null(drawn.map(|(member, _)| member));
        return Ok(());
    }
    let count = args.i64_in(-i64::MAX..=i64::MAX)?;
    let with_scores = args.keyword("withscores");
    args.end()?;
    if with_scores && count.abs() > i64::MAX / 2 {
        return Err(Error::OUT_OF_RANGE);
    }
    let (layout, budget) = (Layout::new(ctx.out, with_scores), ctx.reply_budget());
    let wanted = count.unsigned_abs() as usize;
    match ctx.db.read::<ZSet>(key)? {
        None => ctx.out.array(0),
        Some(set) if count < 0 => {
            layout.start(ctx.out, wanted);
            for entry in std::iter::from_fn(|| set.random()).take(wanted) {
                layout.entry(ctx.out, entry);
                budget.check(ctx.out)?;
            }
        }
        Some(set) if wanted >= set.len() => {
            layout.list(ctx.out, set.len(), set.range(0..set.len(), true));
        }
        Some(set) => {
            layout.start(ctx.out, wanted);
            set.sample(wanted, |entry| layout.entry(ctx.out, entry));
        }
    }
    Ok(())
}

pub fn zscan(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, cursor) = (args.next()?, parse_cursor(args.next()?)?);
    let Some(set) = ctx.db.read::<ZSet>(key)? else {
        ctx.out.raw(EMPTY_SCAN);
        return Ok(());
    };
    let mut with_scores = true;
    let options = ScanOptions::parse(args, |option, _| {
        with_scores = false;
        if is(option, "noscores") { Ok(()) } else { Err(unknown_scan_option(option)) }
    })?;
    options.reply(ctx.out, cursor, |cursor, out| {
        let (mut seen, mut written) = (0, 0);
        let next = set.scan(cursor, |(member, score)| {
            seen += 1;
            if !member.with_bytes(|name| options.matches(name)) {
                return;
            }
            out.element(member);
            written += 1 + usize::from(with_scores);
            if with_scores && set.is_listpack() {
                out.bulk(float::Buffer::new().format(score));
            } else if with_scores {
                out.bulk(seventeen_digits(score));
            }
        });
        (next, seen, written)
    });
    Ok(())
}

/// C's `%.17g`, which is how Redis prints a score when it scans a skiplist, and nowhere else.
fn seventeen_digits(score: f64) -> String {
    fn trim(digits: &str) -> &str {
        if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.')
        } else {
            digits
        }
    }
    let scientific = format!("{score:.16e}");
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return scientific };
    match exponent.parse().unwrap_or(0) {
        exponent @ -4..17 => trim(&format!("{score:.*}", (16i32 - exponent) as usize)).to_owned(),
        exponent => format!("{}e{exponent:+03}", trim(mantissa)),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_scanned_score_is_printed_as_c_prints_it() {
        let texts = "0 -0 100 2.5 0.10000000000000001 0.0001 1.0000000000000001e-05 1e+18 -inf";
        for text in texts.split(' ') {
            assert_eq!(super::seventeen_digits(text.parse().unwrap()), text);
        }
    }
}
