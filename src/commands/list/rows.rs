//! The rows of the list commands.

use super::*;

pub const COMMANDS: &[Command] = &[
    command("LPUSH key element [element ...]", edit::lpush)
        .about("Prepends elements to a list.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[INSERT]),
    command("RPUSH key element [element ...]", edit::rpush)
        .about("Appends elements to a list.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[INSERT]),
    command("LPUSHX key element [element ...]", edit::lpushx)
        .about("Prepends elements to a list that exists.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[INSERT]),
    command("RPUSHX key element [element ...]", edit::rpushx)
        .about("Appends elements to a list that exists.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[INSERT]),
    command("LSET key index element", edit::lset)
        .about("Overwrites the element at an index.")
        .flags(WRITE | GROWS)
        .keys(&[UPDATE]),
    command("LINSERT key <BEFORE|AFTER> pivot element", edit::linsert)
        .about("Inserts an element next to another.")
        .flags(WRITE | GROWS)
        .keys(&[INSERT]),
    command("LREM key count element", edit::lrem)
        .about("Deletes elements that equal a value.")
        .flags(WRITE)
        .keys(&[DELETE]),
    command("LTRIM key start stop", edit::ltrim)
        .about("Deletes the elements outside a range.")
        .flags(WRITE)
        .keys(&[DELETE]),
    command("LLEN key", read::llen)
        .about("Counts a list's elements.")
        .flags(READONLY | FAST)
        .keys(&[INSPECT]),
    command("LINDEX key index", read::lindex)
        .about("Reads the element at an index.")
        .flags(READONLY)
        .keys(&[READ]),
    command("LRANGE key start stop", read::lrange)
        .about("Reads a range of elements.")
        .flags(READONLY)
        .keys(&[READ]),
    command("LPOS key element [RANK rank] [COUNT count] [MAXLEN length]", read::lpos)
        .about("Finds the indexes that hold a value.")
        .flags(READONLY)
        .keys(&[READ]),
    command("LPOP key [count]", pop::lpop)
        .about("Takes elements from the head of a list.")
        .flags(WRITE | FAST)
        .keys(&[READ | DELETE]),
    command("RPOP key [count]", pop::rpop)
        .about("Takes elements from the tail of a list.")
        .flags(WRITE | FAST)
        .keys(&[READ | DELETE]),
    command("LMPOP numkeys key [key ...] <LEFT|RIGHT> [COUNT count]", pop::lmpop)
        .about("Takes elements from the first of several lists that has any.")
        .flags(WRITE)
        .keys(&[READ | DELETE]),
    command("BLPOP key [key ...] timeout", pop::blpop)
        .about("Takes the head of the first of several lists that has one, or waits.")
        .flags(WRITE | BLOCKING)
        .keys(&[READ | DELETE]),
    command("BRPOP key [key ...] timeout", pop::brpop)
        .about("Takes the tail of the first of several lists that has one, or waits.")
        .flags(WRITE | BLOCKING)
        .keys(&[READ | DELETE]),
    command("BLMPOP timeout numkeys key [key ...] <LEFT|RIGHT> [COUNT count]", pop::blmpop)
        .about("Takes elements from the first of several lists that has any, or waits.")
        .flags(WRITE | BLOCKING)
        .keys(&[READ | DELETE]),
    command("LMOVE source destination <LEFT|RIGHT> <LEFT|RIGHT>", transfer::lmove)
        .about("Moves an element from an end of one list to an end of another.")
        .flags(WRITE | GROWS)
        .keys(&[READ | DELETE, INSERT]),
    command("RPOPLPUSH source destination", transfer::rpoplpush)
        .about("Moves the tail of one list to the head of another.")
        .flags(WRITE | GROWS)
        .keys(&[READ | DELETE, INSERT]),
    command("BLMOVE source destination <LEFT|RIGHT> <LEFT|RIGHT> timeout", transfer::blmove)
        .about("Moves an element from one list to another, or waits for one.")
        .flags(WRITE | GROWS | BLOCKING | MOVES)
        .keys(&[READ | DELETE, INSERT]),
    command("BRPOPLPUSH source destination timeout", transfer::brpoplpush)
        .about("Moves the tail of one list to the head of another, or waits for one.")
        .flags(WRITE | GROWS | BLOCKING | MOVES)
        .keys(&[READ | DELETE, INSERT]),
    command(
        "LMOVEM source destination <LEFT|RIGHT> <LEFT|RIGHT> \
         [<COUNT count|EXACTLY count> <OBO|BULK>]",
        batch::lmovem,
    )
    .about("Moves several elements to another list, one by one or keeping their order.")
    .flags(WRITE | GROWS)
    .keys(&[READ | DELETE, INSERT]),
    command(
        "BLMOVEM source destination <LEFT|RIGHT> <LEFT|RIGHT> timeout \
         [<COUNT count|EXACTLY count> <OBO|BULK>]",
        batch::blmovem,
    )
    .about("Moves several elements to another list, or waits until there are enough.")
    .flags(WRITE | GROWS | BLOCKING | MOVES)
    .keys(&[READ | DELETE, INSERT]),
];
