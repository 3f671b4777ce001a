"""A bucket is what moving its input, and fitting again where it is a quote, does to the price."""

import functools
from random import Random

import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks.coverage import quotes
from tests import builders as b
from tests.risk.books import alone, book, refusal, risk, underlying
from volkern.calibration import leverage, leverage_moves
from volkern.calibration.surface import Surface
from volkern.devices import open_device
from volkern.executors.threads import Threads
from volkern.models.slices import Slice
from volkern.models.variance import VarianceFactor

CURVE = [{"time": t, "zero_rate": 0.05} for t in (0.25, 0.75, 1.5, 3)]
DIVIDENDS = [{"time": 0.3, "cash": 2}, {"time": 0.8, "fraction": 0.02}, {"time": 2, "cash": 2}]
EXPIRIES, STRIKES = (0.25, 0.5, 1.0, 2.0), np.arange(70, 131, 5)


def slope(contract, at, step, **more):
    up, down = (alone(contract, at(by), **more).price.value for by in (step, -step))
    return (up - down) / (2 * step)


def raised(rows, place, name, by):
    return [row | {name: row[name] + by} if i == place else row for i, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("contract", "model"),
    [(b.american(), b.black_scholes()), (b.autocallable(), b.STANDARD), (b.asian(), b.STANDARD)],
)
@pytest.mark.parametrize(("kind", "field"), [("rate", "rate"), ("yield", "dividend_yield")])
def test_a_curves_buckets_are_the_slopes_in_its_points(contract, model, kind, field):
    answer = risk(contract, on=underlying(model, **{field: CURVE}), buckets=[kind], greeks=["rho"])
    buckets = answer.buckets["X"][kind]
    assert [bucket.time for bucket in buckets] == [0.25, 0.75, 1.5, 3]
    size = max(abs(bucket.value) for bucket in buckets)
    assert buckets[3].value == 0
    truth = slope(
        contract, lambda by: underlying(model, **{field: raised(CURVE, 1, "zero_rate", by)}), 0.002
    )
    b.assert_within_error(buckets[1], truth, 0.01 * size, uncertainty=0.01 * size)
    if kind == "rate":
        b.assert_within_error(
            b.total(*((1, each) for each in buckets)), answer.greeks["X"]["rho"], 0.04 * size
        )


@pytest.mark.parametrize("method", ["finite_difference", "conditional_pde", "monte_carlo"])
def test_dividend_buckets_are_the_slopes_in_each_dividend(method):
    contract, request = (
        b.vanilla("call"),
        book(b.vanilla("call"), on=underlying(dividends=DIVIDENDS), buckets=["dividend"]),
    )
    request["trades"][0]["method"] = {"type": method}
    buckets = b.ENGINE.risk(request).buckets["X"]["dividend"]
    assert [bucket.time for bucket in buckets] == [0.3, 0.8]

    def at(place, name, by):
        return underlying(dividends=raised(DIVIDENDS, place, name, by))

    for place, (name, step) in enumerate([("cash", 0.1), ("fraction", 0.001)]):
        truth = slope(contract, functools.partial(at, place, name), step)
        b.assert_within_error(buckets[place], truth, 0.01 * abs(truth), 0.002 * abs(truth))


def fit(model, moves=lambda expiry, strike: 0.0, **more):
    def vol(expiry, strike):
        return (
            0.2
            + 0.01 * expiry
            - 0.1 * np.tanh(np.log(strike / 100) / expiry**0.4)
            + moves(expiry, strike)
        )

    chain = [
        {"expiry": t, "strike": float(k), "implied_vol": vol(t, k)}
        for t in EXPIRIES
        for k in STRIKES
    ]
    return b.ENGINE.calibrate(
        {"quotes": chain, "spot": 100, "rate": 0.03, "model": model, **more}
    ).model_dump()


fitted = functools.cache(fit)


def hat(buckets, bucket, by):
    knots = np.log([each.strike for each in buckets if each.expiry == bucket.expiry])
    heights = by * (knots == np.log(bucket.strike))
    return lambda expiry, k: (expiry == bucket.expiry) * np.interp(np.log(k), knots, heights)


