"""A chain's rows: its sources by meaning, and their cells as numbers and dates."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from volkern.api.calibration.reader import columns, sources
from volkern.api.calibration.reader.columns import HEADER, naming
from volkern.api.calibration.reader.layout import Layout
from volkern.devices.device import Floats
from volkern.messages import Notice
from volkern_io.tables import cells
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal

SIDES = {"call_": 1, "put_": -1, "left_": 1, "right_": -1}
"""The prefixes of quotes that stand side by side. With left and right, the side is only assumed."""
_TEXTS = {"date", "right", "symbol", "root", "underlying", "style"}
_LARGEST = 1e15  # beyond it, a number is a placeholder, as the largest double is for some vendors
_MOST_BAD = 0.1
"""The share of a column's cells that may be unreadable. With more, it is the column that is
misread."""


class Sheet:
    """The rows of quotes in a file."""

    def __init__(self, request: CalibrateRequest, layout: Layout) -> None:
        if not layout.rows:
            raise refusal("file", "has a header and no quotes under it.")
        self.request, self.layout = request, layout
        self.lines = [line for line, _ in layout.rows]
        self.dropped = Counter(layout.dropped)
        self.inferred = [Notice(*note) for note in layout.notes]
        named = {str(meaning): name for meaning, name in request.columns.items()}
        known = [cell.lower() for cell in layout.header if cell]
        for meaning, name in named.items():
            if name.strip().lower() not in known:
                hint = suggestion(name, map(printable, known))
                raise refusal(f"columns.{meaning}", f'"{printable(name)}" is not a header. {hint}')
        self.sources = sources.find(layout, named)

    def __contains__(self, meaning: str) -> bool:
        return meaning in self.sources

    def __getitem__(self, meaning: str) -> sources.Source:
        return self.sources[meaning][0]

    def texts(self, meaning: str) -> list[str]:
        return self[meaning].cells if meaning in self else []

    def is_named(self, meaning: str) -> bool:
        return meaning in self and self[meaning].rank == columns.NAMED

    def unit_words(self, meaning: str) -> set[str]:
        return set(columns.words(self[meaning].name)) if meaning in self else set()

    def infer(self, code: str, message: str) -> None:
        if (notice := Notice(code, message)) not in self.inferred:
            self.inferred.append(notice)

    @property
    def prefixes(self) -> list[str]:
        """The prefixes of a row's quotes: one for each side, or an empty one."""
        return [p for p in SIDES if any(p + name in self for name in columns.QUOTED)] or [""]

    def keep(self, wanted: Iterable[object], reason: str) -> None:
        """Drops the other rows, and counts their quotes under a reason."""
        mask = list(wanted)
        if all(mask):
            return
        kept = list(itertools.compress(self.lines, mask))
        self.dropped[reason] += (len(self.lines) - len(kept)) * len(self.prefixes)
        self.lines = kept
        for of_one in self.sources.values():
            of_one[:] = [s._replace(cells=list(itertools.compress(s.cells, mask))) for s in of_one]

    def extend(self, other: "Sheet") -> None:
        """Adds the rows of a sheet that has the same sources."""
        self.lines, self.dropped = self.lines + other.lines, self.dropped + other.dropped
        for meaning, ours in self.sources.items():
            pairs = zip(ours, other.sources[meaning], strict=False)
            ours[:] = [one._replace(cells=one.cells + more.cells) for one, more in pairs]

    def unreadable(self, meaning: str, read: Callable[[str], object], what: str) -> list[bool]:
        """Which of a column's cells hold something other than `what`. Many are refused."""
        texts = self.texts(meaning)
        wrong = {cell for cell in set(texts) if not cells.is_missing(cell) and read(cell) is None}
        mask = [cell in wrong for cell in texts]
        if not wrong:
            return mask
        first, name = mask.index(True), self[meaning].name
        count = len(set(itertools.compress(zip(self.lines, texts, strict=True), mask)))
        why = f'"{cells.shown(texts[first])}" is not {what}'
        if count > max(1, _MOST_BAD * len(texts)) or all(mask):
            raise refusal(
                f"line {self.lines[first]}, column {name}",
                f"{why}, and {count} of its {len(texts)} cells are not. Mend them, or give "
                f"{naming(**{meaning: HEADER})}.",
            )
        others = f", with {count - 1} more" if count > 1 else ""
        self.infer("bad_cell", f"In line {self.lines[first]}, {name}, {why}: left out{others}.")
        return mask

    def require(self, meaning: str, read: Callable[[str], object], what: str) -> None:
        """Drops the rows in which a cell that every quote needs is unreadable or empty."""
        self.keep([not bad for bad in self.unreadable(meaning, read, what)], "bad_cell")
        self.keep([not cells.is_missing(cell) for cell in self.texts(meaning)], "incomplete")
        if not self.lines:
            raise refusal(f"columns.{meaning}", f"has only empty cells under {self[meaning].name}.")

    @cached_property
    def mark(self) -> str:
        numeric = [m for m in self.sources if m not in _TEXTS]
        in_rows = [m for m in numeric if self[m].rank < sources.FROM_TITLES]
        sample = sorted({cell for meaning in in_rows for cell in self.texts(meaning)[:20_000]})
        if self.request.decimal_mark:
            return self.request.decimal_mark
        if (mark := cells.decimal_mark(sample, self.layout.table.delimiter)) == ",":
            self.infer("decimal_mark", "Commas are taken as decimal marks.")
        return mark

    def number(self, cell: str) -> float | None:
        value = cells.number(cell, self.mark)
        return None if value and abs(value) > _LARGEST else value

    @property
    def a_number(self) -> str:
        return f'a number with "{self.mark}" for decimals'

    def values(self, source: sources.Source) -> Floats:
        """A source as numbers, with NaN for any other cell. A title may have its own mark."""
        read = {cell: self.number(cell) for cell in set(source.cells)}
        if source.rank >= sources.FROM_TITLES:
            read = {cell: cells.any_number(cell) if x is None else x for cell, x in read.items()}
        return np.array([read[cell] for cell in source.cells], float)

    def numbers(self, meaning: str) -> Floats:
        """A column as numbers, with NaN throughout for a missing column."""
        if meaning not in self:
            return np.full(len(self.lines), math.nan)
        if self[meaning].rank < sources.FROM_TITLES:
            self.bad_numbers([meaning])
        return self.values(self[meaning])

    def bad_numbers(self, meanings: Sequence[str]) -> NDArray[np.bool_]:
        masks = [self.unreadable(meaning, self.number, self.a_number) for meaning in meanings]
        return np.asarray(np.any(masks, axis=0))

    def decimals(self, meaning: str, most: float, unit: str | None = None) -> Floats:
        """A column that may be in percent, as decimals. `most` is the largest likely median."""
        values = self.numbers(meaning)
        signed = np.array(["%" in cell for cell in self.texts(meaning)] or False)
        present = abs(values[np.isfinite(values) & (values != 0) & ~signed])
        if not present.size:
            return values
        if unit is None and {"pct", "percent"} & self.unit_words(meaning):
            unit = "percent"
        if unit is None:
            middle = float(np.median(present))
            if meaning.endswith("vol") and most < middle < 2 * most:
                raise refusal(
                    "vol_unit",
                    f"is needed: vols near {middle:.3g} may be in percent or not. Give `vol_unit`.",
                )
            unit = "percent" if middle > most else "decimal"
            if unit == "percent":
                self.infer("percent", f"{self[meaning].name} is taken to be in percent.")
        return values / np.where(signed, 1, 100 if unit == "percent" else 1)

    @cached_property
    def order(self) -> str | None:
        if self.request.date_order:
            return self.request.date_order
        # An option symbol spells out its expiry, and so shows the order of the cell beside it.
        for spelt in (s for s in self.sources.get("expiry", ()) if s.rank == sources.FROM_SYMBOLS):
            for cell, iso in dict.fromkeys(zip(self.texts("expiry"), spelt.cells, strict=True)):
                day = cells.timestamp(iso, None)
                fits = [order for order in ("dmy", "mdy") if cells.timestamp(cell, order) == day]
                if len(fits) == 1:
                    return fits[0]
        dates = set(self.texts("expiry"))
        if "date" in self and not (self.request.date and self["date"].rank >= sources.FROM_TITLES):
            dates |= set(self.texts("date"))
        if not self.request.date and not (
            "date" in self and self["date"].rank < sources.FROM_TITLES
        ):
            dates |= {cell for _, row in self.layout.titles for cell in row}
        if order := cells.date_order(sorted(dates)):
            first = "day" if order == "dmy" else "month"
            self.infer("date_order", f"Dates are taken to have the {first} first.")
        return order
