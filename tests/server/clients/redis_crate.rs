//! The `redis` crate, in both protocols.

use std::collections::HashMap;
use std::thread;

use redis::{Commands, Connection, RedisResult};

use super::{start_server, url_of};
use crate::support::PATIENCE;

fn in_both_protocols(test: impl Fn(&dyn Fn() -> Connection) -> RedisResult<()>) {
    for protocol in ["resp2", "resp3"] {
        let server = start_server();
        let url = format!("{}/3?protocol={protocol}", url_of(&server));
        let client = redis::Client::open(url).unwrap();
        let connect = || {
            let connection = client.get_connection().unwrap();
            connection.set_read_timeout(Some(PATIENCE)).unwrap();
            connection
        };
        test(&connect).unwrap_or_else(|error| panic!("{protocol}: {error}"));
    }
}

#[test]
fn replies_convert_to_rust_types() {
    in_both_protocols(|connect| {
        let mut db = connect();
        let (fields, ranking): (HashMap<String, u32>, Vec<(String, f64)>) = redis::pipe()
            .hset_multiple("hero", &[("level", 3), ("gold", 40)])
            .ignore()
            .zadd_multiple("scores", &[(2.5, "b"), (0.1, "a")])
            .ignore()
            .hgetall("hero")
            .zrange_withscores("scores", 0, -1)
            .query(&mut db)?;
        assert_eq!(fields, HashMap::from([("level".into(), 3), ("gold".into(), 40)]));
        assert_eq!(ranking, [("a".into(), 0.1), ("b".into(), 2.5)]);
        assert_eq!(db.get::<_, Option<String>>("missing")?, None);
        assert_eq!(db.get::<_, String>("hero").unwrap_err().code(), Some("WRONGTYPE"));
        let mut keys = db.scan::<String>()?.collect::<RedisResult<Vec<_>>>()?;
        keys.sort();
        assert_eq!(keys, ["hero", "scores"]);
        Ok(())
    });
}

fn increment_optimistically(db: &mut Connection) {
    let _: (u32,) = redis::transaction(db, &["counter"], |db, pipe| {
        let count = db.get::<_, Option<u32>>("counter")?.unwrap_or(0) + 1;
        pipe.set("counter", count).ignore().rpush("log", count).query(db)
    })
    .unwrap();
}

#[test]
fn watched_transactions_lose_no_update() {
    in_both_protocols(|connect| {
        thread::scope(|scope| {
            for mut db in [connect(), connect(), connect()] {
                scope.spawn(move || (0..20).for_each(|_| increment_optimistically(&mut db)));
            }
        });
        assert_eq!(connect().get::<_, u32>("counter")?, 60);
        assert_eq!(connect().lrange::<_, Vec<u32>>("log", 0, -1)?, Vec::from_iter(1..=60));
        Ok(())
    });
}

#[test]
fn a_subscriber_gets_a_message() {
    in_both_protocols(|connect| {
        let mut listener = connect();
        let mut subscriber = listener.as_pubsub();
        subscriber.psubscribe("news.*")?;
        assert_eq!(connect().publish::<_, _, u32>("news.tech", "hello")?, 1);
        let message = subscriber.get_message()?;
        assert_eq!(message.get_channel_name(), "news.tech");
        assert_eq!(message.get_payload::<String>()?, "hello");
        Ok(())
    });
}
