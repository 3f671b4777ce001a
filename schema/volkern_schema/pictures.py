"""Answers as matplotlib figures. It is an extra, so it is imported only here, and when asked."""

import itertools
import math
from typing import TYPE_CHECKING, Any

from volkern_schema.problems import VolkernError

if TYPE_CHECKING:
    from volkern_schema.calibration import Calibration
    from volkern_schema.responses import Boundary

_MOST_SMILES = 12


def figure(width: float, height: float) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise VolkernError("Plots need matplotlib, which comes with the extra `plot`.") from None

    class Picture(Figure):
        def _repr_png_(self) -> bytes:
            """A notebook shows it with or without pyplot."""
            import io

            self.savefig(image := io.BytesIO(), format="png")
            return image.getvalue()

    return Picture((width, height), layout="constrained")


def smiles(fit: "Calibration") -> Any:
    """Up to twelve expiries, evenly chosen."""
    groups = [list(own) for _, own in itertools.groupby(fit.residuals, lambda each: each.expiry)]
    count = min(len(groups), _MOST_SMILES)
    shown = [groups[round(i * (len(groups) - 1) / max(count - 1, 1))] for i in range(count)]
    columns = min(count, 4)
    rows = math.ceil(count / columns)
    drawn = figure(max(3.1 * columns, 5), 2.4 * rows + 0.8)
    for i, quotes in enumerate(shown):
        axes, strikes = drawn.add_subplot(rows, columns, i + 1), [q.strike for q in quotes]
        ends = (
            [100 * (getattr(q, end) or q.market_vol) for q in quotes]
            for end in ("bid_vol", "ask_vol")
        )
        axes.vlines(strikes, *ends, color="0.7", linewidth=1)
        axes.plot(
            strikes, [100 * q.market_vol for q in quotes], ".", color="0.25", ms=3, label="quotes"
        )
        axes.plot(strikes, [100 * q.model_vol for q in quotes], color="C3", label="model")
        axes.set_title(f"{365 * quotes[0].expiry:.0f} days", fontsize=10)
        axes.locator_params(nbins=5)
    drawn.axes[0].legend(frameon=False)
    drawn.supxlabel("strike")
    drawn.supylabel("implied volatility, %")
    drawn.suptitle(
        f"{fit.model['type']}: {100 * fit.rmse_vol:.2f} vol points over {fit.quotes.used} quotes"
    )
    return drawn


def boundary(found: "Boundary") -> Any:
    drawn = figure(7, 4.2)
    axes = drawn.add_subplot()
    for j, variance in enumerate(found.variances):
        spots, errors = (
            [math.nan if row[j] is None else row[j] for row in t]
            for t in (found.spots, found.errors)
        )
        axes.errorbar(
            found.times, spots, errors, marker=".", capsize=2, label=f"v = {variance:.3g}"
        )
    axes.set(xlabel="years from today", ylabel="spot", title="The edge of the exercise region")
    axes.legend(frameon=False)
    return drawn
