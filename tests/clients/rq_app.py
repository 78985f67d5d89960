"""Submits jobs to an RQ worker and checks the results."""

import os
import time
import unittest
from datetime import timedelta

from redis import Redis
from rq import Queue, Retry, Worker

PATIENCE_SECONDS = 45


class Jobs(unittest.TestCase):
    def setUp(self):
        self.queue = Queue(connection=Redis.from_url(os.environ["SHERD_URL"]))

    def wait_for(self, job, status):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while job.get_status() != status:
            self.assertLess(time.monotonic(), deadline, f"the job is still {job.get_status()}")
            time.sleep(0.02)
        return job

    def test_results_and_registries(self):
        jobs = [self.queue.enqueue("operator.mul", n, n) for n in range(5)]
        results = [self.wait_for(job, "finished").return_value() for job in jobs]
        self.assertEqual(results, [0, 1, 4, 9, 16])
        self.assertIn(jobs[0], self.queue.finished_job_registry)
        self.assertEqual(Worker.count(queue=self.queue), 1)

    def test_dependency(self):
        first = self.queue.enqueue("time.time")
        second = self.queue.enqueue("time.time", depends_on=first)
        self.assertGreater(self.wait_for(second, "finished").return_value(), first.return_value())

    def test_failure_after_retries(self):
        job = self.wait_for(self.queue.enqueue("operator.mod", 1, 0, retry=Retry(max=2)), "failed")
        job.refresh()
        self.assertEqual(job.retries_left, 0)
        self.assertIn("ZeroDivisionError", job.latest_result().exc_string)
        self.assertIn(job, self.queue.failed_job_registry)

    def test_scheduled_job(self):
        job = self.queue.enqueue_in(timedelta(seconds=1), "operator.add", 1, 2)
        self.assertEqual(self.wait_for(job, "finished").return_value(), 3)


if __name__ == "__main__":
    unittest.main()
