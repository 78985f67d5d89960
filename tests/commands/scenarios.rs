//! What applications do with lists, hashes and sorted sets, end to end.

use std::thread;

use crate::support::{dataset, for_each_placement};

#[test]
fn a_capped_timeline_keeps_its_newest_posts() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        for post in 0..300 {
            let replies = client.pipeline([
                format!("LPUSH {p}timeline post:{post}"),
                format!("LTRIM {p}timeline 0 99"),
                format!("EXPIRE {p}timeline 3600"),
            ]);
            replies[0].is(post.min(100) + 1);
            replies[1].is_ok();
            replies[2].is(1);
        }
        let newest: Vec<_> = (200..300).rev().map(|post| format!("post:{post}")).collect();
        client.call(format!("LRANGE {p}timeline 0 -1")).is(newest);
        assert!((3000..=3600).contains(&client.call(format!("TTL {p}timeline")).int()));

        client.call(format!("PEXPIRE {p}timeline 1")).is(1);
        crate::support::wait_until("the timeline to expire", || dataset_is_empty(&mut client));
    });
}

/// DBSIZE touches no key, so only active expiry can bring it to zero.
fn dataset_is_empty(client: &mut crate::support::Client) -> bool {
    client.call("DBSIZE").int() == 0 && dataset(client).is_empty()
}

#[test]
fn a_stack_of_recent_pages_has_no_duplicates() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let visits = [("a", 0), ("b", 0), ("c", 0), ("a", 1), ("d", 0), ("c", 1), ("c", 1)];
        for (page, seen) in visits {
            client.call(format!("LREM {p}recent 0 {page}")).is(seen);
            client.call(format!("LPUSH {p}recent {page}"));
        }
        for page in ["c", "d", "a", "b"] {
            client.call(format!("LPOP {p}recent")).is(page);
        }
        client.call(format!("EXISTS {p}recent")).is(0);
    });
}

#[test]
fn a_leaderboard_ranks_players_and_weighs_weeks() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("ZADD {p}week1 100 red 80 green 60 blue")).is(3);
        client.call(format!("ZADD {p}week2 10 red 50 blue 45 gold")).is(3);
        client.call(format!("ZINCRBY {p}week2 2.5 blue")).is("52.5");
        client.call(format!("ZADD {p}week1 GT CH 70 green 61 blue")).is(1);
        client.call(format!("ZREVRANK {p}week1 green")).is(1);
        client.call(format!("ZRANK {p}week2 green")).is_nil();

        client.call(format!("ZUNIONSTORE {p}season 2 {p}week1 {p}week2 WEIGHTS 1 2")).is(4);
        let top = client.call(format!("ZRANGE {p}season 0 2 REV WITHSCORES"));
        top.is(["blue", "166", "red", "120", "gold", "90"]);
        client.call(format!("ZREVRANK {p}season green")).is(3);
        client.call(format!("ZCOUNT {p}season (90 +inf")).is(2);
    });
}

#[test]
fn autocomplete_pages_through_a_prefix() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let letters = || 'a'..='z';
        let words = letters().flat_map(|a| letters().map(move |b| format!("{a}{b}x")));
        for reply in client.pipeline(words.rev().map(|word| format!("ZADD {p}words 0 {word}"))) {
            reply.is(1);
        }
        client.call(format!("ZRANGE {p}words [m (n BYLEX LIMIT 0 3")).is(["max", "mbx", "mcx"]);
        client.call(format!("ZRANGE {p}words [m (n BYLEX LIMIT 24 3")).is(["myx", "mzx"]);
        client.call(format!("ZRANGE {p}words (n [m BYLEX REV LIMIT 0 1")).is(["mzx"]);
        client.call(format!("ZLEXCOUNT {p}words [m (n")).is(26);
        let key = format!("{p}words");
        client.call([b"ZRANGEBYLEX", key.as_bytes(), b"[qu", b"[qu\xff"]).is(["qux"]);
    });
}

#[test]
fn a_character_counts_every_concurrent_hit() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("HSET {p}hero name knight health 5000 gold 0")).is(3);
        thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    let mut player = server.client();
                    for _ in 0..100 {
                        let hit = format!("HINCRBY {p}hero health -3");
                        player.pipeline([hit, format!("HINCRBY {p}hero gold 2")]);
                    }
                });
            }
        });
        let hero = client.call(format!("HGETALL {p}hero"));
        hero.is(["name", "knight", "health", "2600", "gold", "1600"]);
    });
}
