"""Fits a local volatility to the vendors' files in a folder, and prices their quotes from it."""

import argparse
from pathlib import Path
from unittest import mock

import numpy as np

import volkern
from benchmarks.chains import FILES
from benchmarks.speed.races import ONE_CORE, race
from benchmarks.tables import publish, table
from volkern.api.calibration import local
from volkern.calibration import report, surface
from volkern.calibration.cleaning import Smiles


def _repriced(fit: volkern.Calibration, smiles: Smiles) -> float:
    """The share of the quotes, as they stand in the file, that the pricer puts inside."""
    quotes = smiles.quotes
    columns = {"right": np.where(quotes["side"] > 0, "call", "put").tolist()}
    columns |= {"strike": quotes["strike"], "expiry": quotes["years"]}
    terms = {"model": fit.model, "market": fit.market, "exercise": fit.details["exercise"]}
    prices = volkern.price_chain(terms | columns | {"tolerance": 1e-5 * fit.market["spot"]}).price
    return float(np.mean((prices >= quotes["bid"]) & (prices <= quotes["ask"])))


def _left_out(smiles: Smiles) -> float:
    """The share of every second strike that a fit to the others puts inside."""
    years = smiles.quotes["years"]
    is_kept = (np.arange(len(years)) - years.searchsorted(years)) % 2 == 0
    kept, others = (Smiles(*(column[rows] for column in smiles)) for rows in (is_kept, ~is_kept))
    return report.inside_spread(others, surface.model_vols(surface.fit(kept), smiles)[~is_kept])


def row(path: Path) -> list[object]:
    with mock.patch.object(local, "fitted", wraps=local.fitted) as fitted:
        (seconds, fit), (heston_seconds, heston) = race(
            lambda: ONE_CORE.calibrate(path, model="local_vol"),
            lambda: ONE_CORE.calibrate(path),
            repeats=2,
        )
    smiles = fitted.call_args.args[0]
    shares = fit.inside_spread, _repriced(fit, smiles), _left_out(smiles), heston.inside_spread
    cells = *(f"{share:.1%}" for share in shares), f"{seconds:.2f} s, {heston_seconds:.2f} s"
    return [f"`{path.name}`", fit.quotes.used, *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="update docs/calibration.md")
    given = parser.parse_args()
    header = "file", "quotes", "`inside_spread`", "by the pricer", "left out", "Heston"
    rows = [row(given.folder / name) for name, flags in FILES.items() if not flags]
    text = table((*header, "time, and Heston's"), rows)
    publish("calibration.md", "surfaces", text, write=given.write)
