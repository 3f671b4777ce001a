"""Saving, for the command line and the client."""

import contextlib
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def whole_file(file: Path) -> Iterator[BinaryIO]:
    """The file appears whole or not at all, and an old one stays until then."""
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
