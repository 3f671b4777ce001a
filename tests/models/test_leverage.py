"""Pricing under `local_vol` and `slv`."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import linalg

from benchmarks.coverage import solver
from tests import builders as b
from volkern.api.pricing import prepare
from volkern.methods.monte_carlo import levered, run_set
from volkern.methods.monte_carlo.blur import Blur
from volkern.methods.monte_carlo.errors import WIDTH
from volkern_schema import PriceRequest

GRID, PATHS = "finite_difference", "monte_carlo"
SHAPES = (
    (0.3, [-0.3, -0.05, 0.0, 0.1, 0.3], [1.7, 1.15, 1.0, 0.8, 0.9]),
    (0.31, [0.0], [3.0]),
    (0.8, [-0.5, 0.0, 0.4], [1.5, 1.05, 0.8]),
)
CASH = b.market(dividends=[{"time": 0.3, "cash": 4}, {"time": 0.6, "fraction": 0.03}])


def slices(level=1.0, shapes=SHAPES):
    return [
        {"time": time, "log_moneyness": places, "values": [level * value for value in values]}
        for time, places, values in shapes
    ]


def local(**more):
    return {"type": "local_vol", "slices": slices(0.2), **more}


def slv(**more):
    return b.STANDARD | {"type": "slv", "leverage": slices(), **more}


BOTH = pytest.mark.parametrize("model", [local, slv])


@pytest.mark.parametrize("method", [GRID, PATHS])
def test_flat_slices_are_black_scholes_at_their_mean_variance(method):
    model = local(slices=slices(shapes=[(0.25, [0], [0.4]), (0.5, [-1, 1], [0.2, 0.2])]))
    truth = b.price(b.vanilla(), b.black_scholes(math.sqrt(0.25 * 0.4**2 + 0.75 * 0.2**2)))
    b.assert_within_error(b.price(b.vanilla(), model, method=method), truth, 0.01)


@pytest.mark.parametrize("method", [GRID, PATHS])
def test_a_flat_leverage_scales_hestons_variance(method):
    model = slv(leverage=slices(shapes=[(1, [0], [1.5])]))
    truth = b.price(b.vanilla(), b.heston(0.09, 1.5, 0.09, 1.2))
    b.assert_within_error(b.price(b.vanilla(), model, method=method, tolerance=0.05), truth, 0.05)


@pytest.mark.parametrize("strike", [80, 100, 115])
def test_a_local_vol_agrees_with_the_closed_form_of_constant_elasticity(strike):
    places, power = np.linspace(-3, 2, 401), 0.4
    smile = (1, places.tolist(), (0.25 * np.exp((power - 1) * places)).tolist())
    today = ql.Settings.instance().evaluationDate
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + 365)
    )
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0, ql.Actual365Fixed()))
    option.setPricingEngine(ql.AnalyticCEVEngine(100, 0.25 * 100 ** (1 - power), power, curve))
    found = b.price(b.vanilla("call", strike), local(slices=slices(1, [smile])), {"spot": 100})
    b.assert_within_error(found, option.NPV(), 2e-3, uncertainty=1e-4)  # chords lie above the curve


@BOTH
def test_an_american_agrees_with_a_separate_solver(model):
    request = b.request(b.american(strike=105), model(anchor=104))
    truth, uncertainty = solver.solve(request, 4)["price"]
    assert uncertainty < 0.02
    b.assert_within_error(b.ENGINE.price(request).price, truth, 0.01, uncertainty)


@BOTH
def test_a_barriers_delta_agrees_with_a_separate_solver(model):
    contract = b.barrier("up_out", 125, "continuous", rebate=0)
    request = b.request(contract, model(anchor=104), greeks=["delta"])
    truth, uncertainty = solver.solve(request, 8)["delta"]
    assert uncertainty < 0.005
    b.assert_within_error(b.ENGINE.price(request).greeks["delta"], truth, 0.005, uncertainty)


@BOTH
@pytest.mark.parametrize("anchor", [None, 110])
@pytest.mark.parametrize("contract", [b.vanilla(), b.barrier(monitoring="continuous")])
def test_paths_and_the_grid_agree_across_dividends(model, anchor, contract):
    terms = contract, model(anchor=anchor), CASH
    found = b.price(*terms, PATHS, tolerance=0.08)
    b.assert_within_error(found, b.price(*terms, GRID), 0.08)


@pytest.mark.parametrize(
    ("anchor", "said"), [(None, "move with the spot"), (100, "stay at the anchor")]
)
def test_greeks_are_the_changes_of_requests_sent_again(anchor, said):
    def priced(spot=100, rate=0.05, later=0.0):
        shapes = [(time - later, *rest) for time, *rest in SHAPES]
        model = local(slices=slices(0.2, shapes), anchor=anchor and anchor * math.exp(0.05 * later))
        market = {"spot": spot, "rate": rate, "dividends": [{"time": 0.5 - later, "cash": 3}]}
        return b.vanilla(expiry=1 - later), model, market

    def value(**moved):
        return b.price(*priced(**moved), tolerance=1e-5).value

    found = b.answer(*priced(), greeks=["delta", "gamma", "theta", "rho"])
    down, middle, up = (value(spot=spot) for spot in (99.5, 100, 100.5))
    changes = {
        "delta": up - down,
        "gamma": 4 * (up - 2 * middle + down),
        "theta": (value(later=0.002) - value(later=-0.002)) / 0.004,
        "rho": (value(rate=0.051) - value(rate=0.049)) / 0.002,
    }
    assert {name: greek.value for name, greek in found.greeks.items()} == pytest.approx(
        changes, 3e-3
    )
    assert found.details["slices"] == said


@pytest.mark.parametrize(
    ("strike", "expiry"), [(80, 1), (100, 1), (115, 1), (97, 0.1), (100, 0.305)]
)
def test_vega_is_black_scholes_own_at_the_implied_vol(strike, expiry):
    put = b.vanilla("put", strike, expiry)
    found = b.answer(put, local(anchor=105), greeks=["vega"])
    plain = b.answer(put, b.black_scholes(found.details["implied_volatility"]), greeks=["vega"])
    assert found.greeks["vega"].value == pytest.approx(plain.greeks["vega"].value, 0.01)


def test_a_ladder_moves_implied_vols_by_its_shifts():
    request = b.request(b.vanilla(), local(anchor=100))
    ladder = b.ENGINE.scenarios(
        {"request": request, "spot_shifts": [-0.1], "vol_shifts": [0, 0.01]}
    )
    market = b.market(spot=90)
    assert ladder.prices[0][0].value == pytest.approx(
        b.price(b.vanilla(), local(anchor=100), market).value
    )
    quotes = {
        "right": "put",
        "strike": 100,
        "expiry": 1,
        "price": [p.value for p in ladder.prices[0]],
    }
    before, after = b.ENGINE.implied_vol({"market": market, **quotes}).vol
    assert after - before == pytest.approx(0.01, 0.02)


def test_slices_keep_their_dates_on_a_later_day():
    market = b.market(valuation_date="2027-05-01")
    dated = [
        s | {"time": day}
        for s, day in zip(slices(0.2), ("2027-04-21", "2027-06-01", "2028-01-01"), strict=True)
    ]
    counted = [
        s | {"time": days / 365} for s, days in zip(slices(0.2), (110, 151, 365), strict=True)
    ]
    left = [s | {"time": days / 365} for s, days in zip(slices(0.2)[1:], (31, 245), strict=True)]
    expected = b.price(b.vanilla(), local(slices=left)).value
    assert b.price(b.vanilla(), local(slices=dated), market).value == pytest.approx(expected)
    market["fitted_on"] = "2027-01-01"
    assert b.price(b.vanilla(), local(slices=counted), market).value == pytest.approx(expected)


def test_simulated_paths_give_the_grids_price():
    request = {"model": local(anchor=108), "market": CASH, "times": [1.0], "paths": 200_000}
    payoffs = math.exp(-0.05) * np.maximum(100 - b.ENGINE.simulate(request).spot[:, -1], 0)
    truth = b.price(b.vanilla(), local(anchor=108), CASH).value
    assert abs(payoffs.mean() - truth) < 4 * payoffs.std() / len(payoffs) ** 0.5


def test_slices_stay_on_todays_forward_under_another_drift():
    cliff = local(slices=slices(1, [(1, [0.3, 0.31], [1e-4, 0.5])]))
    request = {"model": cliff, "market": {"spot": 100}, "times": [0.5, 1.0], "paths": 1000}
    spreads = np.log(b.ENGINE.simulate(request | {"drift": 0.5}).spot).std(axis=0)
    assert spreads[-2] < 1e-3 < 0.1 < spreads[-1]


@pytest.mark.parametrize("paid", [{"cash": 5}, {"fraction": 0.05}])
def test_anchored_slices_stay_put_when_a_dividend_passes(paid):
    def on(day, spot):
        dividends = [{"time": "2026-01-07T00:00:01", **paid}]
        dates = {"fitted_on": "2025-07-01", "valuation_date": day, "dividends": dividends}
        put = b.vanilla(strike=95, expiry="2027-01-05")
        return b.price(put, local(anchor=100), b.market(spot=spot, **dates))

    b.assert_within_error(on("2026-01-07T00:00:02", 95), on("2026-01-07", 100), 2e-3)


def test_anchored_greeks_meet_the_pricing_equation():
    found = b.answer(
        b.vanilla(), local(anchor=100 / math.exp(0.05)), greeks=["delta", "gamma", "theta"]
    )
    delta, gamma, theta = (greek.value for greek in found.greeks.values())
    diffusion = (0.2 * 0.9 * 100) ** 2 / 2 * gamma
    assert theta == pytest.approx(0.05 * found.price.value - 0.03 * 100 * delta - diffusion, 0.01)


@pytest.mark.parametrize("method", [GRID, PATHS])
@pytest.mark.parametrize(
    "shape",
    [
        ([-0.151, -0.15], [0.15, 0.45]),
        ([-0.17, -0.15], [0.15, 0.45]),
        ([-0.13, -0.12, -0.11, -0.1], [0.3, 0.05, 0.05, 0.3]),
    ],
)
def test_cliffs_and_dips_count_in_full(shape, method):
    places = np.linspace(-2, 2, 40_001)  # the forward equation, on a grid that sees every knot
    strikes, variances = np.exp(places), np.interp(places, *shape) ** 2
    down, up = np.diff(strikes)[:-1], np.diff(strikes)[1:]
    low, high = (
        np.pad((variances * strikes**2)[1:-1] / (gap * (down + up)), 1) for gap in (down, up)
    )

    def put(steps):
        values = np.maximum(strikes - 1, 0)
        bands = np.array([np.roll(-high, 1), steps + low + high, np.roll(-low, -1)]) / steps
        for _ in range(steps):
            values = linalg.solve_banded((1, 1), bands, values)
        return 100 * values[len(values) // 2]

    terms = b.vanilla(), local(slices=slices(1, [(1, *shape)])), {"spot": 100}, method
    most = 0.01 if method == GRID else 0.5
    b.assert_within_error(b.price(*terms, tolerance=most), 2 * put(100) - put(50), most, 3e-4)


def test_a_cliffs_bias_counts_where_one_halving_of_the_steps_leaves_it_unchanged():
    cliff = local(slices=slices(1, [(1, [0.07, 0.09], [0.26, 0.2])]))
    terms = b.vanilla(), cliff, {"spot": 100}
    b.assert_within_error(b.price(*terms, PATHS, tolerance=0.01), b.price(*terms, GRID), 0.01)


def test_a_few_steps_hold_the_skew_of_both_the_variance_and_the_leverage():
    """Taking the shock to be half way on the variance's clock would miss by 0.03."""
    model = b.heston(0.09, 2, 0.09, 0.7, -0.8) | {"type": "slv"}
    model["leverage"] = slices(shapes=[(1, [-1.5, 1.0], [2.5, 0.2])])
    found = b.price(model=model, method=b.paths(paths=2**17, steps=8, sampler="sobol"))
    assert found.value == pytest.approx(b.price(model=model, method=GRID).value, abs=0.014)


