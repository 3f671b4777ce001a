"""Saves files atomically."""

import contextlib
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def whole_file(file: Path) -> Iterator[BinaryIO]:
    """Opens a file for writing, so that it appears whole or not at all.

    An old file of that name stays until the new one is complete.
    """
    if file.exists() and not file.is_file():  # a pipe or a device is written to, never replaced
        with file.open("wb") as out:
            yield out
        return
    file = file.resolve()
    partial = file.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("xb") as out:
            yield out
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
