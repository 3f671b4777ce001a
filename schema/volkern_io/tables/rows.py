"""From a file's bytes to rows of text, whatever its encoding, delimiter or kind."""

import contextlib
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from volkern_io.tables import records
from volkern_io.tables.cells import spelt
from volkern_schema.calibration import MAX_FILE_BYTES, MAX_ROWS
from volkern_schema.parsing import read_json
from volkern_schema.problems import RequestError, refusal

Row = tuple[int, list[str]]
"""A row's line number in the file, and its cells."""
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
_DELIMITERS = ",;\t|"
_MOST_COLUMNS = 300


class Table(NamedTuple):
    """One way to read a file as a table. Its rows are read as they are asked for, and none is
    empty."""

    name: str
    """The name of its sheet, or of its list in JSON. A text has none."""
    delimiter: str
    rows: Iterator[Row]


def decode(raw: bytes) -> str:
    """The text of a file, as editors and spreadsheets save it."""
    from charset_normalizer import from_bytes  # slow to import

    if (match := from_bytes(raw, cp_isolation=_ENCODINGS, threshold=10).best()) is None:
        raise refusal("file", "is not text. Save it as UTF-8.")
    return str(match)


def text_of(raw: bytes) -> str | None:
    """The text of a file, or None if it is a workbook."""
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal("file", "is an old .xls workbook. Save it as .xlsx or CSV.")
    return None if raw.startswith(b"PK\x03\x04") else decode(raw)


def is_json(text: str) -> bool:
    """Whether a text starts as JSON does. A header such as [STRIKE],[BID] does not."""
    return bool(re.match(r"\s*(\{|\[\s*([\[{\]]|$))", text))


def tables(content: bytes | str) -> list[Table]:
    """Each sheet of a workbook, each list of records in JSON, or each split of a text, the
    likeliest first."""
    text = content.removeprefix("\ufeff") if isinstance(content, str) else text_of(content)
    if text is None:
        assert isinstance(content, bytes)
        return _sheets(content)
    if is_json(text):
        lists = records.lists(json_value(text))
        return [Table(name, "", _limited(enumerate(rows))) for name, rows in lists.items()]
    if max(text.count("\n"), text.count("\r")) > 2 * MAX_ROWS:
        raise _too_long()
    delimiters = sorted(_DELIMITERS, key=text[:100_000].count, reverse=True)
    return [Table("", mark, _limited(_split(text, mark))) for mark in delimiters] + [
        Table("", " ", _limited(_aligned(text, gap))) for gap in (r"\s{2,}", r"\s+")
    ]


def json_value(text: str) -> Any:
    """One JSON value, or a list of those that stand on a line each."""
    lines = [line.strip() for line in text.strip().split("\n")]
    if len(lines) > 1 and all(line[0] + line[-1] == "{}" for line in lines if line):
        return [read_json(line) for line in lines if line]
    return read_json(text)


def _too_long() -> RequestError:
    return refusal("file", f"has over {MAX_ROWS:,} rows. Keep one date's quotes.", 413)


def _limited(rows: Iterable[Row]) -> Iterator[Row]:
    for count, row in enumerate(row for row in rows if any(row[1])):
        if count > MAX_ROWS:
            raise _too_long()
        yield row


def _split(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    except csv.Error as error:
        raise refusal(f"line {reader.line_num}", f"is not CSV: {error}.") from None


def _aligned(text: str, gap: str) -> Iterator[Row]:
    for number, line in enumerate(text.splitlines(), 1):
        yield number, re.split(gap, line.strip())


@contextlib.contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except RequestError:
        raise
    except Exception as error:  # a damaged archive raises whatever its parser likes
        why = f"is not a workbook that can be read ({type(error).__name__}). Save it as CSV."
        raise refusal("file", why) from None


def _sheets(raw: bytes) -> list[Table]:
    import openpyxl  # slow to import. Unlike calamine, it shows which cells are in percent

    with _reading_workbook():
        members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        if sum(member.file_size for member in members) > 8 * MAX_FILE_BYTES:
            raise _too_long()
        workbook = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = sorted(workbook.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        return [Table(sheet.title, "", _sheet_rows(sheet)) for sheet in sheets]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    with _reading_workbook():
        sheet.reset_dimensions()
        numbered = itertools.islice(enumerate(sheet.iter_rows(), 1), 3 * MAX_ROWS)
        rows = list(_limited((i, list(map(_cell, row[:_MOST_COLUMNS]))) for i, row in numbered))
    yield from rows


def _cell(cell: Any) -> str:
    if type(cell.value) in (int, float) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
        return f"{100 * cell.value:.15e}%"
    return spelt(cell.value)