@pytest.mark.parametrize(("width", "order"), [(1e-4, 0.5), (0.6, 1.0)])
def test_the_slices_allow_an_order_of_a_half_for_a_cliff_and_of_one_for_kinks(width, order):
    model = local(slices=slices(1, [(1, [-width / 2, width / 2], [0.24, 0.2])]))
    base = prepare(PriceRequest.model_validate(b.request(model=model))).valuation.base
    assert levered.step_order(base.model, (1.0,), (256,)) == pytest.approx(order, abs=0.05)


def test_ramps_cut_the_noise_of_a_digitals_gaps_and_keep_its_price(monkeypatch):
    terms = b.vanilla(type="digital"), local(), b.market()
    ramped = b.answer(*terms, PATHS, tolerance=1.5e-3)
    b.assert_within_error(ramped.price, b.price(*terms, GRID), 1.5e-3)
    monkeypatch.setattr(run_set, "gap_reaches", lambda *_: ())
    sharp = b.answer(*terms, PATHS, tolerance=1.5e-3)
    assert ramped.details["bias_paths"] < sharp.details["bias_paths"] / 2


def test_a_gamma_widens_its_bumps_only_where_they_span_no_knot():
    def widens(knot, anchor):
        model = local(slices=slices(1, [(1, [knot, 0.5], [0.2, 0.15])]), anchor=anchor)
        request = b.request(model=model, method=PATHS, greeks=["gamma"])
        return WIDTH in Blur(prepare(PriceRequest.model_validate(request)).valuation, 1).sizes()

    assert widens(-0.3, 100) and not widens(-0.02, 100) and not widens(-0.3, None)


