"""Calibration, on the vendors' files in the folder CHAINS, and on the example chain."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import peers
from benchmarks.speed.races import EXAMPLE, ONE_CORE, Json, Row, race
from volkern_schema.calibration import Residual

_FILES = {
    "dax_2002-07-05.csv": ("DAX 2002", {"spot": 4468.17}, 20),
    "cboe_spx_2026-03-14.csv": ("SPX 2026", {}, 50),
}
_START = {"v0": 0.1, "kappa": 1.0, "theta": 0.1, "sigma": 0.5, "rho": -0.5}


def as_typed(residuals: list[Residual]) -> Json:
    """The quotes as QuantLib sees them: each on its own forward, and in whole days."""
    quotes = [
        {
            "expiry": round(365 * r.expiry) / 365,
            "strike": r.strike / r.forward,
            "implied_vol": r.market_vol,
        }
        for r in residuals
    ]
    return {"quotes": quotes, "spot": 1, "rate": 0, "dividend_yield": 0}


def calibration() -> Iterator[Row]:
    """From one start that both share, on quotes that are already clean."""
    start = {"type": "heston", **_START}
    folder = Path(os.environ.get("CHAINS", EXAMPLE.parent))
    chains = {folder / name: terms for name, terms in _FILES.items() if (folder / name).exists()}
    for path, (name, options, target) in (chains or {EXAMPLE: ("the example", {}, 20)}).items():
        clean = ONE_CORE.calibrate(path, starts=1, **options)
        request = as_typed(clean.residuals) | {"start": start}
        quotes = request["quotes"]
        [(seconds, fit)] = race(partial(ONE_CORE.calibrate, request), repeats=7)
        peer_seconds, peer = min(
            (race(peers.calibration(clean.residuals, _START), repeats=1)[0] for _ in range(2)),
            key=lambda each: each[0],
        )
        squares = 1e4 * fit.quotes.used * fit.rmse_vol**2
        yield Row(
            f"Heston fit to {name}, {len(quotes)} quotes",
            f"{seconds:.3f} s, squares {squares:.1f}",
            f"{peer_seconds:.2f} s, squares {peer['squares']:.1f}",
            peer_seconds / seconds,
            target,
            squares <= 1.001 * peer["squares"] and fit.quotes.used == len(quotes),
        )
