"""redis-py's cluster client, given one of two nodes as SHERD_URL. The argument is the protocol."""

import os
import sys
import unittest

from redis.cluster import RedisCluster

PROTOCOL = int(sys.argv[1])


class Cluster(unittest.TestCase):
    def setUp(self):
        url = os.environ["SHERD_URL"]
        self.db = RedisCluster.from_url(url, protocol=PROTOCOL, decode_responses=True)
        self.addCleanup(self.db.close)
        self.db.flushall(target_nodes=RedisCluster.PRIMARIES)

    def test_both_nodes_are_found(self):
        self.assertEqual((len(self.db.get_primaries()), len(self.db.get_replicas())), (1, 1))
        self.assertEqual(len(self.db.cluster_nodes()), 2)
        self.assertEqual(self.db.cluster_info()["cluster_state"], "ok")

    def test_slots_are_the_clients_own(self):
        for key in ["a", "{a}b", "{}a", "a{b", "a}{b}", "{{a}}", "é"]:
            self.assertEqual(self.db.cluster_keyslot(key), self.db.keyslot(key))

    def test_a_pipeline_spans_slots(self):
        pipeline = self.db.pipeline()
        for n in range(100):
            pipeline.incrby(f"key:{n}", n)
        self.assertEqual(pipeline.execute(), list(range(100)))
        self.assertEqual(len(set(self.db.scan_iter())), 100)
        self.assertEqual(self.db.eval("return redis.call('GET', KEYS[1])", 1, "key:7"), "7")


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
