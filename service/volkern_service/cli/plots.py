"""The command line's pictures."""

import importlib.util
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volkern_io.plots import blank_figure
from volkern_schema.problems import refusal

if TYPE_CHECKING:
    from volkern_service.cli.comparison import Comparison

_SUFFIXES = (".png", ".svg", ".pdf")


def check(file: Path | None) -> None:
    """Refuses a --plot file that could not be drawn, before any work is done."""
    if file is None:
        return
    if not importlib.util.find_spec("matplotlib"):
        raise refusal("--plot", "needs matplotlib, which comes with the extra `plot`.")
    if file.suffix.lower() not in _SUFFIXES:
        raise refusal("--plot", f"should end in one of: {', '.join(_SUFFIXES)}.")
    if not file.parent.is_dir():
        raise refusal("--plot", "is in a folder that does not exist.")


def save(drawn: Any, file: Path) -> None:
    try:
        drawn.savefig(file, dpi=110)
    except OSError as error:
        raise refusal("--plot", f"cannot be written: {error.strerror}.") from None


def comparison(result: "Comparison", file: Path) -> None:
    drawn = blank_figure(9.5, 5.5)
    axes = drawn.subplots()
    styles = itertools.product("osD", (f"C{i}" for i in range(10)))
    schemes = itertools.groupby(result.rows, lambda row: row.scheme)
    for (scheme, group), (marker, colour) in zip(schemes, styles, strict=False):
        rows = list(group)
        times = [row.microseconds_a_path for row in rows]
        sizes = [max(abs(row.bias), row.noise) for row in rows]
        axes.loglog(times, sizes, marker=marker, color=colour, label=scheme, markersize=5)
        for row, size in zip(rows, sizes, strict=True):
            if size == row.noise:
                axes.plot(row.microseconds_a_path, size, marker, color=colour, mfc="white", ms=6)
    axes.axhline(result.tolerance, color="grey", linestyle=":", label="tolerance")
    axes.set(xlabel="microseconds a path", ylabel="size of the bias")
    axes.set_title("Steps double along each line. Hollow: the bias is hidden by this much noise")
    axes.grid(alpha=0.25)
    drawn.legend(loc="outside right upper", frameon=False)
    save(drawn, file)
