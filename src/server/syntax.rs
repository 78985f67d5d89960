//! The notation in which a row gives a command's syntax, which is that of Redis's manual.
//!
//! | Notation | Meaning |
//! |---|---|
//! | `MATCH`, `~` | A token: anything without a lower-case letter stands for itself |
//! | `member` | A value. Its name gives its [`Type`]. |
//! | `[a b]` | Optional |
//! | `<a\|b c>`, `[a\|b c]` | One of the alternatives |
//! | `a b [a b ...]` | Once or more |
//! | `[a b ...]` | Any number of times |
//!
//! Rows are constants that every start parses, so a fault in one is a panic.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Key,
    String,
    Integer,
    Double,
    Pattern,
    UnixTime,
    /// Nothing but its token.
    Token,
    /// One of its parts.
    OneOf,
    /// All of its parts, in order.
    Block,
}

impl Type {
    fn of(word: &str) -> Self {
        match word {
            _ if !word.bytes().any(|byte| byte.is_ascii_lowercase()) => Self::Token,
            "key" | "key1" | "key2" | "newkey" | "source" | "destination" | "shardchannel" => {
                Self::Key
            }
            "pattern" => Self::Pattern,
            "unix-time-seconds" | "unix-time-milliseconds" => Self::UnixTime,
            "score" | "weight" | "increment" | "timeout" | "longitude" | "latitude" | "radius"
            | "width" | "height" => Self::Double,
            "count" | "maxcount" | "maxsize" | "index" | "index1" | "index2" | "offset"
            | "limit" | "length" | "rank" | "seconds" | "milliseconds" | "min-idle-time"
            | "ttl" | "frequency" | "cursor" | "db" | "port" | "bits" | "client-id"
            | "protover" | "decrement" => Self::Integer,
            _ if word.starts_with("num") => Self::Integer,
            _ => Self::String,
        }
    }
}

/// A node of the tree that `COMMAND DOCS` gives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Argument {
    /// A group goes by the name of its first part.
    pub name: &'static str,
    pub kind: Type,
    /// The word that introduces it.
    pub token: Option<&'static str>,
    pub is_optional: bool,
    pub repeats: bool,
    /// Each repetition starts with the token again.
    pub repeats_token: bool,
    pub parts: Vec<Argument>,
}

/// The fewest words that something takes, and whether it can take more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Width {
    pub min: usize,
    pub varies: bool,
}

impl Width {
    pub fn of(arguments: &[Argument]) -> Self {
        let widths = arguments.iter().map(Argument::width);
        widths.fold(Self { min: 0, varies: false }, |sum, one| Self {
            min: sum.min + one.min,
            varies: sum.varies || one.varies,
        })
    }
}

impl Argument {
    fn new(name: &'static str, kind: Type, parts: Vec<Self>) -> Self {
        let token = (kind == Type::Token).then_some(name);
        Self { name, kind, token, is_optional: false, repeats: false, repeats_token: false, parts }
    }

    /// A group of one is that one itself.
    fn group(kind: Type, mut parts: Vec<Self>) -> Self {
        if parts.len() == 1 { parts.remove(0) } else { Self::new(parts[0].name, kind, parts) }
    }

    fn repeated(self) -> Self {
        Self { repeats: true, repeats_token: self.token.is_some(), ..self }
    }

    pub fn width(&self) -> Width {
        let value = match self.kind {
            Type::Token => Width { min: 0, varies: false },
            Type::Block => Width::of(&self.parts),
            Type::OneOf => {
                let widths = || self.parts.iter().map(Self::width);
                let min = widths().map(|width| width.min).min().unwrap_or(0);
                Width { min, varies: widths().any(|width| width.varies || width.min != min) }
            }
            _ => Width { min: 1, varies: false },
        };
        Width {
            min: if self.is_optional { 0 } else { value.min + usize::from(self.token.is_some()) },
            varies: value.varies || self.is_optional || self.repeats,
        }
    }
}

/// The arguments in `text`, which is what follows a command's name.
pub fn parse(text: &'static str) -> Vec<Argument> {
    let mut parser = Parser { text, rest: text };
    let arguments = parser.sequence();
    parser.expect("");
    attach_tokens(arguments)
}

