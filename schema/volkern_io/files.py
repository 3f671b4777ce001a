"""Saves files atomically, and decodes text files whatever program saved them."""

import codecs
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


def decode(raw: bytes) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, as editors and spreadsheets save it."""
    try:
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return raw.decode("utf-16")
        if raw[1:2] == b"\0" or raw[:1] == b"\0":  # UTF-16 with no byte order mark
            return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
