import math

import pytest
import QuantLib as ql

from benchmarks.peers import TODAY
from tests import builders as b
from tests import quantlib

BOTH = pytest.mark.parametrize("method", ["conditional_pde", "monte_carlo"])
BLACK_SCHOLES = b.black_scholes()
STILL = b.black_scholes(0)
DISCOUNT = math.exp(-0.05)


@BOTH
@pytest.mark.parametrize(
    ("kind", "level", "right"),
    [
        ("down_out", 90, "call"),
        ("down_in", 80, "put"),
        ("up_out", 130, "call"),
        ("up_in", 103, "put"),
    ],
)
def test_continuous_barriers_agree_with_the_closed_form(method, kind, level, right):
    peer = getattr(ql.Barrier, kind.title().replace("_", ""))
    option = ql.BarrierOption(peer, level, 0, quantlib.payoff(right), quantlib.in_a_year())
    expected = quantlib.value(option, ql.AnalyticBarrierEngine(quantlib.black_scholes_process()))
    found = b.price(
        b.barrier(kind, level, "continuous", right), BLACK_SCHOLES, method=method, tolerance=0.02
    )
    b.assert_within_error(found, expected, 0.02)


@BOTH
@pytest.mark.parametrize(
    ("right", "strike", "past"),
    [
        ("call", None, None),
        ("put", None, 112),
        ("call", 105, None),
        ("call", 95, 108),
        ("put", 110, None),
    ],
)
def test_continuous_lookbacks_agree_with_the_closed_form(method, right, strike, past):
    process, terms = quantlib.black_scholes_process(), (quantlib.in_a_year(),)
    if strike:
        option = ql.ContinuousFixedLookbackOption(
            past or 100, quantlib.payoff(right, strike), *terms
        )
        engine = ql.AnalyticContinuousFixedLookbackEngine(process)
    else:
        payoff = ql.FloatingTypePayoff(quantlib.RIGHTS[right])
        option = ql.ContinuousFloatingLookbackOption(past or 100, payoff, *terms)
        engine = ql.AnalyticContinuousFloatingLookbackEngine(process)
    contract = b.lookback(right, "continuous", strike=strike, past_extreme=past)
    found = b.price(contract, BLACK_SCHOLES, method=method, tolerance=0.05)
    b.assert_within_error(found, quantlib.value(option, engine), 0.05)


@pytest.mark.parametrize(
    "contract",
    [
        b.lookback("call", strike=90),
        b.lookback("put", [0.3, 0.6]),
        b.lookback("put", [0, 0.5, 1], strike=104),
        b.lookback("call", past_extreme=104),
        b.lookback("put", "continuous"),
        b.barrier("up_out", 120, "continuous", rebate=2),
        b.barrier("down_in", 85, [0.2, 0.5], "straddle", rebate=1),
        b.autocallable(memory=True, missed_coupons=2),
        b.autocallable(autocall_level=[110, 105, 100, 85], knock_in_monitoring="continuous"),
        b.autocallable(knock_in_monitoring=1, knock_in_level=88),
        b.autocallable(already_hit=True),
    ],
    ids=str,
)
def test_the_grid_and_paths_agree(contract):
    tolerance = 0.15 if "continuous" in contract.values() else 0.06
    methods = ("conditional_pde", "monte_carlo")
    grid, paths = (b.price(contract, method=method, tolerance=tolerance) for method in methods)
    b.assert_within_error(grid, paths, tolerance)


@BOTH
def test_knock_in_plus_knock_out_is_the_vanilla_and_the_rebate(method):
    knock_in, knock_out = (
        b.price(b.barrier(kind, rebate=3), b.SVCJ, method=method, tolerance=0.03)
        for kind in ("down_in", "down_out")
    )
    expected = b.price(b.vanilla("call"), b.SVCJ).value + 3 * DISCOUNT
    b.assert_within_error(b.total((1, knock_in), (1, knock_out)), expected, 0.06)


@pytest.mark.parametrize("method", ["fourier", "conditional_pde", "monte_carlo"])
@pytest.mark.parametrize("hit", [{"already_hit": True}, {"level": 100}, {"level": 140}])
def test_a_barrier_that_is_hit_is_a_vanilla_or_a_rebate(method, hit):
    knock_in, knock_out = (
        b.answer(b.barrier(kind, rebate=3) | hit, method=method, tolerance=0.03)
        for kind in ("down_in", "down_out")
    )
    b.assert_within_error(knock_in.price, b.price(b.vanilla("call")), 0.03)
    b.assert_within_error(knock_out.price, 3 * DISCOUNT, 0.03)
    assert [w.code for w in knock_out.warnings] == ["barrier_already_breached"] * ("level" in hit)


def test_a_digital_is_a_tight_call_spread():
    low, high = (b.price(b.vanilla("call", k), b.SVCJ) for k in (104.999, 105.001))
    digital = b.price(b.vanilla("call", 105, type="digital", cash=7), b.SVCJ)
    b.assert_within_error(digital, b.total((3500, low), (-3500, high)), 1e-6, 1e-7)


