"""Answers as matplotlib figures. matplotlib is an extra, imported only when one is drawn."""

import io
import itertools
import math
from typing import Any

from volkern_schema import Boundary, Calibration, VolkernError

_MOST_SMILES = 12


def blank_figure(width: float, height: float) -> Any:
    """An empty figure of this size in inches, which needs no pyplot and no display."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise VolkernError("Plots need matplotlib, which comes with the extra `plot`.") from None

    class Picture(Figure):
        def _repr_png_(self) -> bytes:
            """The figure as a PNG, so that a notebook shows it with or without pyplot."""
            self.savefig(image := io.BytesIO(), format="png")
            return image.getvalue()

    return Picture((width, height), layout="constrained")


def smile_figure(fit: Calibration) -> Any:
    """A fit's smiles against its quotes, for up to twelve expiries, evenly chosen. A local
    volatility's slices for those expiries follow."""
    groups = [list(smile) for _, smile in itertools.groupby(fit.residuals, lambda q: q.expiry)]
    count = min(len(groups), _MOST_SMILES)
    places = [round(i * (len(groups) - 1) / max(count - 1, 1)) for i in range(count)]
    shown, slices = [groups[place] for place in places], fit.model.get("slices")
    panels = count + bool(slices)
    columns = min(panels, 4)
    rows = math.ceil(panels / columns)
    drawn = blank_figure(max(3.1 * columns, 5), 2.4 * rows + 0.8)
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
    if slices:
        _draw_slices(drawn.add_subplot(rows, columns, panels), [slices[i] for i in places], shown)
    drawn.axes[0].legend(frameon=False)
    drawn.supxlabel("strike")
    drawn.supylabel("implied volatility, %")
    drawn.suptitle(
        f"{fit.model['type']}: {100 * fit.rmse_vol:.2f} vol points over {fit.quotes.used} quotes"
    )
    return drawn


def _draw_slices(axes: Any, slices: list[dict[str, Any]], smiles: list[list[Any]]) -> None:
    """Each slice against the spot at its expiry. Later ones are lighter."""
    from matplotlib import colormaps

    for i, (each, quotes) in enumerate(zip(slices, smiles, strict=True)):
        spots = [quotes[0].forward * math.exp(place) for place in each["log_moneyness"]]
        color = colormaps["viridis"](0.9 * i / len(slices))
        axes.plot(spots, [100 * value for value in each["values"]], color=color, linewidth=1)
    strikes = [quote.strike for quotes in smiles for quote in quotes]
    axes.set_xlim(0.95 * min(strikes), 1.05 * max(strikes))
    axes.set_title("local vol by spot; lighter is later", fontsize=10)
    axes.locator_params(nbins=5)


def boundary_figure(boundary: Boundary) -> Any:
    """An exercise boundary over time, with a line and its error bars for each variance."""
    drawn = blank_figure(7, 4.2)
    axes = drawn.add_subplot()
    for j, variance in enumerate(boundary.variances):
        spots, errors = (
            [math.nan if row[j] is None else row[j] for row in t]
            for t in (boundary.spots, boundary.errors)
        )
        axes.errorbar(
            boundary.times, spots, errors, marker=".", capsize=2, label=f"v = {variance:.3g}"
        )
    axes.set(xlabel="years from today", ylabel="spot", title="The edge of the exercise region")
    axes.legend(frameon=False)
    return drawn
