"""redis-py against the server at SHERD_URL. The argument is the protocol, 2 or 3."""

import os
import sys
import time
import unittest
from concurrent.futures import ThreadPoolExecutor

import redis
from redis.cache import CacheConfig

PROTOCOL = int(sys.argv[1])


class RedisPy(unittest.TestCase):
    def setUp(self):
        url = os.environ["SHERD_URL"]
        self.db = redis.Redis.from_url(url, protocol=PROTOCOL, decode_responses=True)
        self.addCleanup(self.db.close)
        self.db.flushall()

    def test_introspection_parses(self):
        self.db.set("key", 1, ex=100)
        self.assertEqual(int(self.db.client_info()["resp"]), PROTOCOL)
        self.assertIn("redis-py", self.db.client_list()[0]["lib-name"])
        self.assertEqual(self.db.info()["db0"]["expires"], 1)
        self.assertEqual(self.db.config_get("databases"), {"databases": "16"})
        self.assertEqual(self.db.command()["mset"]["step_count"], 2)

    def test_collections(self):
        self.db.hset("hero", mapping={"name": "Ada", "gold": 1})
        self.assertEqual(self.db.hincrbyfloat("hero", "gold", 0.5), 1.5)
        self.assertEqual(self.db.hgetall("hero"), {"name": "Ada", "gold": "1.5"})
        self.assertEqual(self.db.hexpire("hero", 100, "gold", "missing"), [1, -2])
        self.db.sadd("tags", "a", "b")
        self.assertEqual(set(self.db.smembers("tags")), {"a", "b"})
        self.db.zadd("scores", {"a": 0.25, "c": 3})
        self.assertEqual(self.db.zunionstore("total", {"scores": 2, "tags": 1}), 3)
        ranking = self.db.zrange("total", 0, -1, withscores=True)
        self.assertEqual([tuple(row) for row in ranking], [("b", 1), ("a", 1.5), ("c", 6)])
        with self.assertRaisesRegex(redis.ResponseError, "WRONGTYPE"):
            self.db.lpush("hero", 1)

    def test_pipeline_and_scan(self):
        pipeline = self.db.pipeline(transaction=False)
        for n in range(500):
            pipeline.incrby(f"key:{n}", n)
        self.assertEqual(pipeline.execute(), list(range(500)))
        self.assertEqual(set(self.db.scan_iter("key:*")), {f"key:{n}" for n in range(500)})

    def test_a_watched_key_aborts_a_transaction(self):
        with self.db.pipeline() as pipeline:
            pipeline.watch("balance")
            self.db.set("balance", 5)
            pipeline.multi()
            with self.assertRaises(redis.WatchError):
                pipeline.set("balance", 0).execute()
        self.assertEqual(self.db.pipeline().incr("balance").rpush("log", 1).execute(), [6, 1])

    def test_a_lock_excludes(self):
        def increment(_):
            with self.db.lock("lock", timeout=30, sleep=0.001):
                self.db.set("count", int(self.db.get("count") or 0) + 1)

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(increment, range(40)))
        self.assertEqual(self.db.get("count"), "40")

    def test_blocking_pop(self):
        self.assertIsNone(self.db.blpop("jobs", timeout=0.01))
        with ThreadPoolExecutor(1) as pool:
            popped = pool.submit(self.db.blpop, ["urgent", "jobs"], timeout=30)
            self.db.rpush("jobs", "first")
            self.assertEqual(tuple(popped.result()), ("jobs", "first"))

    def test_publish_and_subscribe(self):
        with self.db.pubsub() as subscriber:
            subscriber.psubscribe("news.*")
            self.assertEqual(subscriber.get_message(timeout=30)["type"], "psubscribe")
            self.assertEqual(self.db.publish("news.tech", "hello"), 1)
            message = subscriber.get_message(timeout=30)
            self.assertEqual((message["channel"], message["data"]), ("news.tech", "hello"))

    def test_client_side_cache(self):
        if self.db.info()["redis_version"] < "7.4":
            self.skipTest("redis-py offers its cache only to a server that reports 7.4")
        caching = redis.Redis.from_url(
            os.environ["SHERD_URL"], protocol=3, decode_responses=True, cache_config=CacheConfig()
        )
        self.addCleanup(caching.close)
        for n in range(20):
            self.db.set("price", n)
            deadline = time.monotonic() + 30
            while caching.get("price") != str(n):
                self.assertLess(time.monotonic(), deadline)
        hits = self.db.info("stats")["keyspace_hits"]
        self.assertEqual([caching.get("price") for _ in range(10)], ["19"] * 10)
        self.assertEqual(self.db.info("stats")["keyspace_hits"], hits)

    def test_consumer_group(self):
        self.db.xgroup_create("events", "workers", mkstream=True)
        entry = self.db.xadd("events", {"n": 1})
        self.assertTrue(self.db.xreadgroup("workers", "first", {"events": ">"}))
        self.assertEqual(self.db.xpending("events", "workers")["pending"], 1)
        claimed = self.db.xclaim("events", "workers", "second", 0, [entry])
        self.assertEqual(claimed, [(entry, {"n": "1"})])
        self.assertEqual(self.db.xack("events", "workers", entry), 1)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
