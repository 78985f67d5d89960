//! Writing the short strings and numbers that most replies are made of, in a few stores of fixed
//! sizes. A copy of any length is a call, and reading back digits just written stalls.

pub const MAX_TEXT_BYTES: usize = 32;
/// Numbers below this have at most eight digits.
pub const NUMBERS: u64 = 100_000_000;

/// Room for any of these, and for stores that reach past their end.
type Window = [u8; 48];

/// `write` returns how much of its window it has used.
#[inline(always)]
fn append(bytes: &mut Vec<u8>, write: impl FnOnce(&mut Window) -> usize) {
    let start = bytes.len();
    bytes.extend_from_slice(&[0; size_of::<Window>()]);
    let used = bytes.last_chunk_mut().map_or(0, write);
    bytes.truncate(start + used);
}

#[inline(always)]
fn put<const N: usize>(window: &mut Window, at: usize, piece: [u8; N]) {
    window[at..at + N].copy_from_slice(&piece);
}

/// Copies a text of `N` to `2 * N` bytes as two pieces that may overlap.
#[inline(always)]
fn put_ends<const N: usize>(window: &mut Window, at: usize, text: &[u8]) {
    if let (Some(head), Some(tail)) = (text.first_chunk::<N>(), text.last_chunk::<N>()) {
        put(window, at, *head);
        put(window, at + text.len() - N, *tail);
    }
}

/// A string of up to [`MAX_TEXT_BYTES`].
#[inline(always)]
pub fn bulk(bytes: &mut Vec<u8>, text: &[u8]) {
    let len = text.len();
    append(bytes, |window| {
        let at = if len < 10 {
            put(window, 0, [b'$', b'0' + len as u8, b'\r', b'\n']);
            4
        } else {
            put(window, 0, [b'$', b'0' + len as u8 / 10, b'0' + len as u8 % 10, b'\r', b'\n']);
            5
        };
        match len {
            16.. => put_ends::<16>(window, at, text),
            8.. => put_ends::<8>(window, at, text),
            4.. => put_ends::<4>(window, at, text),
            2.. => put_ends::<2>(window, at, text),
            _ => put_ends::<1>(window, at, text),
        }
        put(window, at + len, *b"\r\n");
        at + len + 2
    });
}

/// The digits of a number below [`NUMBERS`], and how many there are. Each step splits every group
/// of digits in two, by a multiplication that stands for a division.
#[inline(always)]
fn digits(number: u64) -> ([u8; 8], usize) {
    let fours = (number / 10_000) | ((number % 10_000) << 32);
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007f_0000_007f;
    let twos = hundreds | ((fours - 100 * hundreds) << 16);
    let tens = ((twos * 103) >> 10) & 0x000f_000f_000f_000f;
    let ones = tens | ((twos - 10 * tens) << 8);
    let leading_zeros = (ones | 1 << 56).trailing_zeros() as usize / 8;
    let text = (ones | u64::from_le_bytes([b'0'; 8])) >> (8 * leading_zeros);
    (text.to_le_bytes(), 8 - leading_zeros)
}

/// A tag and a number below [`NUMBERS`].
#[inline(always)]
pub fn line(bytes: &mut Vec<u8>, tag: u8, number: u64) {
    let (text, len) = digits(number);
    append(bytes, |window| {
        put(window, 0, [tag]);
        put(window, 1, text);
        put(window, 1 + len, *b"\r\n");
        len + 3
    });
}

/// A number below [`NUMBERS`] as a string.
#[inline(always)]
pub fn bulk_number(bytes: &mut Vec<u8>, number: u64) {
    let (text, len) = digits(number);
    append(bytes, |window| {
        put(window, 0, [b'$', b'0' + len as u8, b'\r', b'\n']);
        put(window, 4, text);
        put(window, 4 + len, *b"\r\n");
        len + 6
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_and_every_group_of_digits_is_written_as_it_prints() {
        let alphabet = "abcdefghijklmnopqrstuvwxyzABCDEF";
        for text in (0..=MAX_TEXT_BYTES).map(|len| &alphabet[..len]) {
            let mut bytes = b"+".to_vec();
            bulk(&mut bytes, text.as_bytes());
            assert_eq!(bytes, format!("+${}\r\n{text}\r\n", text.len()).as_bytes());
        }
        for number in (0..10_000).flat_map(|n| [n, n * 10_000, n * 10_001, NUMBERS - 1 - n]) {
            let (mut bytes, text) = (Vec::new(), number.to_string());
            line(&mut bytes, b':', number);
            bulk_number(&mut bytes, number);
            assert_eq!(bytes, format!(":{text}\r\n${}\r\n{text}\r\n", text.len()).as_bytes());
        }
    }
}
