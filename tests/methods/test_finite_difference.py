"""Finite differences against closed forms, QuantLib and the other methods."""

import itertools

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

import volkern
from tests import builders as b
from tests import quantlib
from tests.api.every_contract import CONTRACTS, DIVIDENDS, supported
from volkern.devices.cpu import usable_instruction_sets

FD = "finite_difference"
BLACK_SCHOLES = b.black_scholes()
MOVING = {n: m for n, m in b.EDGES.items() if m["type"] == "heston" and abs(m["rho"]) < 1}
MOVING |= {"rho=-0.99": b.heston(rho=-0.99), "rho=0.99": b.heston(rho=0.99)}
del MOVING["no variance"]


def assert_same_greeks(answer, expected, share=0.01):
    for name, truth in expected.greeks.items():
        at_most = share * max(abs(truth.value), expected.price.value / 100)
        b.assert_within_error(answer.greeks[name], truth.value, at_most, truth.error)


@pytest.mark.parametrize("model", [b.STANDARD, b.DAX, b.SPX_2020, BLACK_SCHOLES])
@pytest.mark.parametrize("contract", [b.vanilla("call", 110), b.vanilla(type="digital", cash=100)])
def test_every_greek_of_a_european_is_the_formulas(model, contract):
    answer, expected = (b.answer(contract, model, method=m, greeks="all") for m in (FD, "fourier"))
    assert not answer.warnings
    b.assert_within_error(answer.price, expected.price, 0.01)
    assert_same_greeks(answer, expected)


@pytest.mark.parametrize("name", MOVING)
def test_a_european_holds_at_the_edges_of_the_parameters(name):
    price, expected = (b.price(b.vanilla(), MOVING[name], method=m) for m in (FD, "fourier"))
    b.assert_within_error(price, expected, 0.01)


@settings(max_examples=15)
@given(
    st.sampled_from(["call", "put"]),
    st.floats(0.08, 0.6),
    st.floats(70, 130),
    st.sampled_from([(0.06, 0.0), (0.02, 0.07), (0.05, 0.04), (-0.02, 0.0)]),
    st.integers(10, 1000),
)
def test_an_american_is_quantlibs(right, vol, strike, rates, days):
    market = dict(zip(("rate", "dividend_yield"), rates, strict=True))
    contract = b.american(right, strike, days / 365)
    price = b.price(contract, b.black_scholes(vol), b.market(**market), FD, tolerance=1e-3)
    expected = quantlib.american(right, strike, days, vol=vol, **market)
    b.assert_within_error(price, expected, 1e-3, uncertainty=1e-6)


@pytest.mark.parametrize("away", [-3e-3, 2e-3, 4e-2])
def test_greeks_hold_on_each_side_of_the_boundary(away):
    edge = b.answer(b.american(), BLACK_SCHOLES, boundary={"times": [0]}).boundary.spots[0][0]
    market, share = b.market(spot=edge * (1 + away)), 0.01 if away > 1e-2 else 0.1
    asked = {"greeks": ["delta", "gamma", "vega"], "greek_tolerance": share}
    answer, expected = (
        b.answer(b.american(), BLACK_SCHOLES, market, method, **asked)
        for method in (FD, "integral_equation")
    )
    b.assert_within_error(answer.price, expected.price, 0.01)
    assert_same_greeks(answer, expected, share)


@pytest.mark.parametrize(("right", "paid"), [("put", 0.02), ("call", 0.08)])
def test_the_boundary_is_the_integral_equations(right, paid):
    request = b.american(right), BLACK_SCHOLES, b.market(dividend_yield=paid)
    edge, expected = (b.answer(*request, m, boundary=True).boundary for m in (FD, "auto"))
    assert (
        abs(np.subtract(edge.spots, expected.spots)) <= np.add(edge.errors, expected.errors)
    ).all()
    assert np.max(np.divide(edge.errors, edge.spots)) < 0.01


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (b.american("straddle"), b.market(dividend_yield=0.05)),
        (b.american("call"), b.market(dividend_yield=0, dividends=[{"time": 0.5, "cash": 4}])),
        (b.american(), b.market(rate=-0.01, dividend_yield=-0.04)),
        (b.vanilla(exercise=4), b.market(dividends=[{"time": 0.5, "fraction": 0.03}])),
        (b.vanilla(exercise=4), b.market(rate=0, dividend_yield=0)),
    ],
    ids=["straddle", "dividend", "two boundaries", "bermudan", "never"],
)
def test_the_boundary_and_the_surface_are_the_conditional_pdes(contract, market):
    points = {"times": [0.25, 0.5, 1], "variances": [0.01, 0.04]}
    asked = {"boundary": points, "surface": points | {"spots": [70, 90, 100, 115]}}
    ours, theirs = (
        b.answer(contract, market=market, method=m, **asked) for m in (FD, "conditional_pde")
    )
    b.assert_within_error(ours.price, theirs.price, 0.01)
    gaps = abs(np.subtract(ours.surface.values, theirs.surface.values))
    assert (gaps <= np.add(ours.surface.errors, theirs.surface.errors)).all()
    assert np.max(ours.surface.errors) < 0.1
    spots, expected, errors, more = (
        np.array(getattr(answer.boundary, field), float)
        for field in ("spots", "errors")
        for answer in (ours, theirs)
    )
    assert (np.isnan(spots) == np.isnan(expected)).all()
    assert not (abs(spots - expected) > errors + more).any()


