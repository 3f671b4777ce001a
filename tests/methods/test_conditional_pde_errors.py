"""The errors of the conditional PDE, in the places where its runs can agree and still be wrong."""

import math

import numpy as np
import pytest
import QuantLib as ql

from tests import builders as b
from tests import quantlib
from volkern.methods.conditional_pde.runs import REFINEMENTS, SAFETY

PDE = "conditional_pde"


def grid_error(fine, half, quarter):
    runs = {"fine": fine, "grid": half, "nodes": half, "few_points": quarter}
    return REFINEMENTS["grid"].error({name: np.array(miss) for name, miss in runs.items()}, abs)


@pytest.mark.parametrize("order", [1, 1.4, 2])
def test_an_error_of_one_order_is_found_exactly(order):
    assert grid_error(1, 2**order, 4**order) == pytest.approx(SAFETY)


def test_two_runs_that_agree_by_luck_do_not_hide_the_error():
    assert grid_error(1, 1, 16) >= 1


@pytest.mark.parametrize("spot", np.linspace(83, 85.5, 11))
def test_puts_on_both_sides_of_the_boundary(spot):
    market = {"spot": spot, "rate": 0.08, "dividend_yield": 0.01}
    found = b.price(b.american(), b.black_scholes(0.2), market, PDE)
    b.assert_within_error(found, quantlib.american("put", vol=0.2, **market), 1e-4 * spot, 1e-6)


@pytest.mark.parametrize("cash", [0.05, 0.5, 3])
@pytest.mark.parametrize("model", [b.black_scholes(), b.BATES], ids=["constant", "bates"])
def test_a_call_is_exercised_before_a_dividend_at_expiry(model, cash):
    market = b.market(dividend_yield=0)
    paying = market | {"dividends": [{"time": 1, "cash": cash}]}
    found = b.price(b.american("call", 103), model, paying, PDE)
    b.assert_within_error(found, b.price(b.vanilla("call", 103), model, market), 0.01)


def knock_out(level, strike=100):
    payoff, kind = quantlib.payoff("call", strike), ("DownOut", "UpOut")[level > 100]
    option = ql.BarrierOption(getattr(ql.Barrier, kind), level, 0, payoff, quantlib.in_a_year())
    contract = b.barrier(("down_out", "up_out")[level > 100], level, "continuous")
    return contract | {"strike": strike}, option, ql.AnalyticBarrierEngine


def floating_put(highest):
    payoff = ql.FloatingTypePayoff(ql.Option.Put)
    option = ql.ContinuousFloatingLookbackOption(highest, payoff, quantlib.in_a_year())
    contract = b.lookback("put", "continuous", past_extreme=highest)
    return contract, option, ql.AnalyticContinuousFloatingLookbackEngine


@pytest.mark.parametrize(
    ("make", "level"),
    [(knock_out, 99.99), (knock_out, 97), (knock_out, 125), (floating_put, 100.1)],
)
def test_greeks_at_any_distance_from_a_watched_level(make, level):
    contract, option, engine = make(level)

    def exact(spot=100, vol=0.25):
        return quantlib.value(option, engine(quantlib.black_scholes_process(vol, spot)))

    bump, names = 0.004, ["delta", "gamma", "vega"]
    found = b.answer(contract, b.black_scholes(), method=PDE, greeks=names, greek_tolerance=0.05)
    expected = (
        (exact(100 + bump) - exact(100 - bump)) / (2 * bump),
        (exact(100 + bump) - 2 * exact() + exact(100 - bump)) / bump**2,
        (exact(vol=0.2501) - exact(vol=0.2499)) / 2e-4,
    )
    b.assert_within_error(found.price, exact(), 0.01)
    for name, value in zip(names, expected, strict=True):
        b.assert_within_error(found.greeks[name], value, 0.06 * abs(value), 1e-7)


def test_a_strike_just_inside_a_barrier_still_pays():
    contract, option, engine = knock_out(110, 109)
    exact = quantlib.value(option, engine(quantlib.black_scholes_process()))
    b.assert_within_error(b.price(contract, b.black_scholes(), method=PDE), exact, 0.01)


