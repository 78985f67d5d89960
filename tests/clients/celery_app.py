"""Tasks for a Celery worker. Run as a program, it submits them and checks the results."""

import os
import time
import unittest

from celery import Celery, chord

app = Celery("celery_app", broker=os.environ["SHERD_URL"], backend=os.environ["SHERD_URL"])
PATIENCE_SECONDS = 45


@app.task
def add(a, b):
    return a + b


@app.task
def total(numbers):
    return sum(numbers)


@app.task
def divide(a, b):
    return a / b


@app.task(bind=True)
def succeed_at_third_attempt(task):
    if task.request.retries < 2:
        raise task.retry(countdown=0)
    return task.request.retries + 1


@app.task
def now():
    return time.time()


class Results(unittest.TestCase):
    def test_chain(self):
        self.assertEqual((add.s(1, 2) | add.s(4))().get(PATIENCE_SECONDS), 7)

    def test_chord(self):
        result = chord(add.s(n, n) for n in range(50))(total.s())
        self.assertEqual(result.get(PATIENCE_SECONDS), 2450)

    def test_countdown(self):
        due = time.time() + 0.5
        self.assertGreaterEqual(now.apply_async(countdown=0.5).get(PATIENCE_SECONDS), due)

    def test_failure(self):
        with self.assertRaises(ZeroDivisionError):
            divide.delay(1, 0).get(PATIENCE_SECONDS)

    def test_remote_control(self):
        replies = app.control.ping(timeout=PATIENCE_SECONDS, limit=1)
        self.assertEqual([list(reply.values()) for reply in replies], [[{"ok": "pong"}]])

    def test_retry(self):
        self.assertEqual(succeed_at_third_attempt.delay().get(PATIENCE_SECONDS), 3)


if __name__ == "__main__":
    unittest.main()