def refitted(contract, model, buckets, bucket, step, **more):
    return slope(
        contract, lambda by: fit(model, hat(buckets, bucket, by), **more), step, tolerance=0.002
    )


@pytest.mark.parametrize(("model", "expiry"), [("local_vol", 1), ("slv", 0.25)])
def test_a_listed_puts_buckets_add_up_to_its_vega_at_its_own_expiry(model, expiry):
    saved, put = fitted(model), b.vanilla(strike=95, expiry=expiry)
    buckets = risk(put, on=saved, buckets=["vol"]).buckets["X"]["vol"]
    vol = alone(put, saved, tolerance=1e-3).details["implied_volatility"]
    vega = alone(put, saved | {"model": b.black_scholes(vol)}, greeks=["vega"]).greeks["vega"].value
    assert sum(bucket.value for bucket in buckets) == pytest.approx(vega, rel=0.02)
    assert sum(bucket.value for bucket in buckets if bucket.expiry == expiry) > 0.95 * vega
    for bucket in (bucket for bucket in buckets if bucket.expiry > expiry):
        b.assert_within_error(bucket, 0, 0.05 * vega)


@pytest.mark.slow
def test_under_slv_a_bucket_is_what_new_particles_give_to_within_their_noise():
    buckets = risk(b.autocallable(), on=fitted("slv"), buckets=["vol"]).buckets["X"]["vol"]
    for bucket in sorted(buckets, key=lambda bucket: -abs(bucket.value))[:2]:
        truth = refitted(b.autocallable(), "slv", buckets, bucket, 2e-3)
        b.assert_within_error(bucket, truth, 2, uncertainty=0.5)


@pytest.mark.parametrize(
    ("model", "contract", "settings"),
    [
        ("local_vol", b.american(expiry=0.8), {}),
        ("local_vol", b.autocallable(), {}),
        ("heston", b.asian(average="geometric"), {}),
        (
            "heston",
            b.vanilla(strike=80),
            {"bounds": {"kappa": [1e-3, 1], "sigma": [0.01, 25]}, "starts": 1},
        ),
        ("heston", b.vanilla(strike=80), {"bounds": {"theta": [0.052, 25]}, "starts": 1}),
        ("heston", b.vanilla(strike=80), {"fixed": {"kappa": 2}, "feller": True, "starts": 1}),
    ],
)
def test_a_vol_bucket_is_what_moving_its_quotes_and_fitting_again_gives(model, contract, settings):
    buckets = risk(contract, on=fit(model, **settings), buckets=["vol"]).buckets["X"]["vol"]
    largest = max(buckets, key=lambda bucket: abs(bucket.value))
    for bucket in (largest, next(x for x in buckets if (x.expiry, x.deviations) == (0.5, -1))):
        truth = refitted(contract, model, buckets, bucket, 5e-4, **settings)
        b.assert_within_error(bucket, truth, 0.01 * abs(largest.value), 0.01 * abs(largest.value))


@pytest.mark.parametrize("seed", [4, 800_011])
def test_a_vol_buckets_error_holds_what_the_fits_slopes_leave_out(seed):
    """`fourier` adds next to no error of its own. The first fit stops short, with a loose kappa.
    The second has a sigma of 12, for which its frequencies are coarse."""
    trials = [t for _, listed in quotes.outcomes(seed) for t in listed if t.judge == "quadrature"]
    assert trials
    of_prices = 1e-11 / 1e-5  # by which the two formulas differ there, over the truth's nudge
    for trial in trials:
        assert trial.miss <= trial.error + trial.truth_error + of_prices < 0.02


@pytest.mark.parametrize(
    ("seed", "put", "at_most"),
    [
        (17, b.vanilla(strike=160, expiry=0.6), 0.02),
        (920005, b.vanilla(strike=54, expiry=1.77), 0.08),
    ],
)
def test_a_local_vol_buckets_error_holds_what_a_new_fits_grid_and_knots_do(seed, put, at_most):
    """The least vol of the first expiry sets the grid of every slice. On the second chain, what the
    outer knots do as all vols rise would hide that."""
    chain = quotes.Chain(Random(seed))
    buckets = risk(put, on=chain.fit("local_vol"), buckets=["vol"]).buckets["X"]["vol"]
    first = [bucket for bucket in buckets if bucket.expiry == buckets[0].expiry]

    def at(by):
        return chain.fit("local_vol", hat(first, first[-1], by))

    b.assert_within_error(first[-1], slope(put, at, 1e-4, tolerance=1e-6), at_most)


