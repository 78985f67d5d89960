//! Requests encoded once. Every placeholder but a value has a fixed width, so producing a request
//! is a few copies, and a few digits written over them.

use std::ops::RangeInclusive;

use fastrand::Rng;

use crate::error::Error;
use crate::keys::Distribution;

const ID_DIGITS: usize = 8;
pub const MAX_IDS: u64 = 10u64.pow(ID_DIGITS as u32);
pub const TIME_DIGITS: usize = 16;

#[derive(Clone, Copy)]
enum Slot {
    Id,
    Same,
    Number,
    Digit,
    Time,
}

impl Slot {
    fn width(self) -> usize {
        match self {
            Self::Id | Self::Same => ID_DIGITS,
            Self::Number => 6,
            Self::Digit => 1,
            Self::Time => TIME_DIGITS,
        }
    }
}

/// What one connection fills placeholders from.
pub struct Source {
    pub rng: Rng,
    pub distribution: Distribution,
    /// The latest `{id}`, which `{same}` repeats.
    pub id: u64,
}

/// What follows a piece.
#[derive(Clone, Copy, Default)]
enum Gap {
    #[default]
    None,
    /// The length of an argument that has this many values, of one size, besides its other bytes.
    Length {
        values: usize,
        other_bytes: usize,
    },
    Value,
}

#[derive(Default)]
struct Piece {
    bytes: Vec<u8>,
    slots: Vec<(usize, Slot)>,
    gap: Gap,
}

pub struct Template {
    /// The command's name in upper case.
    pub name: String,
    /// The position of the word by which a cluster's node is chosen.
    pub key_word: usize,
    pieces: Vec<Piece>,
    value_bytes: RangeInclusive<usize>,
    /// The longest value.
    letters: Vec<u8>,
}

impl Template {
    pub fn parse(
        text: &str,
        prefix: &str,
        value_bytes: RangeInclusive<usize>,
    ) -> Result<Self, Error> {
        let invalid = |problem| Error::Usage(format!("the command '{text}' {problem}"));
        let words = split_words(text).ok_or_else(|| invalid("has an unclosed quote"))?;
        let name = words.first().ok_or_else(|| invalid("is empty"))?.to_uppercase();
        let is_key = |word: &&str| word.contains("{key}") || word.contains("{prefix}");
        let key_word = words.iter().position(is_key).unwrap_or(1);
        let mut template =
            Self { name, key_word, pieces: Vec::new(), value_bytes, letters: Vec::new() };
        template.push(format!("*{}\r\n", words.len()).as_bytes(), &[], Gap::None);
        for word in words {
            let parts: Vec<_> = word.split("{value}").map(|part| expand(part, prefix)).collect();
            let (values, other_bytes) = (parts.len() - 1, parts.iter().map(|p| p.0.len()).sum());
            match values {
                0 => template.push(format!("${other_bytes}").as_bytes(), &[], Gap::None),
                _ => template.push(b"$", &[], Gap::Length { values, other_bytes }),
            }
            template.push(b"\r\n", &[], Gap::None);
            for (index, (bytes, slots)) in parts.iter().enumerate() {
                template.push(bytes, slots, if index < values { Gap::Value } else { Gap::None });
            }
            template.push(b"\r\n", &[], Gap::None);
        }
        if template.pieces.len() > 1 {
            // Random letters, so that a server which compresses gains nothing unusual.
            let (mut rng, most) = (Rng::with_seed(0), *template.value_bytes.end());
            template.letters = (0..most).map(|_| rng.u8(b'a'..=b'z')).collect();
        }
        Ok(template)
    }

    fn push(&mut self, bytes: &[u8], slots: &[(usize, Slot)], gap: Gap) {
        let open = self.pieces.pop_if(|last| matches!(last.gap, Gap::None));
        let mut piece = Piece { gap, ..open.unwrap_or_default() };
        piece.slots.extend(slots.iter().map(|&(offset, slot)| (piece.bytes.len() + offset, slot)));
        piece.bytes.extend_from_slice(bytes);
        self.pieces.push(piece);
    }

    /// About how long the longest request is.
    pub fn request_bytes(&self) -> usize {
        let gap = |piece: &Piece| usize::from(matches!(piece.gap, Gap::Value)) * self.letters.len();
        self.pieces.iter().map(|piece| piece.bytes.len() + gap(piece)).sum()
    }

    /// Appends one request to `output`.
    #[inline]
    pub fn render(&self, source: &mut Source, time_ns: u64, output: &mut Vec<u8>) {
        let mut size = self.letters.len();
        for piece in &self.pieces {
            piece.render(source, time_ns, output);
            match piece.gap {
                Gap::None => {}
                Gap::Length { values, other_bytes } => {
                    if self.value_bytes.start() != self.value_bytes.end() {
                        size = source.rng.usize(self.value_bytes.clone());
                    }
                    output.extend(itoa::Buffer::new().format(values * size + other_bytes).bytes());
                }
                Gap::Value => output.extend_from_slice(&self.letters[..size]),
            }
        }
    }
}

