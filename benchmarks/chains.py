"""Fits every model to the vendors' files in a folder, and Heston beside QuantLib's best."""

import argparse
import math
from pathlib import Path

from benchmarks import peers
from benchmarks.speed.fitting import as_typed
from benchmarks.speed.races import ONE_CORE
from benchmarks.tables import publish, table

FILES = {
    "dax_2002-07-05.csv": {"spot": 4468.17},
    "cboe_spx_2020-03-22.dat": {},
    "cboe_spx_2026-03-14.csv": {},
    "deribit_btc_2025-12-05.csv": {},
    "optionsdx_spy_2022-12-30.csv": {},
    "yfinance_aapl_2025-09-28.csv": {},
}
MODELS = ("heston", "bates", "svcj", "double_heston")
_STARTS = ((0.1, 1.0, 0.1, 0.5, -0.5), (0.05, 4.0, 0.05, 1.5, -0.8), (0.3, 8.0, 0.2, 3.0, -0.2))


def row(path: Path) -> list[object]:
    fits = [ONE_CORE.calibrate(path, model=model, **FILES[path.name]) for model in MODELS]
    quotes, names = fits[0].residuals, ("v0", "kappa", "theta", "sigma", "rho")
    runs = (peers.calibration(quotes, dict(zip(names, start, strict=True))) for start in _STARTS)
    peer = math.sqrt(min(run()["squares"] for run in runs) / len(quotes))
    ours = 100 * ONE_CORE.calibrate(as_typed(quotes)).rmse_vol
    cells = (
        f"{100 * fit.rmse_vol:.2f}, {100 * fit.rmse_near_money:.2f} in {fit.seconds:.1f} s"
        for fit in fits
    )
    return [f"`{path.name}`", len(quotes), *cells, f"{ours:.4f}, {peer:.4f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="update docs/calibration.md")
    given = parser.parse_args()
    header = "file", "quotes", *(f"`{m}`" for m in MODELS), "Heston on whole days: ours, QuantLib's"
    text = table(header, [row(given.folder / name) for name in FILES])
    publish("calibration.md", "chains", text, write=given.write)
