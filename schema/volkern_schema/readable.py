"""Answers as text and HTML, for prompts and notebooks."""

import html
import math
from collections.abc import Sequence
from typing import Any

from volkern_schema.base import Output
from volkern_schema.parsing import printable

_MOST_ROWS = 60


def figure(value: float, error: float | None) -> str:
    """A value and its error as text, to two digits of the error, which is rounded up."""
    if error is None:
        return f"{value:.6g} ± ?"
    if not error:
        return f"{value:.10g} ± 0"
    error = max(error, 1e-10 * abs(value), 1e-12)
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value + 0.0:z.{places}f} ± {math.ceil(error * 10**places) / 10**places:.{places}f}"


class Readable(Output):
    def _table(self) -> tuple[Sequence[Sequence[str]], Sequence[str]]:
        """Rows, of which the first is the header, and the lines that go under them."""
        raise NotImplementedError

    def _short(self) -> tuple[list[list[str]], list[str]]:
        rows, notes = self._table()
        more = [f"{len(rows) - _MOST_ROWS} more rows"] if len(rows) > _MOST_ROWS else []
        return [[printable(cell, 80) for cell in row] for row in rows[:_MOST_ROWS]], [*more, *notes]

    def __str__(self) -> str:
        rows, notes = self._short()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([*lines, "", *notes]).strip("\n")

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        rows, notes = self._short()
        cells = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
        )
        table = "".join(f"<tr>{row}</tr>" for row in cells)
        return f"<table>{table}</table><p>{'<br>'.join(map(html.escape, notes))}</p>"
