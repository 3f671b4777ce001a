import math

import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import peers, quadrature
from tests import builders as b
from tests import quantlib

models = st.builds(
    b.heston,
    st.floats(0.005, 0.5),
    st.floats(0.1, 10),
    st.floats(0.005, 0.3),
    st.floats(0.1, 3),
    st.floats(-0.95, 0.95),
)


@given(
    models,
    st.sampled_from([1 / 365, 0.1, 1, 30]),
    st.floats(-3, 3),
    st.sampled_from(["vanilla", "digital"]),
)
def test_the_error_holds_against_brute_force(model, expiry, distance, kind):
    strike = 100 * math.exp(distance * math.sqrt(model["theta"] * expiry))
    body = b.request(b.vanilla("call", strike, expiry, type=kind), model)
    b.assert_within_error(b.ENGINE.price(body).price, quadrature.european(body), 1e-8, 1e-13)


@pytest.mark.parametrize("model", [b.STANDARD, b.DAX, b.SPX_2020])
def test_it_agrees_with_quantlib(model):
    engine = ql.AnalyticHestonEngine(
        ql.HestonModel(peers.heston_process(model, 0.05, 0.02)), 1e-13, 10**6
    )
    expected = quantlib.value(
        ql.VanillaOption(quantlib.payoff("put", 90), quantlib.in_a_year()), engine
    )
    b.assert_within_error(b.price(b.vanilla(strike=90), model), expected, 1e-10, 1e-10)


@pytest.mark.parametrize("edge", b.EDGES)
@pytest.mark.parametrize("expiry", [1 / 365, 1, 30])
def test_edges_reach_1e_8_of_the_spot_and_admit_no_arbitrage(edge, expiry):
    strikes = range(60, 161, 10)
    book = b.ENGINE.price_batch(
        b.request(b.vanilla("put", k, expiry), b.EDGES[edge]) for k in strikes
    )
    assert max(result.price.error for result in book.results) < 1e-6
    puts = [result.price for result in book.results]
    for low, middle, high in zip(puts, puts[1:], puts[2:], strict=False):
        for spread in (
            b.total((1, high), (-1, middle)),
            b.total((1, low), (-2, middle), (1, high)),
        ):
            assert spread.value >= -spread.error


def test_no_put_pays_below_the_lowest_spot_that_rho_of_one_allows():
    """With sigma = 2 kappa, log spot is (v(T) - v0 - kappa theta T) / sigma above the forward."""
    model, floor = b.EDGES["rho=1, sigma=2 kappa"], 100 * math.exp(0.03 - (0.04 + 0.4 * 0.04) / 0.8)
    b.assert_within_error(b.price(b.vanilla(strike=0.999 * floor), model), 0, 1e-8)
    assert b.price(b.vanilla(strike=1.001 * floor), model).value > 0.01


@given(st.floats(0.02, 2), st.floats(-2.5, 2.5), st.sampled_from(["call", "put", "straddle"]))
def test_the_implied_volatility_of_black_scholes_is_its_vol(vol, distance, right):
    contract = b.vanilla(right, 100 * math.exp(vol * distance))
    details = b.answer(contract, b.black_scholes(vol)).details
    assert abs(details["implied_volatility"] - vol) <= details["implied_volatility_error"] < 1e-7


def test_a_price_with_no_time_value_has_no_implied_volatility():
    assert b.answer(b.vanilla("call", 300, 0.01)).details["implied_volatility"] is None


def test_jumps_of_one_size_with_little_diffusion():
    """The transform then swells again and again. Merton's series is the oracle."""
    model = (
        b.BATES
        | b.heston(1e-4, 0, 0, 0, 0)
        | {"type": "bates", "jump_intensity": 40, "jump_std": 0}
    )
    expected = 0
    for count in range(120):
        spot = 100 * math.exp(-0.1 * count - 40 * math.expm1(-0.1))
        chance = math.exp(count * math.log(40) - 40 - math.lgamma(count + 1))
        expected += chance * ql.blackFormula(
            ql.Option.Put, 100, spot * math.exp(0.03), 0.01, math.exp(-0.05)
        )
    b.assert_within_error(b.price(model=model), expected, 1e-8, 1e-11)
