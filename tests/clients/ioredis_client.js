// ioredis against the server at SHERD_URL.

const assert = require("node:assert/strict");
const { once } = require("node:events");
const { test } = require("node:test");
const Redis = require("ioredis");

const url = new URL(process.env.SHERD_URL).href;

function connect(t, options = {}) {
  const db = new Redis(url, options);
  t.after(() => db.disconnect());
  return db;
}

test("binary values and hashes come back whole", async (t) => {
  const db = connect(t);
  const bytes = Buffer.from([0, 255, 13, 10]);
  await db.set(bytes, bytes);
  assert.deepEqual(await db.getBuffer(bytes), bytes);
  await db.hset("hero", { name: "Ada", gold: 1 });
  assert.deepEqual(await db.hgetall("hero"), { name: "Ada", gold: "1" });
});

test("automatic pipelines keep their order, and a scan finds every key", async (t) => {
  const db = connect(t, { enableAutoPipelining: true, db: 2 });
  const numbers = [...Array(500).keys()];
  assert.deepEqual(await Promise.all(numbers.map((n) => db.incrby(`key:${n}`, n))), numbers);
  const keys = new Set((await db.scanStream().toArray()).flat());
  assert.deepEqual(keys, new Set(numbers.map((n) => `key:${n}`)));
});

test("a transaction reports each command's own result", async (t) => {
  const results = await connect(t).multi().set("text", "a").incr("text").sadd("set", 1, 2).exec();
  assert.deepEqual(results[0], [null, "OK"]);
  assert.match(results[1][0].message, /not an integer/);
  assert.deepEqual(results[2], [null, 2]);
});

test("a script pushes to a key whose name it reads", async (t) => {
  const db = connect(t);
  const lua = "return redis.call('RPUSH', redis.call('GET', KEYS[1]), ARGV[1])";
  db.defineCommand("route", { numberOfKeys: 1, lua });
  await db.set("route", "inbox");
  const moved = connect(t).blmove("inbox", "working", "LEFT", "RIGHT", 30);
  assert.equal(await db.route("route", "job"), 1);
  assert.equal(await moved, "job");
  assert.deepEqual(await db.lrange("working", 0, -1), ["job"]);
});

test("a subscriber gets a message", async (t) => {
  const subscriber = connect(t);
  await subscriber.subscribe("news");
  const message = once(subscriber, "message");
  assert.equal(await connect(t).publish("news", "hello"), 1);
  assert.deepEqual(await message, ["news", "hello"]);
});
