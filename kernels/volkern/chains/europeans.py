"""European rows: by Black's formula, or by a Fourier inversion for each expiry."""

from dataclasses import dataclass

import numpy as np

from volkern.chains.rows import Places, Rows, forwards, rounding, split_by
from volkern.devices.device import Device, Floats, Workload
from volkern.executors import Executor, watch
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.affine import BlackScholes
from volkern.transforms import black
from volkern.transforms.options import EXPIRIES_A_FIT, effort, fit_numbers, put_values

_CHUNK_PRICES = 2**16
_SAMPLED_FITS = 32
_BLACK_WORK, _FILON_WORK, _INVERSION_WORK = 200, 400, 3e5


def _prices(device: Device, scenario: Scenario, rows: Rows) -> tuple[Floats, Floats]:
    """The prices and their errors."""
    model, strike = scenario.affine, rows.strike
    forward, discount = forwards(scenario.market, rows.expiry)
    if isinstance(model, BlackScholes):
        distances, deviations = abs(np.log(strike / forward)), rows.vol * np.sqrt(rows.expiry)
        shares, _ = black.time_values(distances, deviations, device)
        waiting, errors = np.minimum(forward, strike) * shares, 0 * shares
    else:
        puts, errors = put_values(device, model, rows.expiry, strike / forward)
        waiting = np.maximum(forward * puts - np.maximum(strike - forward, 0), 0)
    count = 2 - abs(rows.side)
    gain = np.where(rows.side, rows.side * (forward - strike), abs(forward - strike))
    errors = discount * forward * errors + 2 * rounding(scenario.market, rows, forward, discount)
    return discount * (np.maximum(gain, 0) + count * waiting), count * errors


@dataclass(frozen=True)
class Strikes:
    """The chunk of work that gives some rows' outputs and their errors, as [row, output]."""

    places: Places
    rows: Rows
    valuation: Valuation

    def __call__(self, device: Device) -> tuple[Places, Floats, Floats]:
        valuation = self.valuation
        priced = [
            _prices(device, scenario, self.rows.moved(valuation.base, scenario))
            for scenario in valuation.scenarios
        ]
        prices, errors = np.transpose(priced, (1, 2, 0))
        biases = errors @ abs(valuation.weights).T + abs(prices @ valuation.checks.T)
        return self.places, prices @ valuation.weights.T, biases


def work(rows: Rows, valuation: Valuation) -> float:
    """The work of `outputs`, in the units of `Cost`."""
    count, prices = len(valuation.scenarios), rows.side.size * len(valuation.scenarios)
    if isinstance(valuation.base.model, BlackScholes):
        return _BLACK_WORK * prices + 1e5 * count
    expiries = np.unique(rows.expiry)
    firsts = range(0, expiries.size, max(EXPIRIES_A_FIT, expiries.size // _SAMPLED_FITS))
    fits = [expiries[first : first + EXPIRIES_A_FIT] for first in firsts]
    usual = sum(effort(valuation.base.affine, fit[0], fit[-1]) for fit in fits) / len(fits)
    return usual * (_FILON_WORK * prices + _INVERSION_WORK * count * expiries.size)


def outputs(executor: Executor, rows: Rows, valuation: Valuation) -> tuple[Floats, Floats]:
    """The prices and Greeks, and their errors, as [row, output]."""
    keys = 0 * rows.expiry
    if not isinstance(valuation.base.model, BlackScholes):
        keys = fit_numbers(rows.expiry) + keys
    size = max(_CHUNK_PRICES // len(valuation.scenarios), 256)
    parts = [
        places[start : start + size]
        for places in split_by(keys)
        for start in range(0, places.size, size)
    ]
    values, errors = np.empty((2, rows.side.size, len(valuation.weights)))
    chunks = (Strikes(places, rows.at(places), valuation) for places in parts)
    results = executor.suited(Workload.FORMULA, lambda: work(rows, valuation)).map(chunks)
    for done, result in enumerate(results, 1):
        places, values[places], errors[places] = result
        watch.report(done / len(parts))
    return values, errors