@pytest.mark.slow
def test_the_bumps_of_a_noisy_greek_do_not_widen_across_a_cliff():
    cliff = [(3, [-1.19, -0.36, 0.964, 0.988, 1.34], [1, 0.73, 0.495, 0.549, 0.481])]
    digital = b.vanilla("call", 337, 2.7, type="digital")
    market = {"spot": 100, "rate": 0.068, "dividends": [{"time": 2.57, "cash": 3.2}]}
    terms = digital, local(slices=slices(1, cliff), anchor=100), market
    on_paths, on_grid = (b.answer(*terms, m, greeks=["rho"]).greeks["rho"] for m in (PATHS, GRID))
    b.assert_within_error(on_paths, on_grid, 0.06)


SMOOTH = (0.02, [0.0], [1.0]), (0.04, [0.0], [1.2]), (1, [-0.6, 0.0, 0.4], [1.4, 1.0, 0.8])
CLIQUET = {"type": "cliquet", "expiry": 1, "resets": 4, "local_cap": 0.05, "global_floor": 0}


@pytest.mark.parametrize(
    "model",
    [local(slices=slices(0.2, SMOOTH), anchor=104), slv(leverage=slices(1.3, SMOOTH))],
    ids=["local_vol", "slv"],
)
@pytest.mark.parametrize(
    ("contract", "market", "share"),
    [
        (b.asian(), CASH, 0.25),
        (b.lookback(), CASH, 0.4),
        (b.vanilla(type="digital"), CASH, 0.7),
        (CLIQUET, b.market(), 0.6),
        ({"type": "forward_start", "right": "call", "reset": 0.5, "expiry": 1}, b.market(), 0.3),
    ],
)
def test_controls_keep_the_price_and_cut_its_noise(model, contract, market, share):
    plain, controlled = (
        b.price(contract, model, market, b.paths(paths=2**16, steps=24, variance_reduction=on))
        for on in (False, True)
    )
    assert abs(controlled.value - plain.value) < 3.5 * plain.stderr
    assert controlled.stderr < share * plain.stderr


