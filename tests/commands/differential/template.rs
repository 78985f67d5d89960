//! The notation in which families describe their commands.
//!
//! | Written | Gives |
//! |---|---|
//! | `name = ...` | A rule; more lines with the same name add alternatives |
//! | any other line | An alternative of the family's own rule, which has the family's name |
//! | `3* ...` | That line three times as often |
//! | `<name>`, `<-5..5>` | A rule's expansion, an integer; both may be part of a word |
//! | `<serial>` | A number that grows with each use |
//! | `a\|b`, `(a\|b)`, `[a]` | One of several, grouping, an optional part |
//! | `{a}`, `#{a}` | A few repeats; the same after their count |
//! | `'a b'` | Text with spaces or punctuation |
//! | `a; b` | Two commands in a row |
//! | `! a` | A command that is never mangled, because it could then block or be unpredictable |
//! | `@redis ...`, `@valkey ...` | A line for that peer only |
//! | `// ...` | A comment line |

use std::collections::HashMap;
use std::iter::Peekable;
use std::str::Chars;

use fastrand::Rng;

use super::Peer;

enum Node {
    Text(String),
    Rule(String),
    Integer(i64, i64),
    Serial,
    EndWord,
    EndCommand,
    Verbatim,
    Choice(Vec<Vec<Node>>),
    Repeat { body: Box<Node>, counted: bool },
}

#[derive(Default)]
pub struct Draft {
    pub words: Vec<Vec<u8>>,
    pub verbatim: bool,
}

#[derive(Default)]
pub struct Grammar {
    rules: HashMap<String, Vec<Node>>,
}

impl Grammar {
    pub fn add(&mut self, family: &str, source: &str, peer: Peer) {
        let mark = if peer == Peer::Redis { "@redis " } else { "@valkey " };
        let lines = source.lines().map(|line| line.strip_prefix(mark).unwrap_or(line).trim());
        let lines = lines.filter(|line| !line.starts_with('@'));
        for line in lines.filter(|line| !line.is_empty() && !line.starts_with("//")) {
            let (name, line) = match line.split_once(" = ") {
                Some((name, rest)) if !name.contains(' ') => (name, rest),
                _ => (family, line),
            };
            let weighted =
                line.split_once("* ").and_then(|(n, rest)| Some((n.parse().ok()?, rest)));
            let (weight, line) = weighted.unwrap_or((1, line));
            let copies = (0..weight).map(|_| parse(&mut line.chars().peekable(), None));
            self.rules.entry(name.to_owned()).or_default().extend(copies);
        }
    }

    pub fn expand(&self, rule: &str, rng: &mut Rng, serial: &mut u64) -> Vec<Draft> {
        let drafts = vec![Draft::default()];
        let mut expansion = Expansion { grammar: self, rng, serial, drafts, word: None };
        expansion.add(&Node::Rule(rule.to_owned()));
        expansion.add(&Node::EndWord);
        expansion.drafts.retain(|draft| !draft.words.is_empty());
        expansion.drafts
    }
}

fn parse(input: &mut Peekable<Chars>, closer: Option<char>) -> Node {
    let mut alternatives = vec![Vec::new()];
    loop {
        let next = input.next();
        if next == closer {
            return Node::Choice(alternatives);
        }
        let mut until = |end| input.by_ref().take_while(|&c| c != end).collect::<String>();
        let node = match next.expect("a bracket is never closed") {
            '|' => {
                alternatives.push(Vec::new());
                continue;
            }
            ' ' => Node::EndWord,
            ';' => Node::EndCommand,
            '!' => Node::Verbatim,
            '\'' => Node::Text(until('\'')),
            '<' => placeholder(until('>')),
            '(' => parse(input, Some(')')),
            '[' => Node::Choice(vec![vec![], vec![parse(input, Some(']'))]]),
            '{' => Node::Repeat { body: parse(input, Some('}')).into(), counted: false },
            '#' if input.next_if_eq(&'{').is_some() => {
                Node::Repeat { body: parse(input, Some('}')).into(), counted: true }
            }
            other => Node::Text(other.into()),
        };
        alternatives.last_mut().unwrap().push(node);
    }
}

fn placeholder(name: String) -> Node {
    match name.split_once("..") {
        Some((low, high)) => Node::Integer(low.parse().unwrap(), high.parse().unwrap()),
        None if name == "serial" => Node::Serial,
        None => Node::Rule(name),
    }
}

struct Expansion<'a> {
    grammar: &'a Grammar,
    rng: &'a mut Rng,
    serial: &'a mut u64,
    drafts: Vec<Draft>,
    word: Option<String>,
}

impl Expansion<'_> {
    fn add(&mut self, node: &Node) {
        match node {
            Node::Text(text) => self.append(text),
            Node::Rule(name) => {
                let rule = self.grammar.rules.get(name);
                let choice = self.rng.choice(rule.unwrap_or_else(|| panic!("no rule <{name}>")));
                self.add(choice.unwrap());
            }
            Node::Integer(low, high) => {
                let value = self.rng.i64(*low..=*high);
                self.append(value);
            }
            Node::Serial => {
                *self.serial += 1;
                self.append(*self.serial);
            }
            Node::EndWord => {
                let word = self.word.take().map(String::into_bytes);
                self.drafts.last_mut().unwrap().words.extend(word);
            }
            Node::EndCommand => {
                self.add(&Node::EndWord);
                self.drafts.push(Draft::default());
            }
            Node::Verbatim => self.drafts.last_mut().unwrap().verbatim = true,
            Node::Choice(alternatives) => {
                for node in self.rng.choice(alternatives).unwrap() {
                    self.add(node);
                }
            }
            Node::Repeat { body, counted } => self.repeat(body, *counted),
        }
    }

    fn repeat(&mut self, body: &Node, counted: bool) {
        let count = self.rng.choice([1, 1, 1, 2, 2, 2, 3, 3, 4, 8]).unwrap();
        if counted {
            self.append(count);
        }
        for _ in 0..count {
            self.add(&Node::EndWord);
            self.add(body);
        }
    }

    fn append(&mut self, text: impl ToString) {
        self.word.get_or_insert_default().push_str(&text.to_string());
    }
}