def test_the_grid_finds_the_particles_leverage_under_a_quick_variance():
    factor = VarianceFactor(v0=0.27, kappa=25, theta=0.11, sigma=5, rho=-0.67)
    surface = Surface([0.3], [Slice((-0.5, 0.5), (0.5, 0.3))], 0)
    found = leverage.fit(surface, factor, Threads(open_device("cpu"), 1))
    slices = list(zip(found.periods.ends, found.leverage.slices, strict=True))
    assert leverage_moves.slopes(surface.local(), factor, slices, [], 2).mismatch < 0.05


@pytest.mark.parametrize("model", ["local_vol", "heston"])
def test_a_model_that_was_changed_after_its_fit_has_no_vol_buckets(model):
    other = fit(model, lambda expiry, strike: 0.02)["model"]
    fault = refusal(book(b.vanilla(), on=fitted(model) | {"model": other}, buckets=["vol"]))
    assert fault.field == "underlyings.X.model"


@pytest.mark.parametrize("method", ["finite_difference", "conditional_pde"])
def test_two_close_points_lever_the_curve_beyond_them(method):
    curve = [{"time": time, "zero_rate": 0.05} for time in (0.25, 0.251)]
    request = book(
        on=underlying(b.black_scholes(0.3), rate=curve), buckets=["rate"], greeks=["rho"]
    )
    request["trades"] = [{"contract": b.vanilla("call", 120), "method": {"type": method}}]
    answer = b.ENGINE.risk(request)
    rho = alone(b.vanilla("call", 120), underlying(b.black_scholes(0.3)), greeks=["rho"]).greeks[
        "rho"
    ]
    levers = -0.25 * 0.749 / 0.001, 0.251 * 0.75 / 0.001  # the slopes of the zero rate at expiry
    for bucket, lever in zip(answer.buckets["X"]["rate"], levers, strict=True):
        b.assert_within_error(bucket, lever * rho.value, 20, abs(lever) * rho.error)


def call_before_a_dividend(cash, time=0.5, expiry=0.6, strike=85, rate=0.04, vol=0.25):
    """By quadrature: with no yield, an American call is exercised only just before its dividend."""
    normals = np.linspace(-8, 8, 100_001)
    spots = 100 * np.exp((rate - vol**2 / 2) * time + vol * time**0.5 * normals)
    deviation, discount = vol * (expiry - time) ** 0.5, np.exp(-rate * (expiry - time))
    d = np.log((spots - cash) / discount / strike) / deviation + deviation / 2
    held = (spots - cash) * ndtr(d) - discount * strike * ndtr(d - deviation)
    weights = np.exp(-(normals**2) / 2)
    return np.exp(-rate * time) * np.average(np.maximum(spots - strike, held), weights=weights)


@pytest.mark.parametrize("method", ["conditional_pde", "finite_difference", "monte_carlo"])
def test_the_dividend_bucket_of_an_american_call_matches_quadrature(method):
    dividends = [{"time": 0.5, "cash": 2}]
    on = underlying(b.black_scholes(0.25), rate=0.04, dividend_yield=0, dividends=dividends)
    request = book(on=on, buckets=["dividend"], greeks=[], greek_tolerance=0.03)
    contract = b.american("call", 85) | {"expiry": 0.6}
    request["trades"] = [{"contract": contract, "method": {"type": method}}]
    [bucket] = b.ENGINE.risk(request).buckets["X"]["dividend"]
    slope = (call_before_a_dividend(2.001) - call_before_a_dividend(1.999)) / 0.002
    b.assert_within_error(bucket, slope, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "at_most"), [(810002, 0.4), (810047, 1.5)])
def test_a_europeans_buckets_under_slv_are_those_under_its_local_vol(seed, at_most):
    """The second chain has two expiries, so its kappa swings with each quote. The leverage must
    undo all that it does."""
    chain = quotes.Chain(Random(seed))
    call = b.vanilla("call", 92, 0.6 * chain.last)
    levered, local = (
        risk(call, on=chain.fit(model), buckets=["vol"]).buckets["X"]["vol"]
        for model in ("slv", "local_vol")
    )
    for bucket, truth in zip(levered, local, strict=True):
        b.assert_within_error(bucket, truth.value, at_most, truth.error)