@pytest.mark.parametrize(
    ("kind", "level", "right"),
    [
        (kind, level, right)
        for kinds, levels in ((("down_in", "down_out"), (80, 99.9)), (("up_in", "up_out"), (103,)))
        for kind, level, right in itertools.product(kinds, levels, ("call", "put"))
    ],
)
def test_a_continuous_barrier_and_its_vega_are_quantlibs(kind, level, right):
    def closed_form(vol):
        kinds = {"down_in": 0, "up_in": 1, "down_out": 2, "up_out": 3}
        option = ql.BarrierOption(
            kinds[kind], level, 0, quantlib.payoff(right), quantlib.in_a_year()
        )
        return quantlib.value(option, ql.AnalyticBarrierEngine(quantlib.black_scholes_process(vol)))

    contract = b.barrier(kind, level, "continuous", right)
    answer = b.answer(contract, BLACK_SCHOLES, tolerance=1e-4, greeks=["vega"])
    assert answer.details["method"] == FD and not answer.warnings
    b.assert_within_error(answer.price, closed_form(0.25), 1e-4, 1e-12)
    vega = (closed_form(0.25001) - closed_form(0.24999)) / 2e-5
    b.assert_within_error(answer.greeks["vega"], vega, max(0.01 * abs(vega), 1e-4), 1e-7)


@pytest.mark.parametrize(("right", "extreme"), [("call", 100), ("call", 90), ("put", 110)])
def test_a_continuous_lookback_is_quantlibs(right, extreme):
    payoff = ql.FloatingTypePayoff(quantlib.RIGHTS[right])
    option = ql.ContinuousFloatingLookbackOption(extreme, payoff, quantlib.in_a_year())
    engine = ql.AnalyticContinuousFloatingLookbackEngine(quantlib.black_scholes_process())
    contract = b.lookback(right, "continuous", past_extreme=extreme)
    price = b.price(contract, BLACK_SCHOLES, method=FD, tolerance=1e-4)
    b.assert_within_error(price, quantlib.value(option, engine), 1e-4)


@pytest.mark.parametrize(("name", "cash"), [(n, c) for n, m, c in supported() if m == FD])
def test_every_contract_agrees_with_the_conditional_pde(name, cash):
    curve = [{"time": 0.3, "zero_rate": 0.01}, {"time": 1, "zero_rate": 0.06}]
    market = b.market(dividends=DIVIDENDS[cash], rate=curve)
    asked = {"greeks": ["delta", "theta", "rho"], "greek_tolerance": 0.2, "tolerance": 0.03}
    answer, expected = (
        b.answer(CONTRACTS[name], b.KOURITZIN, market, m, **asked) for m in (FD, "conditional_pde")
    )
    b.assert_within_error(answer.price, expected.price, 0.03)
    assert_same_greeks(answer, expected, share=0.2)


def test_a_knock_in_and_its_knock_out_add_up_through_dividends():
    market = b.market(dividends=[{"time": 0.4, "cash": 3}, {"time": 1, "cash": 2}])
    parts = (b.barrier(kind, 88, "continuous", "put") for kind in ("down_in", "down_out"))
    both = b.total(*((1, b.price(part, market=market, tolerance=2e-3)) for part in parts))
    b.assert_within_error(
        both, b.price(market=market, method="conditional_pde", tolerance=1e-3), 4e-3
    )


def test_a_tiny_bump_is_not_amplified_on_a_fine_grid():
    """With the whole trend of the exercise multiplier, this vega came out as 39."""
    request = b.american("call", 98.6, 2.17), b.DAX, b.market(rate=0.0125, dividend_yield=0.073)
    answer = b.answer(*request, FD, tolerance=1e-3, greeks=["vega"])
    b.assert_within_error(answer.greeks["vega"], 50.8, 0.5, uncertainty=0.05)


