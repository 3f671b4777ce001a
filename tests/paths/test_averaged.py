"""Asians that are integrated over one normal variable, against what takes no such step."""

import math

import numpy as np
import pytest
from scipy import special

from tests import builders as b
from volkern.paths.payoffs import averaged


def two_fixings(spot=100.0, vol=0.25, elapsed=0.0, strike=104.0):
    """A call on the mean of a past fixing of 97 and the spots at 0.25 and 1, by Black's formula
    for the last given the first."""
    z, weights = special.roots_hermitenorm(200)
    first, later = 0.25 - elapsed, 0.75
    then = spot * np.exp((0.03 - vol**2 / 2) * first + vol * math.sqrt(first) * z)
    forward, left = then * math.exp(0.03 * later), np.maximum(3 * strike - 97 - then, 1e-200)
    d = np.log(forward / left) / (vol * math.sqrt(later)) + vol * math.sqrt(later) / 2
    calls = forward * special.ndtr(d) - left * special.ndtr(d - vol * math.sqrt(later))
    calls += np.maximum(then + 97 - 3 * strike, 0)
    return math.exp(-0.05 * (1 - elapsed)) * calls @ weights / weights.sum() / 3


def test_the_price_and_greeks_agree_with_quadrature():
    contract = b.asian(strike=104, fixings=[0.25, 1.0], past_fixings=[97])
    found = b.answer(contract, b.black_scholes(), greeks=["gamma", "theta", "volga"])
    assert found.details["conditioned"] and not found.warnings
    price = two_fixings()
    b.assert_within_error(found.price, price, 2e-3)
    exact = {
        "gamma": (two_fixings(100.1) - 2 * price + two_fixings(99.9)) / 0.01,
        "theta": (two_fixings(elapsed=1e-4) - two_fixings(elapsed=-1e-4)) / 2e-4,
        "volga": (two_fixings(vol=0.251) - 2 * price + two_fixings(vol=0.249)) / 1e-6,
    }
    for name, value in exact.items():
        b.assert_within_error(found.greeks[name], value, 0.01 * abs(value))


@pytest.mark.parametrize("right", ["call", "put", "straddle"])
@pytest.mark.parametrize("model", [b.SPX_2020, b.SVCJ, b.DOUBLE, b.EDGES["rho=-1"]])
def test_it_agrees_with_plain_paths(model, right):
    contract = b.asian(right, 95, fixings=[0.0, 0.1, 0.5, 0.8], past_fixings=[90])
    integrated, plain = (
        b.price(contract, model, method=b.paths(paths=paths, steps=32, variance_reduction=on))
        for paths, on in ((4096, True), (2**17, False))
    )
    assert integrated.stderr < plain.stderr / 4
    assert abs(integrated.value - plain.value) < 3.5 * plain.stderr


def test_a_poor_guess_of_the_cut_adds_noise_and_no_bias(monkeypatch, request):
    contract = b.asian(strike=104, fixings=[0.25, 1.0], past_fixings=[97])
    good = b.price(contract, b.black_scholes(), method=b.paths(paths=2**16))
    guessing = averaged._guessing
    monkeypatch.setattr(averaged, "_guessing", lambda level: guessing(1.1 * level))
    request.addfinalizer(averaged._form.cache_clear)
    averaged._form.cache_clear()
    poor = b.price(contract, b.black_scholes(), method=b.paths(paths=2**16))
    assert poor.stderr > 5 * good.stderr
    b.assert_within_error(poor, two_fixings(), 0.05)


def test_a_weekly_asian_has_hedgeable_greeks_where_feller_fails():
    """Gamma and theta are checked against differences of delta and of the price."""
    names = ["delta", "gamma", "theta"]
    weeks = [(week + 1) / 52 for week in range(13)]

    def answer(spot=100, elapsed=0.0, greeks=names):
        contract = b.asian(fixings=[time - elapsed for time in weeks], expiry=0.25 - elapsed)
        return b.answer(contract, market=b.market(spot=spot), greeks=greeks)

    found = answer()
    assert not found.warnings
    up, down = (answer(spot, greeks=["delta"]).greeks["delta"].value for spot in (100.2, 99.8))
    b.assert_within_error(found.greeks["gamma"], (up - down) / 0.4, 1e-3, 3e-4)
    later, sooner = (answer(elapsed=t, greeks=[]).price.value for t in (0.005, -0.005))
    b.assert_within_error(found.greeks["theta"], (later - sooner) / 0.01, 0.2, 0.05)


@pytest.mark.parametrize(("right", "model"), [("call", b.DOUBLE), ("put", b.SVCJ)])
def test_a_geometric_asian_has_the_price_and_gamma_of_its_formula(right, model):
    contract = b.asian(right, 95, [0.0, 0.1, 0.25], past_fixings=[90], average="geometric")
    found, exact = (
        b.answer(contract | {"expiry": 0.3}, model, method=method, greeks=["gamma"])
        for method in ("monte_carlo", "fourier")
    )
    assert found.details["conditioned"] and not found.warnings
    b.assert_within_error(found.price, exact.price, 0.01)
    gamma = exact.greeks["gamma"]
    b.assert_within_error(found.greeks["gamma"], gamma, 0.011 * gamma.value)
