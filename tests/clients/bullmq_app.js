// BullMQ against the server at SHERD_URL.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { setTimeout: sleep } = require("node:timers/promises");
const { FlowProducer, Queue, QueueEvents, Worker } = require("bullmq");

const { hostname, port } = new URL(process.env.SHERD_URL);
const connection = { host: hostname, port: Number(port) };
const prefix = process.argv[2] ?? "bull";
const PATIENCE_MS = 30_000;

async function open(t, name) {
  const queue = new Queue(name, { connection, prefix });
  const events = new QueueEvents(name, { connection, prefix, lastEventId: "0" });
  const parts = [queue, events];
  t.after(() => Promise.all(parts.map((part) => part.close())));
  await events.waitUntilReady();
  return {
    queue,
    work: (run, options) => parts.push(new Worker(name, run, { connection, prefix, ...options })),
    result: (job) => job.waitUntilFinished(events, PATIENCE_MS),
  };
}

test("a delayed job waits for its time", async (t) => {
  const { queue, work, result } = await open(t, "delayed");
  const job = await queue.add("later", {}, { delay: 500 });
  assert.equal(await job.getState(), "delayed");
  work(async () => Date.now());
  assert.ok((await result(job)) >= job.timestamp + 500);
});

test("jobs run in order of priority", async (t) => {
  const { queue, work, result } = await open(t, "prioritised");
  const jobs = await queue.addBulk(
    [5, 1, 4, 2, 3].map((priority) => ({ name: "job", data: { priority }, opts: { priority } })),
  );
  const order = [];
  work(async (job) => order.push(job.data.priority));
  await Promise.all(jobs.map(result));
  assert.deepEqual(order, [1, 2, 3, 4, 5]);
});

test("a failing job is retried until it succeeds or has no attempts left", async (t) => {
  const { queue, work, result } = await open(t, "retried");
  work(async (job) => {
    if (job.attemptsMade < 2) throw new Error("not yet");
    return job.attemptsMade + 1;
  });
  const backoff = { type: "exponential", delay: 20 };
  assert.equal(await result(await queue.add("lucky", {}, { attempts: 3, backoff })), 3);
  await assert.rejects(result(await queue.add("unlucky", {}, { attempts: 2 })), /not yet/);
  assert.deepEqual(await queue.getJobCounts("completed", "failed"), { completed: 1, failed: 1 });
});

test("competing workers run each job once", async (t) => {
  const { queue, work, result } = await open(t, "shared");
  const numbers = [...Array(100).keys()];
  const seen = [];
  for (const name of ["a", "b"]) {
    work(async (job) => seen.push(job.data.n), { name, concurrency: 4 });
  }
  const jobs = await queue.addBulk(numbers.map((n) => ({ name: "job", data: { n } })));
  for (const job of jobs) await result(job);
  seen.sort((a, b) => a - b);
  assert.deepEqual(seen, numbers);
  // One may have done them all before the other has connected.
  while ((await queue.getWorkersCount()) !== 2) await sleep(10);
});

test("a parent job gets its children's results", async (t) => {
  const { work, result } = await open(t, "flow");
  const producer = new FlowProducer({ connection, prefix });
  t.after(() => producer.close());
  work(async (job) => job.data.n ?? Object.values(await job.getChildrenValues()).sort());
  const children = [1, 2, 3].map((n) => ({ name: "child", queueName: "flow", data: { n } }));
  const { job } = await producer.add({ name: "parent", queueName: "flow", data: {}, children });
  assert.deepEqual(await result(job), [1, 2, 3]);
});