@pytest.mark.parametrize("strike", [180, 220, 260, 320, 400])
def test_a_level_far_out_is_seen_or_bounded(strike):
    digital = b.vanilla("call", strike, type="digital", cash=100)
    found = b.price(digital, b.black_scholes(), method=PDE)
    b.assert_within_error(found, b.price(digital, b.black_scholes()), 0.01)


@pytest.mark.parametrize("expiry", [9, 17, 26, 40])
def test_with_no_volatility_the_best_time_may_fall_between_dates(expiry):
    rate, paid = 0.01, 0.5
    best = math.log(paid * 100 / (rate * 120)) / (paid - rate)
    exact = 120 * math.exp(-rate * best) - 100 * math.exp(-paid * best)
    market = b.market(rate=rate, dividend_yield=paid)
    found = b.price(b.american("put", 120, expiry), b.black_scholes(0), market, PDE)
    b.assert_within_error(found, exact, 0.01)


def test_a_tiny_fraction_has_a_boundary_beyond_the_grid():
    """A spot high enough loses more to it than the strike earns."""
    market = b.market(dividend_yield=0, dividends=[{"time": 0.5, "fraction": 1e-6}])
    found = b.answer(b.american("call"), b.black_scholes(), market, PDE, boundary={"times": [0.5]})
    assert found.boundary.spots[0][0] > 150
    assert [warning.code for warning in found.warnings] == ["boundary_beyond_grid"]


def test_a_long_heavy_tail_does_not_come_round_the_grid_unseen():
    """With pads cut to half the core, two domains let the same mass round, and agreed."""
    model = b.BATES | b.factor(b.heston(0.126, 0.5064, 0.0946, 1.1565, -0.731))
    model |= {"jump_intensity": 1.508, "jump_mean": -0.0996, "jump_std": 0.07}
    request = b.vanilla("call", 118.32, 8.107), model, {"spot": 100, "rate": 0.0066}
    price = b.price(*request, "conditional_pde", tolerance=0.024)
    b.assert_within_error(price, b.price(*request, "fourier"), 0.024)


@pytest.mark.parametrize("strike", [110, 120, 130])
def test_two_domains_of_one_length_do_not_hide_what_wraps_round(strike):
    model, market = b.black_scholes(0.19428), {"spot": 100, "rate": 0.056921}
    never_early = b.vanilla("call", strike, 0.74788, exercise=2)
    found = b.answer(
        never_early, model, market, PDE, greeks=["vega"], boundary={"times": [0.37394]}
    )
    exact = b.answer(b.vanilla("call", strike, 0.74788), model, market, greeks=["vega"])
    b.assert_within_error(found.price, exact.price, 1e-3)
    b.assert_within_error(found.greeks["vega"], exact.greeks["vega"], 0.1)


def test_volga_whose_bumps_reach_the_exercise_region():
    market = {"spot": 100, "rate": 0.069431, "dividend_yield": 0.021545}
    terms = b.american("put", 203.39, 2.0771), b.black_scholes(0.48025), market
    found, truth = (b.answer(*terms, name, greeks=["volga"]) for name in (PDE, "integral_equation"))
    b.assert_within_error(found.greeks["volga"], truth.greeks["volga"], 0.01 * 325)


def test_a_boundary_that_is_close_in_the_variance_and_not_in_the_spot():
    model = b.heston(0.014945, 4.6261, 0.0137, 1.2787, -0.53594)
    market = {"spot": 100, "rate": 0.011818, "dividend_yield": 0.072889}
    terms = b.american("call", 84.477, 0.37136), model, market
    truth = b.price(*terms, "finite_difference", tolerance=3e-5)
    assert truth.value - truth.error > 100 - 84.477 + 1e-4
    b.assert_within_error(b.price(*terms, PDE), truth, 0.01)