STEEP = [(1, [-0.4, 0.2], [1.8, 0.6])]


@pytest.mark.parametrize(
    "model", [local(slices=slices(0.25, STEEP)), slv(leverage=slices(1.25, STEEP))]
)
def test_a_bridge_follows_the_levered_variance_to_a_barrier(model):
    """With the variance held still, so coarse a grid misses by 0.09 and 0.29."""
    terms = b.barrier(monitoring="continuous"), model
    found = b.answer(*terms, method=b.paths(paths=2**17, sampler="sobol"), tolerance=1)
    assert found.details["steps"] < 20
    assert found.price.value == pytest.approx(b.price(*terms, method=GRID).value, abs=0.045)


@pytest.mark.parametrize("sampler", ["sobol", "faure", "panel"])
def test_any_points_steer_a_local_vol(sampler):
    terms = b.vanilla(), local(slices=slices(0.2, SMOOTH))
    found = b.price(*terms, method=b.paths(sampler=sampler), tolerance=0.1)
    b.assert_within_error(found, b.price(*terms, method=GRID), 0.1)


def test_two_days_that_a_day_count_merges_are_taken():
    days = "2027-03-31", "2027-04-01", "2028-01-01"
    dated = [each | {"time": day} for each, day in zip(slices(0.2), days, strict=True)]
    market = b.market(valuation_date="2027-01-13", day_count="30/360")
    found = b.answer(b.vanilla(), local(slices=dated), market, greeks=["vega"])
    without = b.price(b.vanilla(), local(slices=dated[::2]), market)
    b.assert_within_error(found.price, without, 1e-3)


def changed(place, **fields):
    listed = slices(0.2)
    listed[place] |= fields
    return local(slices=listed)


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (b.request(model=changed(1, time=0.3)), "model.slices[1].time"),
        (b.request(model=changed(0, time=0)), "model.slices[0].time"),
        (b.request(model=changed(0, time="2027-01-01")), "market.valuation_date"),
        (b.request(model=changed(2, values=[0.2])), "model.slices[2].values"),
        (b.request(model=changed(2, values=[30, 20, 18])), "model.slices[2].values"),
        (b.request(model=changed(2, log_moneyness=[0, 0, 1])), "model.slices[2].log_moneyness[1]"),
        (
            b.request(b.asian(), changed(2, log_moneyness=[0, 1e-6, 1], values=[0.1, 0.5, 0.2])),
            "model",
        ),
        (b.request(model=local(), method="fourier"), "method.type"),
        (b.request(model=slv(), method="conditional_pde"), "method.type"),
        (b.request(b.lookback(), local(), method=GRID), "method.type"),
        (b.request(model=slv(), method=b.paths(scheme="qe")), "method.scheme"),
        (b.request(model=slv(v0=0, theta=0), greeks=["vega"]), "model"),
    ],
)
def test_refusals_name_the_field(request_, field):
    assert b.refusal(request_).field == field
