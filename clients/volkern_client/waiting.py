"""When to try again, and when to look at a job again. The sync and async clients share it."""

import contextlib
import math
import random
import time

import httpx
from pydantic import BaseModel

import volkern_schema as schema
from volkern_client.errors import JobCancelled, ServerError, TransportError, TransportTimeout
from volkern_client.progress import Bar
from volkern_schema.jobs import ANSWERS

_TRANSIENT = (429, 502, 503, 504)
_OUTAGE_SECONDS = 120  # for a server to restart


def _is_transient(error: schema.VolkernError) -> bool:
    return isinstance(error, TransportError) or getattr(error, "status", 0) in _TRANSIENT


def pause(error: schema.VolkernError, attempt: int, retries: int) -> float:
    """The seconds to wait before trying a call again. It raises the error if that would only come
    again. Every call is safe to repeat."""
    never_sent = isinstance(error.__cause__, httpx.ConnectTimeout)
    too_slow = isinstance(error, TransportTimeout) and not never_sent
    if attempt >= retries or too_slow or not _is_transient(error):
        raise error
    asked = 0.0
    with contextlib.suppress(ValueError):
        asked = float(getattr(error, "retry_after", None) or 0)
    return min(max(0.2 * 2.0**attempt, asked), 30) * random.uniform(1, 1.3)


class JobPoller:
    """The state of one wait for a job: when to look again, and when to give up."""

    def __init__(self, job: schema.Job | str, timeout: float | None, bar: Bar) -> None:
        self.id, self._bar = job if isinstance(job, str) else job.id, bar
        self._start = self._heard = time.monotonic()
        self._end = self._start + (math.inf if timeout is None else timeout)

    def pause(self) -> float:
        if (now := time.monotonic()) >= self._end:
            raise TransportTimeout(f"Job {self.id} has not ended yet. It goes on: wait again.")
        return min(0.03 + (now - self._start) / 10, 1, self._end - now)

    def missed(self, error: schema.VolkernError) -> None:
        if not _is_transient(error) or time.monotonic() > self._heard + _OUTAGE_SECONDS:
            raise error

    def answer(self, job: schema.Job) -> BaseModel | None:
        self._heard = time.monotonic()
        self._bar.show(job.progress, job.estimate)
        if job.problem and job.problem.errors:
            raise schema.RequestError(job.problem.errors, job.problem.status)
        if job.problem:
            raise ServerError(job.problem)
        if job.ended and job.result is None:
            raise JobCancelled(f"Job {self.id} was cancelled.")
        return ANSWERS[job.kind].model_validate(job.result) if job.ended else None
