"""The tables of a calibration's answer."""

import numpy as np

from volkern.calibration import report
from volkern.calibration.cleaning import Smiles
from volkern.calibration.fit import Fitted
from volkern.devices.device import Floats
from volkern_schema.calibration import Parameter, Residual


def residuals(smiles: Smiles, vols: Floats) -> list[Residual]:
    quotes = smiles.quotes
    calls = np.where(quotes["side"], quotes["side"] > 0, quotes["strike"] >= smiles.forwards)
    columns = {
        "line": quotes["line"],
        "expiry": quotes["years"],
        "strike": quotes["strike"],
        "right": np.where(calls, "call", "put"),
        "forward": smiles.forwards,
        "market_vol": smiles.vols,
        "model_vol": vols,
        "residual": vols - smiles.vols,
        "bid_vol": smiles.bid_vols,
        "ask_vol": smiles.ask_vols,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [
        Residual(**{name: x if x == x else None for name, x in zip(columns, row, strict=True)})
        for row in rows
    ]


def parameters(fitted: Fitted) -> dict[str, Parameter]:
    stderrs = report.stderrs(fitted)
    return {name: Parameter(value=x, stderr=stderrs.get(name)) for name, x in fitted.values.items()}
