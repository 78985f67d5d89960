// ioredis's cluster client, given one of two nodes as SHERD_URL.

const assert = require("node:assert/strict");
const { once } = require("node:events");
const { test } = require("node:test");
const { Cluster } = require("ioredis");

const url = new URL(process.env.SHERD_URL).href;

async function connect(t, options = {}) {
  const db = new Cluster([url], { slotsRefreshTimeout: 30000, ...options });
  t.after(() => db.disconnect());
  await once(db, "ready");
  return db;
}

test("a command spans slots, and the replica serves reads", async (t) => {
  const db = await connect(t, { scaleReads: "slave" });
  assert.deepEqual([db.nodes("master").length, db.nodes("slave").length], [1, 1]);
  await db.mset("a", 1, "b", 2);
  assert.equal(await db.nodes("master")[0].wait(1, 0), 1);
  assert.deepEqual(await db.mget("a", "b"), ["1", "2"]);
});

test("a shard channel's subscriber gets a message", async (t) => {
  const [subscriber, db] = [await connect(t, { shardedSubscribers: true }), await connect(t)];
  await subscriber.ssubscribe("news");
  const message = once(subscriber, "smessage");
  await db.spublish("news", "hello");
  assert.deepEqual((await message).slice(0, 2), ["news", "hello"]);
});
