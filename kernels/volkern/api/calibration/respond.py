"""The tables of a calibration's answer."""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np

from volkern.calibration import report
from volkern.calibration.cleaning import Smiles
from volkern.calibration.fit import Fitted
from volkern.devices.device import Floats
from volkern.messages import Notice
from volkern.models.slices import Slice
from volkern_schema.calibration import Parameter, Repricing, Residual


class FittedModel(NamedTuple):
    """What a fit of any model gives."""

    model: dict[str, Any]
    vols: Floats
    """The model's implied vol for each quote."""
    parameters: dict[str, Parameter]
    doubts: list[Notice]
    details: dict[str, Any]
    repricing: Repricing | None = None


def slices(ends: Iterable[float], listed: Iterable[Slice]) -> list[dict[str, Any]]:
    return [
        {"time": end, "log_moneyness": list(knots), "values": list(values)}
        for end, (knots, values) in zip(ends, listed, strict=True)
    ]


def dated(listed: list[dict[str, Any]], today: date) -> list[dict[str, Any]]:
    """Dividends or slices with dates for times, which a later valuation date leaves still."""
    start = datetime.combine(today, time())
    instants = (start + timedelta(days=365 * entry["time"]) for entry in listed)
    return [
        entry | {"time": instant.isoformat().removesuffix("T00:00:00")}
        for entry, instant in zip(listed, instants, strict=True)
    ]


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