def american_fit(moves=lambda expiry, strike: 0.0):
    rows = [("put" if k < 100 else "call", t, float(k)) for t in (0.5, 1.0) for k in STRIKES]
    columns = dict(zip(("right", "expiry", "strike"), zip(*rows, strict=True), strict=True))
    vols = [0.25 - 0.1 * np.tanh(np.log(k / 100) / t**0.4) + moves(t, k) for _, t, k in rows]
    market, terms = {"spot": 100, "rate": 0.05}, {"exercise": "american", "tolerance": 1e-6}
    request = {"model": b.black_scholes(), "market": market, "vol": vols} | columns | terms
    chain = [
        {
            "right": right,
            "expiry": t,
            "strike": k,
            "price": price,
            "forward": 100 * np.exp(0.05 * t),
        }
        for (right, t, k), price in zip(rows, b.ENGINE.price_chain(request).price, strict=True)
    ]
    settings = {"exercise": "american", "fixed": {"kappa": 2}, "starts": 1}
    return b.ENGINE.calibrate({"quotes": chain} | market | settings).model_dump()


def test_a_buckets_error_holds_what_american_quotes_premiums_do():
    put = b.vanilla(strike=95, expiry=0.8)
    buckets = risk(put, on=american_fit(), buckets=["vol"]).buckets["X"]["vol"]
    wing = next(x for x in buckets if (x.expiry, x.deviations) == (1, -1))
    truth = slope(put, lambda by: american_fit(hat(buckets, wing, by)), 2e-3, tolerance=1e-6)
    assert abs(wing.value - truth) > 0.1
    b.assert_within_error(wing, truth, 4)


def test_a_bump_that_takes_a_forward_rate_across_zero_counts_the_kink_there():
    curve = [{"time": t, "zero_rate": r} for t, r in ((0.1, 0.005), (0.17, 0.0014), (0.21, 0.0012))]
    on = underlying(b.black_scholes(0.15), rate=curve, dividend_yield=0)
    request = book(on=on, buckets=["rate"], greeks=[], greek_tolerance=0.5)
    call = b.american("call", 81) | {"expiry": 0.23}
    buckets, truths = (
        b.ENGINE.risk(request | {"trades": [{"contract": call, "method": m}]}).buckets["X"]["rate"]
        for m in (b.paths(), {"type": "finite_difference"})
    )
    for bucket, truth in zip(buckets, truths, strict=True):
        b.assert_within_error(bucket, truth.value, 20, truth.error)


@pytest.mark.parametrize(
    ("seed", "model", "at_most"), [(880014, "svcj", 0.01), (880015, "double_heston", 25)]
)
def test_a_loose_fits_buckets_hold_beside_a_bound(seed, model, at_most):
    """The first fit's sigma is free, just above its bound. A fiftieth of a basis point takes a
    theta of the second off its bound, and the slopes are then far from what they were."""
    chain = quotes.Chain(Random(seed))
    saved, put = chain.fit(model), b.vanilla(strike=95, expiry=0.7 * chain.last)
    answer = risk(put, on=saved, buckets=["vol"], greek_tolerance=1e-3)
    buckets = answer.buckets["X"]["vol"]

    def at(by):
        moved = quotes.refitted(chain, saved["model"], hat(buckets, buckets[8], 1), by)
        return saved | {"model": moved}

    b.assert_within_error(buckets[8], slope(put, at, 2e-5, tolerance=1e-10), at_most)
    assert "parameters_not_identified" in [warning.code for warning in answer.warnings]


def test_a_fit_that_would_jump_has_no_vol_buckets():
    flat = [
        {"expiry": t, "strike": k, "implied_vol": 0.2} for t in (0.5, 1) for k in range(75, 130, 5)
    ]
    saved = b.ENGINE.calibrate({"quotes": flat, "spot": 100, "rate": 0.03}).model_dump()
    assert "jump" in refusal(book(b.vanilla(), on=saved, buckets=["vol"])).message
