// ioredis's cluster client counts and queues until the key `stop` exists, while slots move.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { Cluster } = require("ioredis");

function connect(t) {
  const options = { maxRedirections: 10_000, slotsRefreshTimeout: 60_000 };
  const db = new Cluster([process.env.SHERD_URL], options);
  t.after(() => db.disconnect());
  return db;
}

test("every increment counts once, and a waiting consumer gets every element", async (t) => {
  const [db, consumer] = [connect(t), connect(t)];
  const keys = [...Array(20).keys()].map((n) => `{${"bf"[n % 2]}}count:${n}`);
  let turns = 0;
  while (!(await db.exists("stop"))) {
    turns += 1;
    const popped = consumer.blpop("{b}queue", 0);
    const counts = await Promise.all(keys.map((key) => db.incr(key)));
    assert.deepEqual(new Set(counts), new Set([turns]));
    await db.rpush("{b}queue", turns);
    assert.deepEqual(await popped, ["{b}queue", String(turns)]);
  }
  for (const key of keys) assert.equal(await db.get(key), String(turns));
});
