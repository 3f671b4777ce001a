"""Answers as matplotlib figures. matplotlib is an extra, imported only when one is drawn."""

import bisect
import io
import itertools
import math
from datetime import datetime, timedelta
from typing import Any

from volkern_schema import Boundary, Calibration, VolkernError

_MOST_SMILES = 12
_SLICES = {"local_vol": "slices", "slv": "leverage"}
_SAME_TIME = 1e-9  # years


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
    """A fit's smiles against its quotes, for up to twelve expiries, evenly chosen. The slices
    of a local volatility or a leverage for those expiries follow."""
    groups = [list(smile) for _, smile in itertools.groupby(fit.residuals, lambda q: q.expiry)]
    count = min(len(groups), _MOST_SMILES)
    places = [round(i * (len(groups) - 1) / max(count - 1, 1)) for i in range(count)]
    shown, field = [groups[place] for place in places], _SLICES.get(fit.model["type"])
    panels = count + bool(field)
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
    if field:
        _draw_slices(drawn.add_subplot(rows, columns, panels), fit, field, shown)
    drawn.axes[0].legend(frameon=False)
    drawn.supxlabel("strike")
    drawn.supylabel("implied volatility, %")
    drawn.suptitle(
        f"{fit.model['type']}: {100 * fit.rmse_vol:.2f} vol points over {fit.quotes.used} quotes"
    )
    return drawn


def _years(time: float | str, today: str | None) -> float:
    if not isinstance(time, str):
        return time
    return (datetime.fromisoformat(time) - datetime.fromisoformat(today or "")) / timedelta(365)


def _draw_slices(axes: Any, fit: Calibration, field: str, smiles: list[list[Any]]) -> None:
    """The slice that ends at each smile's expiry, against the spot. Later ones are lighter."""
    from matplotlib import colormaps

    slices, is_local = fit.model[field], field == "slices"
    ends = [_years(slice_["time"], fit.market.get("fitted_on")) for slice_ in slices]
    for i, quotes in enumerate(smiles):
        slice_ = slices[bisect.bisect(ends, quotes[0].expiry - _SAME_TIME)]
        spots = [quotes[0].forward * math.exp(place) for place in slice_["log_moneyness"]]
        color = colormaps["viridis"](0.9 * i / len(smiles))
        values = [100 * value if is_local else value for value in slice_["values"]]
        axes.plot(spots, values, color=color, linewidth=1)
    strikes = [quote.strike for quotes in smiles for quote in quotes]
    axes.set_xlim(0.95 * min(strikes), 1.05 * max(strikes))
    name = "local vol" if is_local else "leverage"
    axes.set_title(f"{name} by spot; lighter is later", fontsize=10)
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
