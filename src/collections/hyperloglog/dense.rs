//! Registers of six bits each, packed from the low end: four to every three bytes.

use super::REGISTERS;

pub const BYTES: usize = REGISTERS / 4 * 3;
const BITS: usize = 6;
const MASK: u32 = (1 << BITS) - 1;

#[inline]
fn word(group: [u8; 3]) -> u32 {
    u32::from_le_bytes([group[0], group[1], group[2], 0])
}

/// Says whether the register was below `value`.
#[inline]
pub fn raise(body: &mut [u8], index: usize, value: u8) -> bool {
    let (group, shift) = (&mut body.as_chunks_mut().0[index / 4], index % 4 * BITS);
    let is_lower = word(*group) >> shift & MASK < value.into();
    if is_lower {
        let raised = word(*group) & !(MASK << shift) | u32::from(value) << shift;
        group.copy_from_slice(&raised.to_le_bytes()[..3]);
    }
    is_lower
}

#[inline]
pub fn for_each(body: &[u8], mut visit: impl FnMut(usize, u8)) {
    for (number, &group) in body.as_chunks().0.iter().enumerate() {
        for place in 0..4 {
            visit(4 * number + place, (word(group) >> (place * BITS) & MASK) as u8);
        }
    }
}
