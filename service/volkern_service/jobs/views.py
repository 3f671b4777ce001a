"""A job's state as JSON, written around an outcome that may be too large to hold."""

from collections.abc import AsyncIterator
from typing import NamedTuple

import orjson

from volkern_service.jobs.records import Outcome
from volkern_service.jobs.runner import Jobs

_HOLE = b"\0"  # where the outcome goes. JSON itself never holds this byte


class View(NamedTuple):
    start: bytes
    outcome: Outcome | None
    end: bytes
    ended: bool

    @property
    def size(self) -> int:
        return len(self.start) + (self.outcome.size if self.outcome else 0) + len(self.end)

    async def parts(self, before: bytes = b"", after: bytes = b"") -> AsyncIterator[bytes]:
        """The first part holds the start of the outcome, so a store that cannot be read is found
        out before anything is sent."""
        unsent = before + self.start
        if self.outcome:
            async for part in self.outcome.parts:
                yield unsent + part
                unsent = b""
        yield unsent + self.end + after


async def view(jobs: Jobs, job: str, owner: str) -> View:
    running = jobs.progress(job)  # first, since it may end while its row is read
    row = await jobs.records.row(job, owner)
    running = (jobs.progress(job) or running) if row.status == "queued" else None
    shown = {
        "id": row.id,
        "kind": row.kind,
        "status": "running" if running else row.status,
        "progress": min(float(running.share), 0.99) if running else float(row.status == "done"),
        "estimate": running.estimate if running else None,
        "result": None,
        "problem": None,
        "expires": row.expires,
    }
    outcome = await jobs.records.outcome(job) if row.status in ("done", "failed") else None
    if outcome and outcome.size:
        shown["result" if row.status == "done" else "problem"] = orjson.Fragment(_HOLE)
    start, _, end = orjson.dumps(shown).partition(_HOLE)
    return View(start, outcome, end, row.status != "queued")
