//! Keeping a run to the keys that it was routed by.

use std::cell::OnceCell;

use foldhash::HashSet;

use crate::keyspace::tag;
use crate::server::key_spec::KeyPositions;
use crate::server::prelude::*;
use crate::server::spec::Flags;
use crate::server::table::Spec;

/// The commands that may need more than their keys in the selected database.
pub const REACHES_FAR: Flags = ALL_SHARDS | ANY_DATABASE;
/// More declared keys than this are worth a table.
const MAX_SEARCHED_KEYS: usize = 16;
const MAX_QUOTED_BYTES: usize = 128;

pub struct Confinement<'a> {
    declared: Argv<'a>,
    /// Whether a key that shares its tag with a declared one will do.
    by_tag: bool,
    table: OnceCell<HashSet<&'a [u8]>>,
}

impl<'a> Confinement<'a> {
    pub fn new(declared: Argv<'a>, by_tag: bool) -> Self {
        Self { declared, by_tag, table: OnceCell::new() }
    }

    /// `argv` has the right arity.
    #[inline]
    pub fn check(&self, spec: &Spec, argv: Argv<'_>) -> Result {
        if spec.is_simple && !spec.has(REACHES_FAR) {
            return self.check_key(argv.at(1));
        }
        let mut keys = KeyPositions::default();
        spec.find_keys(argv, &mut keys);
        let is_plain_copy = spec.name == "copy" && !argv.iter().skip(3).any(|word| is(word, "db"));
        if keys.undeclared || spec.has(REACHES_FAR) && !is_plain_copy {
            return Err(self.refusal("called", spec.name.as_bytes(), "reaches beyond its keys"));
        }
        keys.positions.iter().try_for_each(|&at| self.check_key(argv.at(at)))
    }

    #[inline]
    fn check_key(&self, key: &[u8]) -> Result {
        let (wanted, mut declared) = (self.identity(key), self.declared.iter());
        let is_allowed = match declared.len() {
            ..=MAX_SEARCHED_KEYS => {
                declared.any(|it| it == key || self.by_tag && self.identity(it) == wanted)
            }
            _ => self
                .table
                .get_or_init(|| declared.map(|it| self.identity(it)).collect())
                .contains(wanted),
        };
        if is_allowed {
            return Ok(());
        }
        let why =
            if self.by_tag { "shares no {tag} with a declared key" } else { "is not declared" };
        Err(self.refusal("named the key", key, why))
    }

    #[inline]
    fn identity<'k>(&self, key: &'k [u8]) -> &'k [u8] {
        if self.by_tag { tag(key).unwrap_or(key) } else { key }
    }

    #[cold]
    fn refusal(&self, verb: &str, object: &[u8], why: &str) -> Error {
        let context = match self.by_tag {
            true => "while script-keys is 'tagged'",
            false => "after it was routed by its declared keys",
        };
        let object = &object[..object.len().min(MAX_QUOTED_BYTES)];
        Error::quoting(
            &format!("ERR Script {verb} '"),
            object,
            &format!("', which {why}, {context}"),
        )
    }
}