impl Piece {
    #[inline]
    fn render(&self, source: &mut Source, time_ns: u64, output: &mut Vec<u8>) {
        let start = output.len();
        output.extend_from_slice(&self.bytes);
        for &(offset, slot) in &self.slots {
            let field = &mut output[start + offset..];
            match slot {
                Slot::Id => {
                    source.id = source.distribution.sample(&mut source.rng);
                    write_digits(&mut field[..ID_DIGITS], source.id);
                }
                Slot::Same => write_digits(&mut field[..ID_DIGITS], source.id),
                // No leading zero, which Redis refuses in an integer.
                Slot::Number => write_digits(&mut field[..6], source.rng.u64(100_000..1_000_000)),
                Slot::Digit => field[0] = source.rng.u8(b'0'..=b'9'),
                Slot::Time => write_digits(&mut field[..TIME_DIGITS], time_ns),
            }
        }
    }
}

/// Encodes a request that has no placeholders.
pub fn encode(arguments: &[&[u8]]) -> Vec<u8> {
    let mut request = format!("*{}\r\n", arguments.len()).into_bytes();
    arguments.iter().for_each(|argument| push_argument(&mut request, argument));
    request
}

fn push_argument(request: &mut Vec<u8>, argument: &[u8]) {
    let mut length = itoa::Buffer::new();
    for part in [b"$", length.format(argument.len()).as_bytes(), b"\r\n", argument, b"\r\n"] {
        request.extend_from_slice(part);
    }
}

/// Fills a field of even width, two digits per division.
#[inline]
fn write_digits(field: &mut [u8], mut number: u64) {
    for pair in field.rchunks_exact_mut(2) {
        let low = (number % 100) as u8;
        pair.copy_from_slice(&[b'0' + low / 10, b'0' + low % 10]);
        number /= 100;
    }
}

/// Other text in braces stays as it is: it may be a hash tag, JSON or Lua.
fn expand(word: &str, prefix: &str) -> (Vec<u8>, Vec<(usize, Slot)>) {
    let (mut bytes, mut slots) = (Vec::new(), Vec::new());
    let mut pieces = word.split('{');
    bytes.extend(pieces.next().unwrap_or_default().bytes());
    for piece in pieces {
        let (name, mut rest) = piece.split_once('}').unwrap_or_default();
        let mut slot = None;
        match name {
            "key" | "prefix" => {
                bytes.extend(prefix.bytes());
                slot = (name == "key").then_some(Slot::Id);
            }
            "id" => slot = Some(Slot::Id),
            "same" => slot = Some(Slot::Same),
            "number" => slot = Some(Slot::Number),
            "digit" => slot = Some(Slot::Digit),
            "time" => slot = Some(Slot::Time),
            _ => {
                bytes.push(b'{');
                rest = piece;
            }
        }
        if let Some(slot) = slot {
            slots.push((bytes.len(), slot));
            bytes.resize(bytes.len() + slot.width(), b'0');
        }
        bytes.extend(rest.bytes());
    }
    (bytes, slots)
}

/// Splits at white space, except in a word that opens with a quote.
fn split_words(text: &str) -> Option<Vec<&str>> {
    let mut words = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let (word, after) = match first {
            '"' | '\'' => rest[1..].split_once(first)?,
            _ => rest.split_once(char::is_whitespace).unwrap_or((rest, "")),
        };
        words.push(word);
        rest = after.trim_start();
    }
    Some(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn render(text: &str) -> String {
        let distribution = Distribution::new(1, None);
        let mut source = Source { rng: Rng::with_seed(1), distribution, id: 1_234_567 };
        let mut output = b"earlier".to_vec();
        Template::parse(text, "{id}:", 3..=3).unwrap().render(&mut source, 42, &mut output);
        String::from_utf8(output.split_off(7)).unwrap()
    }

    fn arguments(text: &str) -> Vec<String> {
        render(text).split("\r\n").skip(2).step_by(2).map(String::from).collect()
    }

    #[test]
    fn encodes_quoted_words() {
        assert_eq!(render(" a 'b \"c' \"\""), "*3\r\n$1\r\na\r\n$4\r\nb \"c\r\n$0\r\n\r\n");
        assert!(Template::parse("GET 'a", "p", 1..=1).is_err());
        assert!(Template::parse(" ", "p", 1..=1).is_err());
    }

    #[test]
    fn fills_placeholders_and_leaves_other_braces() {
        assert_eq!(
            arguments("a{same}b {key} {{same}} {time} {prefix}{tag}{"),
            ["a01234567b", "{id}:00000000", "{00000000}", "0000000000000042", "{id}:{tag}{"]
        );
        let random = arguments("{number} {digit} {value}");
        assert!(random[0].parse::<u32>().unwrap() >= 100_000);
        assert!(random[1].parse::<u32>().unwrap() < 10);
        assert_eq!(random[2].len(), 3);
    }
}