def test_threads_a_batch_and_the_instruction_set_change_nothing():
    book = [b.request(b.american(strike=k), greeks=["vega"], method=FD) for k in (90, 95, 100)]
    alone = [b.ENGINE.price(request) for request in book]
    for answer, expected in zip(
        volkern.Engine("cpu", threads=3).price_batch(book).results, alone, strict=True
    ):
        assert (answer.price, answer.greeks) == (expected.price, expected.greeks)
    for instruction_set in usable_instruction_sets():
        price = volkern.Engine(f"cpu-{instruction_set}").price(book[0]).price
        assert price.value == pytest.approx(alone[0].price.value, abs=1e-10)


def test_auto_picks_the_grid_that_suits_and_passes_over_one_that_refuses():
    def chosen(*request):
        return b.answer(*request, tolerance=0.1).details["method"]

    assert chosen(b.american()) == chosen(b.barrier(monitoring=4)) == FD
    assert chosen(b.barrier(monitoring=52)) == chosen(b.american(), b.BATES) == "conditional_pde"
    still = b.barrier(monitoring="continuous"), b.black_scholes(0)
    assert chosen(*still) == "conditional_pde"
    assert b.refusal(b.request(*still, method=FD)).field == "model"
    assert (
        "more variance"
        in b.refusal(b.request(b.vanilla(expiry=30), b.black_scholes(3), method=FD)).message
    )
    assert "rho" in b.refusal(b.request(model=b.EDGES["rho=1"], method=FD)).message
    assert "Heston" in b.refusal(b.request(b.american(), b.BATES, method=FD)).message


def test_greeks_that_meet_their_tolerance_keep_their_values_while_others_go_on():
    few, every = (b.answer(b.american(strike=90), greeks=g) for g in (["theta", "d_sigma"], "all"))
    assert not every.warnings and every.details["grid"] > few.details["grid"]
    assert every.price.error <= few.price.error
    for name, greek in few.greeks.items():
        b.assert_within_error(every.greeks[name], greek.value, greek.error, greek.error)


def test_a_boundary_that_starts_far_from_the_spot_is_found():
    request = b.american(strike=105, expiry=0.005), BLACK_SCHOLES
    market, asked = b.market(rate=0.013, dividend_yield=0.06), {"times": [0]}
    ours, theirs = (b.answer(*request, market, m, boundary=asked).boundary for m in (FD, "auto"))
    assert (
        abs(ours.spots[0][0] - theirs.spots[0][0]) <= ours.errors[0][0] + theirs.errors[0][0] < 0.2
    )


def test_a_volga_whose_usual_bumps_cross_the_boundary_takes_shorter_ones():
    request = b.american(strike=104.19, expiry=0.5009), b.black_scholes(0.0633)
    market = b.market(rate=0.0293, dividend_yield=0)
    ours, theirs = (b.answer(*request, market, m, greeks=["volga"]) for m in (FD, "auto"))
    truth = theirs.greeks["volga"]
    b.assert_within_error(ours.greeks["volga"], truth, 0.01 * truth.value)


def test_a_lookback_on_dates_holds_where_the_variance_sticks_at_zero():
    contract = b.lookback("put", 12) | {"expiry": 0.50835}
    model = b.heston(0.010528, 3.4523, 0.011417, 1.1463, -0.408)
    request = contract, model, b.market(rate=0.059736, dividend_yield=0.03255)
    expected = b.answer(*request)
    assert expected.details["method"] == "conditional_pde"
    b.assert_within_error(b.price(*request, FD), expected.price, 0.02)


@pytest.mark.parametrize(
    ("model", "rates", "terms"),
    [
        ((0.1124, 0.56198, 0.068433, 2.0203, -0.81048), (0.04184, 0), (0.26468, 108.616, 103.54)),
        ((0.06948, 1.8941, 0.031785, 2.6474, -0.52184), (0.0726, 0.0193), (0.4124, 105, 100.236)),
    ],
)
def test_a_barrier_on_dates_holds_where_the_variance_sticks_at_zero(model, rates, terms):
    contract = b.barrier("up_in", monitoring=4, right="put", rebate=1)
    contract |= dict(zip(("expiry", "strike", "level"), terms, strict=True))
    request = contract, b.heston(*model), b.market(rate=rates[0], dividend_yield=rates[1])
    expected = b.answer(*request, tolerance=1e-3)
    assert expected.details["method"] == "conditional_pde"
    b.assert_within_error(b.price(*request, FD), expected.price, 0.0101)


