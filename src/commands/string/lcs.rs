//! The longest common subsequence, by the bit-parallel method of Crochemore and others: one bit
//! for each cell of the usual table, computed 64 at a time.

use crate::commands::prelude::*;
use crate::commands::text::{max_len, with_text};

/// Redis's table takes this much per cell. Its limit is kept because it also bounds the time.
const REDIS_CELL_BYTES: usize = 4;

#[derive(Default)]
struct Options {
    len: bool,
    idx: bool,
    with_match_len: bool,
    min_match_len: usize,
}

pub fn lcs(ctx: &mut Ctx, mut args: Args) -> Result {
    let (keys, max_len) = ([args.next()?, args.next()?], max_len(ctx));
    if keys.map(|key| ctx.db.read_string(key).is_err()).contains(&true) {
        return Err(Error::new("ERR The specified keys must contain string values"));
    }
    let options = parse_options(args)?;
    let [a, b] = keys.map(|key| ctx.db.peek(key).and_then(|entry| entry.as_string()));
    with_text(a, |a| {
        with_text(b, |b| {
            if (a.len() + 1).saturating_mul(b.len() + 1) > max_len / REDIS_CELL_BYTES {
                return Err(Error::new(
                    "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
                ));
            }
            reply(ctx.out, a, &common_runs(a, b), &options);
            Ok(())
        })
    })
}

fn parse_options(mut args: Args) -> Result<Options> {
    let mut options = Options::default();
    while !args.is_empty() {
        if args.keyword("len") {
            options.len = true;
        } else if args.keyword("idx") {
            options.idx = true;
        } else if args.keyword("withmatchlen") {
            options.with_match_len = true;
        } else if args.keyword("minmatchlen") {
            options.min_match_len = args.i64()?.try_into().unwrap_or(0);
        } else {
            return Err(Error::SYNTAX);
        }
    }
    if options.len && options.idx {
        return Err(Error::new(
            "ERR If you want both the length and indexes, please just use IDX.",
        ));
    }
    Ok(options)
}

fn reply(out: &mut Reply, a: &[u8], runs: &[Run], options: &Options) {
    let total = runs.iter().map(|run| run.len).sum();
    if options.len {
        return out.count(total);
    }
    if !options.idx {
        let pieces = runs.iter().rev().flat_map(|run| &a[run.in_a..][..run.len]);
        return out.bulk(pieces.copied().collect::<Vec<u8>>());
    }
    let shown = runs.iter().filter(|run| run.len >= options.min_match_len);
    out.map(2);
    out.bulk("matches");
    out.array(shown.clone().count());
    for run in shown {
        out.array(2 + usize::from(options.with_match_len));
        for start in [run.in_a, run.in_b] {
            out.array(2);
            out.count(start);
            out.count(start + run.len - 1);
        }
        if options.with_match_len {
            out.count(run.len);
        }
    }
    out.bulk("len");
    out.count(total);
}

/// Bytes of the subsequence that are adjacent in both strings.
struct Run {
    in_a: usize,
    in_b: usize,
    len: usize,
}

/// The runs of the subsequence that Redis picks among those of equal length, last first.
fn common_runs(a: &[u8], b: &[u8]) -> Vec<Run> {
    let row_words = b.len().div_ceil(64);
    let table = flat_steps(a, b, row_words);
    let mut runs: Vec<Run> = Vec::new();
    let (mut a_len, mut b_len) = (a.len(), b.len());
    while let (Some(in_a), Some(in_b)) = (a_len.checked_sub(1), b_len.checked_sub(1)) {
        if a[in_a] == b[in_b] {
            match runs.last_mut().filter(|run| (run.in_a, run.in_b) == (a_len, b_len)) {
                Some(run) => *run = Run { in_a, in_b, len: run.len + 1 },
                None => runs.push(Run { in_a, in_b, len: 1 }),
            }
            (a_len, b_len) = (in_a, in_b);
        } else if table[in_a * row_words + in_b / 64] >> (in_b % 64) & 1 == 1 {
            b_len = in_b;
        } else {
            a_len = in_a;
        }
    }
    runs
}

/// Bit `j` of row `i` is set if `b[j]` adds nothing to what `a[..=i]` and `b[..j]` have in common.
fn flat_steps(a: &[u8], b: &[u8], row_words: usize) -> Vec<u64> {
    // Filled on first use, so that these never take more room than the table.
    let mut places_in_b: [Option<Vec<u64>>; 256] = [const { None }; 256];
    let mut table = Vec::with_capacity(a.len() * row_words);
    let mut row = vec![u64::MAX; row_words];
    for &byte in a {
        let places = places_in_b[usize::from(byte)].get_or_insert_with(|| {
            let mut places = vec![0; row_words];
            memchr::memchr_iter(byte, b).for_each(|at| places[at / 64] |= 1 << (at % 64));
            places
        });
        let mut carry = 0;
        for (word, places) in row.iter_mut().zip(places.iter()) {
            let sum = u128::from(*word) + u128::from(*word & places) + carry;
            (*word, carry) = (sum as u64 | (*word & !places), sum >> 64);
        }
        table.extend_from_slice(&row);
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plain_length(a: &[u8], b: &[u8]) -> usize {
        let mut row = vec![0; b.len() + 1];
        for byte in a {
            let above = row.clone();
            for (j, other) in b.iter().enumerate() {
                row[j + 1] = if byte == other { above[j] + 1 } else { row[j].max(above[j + 1]) };
            }
        }
        row[b.len()]
    }

    #[test]
    fn runs_are_common_and_as_long_as_the_plain_table_says() {
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut text = || (0..rng.usize(..200)).map(|_| rng.u8(..4)).collect::<Vec<_>>();
            let (a, b) = (text(), text());
            let runs = common_runs(&a, &b);
            for run in &runs {
                assert_eq!(a[run.in_a..][..run.len], b[run.in_b..][..run.len], "seed {seed}");
            }
            let total: usize = runs.iter().map(|run| run.len).sum();
            assert_eq!(total, plain_length(&a, &b), "seed {seed}");
        }
    }
}
