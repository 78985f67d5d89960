//! Turns the families' templates into commands, and mangles some into bad ones.

use fastrand::Rng;

use super::template::{Draft, Grammar};
use super::{Peer, families};

const MANGLED_PERCENT: u8 = 10;

/// A duration below this, in seconds or milliseconds, could run out during the test.
const SHORTEST_SAFE_DURATION: i64 = 1_000_000;

/// No number here is valid yet large, so none makes a server build a huge string or reply.
const JUNK: &[&[u8]] = &[
    b"",
    b"junk",
    b"0",
    b"1",
    b"2",
    b"-1",
    b"-0",
    b"+1",
    b"01",
    b" 1",
    b"1.5",
    b"1e2",
    b"nan",
    b"inf",
    b"(",
    b"NX",
    b"COUNT",
    b"LIMIT",
    b"WITHSCORES",
    b"9223372036854775807",
    b"9223372036854775808",
    b"-9223372036854775808",
    b"\r\n\xc3\xa9",
];

#[derive(Clone)]
pub struct Command {
    /// In upper case.
    pub name: String,
    pub words: Vec<Vec<u8>>,
}

impl Command {
    fn new(words: Vec<Vec<u8>>) -> Command {
        Command { name: String::from_utf8_lossy(&words[0]).to_uppercase(), words }
    }

    /// Only key names have a colon in them.
    pub fn keys(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.words.iter().filter(|word| word.contains(&b':'))
    }

    pub fn integer(&self, index: usize) -> Option<i64> {
        str::from_utf8(self.words.get(index)?).ok()?.parse().ok()
    }

    pub fn position(&self, option: &str) -> Option<usize> {
        self.words.iter().position(|word| word.eq_ignore_ascii_case(option.as_bytes()))
    }

    fn races_the_clock(&self) -> bool {
        let index = match &self.name[..] {
            "EXPIRE" | "PEXPIRE" | "SETEX" | "PSETEX" | "HEXPIRE" | "HPEXPIRE" => Some(2),
            "XCLAIM" | "XAUTOCLAIM" => Some(4),
            _ => None,
        };
        let options =
            ["EX", "PX", "IDLE", "CLAIM"].iter().filter_map(|word| Some(self.position(word)? + 1));
        let mut durations = options.chain(index).filter_map(|index| self.integer(index));
        durations.any(|duration| (1..SHORTEST_SAFE_DURATION).contains(&duration))
    }

    /// Accidents of the peer's implementation that Sherd does not copy.
    fn meets_a_quirk(&self, peer: Peer) -> bool {
        let offset = self.position("LIMIT").and_then(|at| self.integer(at + 1));
        match &self.name[..] {
            _ if peer == Peer::Redis => self.is_answered_as_in_valkey(),
            // Valkey 9 cuts the index to 32 bits, where Redis says that it is out of range.
            "LSET" => self.integer(2).is_some_and(|index| i32::try_from(index).is_err()),
            // Only Redis takes a condition after the fields.
            _ if self
                .position("FIELDS")
                .is_some_and(|at| self.words[at..].contains(&b"NX".into())) =>
            {
                true
            }
            // Valkey 9 takes a key or a time that is spelled FIELDS for the keyword.
            "HSETEX" | "HGETEX" => self.position("FIELDS") == Some(1),
            "HEXPIRE" | "HPEXPIRE" | "HEXPIREAT" | "HPEXPIREAT" => {
                matches!(self.position("FIELDS"), Some(1 | 2))
            }
            // Valkey 9 counts a negative offset from the end of a skiplist, but not of a listpack.
            name if name.contains("RANGE") && offset.is_some_and(|offset| offset < 0) => true,
            // Valkey lets no blank come before a score that bounds a range.
            name => name.starts_with('Z') && self.position(" 1").is_some(),
        }
    }

