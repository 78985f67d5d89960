//! Replies and errors that several stream commands give.

use crate::collections::stream::{Entry, StreamId};
use crate::commands::prelude::*;

pub trait StreamReply {
    fn id(&mut self, id: StreamId);

    fn entry(&mut self, entry: Entry<'_>);

    /// The two parts of an entry, without the array around them.
    fn id_and_fields(&mut self, entry: Entry<'_>);

    fn entries<'a>(&mut self, entries: impl Iterator<Item = Entry<'a>>);

    /// An array of what `write` writes for each item, when their number is not known ahead.
    fn each<T>(&mut self, items: impl Iterator<Item = T>, write: impl FnMut(&mut Self, T));

    /// Writes the key of a map's next pair, whose value is to follow.
    fn key(&mut self, name: &str) -> &mut Self;
}

impl StreamReply for Reply {
    fn id(&mut self, id: StreamId) {
        self.bulk(id.text());
    }

    fn entry(&mut self, entry: Entry<'_>) {
        self.array(2);
        self.id_and_fields(entry);
    }

    #[inline]
    fn id_and_fields(&mut self, entry: Entry<'_>) {
        let fields = entry.fields();
        self.id(entry.id);
        self.array(2 * fields.len());
        for (name, value) in fields {
            self.element(name);
            self.element(value);
        }
    }

    fn entries<'a>(&mut self, entries: impl Iterator<Item = Entry<'a>>) {
        self.each(entries, Self::entry);
    }

    fn each<T>(&mut self, items: impl Iterator<Item = T>, mut write: impl FnMut(&mut Self, T)) {
        let (start, mut count) = (self.defer(), 0);
        for item in items {
            write(self, item);
            count += 1;
        }
        self.finish(start, Self::array, count);
    }

    fn key(&mut self, name: &str) -> &mut Self {
        self.bulk(name);
        self
    }
}

/// A counter as the protocol can carry it.
pub fn signed(counter: u64) -> i64 {
    counter.try_into().unwrap_or(i64::MAX)
}

/// A `COUNT` option for which zero or less means no limit.
pub fn count_or_all(count: i64) -> usize {
    usize::try_from(count).ok().filter(|&count| count > 0).unwrap_or(usize::MAX)
}

fn quoting_two(parts: [&str; 3], first: &[u8], second: &[u8]) -> Error {
    let halves = [Error::quoting(parts[0], first, parts[1]), Error::quoting("", second, parts[2])];
    Error::from_text([halves[0].as_bytes(), halves[1].as_bytes()].concat())
}

pub fn no_group(key: &[u8], group: &[u8]) -> Error {
    quoting_two(["NOGROUP No such consumer group '", "' for key name '", "'"], group, key)
}

pub fn no_key_or_group(key: &[u8], group: &[u8], context: &str) -> Error {
    let parts = ["NOGROUP No such key '", "' or consumer group '", &format!("'{context}")];
    quoting_two(parts, key, group)
}

pub fn bad_subcommand(args: Args<'_>, container: &str) -> Error {
    let before = "ERR unknown subcommand or wrong number of arguments for '";
    Error::quoting(before, args.argv().at(1), &format!("'. Try {container} HELP."))
}
