"""Chooses one chain in a file: its sheets, and its underlying."""

import base64
import binascii
import re
from collections.abc import Iterable

from volkern.api.calibration.reader import layout, sources, symbols
from volkern.api.calibration.reader.columns import HEADER, naming
from volkern.api.calibration.reader.sheet import Sheet
from volkern_io.tables import cells, fields, rows
from volkern_schema.calibration import MAX_ROWS, CalibrateRequest
from volkern_schema.parsing import printable
from volkern_schema.problems import refusal

_PART_OF_A_CHAIN = re.compile(
    r"\d|^(calls?|puts?|jan|feb|ma[ry]|apr|ju[nl]|aug|sept?|oct|nov|dec)$|(call|put)s?\b|"
    r"^(january|february|march|april|june|july|august|september|october|november|december)$"
)
"""The name of a sheet for an expiry or a right, where any other may be another underlying's."""


def listed(names: Iterable[str], most: int = 8) -> str:
    every = list(map(printable, names))
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if every[most:] else "")


def _content(request: CalibrateRequest) -> bytes | str:
    assert request.file
    if (request.file.text is None) == (request.file.base64 is None):
        raise refusal("file", "should have one of text and base64.")
    if request.file.text is not None:
        return request.file.text.encode(errors="replace").decode()
    try:
        return base64.b64decode(request.file.base64 or "", validate=True)
    except (binascii.Error, ValueError):
        raise refusal("file.base64", "is not base64. Or give file.text.") from None


def sheet(request: CalibrateRequest) -> Sheet:
    """The first table in the file that holds a chain, with those that continue it."""
    named = {str(meaning): name for meaning, name in request.columns.items()}
    tables = rows.tables(_content(request))
    names = [table.name for table in tables if table.name]
    by_symbol = [name for name in names if name.lower() == (request.underlying or "").lower()]
    if request.sheet is not None or by_symbol:
        tables = [fields.named(tables, request.sheet or "".join(by_symbol[:1]))]
    waiting, starts = (layout.Start(table, named) for table in tables), []
    for start in waiting:
        starts.append(start)
        if start.grade[0] <= (layout.MATRIX if names else layout.SYMBOLS):
            break
    best = min(starts, key=lambda start: start.grade, default=None)
    parts = best.layout() if best and best.grade[0] < layout.NONE else None
    if not (best and parts and (parts.rows or "strike" in " ".join(parts.header[:50]).lower())):
        raise refusal(
            "file",
            "has no header that names a strike, an expiry, and a bid and an ask, a price or an "
            "implied vol. Save the chain as CSV with such a header, or name the columns, such as "
            f"{naming(strike='K1', expiry='Until', price='Px')}.",
        )
    chosen, read = Sheet(request, parts), [best.table.name]
    for start in waiting if names and best.grade[0] < layout.MATRIX else ():
        if start.grade == best.grade and (more := start.layout()).rows:
            if not _continues(chosen, other := Sheet(request, more)):
                break
            chosen.extend(other)
            read.append(start.table.name)
    if len(names) > 1:
        unread = listed(name for name in names if name not in read)
        others = f" `sheet` chooses another: {unread}." if unread else ""
        chosen.infer("sheet", f"The quotes are read from {listed(read)}.{others}")
    return chosen


def _continues(one: Sheet, other: Sheet) -> bool:
    """Whether a sheet holds more of the same chain: other expiries or the other right, with the
    same underlying and day."""

    def kinds(sheet: Sheet) -> set[tuple[str, ...]]:
        keys = ("expiry" if "expiry" in sheet else "days", "right")
        return set(zip(*(sheet.texts(key) for key in keys if key in sheet), strict=True))

    def days(sheet: Sheet) -> set[object]:
        return {(t := cells.timestamp(cell, None)) and t.date() for cell in sheet.texts("date")}

    is_dated_sheet = "expiry" in one and one["expiry"].rank > sources.FROM_TITLES
    return (
        one.sources.keys() == other.sources.keys()
        and bool(_PART_OF_A_CHAIN.search(other.layout.table.name.lower()))
        and bool(kinds(one))
        and not kinds(one) & kinds(other)
        and days(one) == days(other)
        and not (is_dated_sheet and one.request.expiry is not None)
        and len(one.lines) + len(other.lines) <= MAX_ROWS
    )


def _underlyings(sheet: Sheet) -> list[str]:
    """Each row's underlying, or an empty list if nothing names it. Labels that seldom repeat are
    not those of underlyings."""
    if sheet.is_named("underlying"):
        return sheet.texts("underlying")
    for source in sheet.sources.get("root", []) + sheet.sources.get("underlying", []):
        if 3 * len(set(source.cells)) <= max(3, len(source.cells)) and any(source.cells):
            return source.cells
    return []


def underlying(sheet: Sheet) -> None:
    """Keeps the rows of one underlying."""
    texts, wanted = _underlyings(sheet), sheet.request.underlying
    family = {cell: "" if cells.is_missing(cell) else symbols.family(cell) for cell in set(texts)}
    names = set(family.values())
    for cell, name in family.items():  # a weekly's root, beside that of its underlying
        family[cell] = name[:-1] if name.endswith("W") and name[:-1] in names - {""} else name
    present = sorted(set(family.values()) - {""})
    if wanted is None:
        if len(present) > 1 and not _is_strip(sheet, texts):
            why = f"is needed: the file holds options on {listed(present)}."
            raise refusal("underlying", f'{why} Give `underlying="{printable(present[0])}"`.')
        return
    name = symbols.family(wanted)
    if name in present:
        exact = name != wanted.upper().strip("^$._ ") and wanted.upper() in map(str.upper, family)
        same = [t.upper() == wanted.upper() if exact else family[t] == name for t in texts]
        sheet.keep(same, "other_underlying")
    elif present:
        why = f'"{printable(wanted)}" is not in the file. Use one of: {listed(present, 30)}.'
        raise refusal("underlying", why)
    else:
        said = [sheet.layout.table.name, *(c for _, row in sheet.layout.titles for c in row)]
        if name not in " ".join(said).upper():
            why = "matches nothing: no column names underlyings."
            raise refusal("underlying", f"{why} Give {naming(underlying=HEADER)}.")


def _is_strip(sheet: Sheet, texts: list[str]) -> bool:
    """Whether the names are those of one product's series, such as CLM26 and CLU26, with one for
    each expiry and right."""
    stems = {re.sub(r"\W", "", text)[:2] for text in set(texts)}
    if len(stems) > 1 or not all(re.search(r"[^\W\d].*\d", text) for text in set(texts)):
        return False
    keys = [sheet.texts(key) for key in ("expiry", "days", "years", "right") if key in sheet]
    return len(set(zip(texts, *keys, strict=True))) == len(set(zip(*keys, strict=True)))
