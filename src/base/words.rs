//! Redis's quoting, shared by inline commands, configuration files and MONITOR.

/// A quote was left open, or was closed in the middle of a word.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct UnbalancedQuotes;

/// Whether the argument is this word, in any letter case.
#[inline]
pub fn is(argument: &[u8], word: &str) -> bool {
    argument.eq_ignore_ascii_case(word.as_bytes())
}

/// Splits a line into words. Double quotes understand `\n`, `\xHH` and the like; single quotes
/// only `\'`. A NUL byte ends the line.
pub fn split(line: &[u8]) -> Result<Vec<Vec<u8>>, UnbalancedQuotes> {
    let mut rest = &line[..memchr::memchr(0, line).unwrap_or(line.len())];
    let mut words = Vec::new();
    while let Some(start) = rest.iter().position(|&byte| !is_space(byte)) {
        let mut word = Vec::new();
        rest = read_word(&rest[start..], &mut word)?;
        words.push(word);
    }
    Ok(words)
}

/// Appends `bytes` in double quotes, escaped so that the result is printable ASCII on one line.
pub fn quote(bytes: &[u8], out: &mut Vec<u8>) {
    const HEX: &[u8; 16] = b"0123456789abcdef";
    out.push(b'"');
    for &byte in bytes {
        match byte {
            b'\\' | b'"' => out.extend([b'\\', byte]),
            b' '..=b'~' => out.push(byte),
            _ => match ESCAPES.iter().find(|(_, escaped)| *escaped == byte) {
                Some(&(letter, _)) => out.extend([b'\\', letter]),
                None => {
                    out.extend([b'\\', b'x', HEX[byte as usize >> 4], HEX[byte as usize & 15]]);
                }
            },
        }
    }
    out.push(b'"');
}

const ESCAPES: [(u8, u8); 5] = [(b'n', b'\n'), (b'r', b'\r'), (b't', b'\t'), (b'a', 7), (b'b', 8)];

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

fn read_word<'a>(mut rest: &'a [u8], word: &mut Vec<u8>) -> Result<&'a [u8], UnbalancedQuotes> {
    loop {
        match rest {
            [] | [b' ' | b'\n' | b'\r' | b'\t', ..] => return Ok(rest),
            [mark @ (b'"' | b'\''), tail @ ..] => return read_quoted(tail, *mark, word),
            [byte, tail @ ..] => {
                word.push(*byte);
                rest = tail;
            }
        }
    }
}

fn read_quoted<'a>(
    mut rest: &'a [u8],
    mark: u8,
    word: &mut Vec<u8>,
) -> Result<&'a [u8], UnbalancedQuotes> {
    loop {
        let (byte, width) = match (mark, rest) {
            (_, []) => return Err(UnbalancedQuotes),
            (b'"', [b'\\', letter, tail @ ..]) => unescape(*letter, tail),
            (b'\'', [b'\\', b'\'', ..]) => (b'\'', 2),
            (_, [byte, tail @ ..]) if *byte == mark => {
                let ends_word = tail.first().is_none_or(|&next| is_space(next));
                return if ends_word { Ok(tail) } else { Err(UnbalancedQuotes) };
            }
            (_, [byte, ..]) => (*byte, 1),
        };
        word.push(byte);
        rest = &rest[width..];
    }
}

/// The byte that a backslash, `letter` and `tail` stand for, and the width of the escape.
fn unescape(letter: u8, tail: &[u8]) -> (u8, usize) {
    let digit = |at: usize| tail.get(at).and_then(|&byte| char::from(byte).to_digit(16));
    if let (b'x', Some(high), Some(low)) = (letter, digit(0), digit(1)) {
        return ((high << 4 | low) as u8, 4);
    }
    (ESCAPES.iter().find(|(known, _)| *known == letter).map_or(letter, |escape| escape.1), 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_escapes_are_understood() {
        let words = split(br#"  set k"a b" '\n\'' "\x41\xzz\t" "" "#).unwrap();
        assert_eq!(words, [&b"set"[..], b"ka b", b"\\n'", b"Axzz\t", b""]);
        for line in [r#""a"#, r#""a"b"#, "'a", r#""a\"#] {
            assert_eq!(split(line.as_bytes()), Err(UnbalancedQuotes), "{line}");
        }
    }

    #[test]
    fn every_byte_survives_quoting() {
        let bytes: Vec<u8> = (0..=255).collect();
        let mut line = Vec::new();
        quote(&bytes, &mut line);
        assert!(line.iter().all(|byte| (b' '..=b'~').contains(byte)));
        assert_eq!(split(&line).unwrap(), [bytes]);
    }
}
