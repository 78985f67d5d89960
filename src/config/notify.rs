//! The classes of keyspace notifications, as bits of `notify-keyspace-events`.

use super::error::ValueError;
use super::kinds::Kind;

pub const KEYSPACE: u32 = 1 << 0;
pub const KEYEVENT: u32 = 1 << 1;
pub const GENERIC: u32 = 1 << 2;
pub const STRING: u32 = 1 << 3;
pub const LIST: u32 = 1 << 4;
pub const SET: u32 = 1 << 5;
pub const HASH: u32 = 1 << 6;
pub const ZSET: u32 = 1 << 7;
pub const EXPIRED: u32 = 1 << 8;
pub const EVICTED: u32 = 1 << 9;
pub const STREAM: u32 = 1 << 10;
pub const KEY_MISS: u32 = 1 << 11;
pub const NEW: u32 = 1 << 12;
/// Never fires, but is part of what `A` stands for.
const MODULE: u32 = 1 << 13;
/// Never fires either, as there are no arrays.
const ARRAY: u32 = 1 << 14;
pub const OVERWRITTEN: u32 = 1 << 15;
pub const TYPE_CHANGED: u32 = 1 << 16;
/// The four kinds of channel whose messages name the fields of a hash.
pub const SUBKEYSPACE: u32 = 1 << 17;
pub const SUBKEYEVENT: u32 = 1 << 18;
pub const SUBKEYSPACE_ITEM: u32 = 1 << 19;
pub const SUBKEYSPACE_EVENT: u32 = 1 << 20;
pub const FIELD_CHANNELS: u32 = SUBKEYSPACE | SUBKEYEVENT | SUBKEYSPACE_ITEM | SUBKEYSPACE_EVENT;
pub const CHANNELS: u32 = KEYSPACE | KEYEVENT | FIELD_CHANNELS;
const ALL: u32 = GENERIC | STRING | LIST | SET | HASH | ZSET | EXPIRED | EVICTED | STREAM | MODULE;

/// In the order that CONFIG GET prints them.
const LETTERS: [(u8, u32); 22] = [
    (b'A', ALL),
    (b'g', GENERIC),
    (b'$', STRING),
    (b'l', LIST),
    (b's', SET),
    (b'h', HASH),
    (b'z', ZSET),
    (b'x', EXPIRED),
    (b'e', EVICTED),
    (b't', STREAM),
    (b'd', MODULE),
    (b'a', ARRAY),
    (b'n', NEW),
    (b'o', OVERWRITTEN),
    (b'c', TYPE_CHANGED),
    (b'K', KEYSPACE),
    (b'E', KEYEVENT),
    (b'm', KEY_MISS),
    (b'S', SUBKEYSPACE),
    (b'T', SUBKEYEVENT),
    (b'I', SUBKEYSPACE_ITEM),
    (b'V', SUBKEYSPACE_EVENT),
];

pub(super) struct EventClasses;

impl Kind<u32> for EventClasses {
    fn parse(&self, text: &[u8], _: &u32) -> Result<u32, ValueError> {
        let class_of = |byte| LETTERS.iter().find(|(letter, _)| *letter == byte);
        text.iter().try_fold(0, |classes, &byte| Some(classes | class_of(byte)?.1)).ok_or(
            ValueError::Invalid("Invalid event class character. Use 'Ag$lshzxeKEtmdnocaSTIV'."),
        )
    }

    fn show(&self, classes: &u32) -> Vec<u8> {
        let mut unshown = *classes;
        let mut text = Vec::new();
        for (letter, bits) in LETTERS {
            if unshown & bits == bits {
                unshown &= !bits;
                text.push(letter);
            }
        }
        text
    }

    fn syntax(&self) -> String {
        "letters of KESTIVAg$lshzxetdamnoc".into()
    }
}