def test_a_boundary_that_outruns_the_steps_leaves_no_hidden_error():
    request = b.american(strike=83.085, expiry=0.91919), b.black_scholes(0.1063)
    market, asked = b.market(rate=0.029783, dividend_yield=0), {"times": [0, 0.291]}
    truth = b.price(*request, market, "integral_equation", tolerance=1e-8)
    b.assert_within_error(b.price(*request, market, FD, boundary=asked), truth, 1e-5)


@pytest.mark.parametrize("away", [-1e-3, 1e-3])
def test_the_grid_closes_in_on_a_spot_beside_the_boundary(away):
    edge = b.answer(b.american(), BLACK_SCHOLES, boundary={"times": [0]}).boundary.spots[0][0]
    request = b.american(), BLACK_SCHOLES, b.market(spot=edge * (1 + away))
    answer, expected = (b.answer(*request, m, greeks=["delta", "gamma"]) for m in (FD, "auto"))
    assert not answer.warnings
    assert_same_greeks(answer, expected)


def test_volga_is_zero_inside_the_exercise_region_though_its_bumps_leave_it():
    edge = b.answer(b.american(), BLACK_SCHOLES, boundary={"times": [0]}).boundary.spots[0][0]
    answer = b.answer(b.american(), BLACK_SCHOLES, b.market(spot=0.98 * edge), FD, greeks=["volga"])
    assert not answer.warnings
    b.assert_within_error(answer.greeks["volga"], 0, 1e-3)


def test_closing_in_on_the_spot_hides_no_lag_of_a_later_boundary():
    request = b.american("call", 52.5813, 1.12759), b.black_scholes(0.44051)
    market = b.market(rate=0.030331, dividend_yield=0.045696)
    asked = {"greeks": ["gamma", "theta", "vega"], "boundary": {"times": [0, 0.39126]}}
    ours, theirs = (b.answer(*request, market, m, **asked).boundary for m in (FD, "auto"))
    assert abs(ours.spots[1][0] - theirs.spots[1][0]) <= ours.errors[1][0] < 2


def test_auto_leaves_a_kink_that_drifts_unsmoothed_to_the_other_grid():
    terms = b.heston(0.0829, 1.816, 0.07179, 4, -0.7684), {"spot": 100, "rate": 0.06278}
    call = b.american("call", 323, 7.051)
    truth = b.price(call | {"exercise": "european"}, *terms, "fourier")
    b.assert_within_error(b.price(call, *terms, "auto"), truth, 0.0101)


def test_a_volga_of_nothing_meets_its_tolerance():
    market = {"spot": 100, "rate": 0.05}
    terms = b.american("put", 120, 2), b.black_scholes(0.05), market, "finite_difference"
    found = b.answer(*terms, greeks=["volga"])
    assert not found.warnings
    assert abs(found.greeks["volga"].value) <= found.greeks["volga"].error


def test_a_variance_far_below_its_highest_keeps_enough_rows():
    terms = b.vanilla("put", 103.8, 0.04967), b.heston(0.0098, 6.9, 0.0165, 4, -0.76)
    market = b.market(rate=0.017, dividend_yield=0)
    b.assert_within_error(b.price(*terms, market, FD), b.price(*terms, market, "fourier"), 0.01)


@pytest.mark.parametrize("method", [FD, "conditional_pde"])
def test_the_theta_of_a_short_option_far_from_the_money_meets_its_tolerance(method):
    terms, asked = (b.vanilla("call", 110, 0.01), BLACK_SCHOLES, b.market()), {"greeks": ["theta"]}
    found, truth = (b.answer(*terms, name, **asked).greeks["theta"] for name in (method, "fourier"))
    b.assert_within_error(found, truth, max(0.01 * abs(truth.value), 1e-4))


@pytest.mark.parametrize("rate", [0.05, 0.002])
def test_greeks_that_move_a_lone_rows_boundary_need_no_fine_grid(rate):
    terms = (
        b.american(strike=115, expiry=0.25),
        BLACK_SCHOLES,
        b.market(rate=rate, dividend_yield=0),
    )
    found, truth = (
        b.answer(*terms, name, greeks=["vega", "vanna", "rho"], greek_tolerance=share)
        for name, share in ((FD, 0.01), ("integral_equation", 1e-4))
    )
    assert found.details["grid"] < 250
    assert_same_greeks(found, truth)


def test_a_straddle_is_exercised_at_both_ends_of_a_lone_row():
    terms = b.american("straddle"), BLACK_SCHOLES, b.market(rate=0.07, dividend_yield=0.06)
    found, truth = (b.price(*terms, name, tolerance=2e-4) for name in (FD, "conditional_pde"))
    b.assert_within_error(found, truth, 2e-4)