def test_a_seasoned_geometric_asian_agrees_with_quantlib():
    days, past = [73, 146, 292], [95.0, 104.0]
    terms = [TODAY + day for day in days], quantlib.payoff("call"), quantlib.in_a_year()
    option = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, math.prod(past), 2, *terms)
    engine = ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(quantlib.black_scholes_process())
    contract = b.asian(fixings=[day / 365 for day in days], past_fixings=past, average="geometric")
    b.assert_within_error(
        b.price(contract, BLACK_SCHOLES), quantlib.value(option, engine), 1e-9, 1e-11
    )


def test_a_fixing_today_is_a_past_fixing_at_the_spot():
    today = b.price(b.asian(fixings=[0, 0.5, 1]), seed=1)
    b.assert_within_error(today, b.price(b.asian(fixings=2, past_fixings=[100])), 0.01)


def test_an_asian_that_is_sure_to_pay_or_is_all_fixed():
    expected = DISCOUNT * ((900 + 100 * math.exp(0.03)) / 2 - 100)
    b.assert_within_error(b.price(b.asian(fixings=1, past_fixings=[900])), expected, 0.01)
    b.assert_within_error(
        b.price(b.asian(fixings=[], past_fixings=[90, 130])), 10 * DISCOUNT, 1e-9, 1e-14
    )


def test_a_forward_start_under_black_scholes_is_a_later_vanilla():
    contract = {
        "type": "forward_start",
        "right": "put",
        "reset": 0.4,
        "moneyness": 1.1,
        "expiry": 1,
    }
    later = b.price(b.vanilla("put", 110, 0.6), BLACK_SCHOLES)
    b.assert_within_error(
        b.price(contract, BLACK_SCHOLES), b.total((math.exp(-0.02 * 0.4), later)), 1e-9
    )


def test_a_seasoned_variance_swap_blends_by_time():
    contract = {"type": "variance_swap", "strike": 0.05, "fixings": 4, "expiry": 1}
    contract["accrued"] = {"variance": 0.09, "years": 0.5}
    ahead = 0.25**2 + (0.03 - 0.25**2 / 2) ** 2 / 4
    expected = DISCOUNT * ((0.09 * 0.5 + ahead) / 1.5 - 0.05)
    b.assert_within_error(b.price(contract, BLACK_SCHOLES), expected, 1e-10)


@pytest.mark.parametrize(
    ("limits", "total"), [({}, 0.16), ({"global_cap": 0.12}, 0.12), ({"global_floor": 0.3}, 0.3)]
)
def test_a_cliquet_on_a_known_path(limits, total):
    contract = {"type": "cliquet", "expiry": 1, "resets": 2, "notional": 100, "local_cap": 0.06}
    contract |= {"local_floor": 0.05, "accrued_return": 0.05, "last_fixing": 80} | limits
    b.assert_within_error(b.price(contract, STILL), 100 * total * DISCOUNT, 1e-3)


@BOTH
@pytest.mark.parametrize(
    ("rate", "terms", "flows"),
    [
        (0.1, {}, {0.25: 2, 0.5: 102}),
        (0.1, {"coupon_level": 103}, {0.5: 102}),
        (0.1, {"coupon_level": 103, "memory": True, "missed_coupons": 1}, {0.5: 106}),
        (-0.2, {}, {0.25: 2, 0.5: 2, 1: 100}),
        (-0.4, {}, {0.25: 2, 1: 100 * math.exp(-0.4)}),
        (0, {"autocall_level": 100}, {0.25: 102}),
    ],
)
def test_an_autocallable_on_a_known_path(method, rate, terms, flows):
    found = b.price(b.autocallable(**terms), STILL, b.market(rate=rate, dividend_yield=0), method)
    b.assert_within_error(found, sum(cash * math.exp(-rate * t) for t, cash in flows.items()), 0.01)


@pytest.mark.parametrize("method", ["auto", "monte_carlo"])
@pytest.mark.parametrize(
    ("contract", "expected"),
    [
        (b.vanilla("straddle", 103), 3),
        (b.vanilla("call", 100, type="digital"), 0),
        (b.vanilla("put", 101, type="digital"), 1),
        (b.asian(fixings=1, past_fixings=[110]), 5),
        (b.barrier("down_in", monitoring="continuous", rebate=2), 2),
        (b.lookback("put", 1, past_extreme=112), 12),
        ({"type": "forward_start", "right": "call", "reset": 0, "moneyness": 0.9}, 10),
        ({"type": "cliquet", "resets": 1, "last_fixing": 80, "global_cap": 0.2}, 0.2),
    ],
    ids=str,
)
def test_expiry_today_pays_what_is_known(method, contract, expected):
    found = b.answer(contract | {"expiry": 0}, method=method, greeks="all")
    b.assert_within_error(found.price, expected, 1e-9, 1e-13)
    assert found.greeks["vega"].value == 0


def test_an_american_that_expires_today():
    found = b.answer(b.american(strike=103, expiry=0), greeks=["delta"], boundary=True)
    b.assert_within_error(found.price, 3, 1e-9)
    b.assert_within_error(found.greeks["delta"], -1, 1e-6)
    assert found.boundary.regions[0][0] == [(0, 103)]