struct Parser {
    text: &'static str,
    rest: &'static str,
}

impl Parser {
    /// The next word or punctuation mark, which is empty at the end.
    fn peek(&mut self) -> &'static str {
        self.rest = self.rest.trim_ascii_start();
        let end = self.rest.find(['[', ']', '<', '>', '|', ' ']);
        &self.rest[..end.map_or(self.rest.len(), |end| end.max(1))]
    }

    fn accept(&mut self, item: &str) -> bool {
        let found = self.peek() == item;
        self.rest = &self.rest[if found { item.len() } else { 0 }..];
        found
    }

    fn expect(&mut self, item: &str) {
        assert!(self.accept(item), "bad syntax at `{}` in `{}`", self.rest, self.text);
    }

    /// Tokens are still apart from their values.
    fn sequence(&mut self) -> Vec<Argument> {
        let mut sequence = Vec::new();
        loop {
            let item = self.peek();
            if matches!(item, "" | "]" | ">" | "|" | "...") {
                return sequence;
            }
            self.expect(item);
            match item {
                "[" => self.brackets(&mut sequence),
                "<" => {
                    sequence.push(join(self.alternatives()));
                    self.expect(">");
                }
                word => sequence.push(Argument::new(word, Type::of(word), Vec::new())),
            }
        }
    }

    /// A sequence, or the one choice between several.
    fn alternatives(&mut self) -> Vec<Argument> {
        let first = self.sequence();
        assert!(!first.is_empty(), "an empty group in `{}`", self.text);
        if self.peek() != "|" {
            return first;
        }
        let mut choices = vec![join(first)];
        while self.accept("|") {
            choices.push(join(self.sequence()));
        }
        vec![Argument::group(Type::OneOf, choices)]
    }

    fn brackets(&mut self, sequence: &mut Vec<Argument>) {
        let (inner, repeats) = (self.alternatives(), self.accept("..."));
        self.expect("]");
        let is_optional = !(repeats && sequence.ends_with(&inner));
        if !is_optional {
            sequence.truncate(sequence.len() - inner.len());
        }
        let argument = if repeats { join(inner).repeated() } else { join(inner) };
        sequence.push(Argument { is_optional, ..argument });
    }
}

fn join(sequence: Vec<Argument>) -> Argument {
    Argument::group(Type::Block, attach_tokens(sequence))
}

/// Makes one argument of each token and the value that must follow it.
fn attach_tokens(sequence: Vec<Argument>) -> Vec<Argument> {
    let mut attached: Vec<Argument> = Vec::with_capacity(sequence.len());
    for mut argument in sequence {
        if argument.token.is_none() && !argument.is_optional {
            let is_bare = |last: &mut Argument| last.kind == Type::Token && !last.width().varies;
            argument.token = attached.pop_if(is_bare).and_then(|last| last.token);
        }
        attached.push(argument);
    }
    attached
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_width_is_that_of_the_shortest_request() {
        for (text, min, varies) in [
            ("", 0, false),
            ("key <LEFT|RIGHT>", 2, false),
            ("<host port|NO ONE>", 2, false),
            ("key [NX|XX] score member [score member ...]", 3, true),
            ("<FROMMEMBER member|FROMLONLAT longitude latitude>", 2, true),
            ("[GET pattern ...]", 0, true),
        ] {
            assert_eq!(Width::of(&parse(text)), Width { min, varies }, "{text}");
        }
    }

    #[test]
    fn a_token_repeats_only_inside_the_repeated_part() {
        let [weights, get] = &parse("WEIGHTS weight [weight ...] [GET pattern ...]")[..] else {
            panic!("two arguments were expected");
        };
        let traits = |it: &Argument| (it.token, it.kind, it.is_optional, it.repeats_token);
        assert!(weights.repeats && get.repeats);
        assert_eq!(traits(weights), (Some("WEIGHTS"), Type::Double, false, false));
        assert_eq!(traits(get), (Some("GET"), Type::Pattern, true, true));
    }

    #[test]
    #[should_panic(expected = "bad syntax at `|RIGHT`")]
    fn alternatives_need_brackets() {
        parse("key LEFT|RIGHT");
    }
}
