"""The job store as the event loop uses it, with the endings that the store has not yet taken."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from volkern_service import faults
from volkern_service.faults import Refused
from volkern_service.jobs.store import Part, Row, Store
from volkern_service.settings import Settings
from volkern_service.spool import Answer

Result = TypeVar("Result")
_MOST_UNSAVED = 100


class Ending(NamedTuple):
    status: str
    expires: float
    outcome: Answer


class Outcome(NamedTuple):
    size: int
    parts: AsyncIterator[bytes]


class Records:
    def __init__(self, settings: Settings) -> None:
        self.store = Store(settings.folder, settings.max_data_bytes)
        self._most_unsaved_bytes = settings.max_spool_bytes // 2
        self._reader, self._writer = ThreadPoolExecutor(1, "read"), ThreadPoolExecutor(1, "write")
        self._unsaved: dict[str, Ending] = {}
        """The endings that the store has not taken. They are served from the spool, and saved when
        the store can take them."""
        self._saving = asyncio.Lock()
        self._unreadable: dict[str, str] = {}
        """Why outcomes broke off, so that the next reader is told before it is sent any."""

    async def read(self, method: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.wrap_future(self._reader.submit(method, *arguments))

    async def write(self, method: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.wrap_future(self._writer.submit(method, *arguments))

    async def close(self) -> None:
        await self.tidy()
        await self.write(self.store.close)
        self._reader.shutdown()
        self._writer.shutdown()

    @property
    def fault(self) -> str | None:
        """Why no job should be started."""
        size = sum(ending.outcome.size for ending in self._unsaved.values())
        if not self.store.fault and (
            size > self._most_unsaved_bytes or len(self._unsaved) >= _MOST_UNSAVED
        ):
            return (
                "Results wait for room in the job store, so no more jobs start. Make room on its "
                "disk, raise VOLKERN_MAX_DATA_BYTES, or wait for old jobs to expire."
            )
        return self.store.fault

    async def row(self, job: str, owner: str) -> Row:
        ending = self._unsaved.get(job)  # first, since it may be saved while the row is read
        if not (row := await self.read(self.store.get, job, owner)):
            raise Refused(404, "There is no such job. It may have expired.")
        if row.status == "queued" and (ending := ending or self._unsaved.get(job)):
            return row._replace(status=ending.status, expires=ending.expires)
        return row

    async def end(self, job: str, ending: Ending) -> None:
        """A job counts as ended only once the store has taken it, or refused to."""
        if not await self._save(job, ending):
            self._unsaved[job] = ending

    async def tidy(self) -> None:
        """Deletes what has expired, and saves what waits. It also shows whether a lock is over."""
        async with self._saving:
            await self.write(self.store.expire)
            for job, ending in list(self._unsaved.items()):
                if await self._save(job, ending):
                    del self._unsaved[job]

    async def _save(self, job: str, ending: Ending) -> bool:
        status, expires, outcome = ending
        # Past its expiry a result is dropped, so that one that never fits does not stay for ever.
        kept = (outcome.held(), outcome.size) if expires > time.time() else ()
        with contextlib.suppress(Refused, OSError):
            await self.write(self.store.end, job, status, expires, *kept)
            outcome.close()
            return True
        return False

    async def outcome(self, job: str) -> Outcome:
        async def spooled(held: Iterator[bytes]) -> AsyncIterator[bytes]:
            while part := await asyncio.to_thread(next, held, b""):
                yield part

        async def stored(parts: list[Part]) -> AsyncIterator[bytes]:
            try:
                for part in parts:
                    yield await self.read(self.store.read, job, part)
            except Refused:
                if self.store.damage:
                    self._unreadable[job] = self.store.damage
                raise

        if ending := self._unsaved.get(job):
            return Outcome(ending.outcome.size, spooled(ending.outcome.held()))
        if job in self._unreadable:
            raise faults.unavailable(self._unreadable[job], 60)
        parts = await self.read(self.store.outcome, job)
        return Outcome(sum(part.size for part in parts), stored(parts))
