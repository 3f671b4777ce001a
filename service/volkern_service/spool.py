"""Answers on their way from workers to readers. A little waits in memory, and the rest on disk, so
that a slow reader holds no worker."""

import asyncio
import os
import tempfile
import time
import weakref
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from starlette.requests import ClientDisconnect

from volkern_service.faults import Refused

_MEMORY_BYTES = 2**25  # for all answers together, beyond a part for each
_FILE_BYTES = 2**26  # a file is deleted once all of it has been read
_STALL_SECONDS = 5  # that a reader may stall a worker at a stretch, or those behind it in all
_LOOK_SECONDS = 0.02


class _File:
    """A file with no name, which lasts for as long as a part refers to it."""

    def __init__(self, folder: Path) -> None:
        file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        self.number, self.size = file.fileno(), 0

    def reserve(self, size: int) -> "_OnDisk":
        """A stretch for one write alone, which may still be under way after it was cancelled."""
        self.size += size
        return _OnDisk(self, self.size - size, size)


class _OnDisk(NamedTuple):
    file: _File
    start: int
    size: int

    def write(self, data: bytes) -> None:
        if os.pwrite(self.file.number, data, self.start) < self.size:
            raise OSError("The disk is full.")

    def read(self) -> bytes:
        if len(data := os.pread(self.file.number, self.size, self.start)) < self.size:
            raise OSError("A spooled answer is cut short.")
        return data


async def _read(part: bytes | _OnDisk) -> bytes:
    return part if isinstance(part, bytes) else await asyncio.to_thread(part.read)


class Spool:
    def __init__(self, folder: Path, most_bytes: int) -> None:
        self.folder, self.most_bytes = folder, most_bytes
        self.size = self.in_memory = 0
        self.being_read: set[Answer] = set()

    def make_room(self, asking: "Answer") -> None:
        """Past the limit, the readers that are furthest behind lose their answers."""
        while self.size > self.most_bytes:
            others = (answer for answer in self.being_read if answer is not asking)
            furthest = max(others, key=lambda answer: answer.waiting, default=None)
            if not furthest or furthest.waiting <= _MEMORY_BYTES / 32:
                return
            furthest.close()


class Answer:
    """The bytes of one answer. It must be closed."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._parts: deque[bytes | _OnDisk] = deque()
        self._file: _File | None = None
        self._changed = asyncio.Event()
        self._complete = self._closed = False
        self._read_at = self._held_up = 0.0
        self.others_wait: Callable[[], bool] = lambda: False
        """Whether other requests wait for the worker that writes it."""
        self.size = self.waiting = 0
        """The bytes that were added, and those of them that have not been read."""

    async def add(self, data: bytes) -> None:
        spool = self._spool
        if self in spool.being_read:
            await self._until_reader_is_within(spool.most_bytes // 2)
        spool.make_room(self)
        spills = self._parts and spool.in_memory + len(data) > _MEMORY_BYTES
        part = await self._spill(data) if spills else data
        if self._closed:
            raise ClientDisconnect
        self._parts.append(part)
        self.size += len(data)
        self._count(part, 1)
        self._changed.set()

    async def _spill(self, data: bytes) -> bytes | _OnDisk:
        try:
            if not self._file or self._file.size >= _FILE_BYTES:
                self._file = await asyncio.to_thread(_File, self._spool.folder)
            part = self._file.reserve(len(data))
            await asyncio.to_thread(part.write, data)
            return part
        except OSError:
            self._file = None
            if self not in self._spool.being_read:
                detail = (
                    "The answer is large, and the server's disk is full. Make room, or split it."
                )
                raise Refused(507, detail) from None
        await self._until_reader_is_within(0)
        return data

    async def _until_reader_is_within(self, lag: int) -> None:
        start = time.monotonic()
        while self.waiting > lag:
            await asyncio.sleep(_LOOK_SECONDS)
            self._held_up += _LOOK_SECONDS if self.others_wait() else 0
            if max(time.monotonic() - max(start, self._read_at), self._held_up) > _STALL_SECONDS:
                self.close()

    def _count(self, part: bytes | _OnDisk, sign: int) -> None:
        size = sign * (len(part) if isinstance(part, bytes) else part.size)
        self.waiting += size
        self._spool.size += size
        self._spool.in_memory += size if isinstance(part, bytes) else 0

    def complete(self) -> None:
        self._complete, self._file = True, None
        self._changed.set()

    def clear(self) -> None:
        while self._parts:
            self._count(self._parts.popleft(), -1)
        self.size, self._file = 0, None

    def close(self) -> None:
        self.clear()
        self._closed = True
        self._spool.being_read.discard(self)
        self._changed.set()

    def held(self) -> Iterator[bytes]:
        """What it holds now, which stays in it. This may wait for the disk."""
        parts = list(self._parts)
        return (part if isinstance(part, bytes) else part.read() for part in parts)

    async def read(self) -> AsyncIterator[bytes]:
        """Takes its parts as they come, until it is complete."""
        self._spool.being_read.add(self)
        while not self._closed:
            if self._parts:
                self._count(part := self._parts.popleft(), -1)
                self._read_at = time.monotonic()
                yield await _read(part)
            elif self._complete:
                return
            else:
                self._changed.clear()
                await self._changed.wait()
        raise ClientDisconnect
