"""redis-py's cluster client counts and queues until the key `stop` exists, while slots move."""

import os
from collections import Counter

from redis.cluster import RedisCluster

db = RedisCluster.from_url(os.environ["SHERD_URL"], decode_responses=True)
# Its default of 16 redirections for a command is soon used up by slots that never rest.
db.RedisClusterRequestTTL = 10_000
counts = Counter()
turns = 0
while not db.exists("stop"):
    keys = [f"{{{tag}}}count:{(turns + n) % 50}" for tag in "bf" for n in range(3)]
    counts.update(keys)
    assert db.incr(keys[0]) == counts[keys[0]]
    pipeline = db.pipeline()
    for key in keys[1:]:
        pipeline.incr(key)
    assert pipeline.execute() == [counts[key] for key in keys[1:]]
    turns += 1
    assert db.eval("return redis.call('RPUSH', KEYS[1], ARGV[1])", 1, "{b}list", turns) == turns

assert {key: int(db.get(key)) for key in counts} == counts
assert db.lrange("{b}list", 0, -1) == [str(turn + 1) for turn in range(turns)]
