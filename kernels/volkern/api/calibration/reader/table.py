"""From a file's bytes to rows of text, whatever its encoding, delimiter or kind."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from typing import Any

from volkern_io.files import decode
from volkern_schema.calibration import MAX_FILE_BYTES, MAX_ROWS
from volkern_schema.problems import RequestError, refusal

Row = tuple[int, list[str]]
"""A row's line number in the file, and its cells."""
_DELIMITERS = ",;\t|"
_MOST_COLUMNS = 300


def _too_long() -> RequestError:
    return refusal("file", f"has over {MAX_ROWS:,} rows. Keep one date's quotes.", 413)


def readings(raw: bytes) -> Iterator[tuple[str, Iterator[Row]]]:
    """Each way to read a file as a table, with its delimiter: each sheet of a workbook, or each
    split of a text."""
    if raw.startswith(b"PK\x03\x04"):
        yield from _sheets(raw)
        return
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal("file", "is an old .xls workbook. Save it as .xlsx or CSV.")
    text = decode(raw)
    if max(text.count("\n"), text.count("\r")) > 2 * MAX_ROWS:
        raise _too_long()
    for delimiter in sorted(_DELIMITERS, key=text[:100_000].count, reverse=True):
        yield delimiter, _split(text, delimiter)
    yield (
        " ",
        _limited(
            (i, re.split(r"\s{2,}", line.strip())) for i, line in enumerate(text.splitlines(), 1)
        ),
    )


def _limited(rows: Iterator[Row]) -> Iterator[Row]:
    for count, row in enumerate(row for row in rows if any(row[1])):
        if count > MAX_ROWS:
            raise _too_long()
        yield row


def _split(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from _limited((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    except csv.Error as error:
        raise refusal(f"line {reader.line_num}", f"is not CSV: {error}.") from None


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return (value.date() if value.time() == time() else value).isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        # An exponent marks the point as a decimal one, whatever the text cells beside it use.
        percent = "%" in (cell.number_format or "")
        return (
            f"{100 * value:.15e}%"
            if percent
            else str(int(value))
            if value % 1 == 0
            else f"{value:.16e}"
        )
    return "" if value is None else str(value).strip()


def _sheets(raw: bytes) -> Iterator[tuple[str, Iterator[Row]]]:
    import openpyxl  # slow to import

    try:
        if (
            sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            > 8 * MAX_FILE_BYTES
        ):
            raise _too_long()
        with warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()
            rows = itertools.islice(enumerate(sheet.iter_rows(), 1), 3 * MAX_ROWS)
            yield (
                "",
                iter(list(_limited((i, list(map(_text, row[:_MOST_COLUMNS]))) for i, row in rows))),
            )
    except RequestError:
        raise
    except Exception as error:  # a damaged archive raises whatever its parser likes
        raise refusal(
            "file", f"is not a workbook that can be read ({type(error).__name__})."
        ) from None
