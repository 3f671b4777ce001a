"""Each contract's program, against its term sheet written out in NumPy on the very same paths."""

import numpy as np
import pytest

from tests import builders as b
from tests.api.every_contract import CONTRACTS
from volkern.api import tasks
from volkern.api.resolve import resolve
from volkern.payoff import traits
from volkern_schema import PriceRequest

TIMES = np.arange(1, 9) / 8
DISCOUNTS = np.exp(-0.05 * TIMES)
QUARTERS = slice(1, None, 2)


def note(spots, memory=True):
    paid, alive, owed = 0, True, 1 * memory
    for spot, discount in zip(spots[:, QUARTERS].T, DISCOUNTS[QUARTERS], strict=True):
        paid += alive * discount * ((spot >= 88) * 2 * (owed + 1) + (spot >= 104) * 100)
        alive, owed = alive & (spot < 104), np.where(spot >= 88, 0, owed + 1) * memory
    loss = (spots.min(axis=1) <= 75) * np.maximum(100 - spots[:, -1], 0)
    return paid / DISCOUNTS[-1] + alive * (100 - loss)


def returns(spots, first):
    return np.diff(np.log(spots[:, QUARTERS]), prepend=np.log(first))


def call(underlying, strike=100):
    return np.maximum(underlying - strike, 0)


def cliquet(spots):
    return 0.02 + np.clip(np.expm1(returns(spots, 98)), -0.05, 0.06).sum(axis=1)


SHEETS = {
    "european": lambda s: call(100, s[:, -1]),
    "digital": lambda s: 100 * (s[:, -1] < 100),
    "asian": lambda s: call((97 + s[:, QUARTERS].sum(axis=1)) / 5),
    "geometric": lambda s: call((97 * s[:, QUARTERS].prod(axis=1)) ** 0.2),
    "barrier": lambda s: np.where(s[:, QUARTERS].min(axis=1) > 85, call(s[:, -1]), 1),
    "knock-in": lambda s: np.where(s.max(axis=1) >= 110, abs(s[:, -1] - 100), 3),
    "forward start": lambda s: call(s[:, -1], 1.02 * s[:, 1]),
    "lookback": lambda s: np.maximum(s[:, QUARTERS].max(axis=1), 104) - 100,
    "floating lookback": lambda s: s[:, -1] - np.minimum(s[:, [3, 7]].min(axis=1), 100),
    "local cliquet": lambda s: 100 * cliquet(s),
    "cliquet": lambda s: 100 * np.clip(cliquet(s), -0.01, 0.15),
    "autocallable": note,
    "plain note": lambda s: note(s, memory=False),
    "swap": lambda s: (0.03 + (returns(s, 100) ** 2).sum(axis=1)) / 1.5 - 0.04,
}
TERMS = CONTRACTS | {
    "knock-in": b.barrier("up_in", 110, 8, "straddle", rebate=3),
    "floating lookback": b.lookback(monitoring=[0, 0.5, 1]),
    "plain note": b.autocallable(),
}


@pytest.mark.parametrize("dividend", [{"fraction": 0.03}, {"cash": 3}], ids=str)
@pytest.mark.parametrize("name", SHEETS)
def test_a_program_pays_what_its_term_sheet_says(name, dividend):
    if name == "swap" and "cash" in dividend:
        dividend = {"fraction": 0.2}  # cash is refused
    market, sizes = b.market(dividends=[{"time": 0.5, **dividend}]), {"paths": 5000, "steps": 8}
    paths = b.ENGINE.simulate({"model": b.SVCJ, "market": market, "times": TIMES.tolist(), **sizes})
    expected = DISCOUNTS[-1] * SHEETS[name](paths.spot.astype(float))
    price = b.price(TERMS[name], b.SVCJ, market, b.paths(variance_reduction=False, **sizes))
    assert price.value == pytest.approx(expected.mean(), rel=2e-6, abs=1e-8)
    assert price.stderr == pytest.approx(expected.std(ddof=1) / 5000**0.5, rel=1e-4)


def scenario(contract, model=b.STANDARD, **market):
    return resolve(PriceRequest(**b.request(contract, model, {"spot": 100} | market)))[0]


@pytest.mark.parametrize("name", CONTRACTS)
def test_every_date_of_a_contract_comes_nearer_as_days_pass(name):
    contract = scenario(CONTRACTS[name]).contract
    assert contract.later(0.1).times == pytest.approx([time - 0.1 for time in contract.times])


