// BullMQ adds and runs jobs until the key `stop` exists, while its queue's slot moves.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { setTimeout: sleep } = require("node:timers/promises");
const { Queue, Worker } = require("bullmq");
const { Cluster } = require("ioredis");

test("each job runs once", async (t) => {
  const connection = new Cluster([process.env.SHERD_URL], {
    maxRedirections: 10_000,
    retryDelayOnTryAgain: 5,
    slotsRefreshTimeout: 60_000,
    redisOptions: { maxRetriesPerRequest: null },
  });
  const options = { connection, prefix: "{b}" };
  const [added, seen, errors] = [[], [], []];
  const queue = new Queue("jobs", options);
  const work = async (job) => seen.push(job.data.n);
  const worker = new Worker("jobs", work, { ...options, concurrency: 4, lockDuration: 600_000 });
  worker.on("error", (error) => errors.push(error));
  t.after(async () => {
    await Promise.all([worker.close(), queue.close()]);
    connection.disconnect();
  });
  while (!(await connection.exists("stop"))) {
    await queue.add("job", { n: added.length });
    added.push(added.length);
    while (added.length - seen.length > 20 && errors.length === 0) await sleep(1);
  }
  while ((await queue.getCompletedCount()) < added.length && errors.length === 0) await sleep(5);
  assert.deepEqual(errors, []);
  seen.sort((a, b) => a - b);
  assert.deepEqual(seen, added);
});
