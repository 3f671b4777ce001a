"""Time against error, as a picture."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks import peers
from benchmarks.speed.races import (
    AMERICAN_PUTS,
    ASIAN,
    BASE,
    ONE_CORE,
    STANDARD,
    american,
    race,
)

Curve = list[tuple[float, float]]


def _asian() -> tuple[Curve, Curve]:
    def peer(paths: int) -> float:
        option = peers.weekly_asian(STANDARD, 0.05, paths, control=True)
        option.NPV()
        return 3 * option.errorEstimate()

    def ours(tolerance: float) -> float:
        return ONE_CORE.price(ASIAN | {"tolerance": tolerance}).price.error

    return (
        race(*(partial(ours, tolerance) for tolerance in (1e-3, 4e-4, 2e-4, 1e-4))),
        race(*(partial(peer, 4**n * 1000) for n in range(5)), repeats=1),
    )


def _american() -> tuple[Curve, Curve]:
    def peer(points: int) -> float:
        grid = points, points, points // 2
        found = peers.american(peers.heston_process(STANDARD, 0.05), "put", 100, 365, grid)
        return abs(found - AMERICAN_PUTS[100])

    def ours(tolerance: float) -> float:
        request = BASE | {"contract": american("put", 100, 1), "tolerance": tolerance}
        return ONE_CORE.price(request).price.error

    return (
        race(*(partial(ours, tolerance) for tolerance in (3e-2, 1e-2, 3e-3, 1e-3, 3e-4))),
        race(*(partial(peer, points) for points in (50, 100, 200, 400)), repeats=1),
    )


def draw(path: Path) -> None:
    figure = Figure((10, 3.8), layout="constrained")
    panels = (
        ("52-fixing Asian call", _asian, "QuantLib: three standard errors"),
        ("American put", _american, "QuantLib: its true miss"),
    )
    for axes, (title, curves, peer) in zip(figure.subplots(1, 2), panels, strict=True):
        for curve, label in zip(curves(), ("volkern: its reported error", peer), strict=True):
            axes.loglog(*zip(*curve, strict=True), "o-", label=label)
        axes.set(title=title, xlabel="seconds on one core", ylabel="error, on a spot of 100")
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=90)