def test_levels_and_edges_are_read_off_the_program():
    note = scenario(b.autocallable(knock_in_monitoring="continuous")).contract.program
    assert sorted(traits.levels(note)) == pytest.approx([75, 88, 100, 104])
    assert traits.edges(note) == pytest.approx([75])
    assert traits.edges(scenario(b.american()).contract.program) == ()
    assert traits.edges(scenario(b.american(expiry=0)).contract.program) == (100,)


@pytest.mark.parametrize(
    ("right", "rate", "paid", "early"),
    [
        ("call", 0.05, 0, False),
        ("call", 0.05, 0.01, True),
        ("call", -0.01, 0, True),
        ("put", -0.01, 0.02, False),
        ("put", 0.01, 0.02, True),
        ("put", 0, -0.02, True),
    ],
)
def test_exercise_between_dividends_needs_interest_or_a_yield(right, rate, paid, early):
    _, market, contract, _ = scenario(b.american(right), rate=rate, dividend_yield=paid)
    assert traits.needs_dates(contract.program, market) == early


@pytest.mark.parametrize(
    ("on", "right", "convex"),
    [("max", "call", True), ("max", "put", False), ("min", "put", True), ("min", "call", False)],
)
def test_only_some_rainbows_are_convex(on, right, convex):
    rainbow = b.american(right, type="rainbow", on=on)
    assert traits.convex(scenario(rainbow, b.TWO_ASSETS, spot=[100, 90]).contract.program) == convex


@pytest.mark.parametrize(
    "terms",
    [
        {"type": "variance_swap", "strike": 0.04, "fixings": [0, 0.5, 1]},
        {"type": "cliquet", "resets": [0, 0.5, 1], "local_cap": 0.03, "last_fixing": 95},
        {"type": "forward_start", "right": "put", "reset": 0, "moneyness": 1.02},
        b.asian(fixings=[0, 0.5, 1], average="geometric"),
    ],
    ids=lambda terms: terms["type"],
)
def test_a_fixing_today_agrees_with_the_formula(terms):
    contract, model = terms | {"expiry": 1.0}, b.black_scholes()
    exact = b.price(contract, model, method="fourier")
    size = max(abs(exact.value), 0.05) / 100
    b.assert_within_error(b.price(contract, model, method=b.paths(), tolerance=size), exact, size)
    if terms["type"] == "cliquet":  # a floor that is never reached makes the formula a control
        floored = b.price(contract | {"global_floor": -10}, model, tolerance=size)
        b.assert_within_error(floored, exact, size)


def test_returns_hold_where_the_spot_falls_out_of_the_range_of_float32():
    cliquet = {"type": "cliquet", "expiry": 30, "resets": 30, "local_cap": 0.1, "local_floor": -0.1}
    model = b.black_scholes(3)
    on_paths = b.price(cliquet, model, method=b.paths(paths=20_000))
    b.assert_within_error(on_paths, b.price(cliquet, model), at_most=0.005)


def test_a_spot_that_a_dividend_wipes_out_is_zero():
    market = b.market(dividends=[{"time": 0.5, "cash": 1000}])
    paths = b.ENGINE.simulate({"model": b.STANDARD, "market": market, "times": [1], "paths": 64})
    assert not paths.spot.any()


@pytest.mark.parametrize(
    ("contract", "model", "spot", "value"),
    [
        (b.vanilla("call", 90, type="rainbow", on="max"), b.TWO_ASSETS, [100, 95], 10),
        (b.american("put", 99, type="rainbow", on="min"), b.TWO_ASSETS, [100, 95], 4),
        (b.american("call", 101), b.COMMODITY, 100, 0),
        (b.asian(fixings=1, past_fixings=[110]), b.COMMODITY, 100, 5),
        (b.barrier("down_in", 90, "continuous", rebate=2), b.COMMODITY, 100, 2),
        (b.lookback(monitoring="continuous", past_extreme=93), b.COMMODITY, 100, 7),
        (CONTRACTS["cliquet"] | {"resets": 1, "global_cap": 0.03}, b.STANDARD, 100, 3),
    ],
)
def test_the_day_of_expiry_needs_no_model(contract, model, spot, value):
    answer = b.answer(contract | {"expiry": 0}, model, {"spot": spot}, greeks=["vega"])
    b.assert_within_error(answer.price, value, at_most=1e-12)
    assert answer.greeks["vega"].value == 0


def test_the_work_of_remembering_coupons_is_counted():
    def work(memory):
        note = b.autocallable(observations=400, knock_in_monitoring=400, memory=memory)
        return tasks.price(b.request(note, method=b.paths(paths=10**6))).cost().work

    assert 10 < work(memory=True) / work(memory=False) < 40