def test_pads_that_were_rounded_up_do_not_hide_what_wraps_round():
    market = {"spot": 100, "rate": -0.017372, "dividend_yield": -0.0086123}
    contract = b.barrier("up_in", 103.606, 4, "put", rebate=1) | {"strike": 80.773}
    terms = contract | {"expiry": 0.74779}, b.black_scholes(0.26978), market
    truth = b.price(*terms, "finite_difference", tolerance=1e-7)
    b.assert_within_error(b.price(*terms, PDE), truth, 1e-4)


def test_the_tiny_bump_of_a_greek_far_from_its_level():
    market = {"spot": 100, "rate": 0.029105, "dividend_yield": 0.068908}
    terms = b.vanilla("call", 106.896, 0.56294, type="digital"), b.black_scholes(0.077937), market
    vanna = b.answer(*terms, PDE, greeks=["vanna"]).greeks["vanna"]
    deviation, forward = 0.077937 * math.sqrt(0.56294), 100 * math.exp(-0.039803 * 0.56294)
    d2 = math.log(forward / 106.896) / deviation - deviation / 2
    delta = math.exp(-0.029105 * 0.56294 - d2**2 / 2) / math.sqrt(2 * math.pi) / 100 / deviation
    b.assert_within_error(vanna, delta * (d2 * (d2 + deviation) - 1) / 0.077937, 1e-4)


def test_a_lookback_whose_extreme_is_the_spot_and_not_the_strike():
    contract = b.lookback("put", "continuous", strike=102.46) | {"expiry": 0.34897}
    terms = contract, b.black_scholes(0.079323), {"spot": 100, "rate": -0.0048387}
    rho = b.answer(*terms, PDE, greeks=["rho"]).greeks["rho"]
    b.assert_within_error(rho, -19.3165, 0.05, 5e-4)  # from QuantLib's closed form


def test_a_close_barrier_where_the_variance_soon_falls_to_zero():
    contract = b.barrier("down_in", 99.954, "continuous", rebate=1) | {
        "strike": 104,
        "expiry": 0.39,
    }
    terms = contract, b.heston(0.0088, 2.35, 0.0135, 1.45, 0.1), {"spot": 100, "rate": 0.037}
    truth = b.price(*terms, "finite_difference", tolerance=5e-4)
    b.assert_within_error(b.price(*terms, PDE), truth, 0.0101)


def test_a_close_barrier_whose_value_bends_within_the_layer():
    contract = b.barrier("down_out", 99.7836, "continuous") | {"strike": 77.236, "expiry": 2.828}
    terms = contract, b.heston(0.098, 5.519, 0.0824, 2.64, 0.2896), {"spot": 100, "rate": 0.03177}
    truth = b.price(*terms, "finite_difference", tolerance=1e-3)
    b.assert_within_error(b.price(*terms, PDE), truth, 0.0101)


def test_a_vanna_that_feels_the_layer_at_a_boundary():
    terms = b.american("put", 109.0893, 0.23795), b.black_scholes(0.119328)
    market, asked = {"spot": 100, "rate": 0.021733}, {"times": [0, 0.07613]}
    found = b.answer(*terms, market, PDE, greeks=["vanna"], boundary=asked)
    truth = b.answer(*terms, market, "integral_equation", greeks=["vanna"], greek_tolerance=1e-3)
    b.assert_within_error(found.greeks["vanna"], truth.greeks["vanna"], 0.034)


def test_a_gamma_whose_nodes_cross_the_boundary():
    model = b.heston(0.039451, 3.387, 0.01231, 0.31165, 0.027648)
    market = {"spot": 100, "rate": 0.029121, "dividend_yield": 0.014590}
    terms, asked = (b.american("put", 116.653, 0.16092), model, market), {"greeks": ["gamma"]}
    truth = b.answer(*terms, "finite_difference", **asked).greeks["gamma"]
    found = b.answer(*terms, PDE, **asked, greek_tolerance=0.3).greeks["gamma"]
    b.assert_within_error(found, truth, 0.3 * 0.009)


