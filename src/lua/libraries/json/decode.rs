//! `cjson.decode`.

use super::{ARRAY_MARK, MAX_DEPTH, Setting, expect_one_argument};
use crate::lua::vm::{Fault, Outcome, TOP, Vm};

/// cjson.decode(text)
pub fn decode(vm: Vm) -> Outcome {
    expect_one_argument(vm)?;
    let text = vm.bytes_argument(1)?;
    if text.get(..2).is_some_and(|start| start.contains(&0)) {
        return Err(Fault::text("JSON parser does not support UTF-16 or UTF-32"));
    }
    let max_depth = Setting::DecodeDepth.get(vm).min(MAX_DEPTH);
    let is_lenient = Setting::DecodeInvalid.get(vm) == 1;
    let marks_arrays = Setting::MarkArrays.get(vm) == 1;
    let mut decoder =
        Decoder { vm, text, at: 0, token_start: 0, max_depth, is_lenient, marks_arrays };
    let first = decoder.token();
    decoder.value(first, 0)?;
    decoder.expect(Token::End, "the end").map(|()| 1)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Token {
    Mark(u8),
    /// A string or another plain value has been pushed as it was read.
    String,
    Plain(&'static str),
    End,
    Invalid(&'static str),
}

impl Token {
    fn name(self) -> &'static str {
        match self {
            Self::Mark(b'{') => "T_OBJ_BEGIN",
            Self::Mark(b'}') => "T_OBJ_END",
            Self::Mark(b'[') => "T_ARR_BEGIN",
            Self::Mark(b']') => "T_ARR_END",
            Self::Mark(b':') => "T_COLON",
            Self::Mark(_) => "T_COMMA",
            Self::String => "T_STRING",
            Self::End => "T_END",
            Self::Plain(name) | Self::Invalid(name) => name,
        }
    }
}

struct Decoder<'a> {
    vm: Vm,
    text: &'a [u8],
    at: usize,
    /// Where the last token starts, or where it went wrong.
    token_start: usize,
    max_depth: i64,
    /// Whether to take the numbers that C does and JSON does not.
    is_lenient: bool,
    marks_arrays: bool,
}

impl<'a> Decoder<'a> {
    fn unexpected(&self, token: Token, expected: &str) -> Fault {
        let (found, position) = (token.name(), self.token_start + 1);
        Fault::Text(format!("Expected {expected} but found {found} at character {position}"))
    }

    fn expect(&mut self, wanted: Token, name: &str) -> Outcome<()> {
        let token = self.token();
        if token == wanted { Ok(()) } else { Err(self.unexpected(token, name)) }
    }

    /// Pushes the value that starts with `token`.
    fn value(&mut self, token: Token, depth: i64) -> Outcome<()> {
        match token {
            Token::String | Token::Plain(_) => self.vm.check_room(0),
            Token::Mark(b'{' | b'[') if depth >= self.max_depth || self.vm.reserve(3).is_err() => {
                let (depth, at) = (depth + 1, self.at);
                Err(Fault::Text(format!(
                    "Found too many nested data structures ({depth}) at character {at}"
                )))
            }
            Token::Mark(opening @ (b'{' | b'[')) => self.table(opening == b'{', depth + 1),
            _ => Err(self.unexpected(token, "value")),
        }
    }

    fn table(&mut self, is_object: bool, depth: i64) -> Outcome<()> {
        let (closing, sequel) = match is_object {
            true => (Token::Mark(b'}'), "comma or object end"),
            false => (Token::Mark(b']'), "comma or array end"),
        };
        self.vm.push_table(0, 0);
        if self.marks_arrays && !is_object {
            self.vm.push_table(0, 1);
            self.vm.push_bool(true);
            self.vm.set_field(-2, ARRAY_MARK);
            self.vm.set_metatable(-2);
        }
        let (mut token, mut position) = (self.token(), 0);
        if token == closing {
            return self.vm.check_room(0);
        }
        loop {
            if is_object {
                self.member(token, depth)?;
            } else {
                position += 1;
                self.value(token, depth)?;
                self.vm.set_item(-2, position);
            }
            token = match self.token() {
                Token::Mark(b',') => self.token(),
                last if last == closing => return Ok(()),
                other => return Err(self.unexpected(other, sequel)),
            };
        }
    }

    fn member(&mut self, key: Token, depth: i64) -> Outcome<()> {
        if key != Token::String {
            return Err(self.unexpected(key, "object key string"));
        }
        self.expect(Token::Mark(b':'), "colon")?;
        let token = self.token();
        self.value(token, depth)?;
        self.vm.set_pair(-3)
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    fn skip(&mut self, word: &[u8]) -> bool {
        let found = self.rest().starts_with(word);
        self.at += if found { word.len() } else { 0 };
        found
    }

    fn token(&mut self) -> Token {
        self.at += self.rest().iter().take_while(|byte| b" \t\r\n".contains(byte)).count();
        self.token_start = self.at;
        match self.rest().first().copied().unwrap_or(0) {
            0 => Token::End,
            mark @ (b'{' | b'}' | b'[' | b']' | b':' | b',') => {
                self.at += 1;
                Token::Mark(mark)
            }
            b'"' => self.string().map_or_else(Token::Invalid, |()| Token::String),
            first @ (b't' | b'f') if self.skip(b"true") || self.skip(b"false") => {
                self.vm.push_bool(first == b't');
                Token::Plain("T_BOOLEAN")
            }
            b'n' if self.skip(b"null") => {
                self.vm.push_pointer(std::ptr::null_mut());
                Token::Plain("T_NULL")
            }
            b'-' | b'0'..=b'9' => self.number().unwrap_or(Token::Invalid("invalid number")),
            b'+' if self.is_lenient => self.number().unwrap_or(Token::Invalid("invalid number")),
            _ => self.number().unwrap_or(Token::Invalid("invalid token")),
        }
    }

    fn number(&mut self) -> Option<Token> {
        let rest = self.rest();
        let sign_len = usize::from(matches!(rest[0], b'+' | b'-'));
        let (len, is_json) = measure_number(&rest[sign_len..])?;
        if rest[0] == b'.' || !self.is_lenient && (!is_json || rest[0] == b'+') {
            return None;
        }
        let text = &rest[..sign_len + len];
        let number = str::from_utf8(text).ok()?.parse().unwrap_or_else(|_| {
            // Lua reads hexadecimal.
            self.vm.push_bytes(text);
            let number = self.vm.number(TOP);
            self.vm.pop(1);
            number
        });
        self.vm.push_number(number);
        self.at += text.len();
        Some(Token::Plain("T_NUMBER"))
    }

    fn string(&mut self) -> Result<(), &'static str> {
        self.at += 1;
        let mut unescaped = Vec::new();
        loop {
            let rest = self.rest();
            let plain = &rest[..memchr::memchr3(b'"', b'\\', 0, rest).unwrap_or(rest.len())];
            self.at += plain.len();
            if self.skip(b"\"") {
                if unescaped.is_empty() {
                    self.vm.push_bytes(plain);
                } else {
                    unescaped.extend(plain);
                    self.vm.push_bytes(unescaped);
                }
                return Ok(());
            }
            unescaped.extend(plain);
            let at = self.at;
            let character = self.escape().inspect_err(|_| self.token_start = at)?;
            unescaped.extend(character.encode_utf8(&mut [0; 4]).bytes());
        }
    }

    fn escape(&mut self) -> Result<char, &'static str> {
        let byte = match self.rest() {
            [b'\\', b'u', ..] => {
                let character = char::decode_utf16(std::iter::from_fn(|| self.code_unit())).next();
                return character.and_then(Result::ok).ok_or("invalid unicode escape code");
            }
            [b'\\', same @ (b'"' | b'\\' | b'/'), ..] => *same,
            [b'\\', b'b', ..] => 8,
            [b'\\', b'f', ..] => 12,
            [b'\\', b'n', ..] => b'\n',
            [b'\\', b'r', ..] => b'\r',
            [b'\\', b't', ..] => b'\t',
            [b'\\', ..] => return Err("invalid escape code"),
            _ => return Err("unexpected end of string"),
        };
        self.at += 2;
        Ok(byte.into())
    }

    fn code_unit(&mut self) -> Option<u16> {
        let digits = self.rest().strip_prefix(b"\\u")?.get(..4)?;
        self.at += 6;
        digits
            .iter()
            .try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
    }
}