    /// Where the peers differ, and Sherd does as Valkey does.
    fn is_answered_as_in_valkey(&self) -> bool {
        let after = |option| self.words.get(self.position(option)? + 1).map(Vec::as_slice);
        let has = |word| self.position(word).is_some();
        match &self.name[..] {
            "ZSCAN" => has("NOSCORES"),
            "NOSUCH" => self.words.len() == 1,
            "SCAN" => after("TYPE").is_some_and(|name| JUNK.contains(&name)),
            // When a list that shrinks is packed again.
            "OBJECT" => self.keys().any(|key| key.starts_with(b"list:")),
            // Redis 8 also names `+` in its error for a list of streams and ids of odd length.
            "XREAD" => {
                self.position("STREAMS").is_some_and(|at| (self.words.len() - at).is_multiple_of(2))
            }
            // Which of two faults is reported.
            "BITCOUNT" => {
                self.words.len() == 3 || (self.words.len() > 3 && self.integer(3).is_none())
            }
            "GETEX" => {
                self.words.len() > 3
                    && self.integer(3).is_none_or(|time| !(1..1 << 53).contains(&time))
            }
            _ => false,
        }
    }

    /// Surrounds a command whose reply is partly open with what `compare` needs to judge it.
    fn with_witnesses(self) -> Vec<Command> {
        let key = self.words.get(1).cloned().unwrap_or_default();
        let witness = |template: &str| {
            let word = |word: &str| if word == "key" { key.clone() } else { word.into() };
            Command::new(template.split(' ').map(word).collect())
        };
        match &self.name[..] {
            "HGETALL" | "HKEYS" | "HVALS" => vec![witness("OBJECT ENCODING key"), self],
            "HRANDFIELD" => vec![witness("OBJECT ENCODING key"), witness("HGETALL key"), self],
            "ZRANDMEMBER" => vec![witness("ZRANGE key 0 -1 WITHSCORES"), self],
            "SRANDMEMBER" => vec![witness("SMEMBERS key"), self],
            // The servers keep different members, so the key cannot stay.
            "SPOP" => vec![witness("SMEMBERS key"), self, witness("SCARD key"), witness("DEL key")],
            // Valkey turns a sorted set into a skiplist to sort it, which OBJECT would then show.
            "SORT" | "SORT_RO" if !key.starts_with(b"digits:") => vec![self, witness("DEL key")],
            // And it leaves a whole sum as text, where Sherd stores an integer.
            "INCRBYFLOAT" if !key.starts_with(b"float:") => vec![self, witness("DEL key")],
            "RANDOMKEY" => vec![witness("KEYS *"), self],
            _ => vec![self],
        }
    }
}

pub struct Generator {
    grammar: Grammar,
    families: Vec<&'static str>,
    peer: Peer,
    rng: Rng,
    serial: u64,
}

impl Generator {
    pub fn new(seed: u64, families: &[&'static str], peer: Peer) -> Generator {
        let (grammar, families) = (families::grammar(peer), families.to_vec());
        Generator { grammar, families, peer, rng: Rng::with_seed(seed), serial: 0 }
    }

    /// One pipeline, which never ends inside a transaction. It favours one family, so that values
    /// grow and are worked on before another family overwrites them.
    pub fn pipeline(&mut self) -> Vec<Command> {
        let length = self.rng.choice([1, 8, 40, 40, 150]).unwrap();
        let favourite = *self.rng.choice(&self.families).unwrap();
        let mut commands = Vec::new();
        while commands.len() < length {
            let rule = match self.rng.u8(..100) {
                0..3 => "fill",
                3..75 => favourite,
                _ => self.rng.choice(&self.families).unwrap(),
            };
            for draft in self.grammar.expand(rule, &mut self.rng, &mut self.serial) {
                let command = self.finish(draft);
                if !command.races_the_clock() && !command.meets_a_quirk(self.peer) {
                    commands.extend(command.with_witnesses());
                }
            }
        }
        commands
    }

    fn finish(&mut self, Draft { mut words, verbatim }: Draft) -> Command {
        if !verbatim && self.rng.u8(..100) < MANGLED_PERCENT {
            self.mangle(&mut words);
        }
        Command::new(words)
    }

    fn mangle(&mut self, words: &mut Vec<Vec<u8>>) {
        let junk = self.rng.choice(JUNK).unwrap().to_vec();
        let index = self.rng.usize(1..=words.len());
        match self.rng.u8(..8) {
            0 => words.iter_mut().for_each(|word| word.make_ascii_lowercase()),
            1 => words.truncate(index),
            2 => words.insert(index, junk),
            _ if index == words.len() => words.push(junk),
            3 => drop(words.remove(index)),
            _ => words[index] = junk,
        }
    }
}
