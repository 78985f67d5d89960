//! The rows of the sorted-set commands.

use super::*;

pub const COMMANDS: &[Command] = &[
    command("ZADD key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]", zadd)
        .about("Adds members, or changes their scores.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[UPDATE])
        .member(-1),
    command("ZINCRBY key increment member", zincrby)
        .about("Adds to a member's score.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[READ | UPDATE])
        .member(3),
    command("ZREM key member [member ...]", zrem)
        .about("Removes members.")
        .flags(WRITE | FAST)
        .keys(&[DELETE])
        .member(2),
    command("ZCARD key", zcard)
        .about("Counts the members.")
        .flags(READONLY | FAST)
        .keys(&[INSPECT]),
    command("ZSCORE key member", zscore)
        .about("Gives a member's score.")
        .flags(READONLY | FAST)
        .keys(&[READ])
        .member(2),
    command("ZMSCORE key member [member ...]", zmscore)
        .about("Gives the scores of several members.")
        .flags(READONLY | FAST)
        .keys(&[READ])
        .member(2),
    command("ZRANK key member [WITHSCORE]", zrank)
        .about("Gives a member's position from the lowest score.")
        .flags(READONLY | FAST)
        .keys(&[READ])
        .member(2),
    command("ZREVRANK key member [WITHSCORE]", zrevrank)
        .about("Gives a member's position from the highest score.")
        .flags(READONLY | FAST)
        .keys(&[READ])
        .member(2),
    command(
        "ZRANGE key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
        zrange,
    )
    .about("Lists a range of ranks, scores or names.")
    .flags(READONLY)
    .keys(&[READ]),
    command("ZREVRANGE key start stop [WITHSCORES]", zrevrange)
        .about("Lists a range of ranks, highest first.")
        .flags(READONLY)
        .keys(&[READ]),
    command("ZRANGEBYSCORE key min max [WITHSCORES] [LIMIT offset count]", zrangebyscore)
        .about("Lists a range of scores.")
        .flags(READONLY)
        .keys(&[READ]),
    command("ZREVRANGEBYSCORE key max min [WITHSCORES] [LIMIT offset count]", zrevrangebyscore)
        .about("Lists a range of scores, highest first.")
        .flags(READONLY)
        .keys(&[READ]),
    command("ZRANGEBYLEX key min max [LIMIT offset count]", zrangebylex)
        .about("Lists a range of names.")
        .flags(READONLY)
        .keys(&[READ]),
    command("ZREVRANGEBYLEX key max min [LIMIT offset count]", zrevrangebylex)
        .about("Lists a range of names, last first.")
        .flags(READONLY)
        .keys(&[READ]),
    command(
        "ZRANGESTORE destination source min max [BYSCORE|BYLEX] [REV] [LIMIT offset count]",
        zrangestore,
    )
    .about("Copies a range to a key.")
    .flags(WRITE | GROWS)
    .keys(&[OVERWRITE, READ]),
    command("ZCOUNT key min max", zcount)
        .about("Counts a range of scores.")
        .flags(READONLY | FAST)
        .keys(&[READ]),
    command("ZLEXCOUNT key min max", zlexcount)
        .about("Counts a range of names.")
        .flags(READONLY | FAST)
        .keys(&[READ]),
    command("ZREMRANGEBYRANK key start stop", zremrangebyrank)
        .about("Removes a range of ranks.")
        .flags(WRITE)
        .keys(&[DELETE]),
    command("ZREMRANGEBYSCORE key min max", zremrangebyscore)
        .about("Removes a range of scores.")
        .flags(WRITE)
        .keys(&[DELETE]),
    command("ZREMRANGEBYLEX key min max", zremrangebylex)
        .about("Removes a range of names.")
        .flags(WRITE)
        .keys(&[DELETE]),
    command("ZPOPMIN key [count]", zpopmin)
        .about("Takes the members with the lowest scores.")
        .flags(WRITE | FAST)
        .keys(&[READ | DELETE]),
    command("ZPOPMAX key [count]", zpopmax)
        .about("Takes the members with the highest scores.")
        .flags(WRITE | FAST)
        .keys(&[READ | DELETE]),
    command("ZMPOP numkeys key [key ...] <MIN|MAX> [COUNT count]", zmpop)
        .about("Takes members from the first sorted set that has any.")
        .flags(WRITE)
        .keys(&[READ | DELETE]),
    command("BZPOPMIN key [key ...] timeout", bzpopmin)
        .about("Takes the lowest member, waiting for one.")
        .flags(WRITE | BLOCKING | FAST)
        .keys(&[READ | DELETE]),
    command("BZPOPMAX key [key ...] timeout", bzpopmax)
        .about("Takes the highest member, waiting for one.")
        .flags(WRITE | BLOCKING | FAST)
        .keys(&[READ | DELETE]),
    command("BZMPOP timeout numkeys key [key ...] <MIN|MAX> [COUNT count]", bzmpop)
        .about("Takes members from one of several sorted sets, waiting for some.")
        .flags(WRITE | BLOCKING)
        .keys(&[READ | DELETE]),
    command("ZMOVE source destination <MIN|MAX|BYSCORE min max> [COUNT count]", transfer::zmove)
        .about("Moves the members at one end, or a range of scores, to another sorted set.")
        .flags(WRITE | GROWS)
        .keys(&[READ | DELETE, UPDATE]),
    command("BZMOVE source destination <MIN|MAX> timeout [COUNT count]", transfer::bzmove)
        .about("Moves the members at one end to another sorted set, waiting for some.")
        .flags(WRITE | GROWS | BLOCKING | MOVES)
        .keys(&[READ | DELETE, UPDATE]),
    command(
        "ZMOVEMEMBER source destination [NX|XX] MEMBERS nummembers member [member ...]",
        transfer::zmovemember,
    )
    .about("Moves members by name to another sorted set.")
    .flags(WRITE | GROWS)
    .keys(&[READ | DELETE, UPDATE]),
    command("ZRANDMEMBER key [count [WITHSCORES]]", zrandmember)
        .about("Picks members at random.")
        .flags(READONLY)
        .keys(&[READ]),
    command("ZSCAN key cursor [MATCH pattern] [COUNT count] [NOSCORES]", zscan)
        .about("Lists members and scores a few at a time.")
        .flags(READONLY)
        .keys(&[READ]),
    command(
        "ZUNION numkeys key [key ...] [WEIGHTS weight [weight ...]] \
         [AGGREGATE <SUM|MIN|MAX|COUNT>] [WITHSCORES]",
        zunion,
    )
    .about("Lists the members that are in any input.")
    .flags(READONLY)
    .keys(&[READ]),
    command(
        "ZINTER numkeys key [key ...] [WEIGHTS weight [weight ...]] \
         [AGGREGATE <SUM|MIN|MAX|COUNT>] [WITHSCORES]",
        zinter,
    )
    .about("Lists the members that are in every input.")
    .flags(READONLY)
    .keys(&[READ]),
    command("ZDIFF numkeys key [key ...] [WITHSCORES]", zdiff)
        .about("Lists the members that only the first input has.")
        .flags(READONLY)
        .keys(&[READ]),
    command(
        "ZUNIONSTORE destination numkeys key [key ...] [WEIGHTS weight [weight ...]] \
         [AGGREGATE <SUM|MIN|MAX|COUNT>]",
        zunionstore,
    )
    .about("Stores the members that are in any input.")
    .flags(WRITE | GROWS)
    .keys(&[OVERWRITE, READ]),
    command(
        "ZINTERSTORE destination numkeys key [key ...] [WEIGHTS weight [weight ...]] \
         [AGGREGATE <SUM|MIN|MAX|COUNT>]",
        zinterstore,
    )
    .about("Stores the members that are in every input.")
    .flags(WRITE | GROWS)
    .keys(&[OVERWRITE, READ]),
    command("ZDIFFSTORE destination numkeys key [key ...]", zdiffstore)
        .about("Stores the members that only the first input has.")
        .flags(WRITE | GROWS)
        .keys(&[OVERWRITE, READ]),
    command("ZINTERCARD numkeys key [key ...] [LIMIT limit]", zintercard)
        .about("Counts the members that are in every input.")
        .flags(READONLY)
        .keys(&[READ]),
];
