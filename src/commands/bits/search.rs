//! Counting and finding bits in a range.

use std::ops::Range;

use super::bit_at;
use crate::commands::prelude::*;
use crate::commands::text::{clamped_range, ordered_range, with_text};

/// `[start [end [BYTE | BIT]]]`
struct Span {
    start: i64,
    end: Option<i64>,
    unit_bits: usize,
}

impl Span {
    /// Checks the unit before the end, as Redis does.
    fn parse(mut args: Args) -> Result<Self> {
        if args.len() > 3 {
            return Err(Error::SYNTAX);
        }
        let start = args.optional().map_or(Ok(0), to_i64)?;
        let end = args.optional();
        let unit_bits = if args.is_empty() { 8 } else { args.choice(&[("byte", 8), ("bit", 1)])? };
        Ok(Self { start, end: end.map(to_i64).transpose()?, unit_bits })
    }

    fn bits(&self, text: &[u8], resolve: fn(i64, i64, usize) -> Range<usize>) -> Range<usize> {
        let units = resolve(self.start, self.end.unwrap_or(-1), text.len() * 8 / self.unit_bits);
        units.start * self.unit_bits..units.end * self.unit_bits
    }
}

pub fn bitcount(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, span) = (args.next()?, Span::parse(args)?);
    let string = ctx.db.read_string(key)?;
    ctx.out.count(with_text(string, |text| count(text, span.bits(text, ordered_range))));
    Ok(())
}

pub fn bitpos(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    let bit = match args.i64()? {
        0 => false,
        1 => true,
        _ => return Err(Error::new("ERR The bit argument must be 1 or 0.")),
    };
    let span = Span::parse(args)?;
    let position = match ctx.db.read_string(key)? {
        None => (!bit).then_some(0),
        Some(string) => string.with_bytes(|text| {
            let bits = span.bits(text, clamped_range);
            // Without an end, the string counts as followed by clear bits.
            let beyond = (!bit && span.end.is_none() && !bits.is_empty()).then_some(bits.end);
            find(text, bits, bit).or(beyond)
        }),
    };
    ctx.out.int(position.map_or(-1, |position| position as i64));
    Ok(())
}

/// Cuts `bits` into those before the first byte boundary, whole words, and the bits left over.
fn split(text: &[u8], bits: Range<usize>) -> (Range<usize>, &[[u8; 8]], Range<usize>) {
    let aligned = bits.start.next_multiple_of(8).min(bits.end);
    let words = text[aligned / 8..bits.end / 8].as_chunks().0;
    (bits.start..aligned, words, aligned + words.len() * 64..bits.end)
}

fn count(text: &[u8], bits: Range<usize>) -> usize {
    let (head, words, tail) = split(text, bits);
    let in_words: usize = words.iter().map(|&w| u64::from_ne_bytes(w).count_ones() as usize).sum();
    in_words + head.chain(tail).filter(|&offset| bit_at(text, offset)).count()
}

fn find(text: &[u8], bits: Range<usize>, bit: bool) -> Option<usize> {
    let (head, words, tail) = split(text, bits);
    let without_bit = if bit { [0; 8] } else { [0xff; 8] };
    let is_wanted = |offset: &usize| bit_at(text, *offset) == bit;
    head.clone().find(is_wanted).or_else(|| {
        let skipped = words.iter().take_while(|&&word| word == without_bit).count();
        (head.end + skipped * 64..tail.end).find(is_wanted)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_words_give_what_single_bits_give() {
        for seed in 0..2000 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut text = vec![if rng.bool() { 0 } else { 0xff }; 40];
            text[rng.usize(..40)] = rng.u8(..);
            let start = rng.usize(..=320);
            let bits = start..rng.usize(start..=320);
            let with =
                |bit| bits.clone().filter(|&at| bit_at(&text, at) == bit).collect::<Vec<_>>();
            assert_eq!(count(&text, bits.clone()), with(true).len(), "seed {seed}");
            for bit in [false, true] {
                assert_eq!(
                    find(&text, bits.clone(), bit),
                    with(bit).first().copied(),
                    "seed {seed}"
                );
            }
        }
    }
}
