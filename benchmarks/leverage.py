"""Fits `slv` to two vendors' files in a folder, beside QuantLib's particle method. One judge, the
grid, prices Europeans under both leverage functions and under the local volatility."""

import argparse
import itertools
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import QuantLib as ql
from scipy import special

import volkern
from benchmarks.speed.races import ONE_CORE
from benchmarks.tables import publish, table
from volkern.api.calibration import respond
from volkern.calibration import leverage, repricing
from volkern.calibration.surface import Surface
from volkern.devices.device import Floats
from volkern.models.slices import Slice
from volkern.models.variance import VarianceFactor

FILES = "cboe_spx_2026-03-14.csv", "optionsdx_spy_2022-12-30.csv"
EXPIRIES, DELTAS = np.array([1, 2, 3, 6, 12, 18, 24]) / 12, np.array([95, 90, 75, 50, 25, 10, 5])
MARKET = {"spot": 1}
_JUDGED_TO = 1e-4  # in vol


def _vols(model: dict[str, Any], places: Floats, years: float) -> Floats:
    rights = np.where(places < 0, "put", "call").tolist()
    terms = {"market": MARKET, "right": rights, "strike": np.exp(places), "expiry": years}
    least_vega = 0.1 * years**0.5
    prices = volkern.price_chain(terms | {"model": model, "tolerance": _JUDGED_TO * least_vega})
    return np.array(volkern.implied_vol(terms | {"price": prices.price}).vol, float)


def _places(local: dict[str, Any], years: float) -> Floats:
    """Where calls have the deltas."""
    vols = np.full(len(DELTAS), 0.2)
    for _ in range(6):
        places = vols * years**0.5 * (vols * years**0.5 / 2 - special.ndtri(DELTAS / 100))
        vols = _vols(local, places, years)
    return places


def _quantlib(surface: Surface, factor: VarianceFactor) -> tuple[float, list[dict[str, Any]]]:
    """Its time, and its leverage as a slice for each of its steps. Its sizes are its defaults."""
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0, days))
    places, starts = 0.05 * np.sinh(np.linspace(-5, 5, 301)), [0, *surface.expiries[:-1]]
    times = np.column_stack([np.add(starts, 1e-6), surface.expiries]).ravel().tolist()
    vols = np.repeat([each.at(places) for each in surface.slices], 2, axis=0).T.tolist()
    local = ql.FixedLocalVolSurface(today, times, np.exp(places).tolist(), ql.Matrix(vols), days)
    spot = ql.QuoteHandle(ql.SimpleQuote(1))
    heston = ql.HestonModel(ql.HestonProcess(zero, zero, spot, *vars(factor).values()))
    draws = ql.SobolBrownianGeneratorFactory(
        ql.SobolBrownianGenerator.Diagonal, 1, ql.SobolRsg.JoeKuoD7
    )
    start = time.process_time()
    model = ql.HestonSLVMCModel(local, heston, draws, today + round(365 * surface.expiries[-1]))
    found, seconds = model.leverageFunction(), time.process_time() - start
    ends, slices = (np.arange(1, 365 * EXPIRIES[-1] + 1) / 365).tolist(), []
    for end in ends:
        knots = 0.15 * end**0.5 * np.sinh(np.linspace(-3.2, 2.5, 400))
        values = [found.localVol(end - 0.5 / 365, level, True) for level in np.exp(knots).tolist()]
        slices.append(Slice.of(knots, np.clip(values, 1e-4, 100)))
    return seconds, respond.slices(ends, slices)


def row(path: Path, mixing: float) -> list[object]:
    with mock.patch.object(leverage, "fit", wraps=leverage.fit) as spy:
        fit = ONE_CORE.calibrate(path, model="slv", mixing=mixing)
    surface, factor, executor = spy.call_args.args
    start = time.process_time()
    found, ours = leverage.fit(surface, factor, executor), time.process_time() - start
    repricing.fresh_smiles(surface, factor, found, executor)
    reported = time.process_time() - start
    theirs, their_slices = _quantlib(surface, factor)

    local = {"type": "local_vol", "slices": respond.slices(surface.expiries, surface.slices)}
    our_slices = respond.slices(found.periods.ends.tolist(), found.leverage.slices)
    points = [(_places(local, years), years) for years in EXPIRIES.tolist()]
    cells = []
    for slices in (our_slices, their_slices):
        model = {"type": "slv", **vars(factor), "leverage": slices}
        misses = 100 * np.array([_vols(model, *at) - _vols(local, *at) for at in points])
        cells.append(f"{np.sqrt(np.mean(misses**2)):.3f}, {abs(misses).max():.2f}")
    assert fit.repricing
    said = f"{100 * fit.repricing.rmse_vol:.3f}, {100 * fit.repricing.largest_miss:.2f}"
    times = f"{ours:.2f} s, {reported:.2f} s", f"{theirs:.1f} s"
    return [f"`{path.name}`", mixing, said, *cells, *times, f"{fit.seconds:.1f} s"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="update docs/calibration.md")
    given = parser.parse_args()
    header = "file", "mixing", "`repricing`", "by the grid", "QuantLib's"
    rows = [row(given.folder / name, mixing) for name, mixing in itertools.product(FILES, (0.5, 1))]
    text = table((*header, "particles, with `repricing`", "QuantLib's", "the whole request"), rows)
    publish("calibration.md", "leverage", text, write=given.write)
