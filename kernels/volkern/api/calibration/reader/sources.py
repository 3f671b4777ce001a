"""Where each thing that a chain needs may come from: columns, symbols, titles. A header is believed
only if the cells under it agree."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from volkern.api.calibration.reader import columns, symbols, titles
from volkern.api.calibration.reader.layout import Layout
from volkern_io.tables import cells, records
from volkern_schema.parsing import printable

COINS = {"btc", "eth"}
FROM_CELLS, FROM_SYMBOLS, FROM_TITLES = 30, 40, 50
"""The ranks of sources that no header names. Those of headers are lower, and so come first."""
_RIGHTS = {"c": 1, "ce": 1, "p": -1, "pe": -1}
_GROUPED = ("expiry", "days", "years", "right", "date", "symbol", "underlying")
_SAMPLE = 200


class Source(NamedTuple):
    rank: int
    name: str
    """Its header, or where else it is from."""
    cells: list[str]


def side_of(cell: str) -> int | None:
    """1 for a cell that says call, and -1 for put."""
    said = set(re.findall(r"\b(call|put)s?\b", cell[:40].lower()))
    return (1 if "call" in said else -1) if len(said) == 1 else _RIGHTS.get(cell.lower())


def holds(column: list[str], test: Callable[[str], object]) -> bool:
    """Whether most of a column's cells that are not empty pass a test."""
    filled = [cell for cell in column if cell]
    sample = [c for c in filled[:: len(filled) // _SAMPLE + 1] if not cells.is_missing(c)]
    return 2 * sum(1 for cell in sample if test(cell)) > len(sample) - 1 >= 0


def _is_number(cell: str) -> bool:
    return cells.any_number(cell) is not None


def is_stamp(cell: str) -> bool:
    return cells.timestamp(cell, None) is not None


def _is_contract(cell: str) -> bool:
    return bool((symbol := symbols.parse(cell)) and symbol.root + str(symbol.expiry or ""))


def _split_strike(cell: str) -> tuple[str, str]:
    """The strike and the right in a cell such as 70.00C."""
    match = re.fullmatch(r"(?i)(?:([cp])[a-z]* ?)?([\d.,' ]+?)(?:[ -]?([cp])[a-z]*)?", cell[:40])
    return (match[2], match[1] or match[3] or "") if match else (cell, "")


def _filled_down(column: list[str]) -> list[str]:
    """A column whose merged cells, or cells left empty under a first one, are written out."""
    if not column[0] or 2 * column.count("") < len(column):
        return column
    last = ""
    return [last := cell or last for cell in column]


def _from_symbols(source: Source) -> Iterator[tuple[str, Source]]:
    parsed = [symbols.parse(cell) for cell in source.cells]
    parts = {
        "strike": [cells.spelt(s.strike) if s else "?" for s in parsed],
        "expiry": [cells.spelt(s.expiry) if s else "?" for s in parsed],
        "right": [s.right if s else "?" for s in parsed],
        "root": [s.root if s else "" for s in parsed],
    }
    yield "symbol", source._replace(rank=FROM_SYMBOLS)
    for meaning, column in parts.items():
        if set(column) - {"", "?"}:
            yield meaning, Source(FROM_SYMBOLS, f"the symbols under {source.name}", column)


def _read_as(heading: columns.Heading, source: Source) -> Iterator[tuple[str, Source]]:
    """What a column really is."""
    meaning, side, rank = heading
    column, prefix = source.cells, f"{side}_" if side else ""
    named, guessed = rank == columns.NAMED, source._replace(rank=FROM_CELLS)
    numeric = holds(column, _is_number)
    dated = meaning in ("expiry", "date") and holds(column, is_stamp)
    if not numeric and holds(column, _is_contract):
        for part, derived in _from_symbols(source):
            yield part, derived._replace(rank=rank) if named and part == meaning else derived
    elif meaning == "strike" and not numeric and holds(column, lambda c: _split_strike(c)[1]):
        strikes, rights = map(list, zip(*map(_split_strike, column), strict=True))
        yield "strike", source._replace(cells=strikes)
        yield "right", Source(FROM_SYMBOLS, source.name, rights)
    elif meaning in (*columns.QUOTED, "marker") and (numeric or named):
        if meaning == "marker":
            meaning, source = "price", source._replace(rank=9)
        if meaning == "price" and COINS & set(columns.words(source.name)) and not named:
            source = source._replace(rank=rank + 10)  # a price in money is preferred to coins
        if named or len(set(column)) > 1 or len(column) < 4 or meaning.endswith("vol"):
            yield prefix + meaning, source
        elif meaning == "price" and not side and cells.any_number(column[0]):
            yield "spot", source._replace(rank=FROM_TITLES + 1)  # no option's price is that steady
    elif meaning == "right" and set(column) == {"1", "-1"}:
        yield meaning, source._replace(cells=["C" if cell == "1" else "P" for cell in column])
    elif not named and meaning != "right" and not numeric and _says_rights(column):
        yield "right", guessed
    elif named and meaning and meaning != "symbol":
        yield meaning, source
    elif meaning in ("symbol", "underlying") or (meaning == "spot" and not numeric):
        yield "underlying", source._replace(rank=rank + 20 * numeric)
    elif meaning == "expiry" and dated:
        yield meaning, source
    elif meaning == "expiry" and (numeric or holds(column, cells.tenor)):
        yield meaning, source._replace(rank=rank + 20)
    elif (meaning in ("days", "years") and numeric) or (meaning == "date" and dated):
        yield meaning, source
    elif meaning == "style" or (numeric and meaning not in (None, "right", "date")):
        yield str(meaning), source
    elif meaning == "right" and holds(column, side_of):
        yield meaning, source
    elif source.name == records.KEY and holds(column, titles.date_in):
        yield "expiry", guessed._replace(cells=list(map(titles.date_in, column)))


def _says_rights(column: list[str]) -> bool:
    """Whether a column with no known header tells the rights. A lone letter may be an exchange."""
    distinct = set(column)
    sides = set(map(side_of, distinct)) if len(distinct) <= 6 else {None}
    return None not in sides and (len(sides) == 2 or len(column[0]) > 2)


def find(layout: Layout, named: Mapping[str, str]) -> dict[str, list[Source]]:
    """The sources of each meaning, the surest first."""
    meant = columns.headings(layout.header, named)
    every = [[row[i] for _, row in layout.rows] for i in range(len(meant))]
    has_rights = any(
        h.meaning == "right" and len(set(map(side_of, set(column))) - {None}) == 2
        for h, column in zip(meant, every, strict=True)
    )
    if not has_rights:
        above = layout.titles[-1][1] if layout.titles else []
        meant = columns.sided(layout.header, named, above)
    by_meaning: dict[str, list[Source]] = {}
    for name, heading, column in zip(layout.header, meant, every, strict=True):
        if heading.meaning in _GROUPED:
            column = _filled_down(column)
        if any(column) or heading.rank == columns.NAMED:
            for meaning, source in _read_as(heading, Source(heading.rank, printable(name), column)):
                by_meaning.setdefault(meaning, []).append(source)
    if has_rights and by_meaning.keys() & columns.QUOTED:  # then a header such as C names no side
        by_meaning = {
            m: of
            for m, of in by_meaning.items()
            if not m.startswith(("call_", "put_")) or m in named
        }
    sections = titles.sections(layout)
    if "expiry" in by_meaning:
        sections["expiry"] = [], sections.get("expiry", ([], -1))[1]
    for meaning, (column, line) in sections.items():
        if column:
            name = "the sheet's name" if line < 0 and len(set(column)) == 1 else "the titles"
            by_meaning.setdefault(meaning, []).append(Source(FROM_TITLES + 1, name, column))
    taken = sections.get("expiry", ([], -1))[1]
    stated = titles.stated([title for title in layout.titles if title[0] != taken])
    for meaning, cell in stated.items():
        if not (meaning == "expiry" and (meaning in by_meaning and taken >= 0)):
            source = Source(FROM_TITLES, "the titles", [cell] * len(layout.rows))
            by_meaning.setdefault(meaning, []).append(source)
    return {m: sorted(sources, key=lambda source: source.rank) for m, sources in by_meaning.items()}