/// The length of the unsigned number that C would read from `text`, and whether JSON allows it.
fn measure_number(text: &[u8]) -> Option<(usize, bool)> {
    let starts_with =
        |word: &[u8]| text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    let run = |from: usize, belongs: fn(&u8) -> bool| {
        from + text[from..].iter().take_while(|byte| belongs(byte)).count()
    };
    if let Some(word) = ["infinity", "inf", "nan"].iter().find(|word| starts_with(word.as_bytes()))
    {
        return Some((word.len(), false));
    }
    if starts_with(b"0x") && run(2, u8::is_ascii_hexdigit) > 2 {
        return Some((run(2, u8::is_ascii_hexdigit), false));
    }
    let whole = run(0, u8::is_ascii_digit);
    let mut end =
        if text.get(whole) == Some(&b'.') { run(whole + 1, u8::is_ascii_digit) } else { whole };
    if whole == 0 && end <= 1 {
        return None;
    }
    if matches!(text.get(end), Some(b'e' | b'E')) {
        let digits = end + 1 + usize::from(matches!(text.get(end + 1), Some(b'+' | b'-')));
        end = Some(run(digits, u8::is_ascii_digit)).filter(|&last| last > digits).unwrap_or(end);
    }
    Some((end, whole < 2 || text[0] != b'0'))
}
