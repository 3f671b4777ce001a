"""What regression reads off a program, on paths that are simple enough to follow by hand."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from tests import builders as b
from volkern.api.pricing import prepare
from volkern.devices import open_device
from volkern.executors import watch
from volkern.methods import exercise
from volkern.paths.draws import Draws, Purpose
from volkern.paths.schemes import default_scheme
from volkern.paths.source import Sampling, Source
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.expressions import maximum, real, spot
from volkern.payoff.program import Event, Program, Rule
from volkern.regression import dual, rule, slices
from volkern.regression.bases import Polynomial
from volkern.regression.fitting import LeastSquares
from volkern.regression.process import FixedState
from volkern.regression.timetable import timetable_of
from volkern.regression.value import Detail, ValueFunction
from volkern_schema import PriceRequest

CPU, STILL = open_device("cpu"), b.black_scholes(0)
SMALL = Detail(2048, 36, 8)


def process_of(contract, model=b.STANDARD, market=None):
    request = b.request(contract, model, market or b.market(), b.paths())
    valuation = prepare(PriceRequest(**request)).problem.valuation
    scheme, dates = default_scheme(valuation.base.model.drivers), exercise.dates(valuation, 4)
    return exercise.processes(valuation, scheme, dates, (1,) * (len(dates) - 1))[0]


def fitted_rule(process, paths=2048):
    source = Source(CPU, Sampling(), Draws(0, Purpose.FIT), 0, paths)
    return rule.Rule.fit(CPU, process, Polynomial(None), LeastSquares(), source)


def paying(*dividends, rate=0):
    return {"spot": 100, "rate": rate, "dividends": [{"time": t, "cash": c} for t, c in dividends]}


@pytest.mark.parametrize("method", [b.paths(), b.paths(paths=512, steps=8)], ids=["bounds", "rule"])
@pytest.mark.parametrize(
    ("contract", "market", "value"),
    [
        (b.vanilla("call", 90, exercise=2), paying((0.5, 30)), 10),
        (b.vanilla("call", 90, exercise=2), paying((0.25, 30)), 0),
        (b.vanilla("put", 90, exercise=2), paying((0.25, 10), (1, 20)), 20),
        (b.asian("put", fixings=2, exercise=2), paying((0.5, 10)), 10),
        (b.asian("call", 90, fixings=2, exercise=[1.0]), paying((1, 40)), 10),
        (
            b.asian("put", 110, fixings=[0.5, 1], exercise="american"),
            paying(rate=-0.1) | {"dividend_yield": -0.2},
            (110 - 100 * math.exp(0.05)) * math.exp(0.1),
        ),
    ],
    ids=[
        "just before a dividend",
        "but only on an exercise date",
        "just after two dividends",
        "never before the first fixing",
        "on the average before a dividend's fixing",
        "an American just before a fixing",
    ],
)
def test_the_moments_at_which_the_holder_may_exercise(contract, market, value, method):
    assert b.price(contract, STILL, market, method).value == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize(
    ("average", "expected"),
    [("arithmetic", (80 + 90 + 4 * 100) / 6), ("geometric", (80 * 90 * 100**4) ** (1 / 6))],
)
def test_an_asians_outlook_fixes_todays_spot_on_every_date_to_come(average, expected):
    terms = {"fixings": 4, "past_fixings": [80, 90], "average": average, "exercise": "american"}
    timetable = timetable_of(process_of(b.asian("put", **terms)))
    assert timetable.outlook_today == pytest.approx(expected)
    assert timetable.has_upper_bound_payoff


_HIGHEST = real("highest")


@dataclass(frozen=True)
class Drawdown(Contract):
    """The holder may take the fall from the highest spot so far, on any of four dates."""

    def compile(self):
        dates = (0.25, 0.5, 0.75, 1.0)
        watching = Event(dates, Rule(updates=((_HIGHEST, maximum(_HIGHEST, spot())),)))
        choosing = Event(dates, Rule(choices=(_HIGHEST - spot(),)))
        return Program(self.expiry, (watching, choosing), start={_HIGHEST: 100.0})


def test_a_program_that_is_no_built_in_contract_is_regressed_on_its_own_state():
    """In units of the spot it has one state, the log of highest / spot, which a grid can hold."""
    market, vol, x = {"spot": 100, "rate": 0.1}, 0.3, np.linspace(0, 2, 401)
    process = process_of(b.vanilla(exercise=4), b.black_scholes(vol), market)
    process, value = replace(process, contract=Drawdown(1.0)), np.zeros(401)
    returns = (0.1 + vol**2 / 2) / 4 + vol / 2 * np.linspace(-6, 6, 601)
    chances = np.exp(-(np.linspace(-6, 6, 601) ** 2) / 2)
    for _ in range(4):
        later = np.interp(x[:, None] - returns, x, np.maximum(value, np.expm1(x)))
        value = later @ chances / chances.sum()
    fit = ValueFunction.fit(CPU, process, SMALL, (), 0).on(CPU)
    low, gap, *_ = dual.bounds(CPU, process, fit, 0, 0, 2048, 16).mean(axis=1)
    assert abs(low - 100 * value[0]) < 0.1 and gap < 0.1
    assert fitted_rule(process, 2**16).value == pytest.approx(100 * value[0], abs=0.2)


def test_the_kernels_ridges_are_their_formula():
    process = process_of(b.vanilla(strike=105, exercise=2))
    fit, spots = ValueFunction.fit(CPU, process, SMALL, (), 0), np.linspace(80, 130, 11)
    points = slices.Slice(timetable_of(process), [1], [0.05], spots, FixedState())
    first, size, start, count = fit.ridges.dates[1]
    features = np.array(np.broadcast_arrays(0, spots - 105, 0.05, np.log(spots), 0.05**0.5))
    listed = fit.ridges.scores.view([("row", "i4"), ("numbers", "f4", 4)])[first : first + size]
    scores = np.array([np.clip((features[row] - m) * s, *ends) for row, (m, s, *ends) in listed])
    scores[-1] **= 0.5
    table = fit.ridges.table[start:][: count * (size + 3)].reshape(count, -1).astype(float)
    along = table[:, :size] @ scores + table[:, [size]]
    values = np.hypot(along, table[:, [-2]] * scores[-1] + table[:, [-1]])
    expected = fit.coefficients[1, :count] @ values
    np.testing.assert_allclose(slices.fitted_hold(fit, CPU, points)[0, 0], expected, atol=5e-3)
    assert expected[0] > 20 > 2 > expected[-1] > 0


@pytest.mark.parametrize(
    "method", [b.paths(), b.paths(paths=2048, steps=3)], ids=["bounds", "rule"]
)
def test_a_fit_that_overflows_is_refused(monkeypatch, method):
    solve = type(LeastSquares().solver(CPU, 1, 1)).__call__

    def spoilt(self, design, coefficients):
        design.values[0, 0] = np.inf
        solve(self, design, coefficients)

    monkeypatch.setattr("volkern.regression.fitting.NormalEquations.__call__", spoilt)
    assert "overflows" in b.refusal(b.request(b.vanilla(exercise=3), method=method)).message


def test_a_fit_that_nobody_waits_for_stops_between_its_dates():
    process, cancelled = process_of(b.vanilla(exercise=3)), watch.Watch()
    cancelled.stopped = True
    for fit in (fitted_rule, lambda process: ValueFunction.fit(CPU, process, SMALL, (), 0)):
        with watch.watching(cancelled), pytest.raises(watch.Stopped):
            fit(process)


def test_a_variance_that_only_jumps_counts_toward_the_limit_on_terms():
    basis = {"type": "lagged", "degree": 8, "lags": 4, "variance": True}
    request = b.request(b.vanilla(exercise=6), b.SVCJ | {"sigma": 0}, method=b.paths(basis=basis))
    assert "3003 terms" in b.refusal(request).message
