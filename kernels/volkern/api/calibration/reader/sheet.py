"""A table under its header: its columns by meaning, and its cells as numbers and dates."""

import itertools
import math
import re
from datetime import datetime
from functools import cached_property

import numpy as np

from volkern.api.calibration.reader import cells, columns, table
from volkern.devices.device import Floats
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.parsing import printable
from volkern_schema.problems import RequestError, refusal

_MOST_TITLE_ROWS = 40
SYMBOLS = (  # the options clearing form, then that of the coin exchanges
    re.compile(r"(?P<root>[A-Z.]{1,6}) *(?P<expiry>\d{6})(?P<right>[CP])(?P<thousandths>\d{8})$"),
    re.compile(
        r"(?P<root>[A-Z_]+)-(?P<expiry>\d{1,2}[A-Z]{3}\d\d)-(?P<strike>\d+)-(?P<right>[CP])$"
    ),
)


class Sheet:
    """The rows of quotes in a file, with the header and the title rows above them."""

    def __init__(self, request: CalibrateRequest, raw: bytes) -> None:
        named: dict[str, str] = {str(k): v for k, v in request.columns.items()}
        for delimiter, rows in table.readings(raw):
            self.titles, self.delimiter = list(itertools.islice(rows, _MOST_TITLE_ROWS)), delimiter
            place = next(
                (i for i, (_, row) in enumerate(self.titles) if columns.is_header(row, named)), None
            )
            if place is not None:
                break
        else:
            raise refusal(
                "file",
                "has no header that names a strike and a bid, a price or an implied vol. Name the "
                "columns with --column, such as --column strike=K1 --column price=Px.",
            )
        self.header, body = self.titles[place][1], [*self.titles[place + 1 :], *rows]
        del self.titles[place:]
        above = self.titles[-1][1] if self.titles else []
        self.columns, self.sides_assumed = columns.recognise(self.header, above, named)
        # Notes, totals and repeated headers fill few of the cells that every quote needs.
        needed = [
            self.columns[m]
            for m in ("strike", "expiry", "days", "years", "symbol")
            if m in self.columns
        ]
        self.rows, self.skipped = list[table.Row](), list[int]()
        for line, row in body:
            if (
                (
                    sum(1 for cell in row if cell) < 3
                    and len(self.header) > 2
                    and not re.fullmatch(r"[\d.,]+", row[0] or "0")
                )
                or row == self.header
                or not any(i < len(row) and re.search(r"\d", row[i]) for i in needed)
            ):
                self.skipped.append(line)
            elif any(row[len(self.header) :]):
                raise refusal(
                    f"line {line}",
                    f"has {len(row)} cells under {len(self.header)} headers. "
                    "Quote any cell that holds the delimiter.",
                )
            else:
                self.rows.append((line, row + [""] * (len(self.header) - len(row))))
        if not self.rows:
            raise refusal("file", "has a header and no quotes under it.")
        self._request = request

    def texts(self, meaning: str) -> list[str]:
        place = self.columns.get(meaning)
        return [] if place is None else [row[place] for _, row in self.rows]

    def fault(self, meaning: str, cell: str, what: str) -> RequestError:
        line = self.rows[self.texts(meaning).index(cell)][0]
        name = printable(self.header[self.columns[meaning]])
        return refusal(
            f"line {line}, column {name}",
            f'"{printable(cell)}" is not {what}. Mend the cell, or remove the row.',
        )

    @cached_property
    def mark(self) -> str:
        numeric = set(self.columns) - {"expiry", "date", "right", "symbol", "style"}
        sample = {cell for meaning in numeric for cell in self.texts(meaning)[:20_000]}
        return self._request.decimal_mark or cells.decimal_mark(sorted(sample), self.delimiter)

    def numbers(self, meaning: str) -> Floats:
        """A column as numbers, with NaN for an empty cell, or throughout for a missing column."""
        texts = self.texts(meaning)
        values = {cell: cells.number(cell, self.mark) for cell in dict.fromkeys(texts)}
        for cell in (cell for cell, value in values.items() if value is None):
            raise self.fault(meaning, cell, f'a number with "{self.mark}" for decimals')
        return np.array([values[cell] for cell in texts] if texts else [math.nan] * len(self.rows))

    @cached_property
    def order(self) -> str | None:
        dates = {
            *self.texts("expiry"),
            *self.texts("date"),
            *(c for _, row in self.titles for c in row),
        }
        if self._request.date_order:
            return self._request.date_order
        # An option symbol spells out its expiry, and so shows the order of the cell beside it.
        for cell, symbol in zip(self.texts("expiry"), self.symbols, strict=False):
            fits = [
                o
                for o in ("dmy", "mdy")
                if symbol and cells.timestamp(cell, o) == symbol_expiry(symbol)
            ]
            if len(fits) == 1:
                return fits[0]
        in_columns = {*self.texts("expiry"), *self.texts("date")}
        return cells.date_order(
            sorted(dates if "date" not in self.columns and not self._request.date else in_columns)
        )

    @cached_property
    def symbols(self) -> list[re.Match[str] | None]:
        texts = self.texts("symbol") or self.texts("call_price") or [""] * len(self.rows)
        return [
            next((m for form in SYMBOLS if (m := form.search(t[:60].upper()))), None) for t in texts
        ]

    def timestamps(self, meaning: str) -> list[datetime]:
        stamps = []
        for cell in self.texts(meaning):
            if (stamp := cells.timestamp(cell, self.order)) is None:
                raise self.fault(meaning, cell, "a date with a day, a month and a year")
            stamps.append(stamp)
        return stamps

    def unit_words(self, meaning: str) -> set[str]:
        return (
            set(columns.words(self.header[self.columns[meaning]]))
            if meaning in self.columns
            else set()
        )


def symbol_expiry(symbol: re.Match[str]) -> datetime | None:
    text = symbol["expiry"]
    return cells.timestamp(f"20{text}" if text.isdigit() else text, None)
