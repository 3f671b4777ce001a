"""Answers as text and HTML, for prompts and notebooks."""

import math
from typing import Any

from volkern_schema.base import Output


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
    """An answer that prints as tables."""

    def __str__(self) -> str:
        from volkern_io import printouts, text

        return text.as_text(printouts.printout(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from volkern_io import printouts, text

        return text.as_html(printouts.printout(self))
