"""Finds the header of a table, the titles above it and the rows of quotes below."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from volkern.api.calibration.reader import columns, matrix, symbols
from volkern_io.tables import cells
from volkern_io.tables.rows import Row, Table
from volkern_schema.problems import refusal

_MOST_TITLE_ROWS = 40
_KEYS = ("strike", "expiry", "days", "years", "symbol", "marker")
QUOTES, SYMBOLS, MATRIX, PARTIAL, NONE = range(5)
"""How surely a row is a chain's header, the surest first."""


@dataclass
class Layout:
    """A table's parts. A row of quotes is as wide as the header."""

    table: Table
    titles: list[Row]
    header: list[str]
    is_matrix: bool = False
    rows: list[Row] = field(default_factory=list)
    labels: list[Row] = field(default_factory=list)
    """The rows among the quotes that hold none: notes, totals and the titles of sections."""
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[tuple[str, str]] = field(default_factory=list)


class Start:
    """The first rows of a table, and the one that is most like a chain's header."""

    def __init__(self, table: Table, named: Mapping[str, str]) -> None:
        self.table, self._named = table, named
        self._rows = list(itertools.islice(table.rows, _MOST_TITLE_ROWS))
        self.grade, self._place = min(
            ((self._grade(i), i) for i in range(len(self._rows))), default=((NONE, 0), 0)
        )

    def _header(self, place: int) -> list[str]:
        """A row as a header. Under Bid and Ask, a row of Call and Put takes those words too."""
        row, above = self._rows[place][1][:300], self._rows[place - 1][1] if place else []
        if sum(columns.heading(cell).meaning == "marker" for cell in row) <= 2:
            return [
                cell or (top if columns.heading(top).meaning in _KEYS[:4] else "")
                for cell, top in zip(row, [*above, *[""] * len(row)], strict=False)
            ]
        last = ""
        spread = [last := top or last for top in [*above, *[""] * len(row)]]
        return [
            f"{cell} {top}" if columns.heading(cell).meaning == "marker" else cell or top
            for cell, top in zip(row, spread, strict=False)
        ]

    def _grade(self, place: int) -> tuple[int, int]:
        meant = {h.meaning for h in columns.headings(self._header(place), self._named)} - {None}
        below = [row for _, row in self._rows[place + 1 : place + 4]]
        if meant & {*columns.QUOTED, "marker"} and below:
            over_matrix = self._heads_matrix(place) or self._heads_matrix(place + 1)
            if "strike" in meant and not over_matrix and not self._is_upper(place):
                return QUOTES, 0
            if any((s := symbols.parse(cell)) and s.expiry for cell in below[0][:300]):
                return SYMBOLS, 0
        if width := self._heads_matrix(place):
            return MATRIX, -width
        return (PARTIAL, -len(meant)) if len(meant) > 1 else (NONE, 0)

    def _is_upper(self, place: int) -> bool:
        """Whether a row is the upper half of a header of two rows."""
        above, below = (
            {columns.heading(cell).meaning for cell in row[:300]}
            for _, row in self._rows[place : place + 2]
        )
        if any(re.search(r"\d\d", cell) for cell in self._rows[place + 1][1]):
            return False
        sides_below = "marker" in below and sum(map(bool, self._rows[place + 1][1])) > 3
        return sides_below or bool("marker" in above and below & set(columns.QUOTED))

    def _heads_matrix(self, place: int) -> int:
        return matrix.width(
            self._rows[place][1], [row for _, row in self._rows[place + 1 : place + 4]]
        )

    def layout(self) -> Layout:
        titles, header = self._rows[: self._place], self._header(self._place)
        layout = Layout(self.table, titles, header, self.grade[0] == MATRIX)
        _sort(layout, [*self._rows[self._place + 1 :], *self.table.rows], self._named)
        if layout.is_matrix:
            layout.header, layout.rows, note = matrix.unfold(titles, header, layout.rows)
            layout.notes.append(("matrix", note))
        return layout


def _sort(layout: Layout, body: Sequence[Row], named: Mapping[str, str]) -> None:
    """Sorts the rows under a header into quotes and labels."""
    header, overfull = layout.header, list[Row]()
    meant = columns.headings(header, named)
    keys = [i for i, h in enumerate(meant) if h.meaning in _KEYS and not layout.is_matrix]
    for line, row in body:
        filled = [cell for cell in row if cell]
        few = len(filled) < 3 and len(header) > 2 and not re.fullmatch(r"[\d.,]+", row[0] or "0")
        if cells.is_total(filled[0]):
            layout.dropped["total"] += 1
            layout.labels.append((line, []))
        elif row[: len(header)] == header:
            layout.labels.append((line, []))
        elif few or not any(re.search(r"\d", cell) for cell in row):
            if not few and _is_other_header(row, meant, named):
                why = "is a second header, unlike the first. Give each table a file of its own."
                raise refusal(f"line {line}", why)
            layout.labels.append((line, row))
        elif keys and not any(i < len(row) and re.search(r"\d", row[i]) for i in keys):
            layout.labels.append((line, row))
        elif any(row[len(header) :]):
            overfull.append((line, row))
        else:
            layout.rows.append((line, row + [""] * (len(header) - len(row))))
    if overfull:
        line, row = overfull[0]
        why = f"has {len(row)} cells under {len(header)} headers."
        if len(overfull) > max(1, len(layout.rows) // 50):
            raise refusal(f"line {line}", f"{why} Quote any cell that holds the delimiter.")
        layout.dropped["bad_row"] += len(overfull)
        layout.notes.append(("bad_row", f"Line {line} {why} Such rows are dropped."))


def _is_other_header(
    row: list[str], meant: list[columns.Heading], named: Mapping[str, str]
) -> bool:
    """Whether a row of words puts the strike and the quotes in other columns than the header."""
    theirs, ours = (
        {(i, h.meaning, h.side) for i, h in enumerate(of) if h.meaning in ("strike", "bid", "ask")}
        for of in (columns.headings(row[:300], named), meant)
    )
    return len(theirs) > 1 and theirs != ours
