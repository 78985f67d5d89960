//! The rows of `SORT` and `SORT_RO`.

use super::*;

const TOPICS: &str = "set sortedset list";

pub const COMMANDS: &[Command] = &[
    command(
        "SORT key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA] \
         [STORE destination]",
        sort,
    )
    .about("Sorts a list, set or sorted set, and may store the result.")
    .flags(WRITE | GROWS | DANGEROUS)
    .keys(&[READ, OVERWRITE])
    .keys_found_by(sort_keys)
    .topics(TOPICS),
    command(
        "SORT_RO key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA]",
        sort_ro,
    )
    .about("Sorts a list, set or sorted set.")
    .flags(READONLY | DANGEROUS)
    .keys(&[READ])
    .keys_found_by(sort_ro_keys)
    .topics(TOPICS),
];
