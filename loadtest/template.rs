//! Requests encoded once. Every placeholder has a fixed width, so producing a request is a copy
//! and a few digits written over it.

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

pub struct Template {
    /// The command's name in upper case.
    pub name: String,
    bytes: Vec<u8>,
    slots: Vec<(usize, Slot)>,
}

impl Template {
    pub fn parse(text: &str, prefix: &str, value_bytes: usize) -> Result<Self, Error> {
        let invalid = |problem| Error::Usage(format!("the command '{text}' {problem}"));
        let words = split_words(text).ok_or_else(|| invalid("has an unclosed quote"))?;
        let name = words.first().ok_or_else(|| invalid("is empty"))?.to_uppercase();
        let mut bytes = format!("*{}\r\n", words.len()).into_bytes();
        let mut slots = Vec::new();
        for word in &words {
            let (argument, inner) = expand(word, prefix, value_bytes);
            push_argument(&mut bytes, &argument);
            let start = bytes.len() - "\r\n".len() - argument.len();
            slots.extend(inner.into_iter().map(|(offset, slot)| (start + offset, slot)));
        }
        Ok(Self { name, bytes, slots })
    }

    pub fn request_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// Appends one request to `output`.
    #[inline]
    pub fn render(&self, source: &mut Source, time_ns: u64, output: &mut Vec<u8>) {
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
fn expand(word: &str, prefix: &str, value_bytes: usize) -> (Vec<u8>, Vec<(usize, Slot)>) {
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
            "value" => {
                // Random letters, so that a server which compresses gains nothing unusual.
                let mut rng = Rng::with_seed(bytes.len() as u64);
                bytes.extend((0..value_bytes).map(|_| rng.u8(b'a'..=b'z')));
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
        Template::parse(text, "{id}:", 3).unwrap().render(&mut source, 42, &mut output);
        String::from_utf8(output.split_off(7)).unwrap()
    }

    fn arguments(text: &str) -> Vec<String> {
        render(text).split("\r\n").skip(2).step_by(2).map(String::from).collect()
    }

    #[test]
    fn encodes_quoted_words() {
        assert_eq!(render(" a 'b \"c' \"\""), "*3\r\n$1\r\na\r\n$4\r\nb \"c\r\n$0\r\n\r\n");
        assert!(Template::parse("GET 'a", "p", 1).is_err());
        assert!(Template::parse(" ", "p", 1).is_err());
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