def test_a_boundary_where_the_variance_changes_much_in_a_step():
    model = b.heston(0.008, 6.39, 0.0175, 2.77, 0.665)
    terms = b.american("put", 89.5, 0.642), model, b.market(rate=0.0449, dividend_yield=0.0611)
    asked = {"times": [0.5175], "variances": [0.00246]}
    found = b.answer(*terms, PDE, boundary=asked).boundary
    truth = b.answer(*terms, "finite_difference", boundary=asked, tolerance=3e-4).boundary
    assert abs(found.spots[0][0] - truth.spots[0][0]) <= found.errors[0][0] < 5


def test_a_given_grid_does_not_shorten_its_first_steps_without_end():
    lookback = b.lookback("put", "continuous")
    found = b.price(lookback, method={"type": PDE, "grid": 96}, tolerance=10)
    b.assert_within_error(found, b.price(lookback, method="finite_difference"), 20)


def test_the_nodes_close_in_on_a_variance_beside_the_boundary():
    model, market = b.heston(0.32, 2.8, 0.1, 1.4, -0.3), b.market(rate=0.036, dividend_yield=0.039)
    terms = b.american("put", 189.36, 0.3767), model, market
    found, truth = (b.answer(*terms, name, greeks=["gamma"]) for name in (PDE, "finite_difference"))
    gamma = truth.greeks["gamma"]
    assert gamma.value > 1e-3
    b.assert_within_error(found.greeks["gamma"], gamma, 0.0101 * gamma.value)


@pytest.mark.parametrize("grid", [128, 256, 512])
def test_a_grid_too_coarse_for_the_room_between_a_barrier_and_the_strike_says_so(grid):
    contract = b.barrier("down_out", 99.486, "continuous", "put") | {"strike": 105, "expiry": 0.555}
    terms = contract, b.heston(0.01, 1.42, 0.011, 1.04, -0.58), b.market(rate=0.073)
    truth = b.price(*terms, "finite_difference", tolerance=3e-3)
    assert truth.value > 0.15
    b.assert_within_error(b.price(*terms, {"type": PDE, "grid": grid}, tolerance=5), truth, 5)


def test_polynomials_that_all_reach_past_the_bend_at_a_barrier_do_not_agree_on_a_wrong_price():
    contract = b.barrier("up_out", 100.1, "continuous", rebate=1) | {"strike": 86.8, "expiry": 2.32}
    model, market = (
        b.heston(0.0124, 2.75, 0.015, 1.12, 0.89),
        b.market(rate=0.022, dividend_yield=0.08),
    )
    truth = b.price(contract, model, market, "finite_difference", tolerance=1e-3)
    found = b.price(contract, model, market, {"type": PDE, "grid": 640}, tolerance=0.1)
    b.assert_within_error(found, truth, 0.1)


def test_a_lookback_whose_polynomials_all_miss_the_bend_at_its_extreme():
    contract = b.lookback("call", "continuous", strike=99.713) | {"expiry": 0.18}
    terms = contract, b.heston(0.054, 2.8, 0.146, 4, -0.93), b.market(rate=0.072, dividend_yield=0)
    truth = b.price(*terms, "finite_difference")
    b.assert_within_error(b.price(*terms, {"type": PDE, "grid": 512}, tolerance=3), truth, 3)


@pytest.mark.parametrize(
    ("monitoring", "level", "terms", "model", "rates"),
    [
        (
            "continuous",
            127.288,
            (103.965, 0.7027),
            (0.0393, 1.21, 0.0435, 0.971, -0.032),
            (0.053, 0),
        ),
        (26, 102.898, (99.277, 0.0512), (0.0418, 4.78, 0.0381, 2.82, -0.651), (0.0578, 0.0675)),
    ],
)
def test_a_barriers_jump_stays_sharp_where_the_variance_sticks_at_zero(
    monitoring, level, terms, model, rates
):
    contract = b.barrier("up_out", level, monitoring) | {"strike": terms[0], "expiry": terms[1]}
    request = contract, b.heston(*model), b.market(rate=rates[0], dividend_yield=rates[1])
    truth = b.price(*request, "finite_difference", tolerance=2e-3)
    b.assert_within_error(b.price(*request, PDE), truth, 0.01)
