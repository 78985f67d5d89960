//! The checks that `PFSELFTEST` asks for.

use super::{Counter, Fault, REGISTERS, Union, dense, empty};

const SPARSE_BYTES: usize = 3000;
const ELEMENTS: u64 = 100_000;
/// Six times the standard error, 1.04 / sqrt(`REGISTERS`).
const MAX_ERROR: f64 = 6.0 * 1.04 / 128.0;

/// The error names the check that failed.
pub fn self_test() -> Result<(), &'static str> {
    let mut rng = fastrand::Rng::with_seed(0);
    let values: Vec<u8> = (0..REGISTERS).map(|_| rng.u8(..64)).collect();
    let (mut body, mut read) = (vec![0; dense::BYTES], Vec::new());
    values.iter().enumerate().for_each(|(index, &value)| _ = dense::raise(&mut body, index, value));
    dense::for_each(&body, |_, value| read.push(value));
    if read != values {
        return Err("registers do not keep their values");
    }
    count_in_both_encodings().unwrap_or(Err("a counter became corrupt"))
}

fn count_in_both_encodings() -> Result<Result<(), &'static str>, Fault> {
    let (mut first, mut second) = (empty(), empty());
    let mut counters = [Counter::new(&mut first)?, Counter::new(&mut second)?];
    counters[1].make_dense()?;
    let mut checkpoint = 1;
    for count in 1..=ELEMENTS {
        for counter in &mut counters {
            counter.add([&count.to_le_bytes()[..]].into_iter(), SPARSE_BYTES)?;
        }
        if count == checkpoint {
            checkpoint *= 10;
            let (mut union, estimate) = (Union::default(), counters[0].estimate()?);
            union.add(&counters[0])?;
            if estimate != counters[1].estimate()? || estimate != union.estimate() {
                return Ok(Err("the encodings disagree"));
            } else if estimate.abs_diff(count as i64) as f64 > (count as f64 * MAX_ERROR).ceil() {
                return Ok(Err("an estimate is too far off"));
            }
        }
    }
    Ok(Ok(()))
}
