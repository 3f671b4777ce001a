import statistics

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import builders as b
from tests.api.every_contract import CONTRACTS, DIVIDENDS
from volkern.paths.simulation import Simulation


@pytest.mark.parametrize("edge", b.EDGES)
@pytest.mark.parametrize("scheme", ["ou", "qe"])
def test_edges_agree_with_the_formula(edge, scheme):
    contract = b.vanilla("call", 102)
    found = b.price(contract, b.EDGES[edge], method=b.paths(scheme=scheme), tolerance=0.06)
    b.assert_within_error(found, b.price(contract, b.EDGES[edge]), 0.06)


@pytest.mark.parametrize("scheme", ["ou", "qe"])
@pytest.mark.parametrize(("model", "steps"), [(b.DAX, 4), (b.SPX_2020, 2), (b.SVCJ, 1)])
def test_the_bias_of_long_steps_is_measured(scheme, model, steps):
    method = b.paths(scheme=scheme, steps=steps, paths=400_000, estimate_bias=True)
    found, exact = b.price(model=model, method=method), b.price(model=model)
    miss = abs(found.value - exact.value)
    assert 3 * found.stderr < miss <= found.error < 4 * miss


def test_ou_is_of_second_order():
    exact = b.price(model=b.SPX_2020).value
    coarse, fine = (
        b.price(model=b.SPX_2020, method=b.paths(steps=steps, paths=2**21, sampler="sobol")).value
        - exact
        for steps in (4, 8)
    )
    assert 2.8 < coarse / fine < 5


def test_given_sizes_are_run_exactly_and_promise_nothing_unmeasured():
    found = b.answer(b.asian(), method=b.paths(paths=1001, steps=7))
    assert (found.details["paths"], found.details["steps"]) == (1001, 7)
    assert (found.price.bias, found.price.error) == (None, None)
    assert b.answer(b.asian(), method=b.paths(paths=5.0001e4)).details["paths"] == 50_001


@pytest.mark.parametrize("sampler", ["philox", "sobol"])
def test_the_standard_error_is_the_spread_across_seeds(sampler):
    method = b.paths(paths=4096, steps=4, sampler=sampler)
    found = [b.price(method=method, seed=seed) for seed in range(100)]
    spread = statistics.stdev(each.value for each in found)
    assert 0.8 < statistics.mean(each.stderr for each in found) / spread < 1.35


def test_variance_reduction_can_be_turned_off():
    on, off = (
        b.answer(b.asian(), method=b.paths(paths=50_000, steps=6, variance_reduction=flag))
        for flag in (True, False)
    )
    assert off.details["controls"] == 0
    assert off.price.stderr > 50 * on.price.stderr


@pytest.mark.parametrize("reduction", [True, False])
@pytest.mark.parametrize(
    "contract", [b.vanilla("call", 230), b.vanilla("call", 210, type="digital")]
)
def test_a_payoff_that_no_path_reaches_keeps_an_error(contract, reduction):
    method = b.paths(paths=2000, variance_reduction=reduction)
    exact = b.price(contract)
    assert exact.value > 1000 * exact.error
    for seed in range(5):
        b.assert_within_error(b.price(contract, method=method, seed=seed), exact, at_most=1)


def test_a_greek_that_no_path_reaches_keeps_an_error():
    """All of this gamma is from paths that never pass below the strike."""
    terms = b.lookback("put", 26, strike=115.5, expiry=0.2), b.black_scholes(0.39)
    on_paths, on_grid = (
        b.answer(*terms, method=method, greeks=["gamma"], greek_tolerance=0.1).greeks["gamma"]
        for method in ("monte_carlo", "conditional_pde")
    )
    assert on_grid.value > 2 * on_grid.error
    b.assert_within_error(on_paths, on_grid, 1e-4)


def test_controls_do_not_hide_a_tail_that_they_cannot_follow():
    """On these draws, what the controls leave of the squared returns looks thin-tailed."""
    model = b.heston(0.05, 2.2, 0.15, 4, -0.92)
    swap = {"type": "variance_swap", "expiry": 2.2, "strike": 0.15, "fixings": 4}
    for seed in (2, 24):
        found = b.price(swap, model, method="monte_carlo", tolerance=3e-3, seed=seed)
        b.assert_within_error(found, b.price(swap, model), 3e-3)


def test_a_jump_that_no_path_draws_in_a_short_period_leaves_no_bias_in_a_variance_swap():
    swap = {"type": "variance_swap", "expiry": 2, "strike": 0.04, "fixings": [0.0001, 0.0002, 2]}
    for seed in (0, 6):
        found = b.price(swap, b.SVCJ, method="monte_carlo", seed=seed)
        b.assert_within_error(found, b.price(swap, b.SVCJ), 4e-6)


def test_a_cliquet_with_local_limits_meets_the_default_tolerance_on_few_paths():
    cliquet = {"type": "cliquet", "expiry": 1, "resets": 12, "local_floor": -0.1, "local_cap": 0.05}
    found = b.answer(cliquet, method="monte_carlo")
    assert found.details["paths"] < 200_000
    b.assert_within_error(found.price, b.price(cliquet), 1e-4)


def test_a_scripts_forward_start_has_its_theta_where_feller_fails():
    events = [{"at": [0.5], "do": "k = spot"}, {"at": "expiry", "do": "pay(max(k - spot, 0))"}]
    script = {"type": "script", "expiry": 1, "state": {"k": 0}, "events": events}
    built_in = {"type": "forward_start", "expiry": 1, "right": "put", "reset": 0.5}
    found, exact = (b.answer(terms, greeks=["theta"]) for terms in (script, built_in))
    assert not found.warnings
    b.assert_within_error(found.greeks["theta"], exact.greeks["theta"], 0.01)


def test_a_call_with_infinite_variance_goes_through_the_put():
    model, contract = b.heston(0.09, 0.5, 0.09, 1.0, 0.8), b.vanilla("call", 120, 6)
    found = b.answer(contract, model, method="monte_carlo", tolerance=0.3)
    assert found.details["through_puts"]
    b.assert_within_error(found.price, b.price(contract, model), 0.3)
    fault = b.refusal(b.request(b.barrier(expiry=6), model, method="monte_carlo"))
    assert "infinite" in fault.message


def test_a_call_whose_value_lies_in_paths_too_rare_to_sample_goes_through_the_put():
    model, contract = b.heston(1, 1.5, 1, 1e-5), b.vanilla("call", expiry=30)
    b.assert_within_error(
        b.price(contract, model, method="monte_carlo"), b.price(contract, model), 0.01
    )


def test_the_work_limit_is_reported(monkeypatch):
    monkeypatch.setattr("volkern.methods.method.PATIENT_WORK", 10**8)
    found = b.answer(method="monte_carlo", tolerance=1e-6)
    assert [warning.code for warning in found.warnings] == ["tolerance_not_met"]
    assert "Try fourier" in found.warnings[0].message
    b.assert_within_error(found.price, b.price(), 0.1)


def test_gaps_take_the_bias_of_a_coarse_main_run_out_of_the_value():
    args = b.lookback("put", "continuous"), b.BATES | {"sigma": 0.3, "jump_intensity": 3}
    grid = b.price(*args, tolerance=0.1)
    found = b.answer(*args, method="monte_carlo", tolerance=0.1)
    b.assert_within_error(found.price, grid, 0.1)
    main = b.answer(*args, method=b.paths(paths=2**16, estimate_bias=False))
    assert main.details["steps"] == found.details["steps"]
    assert found.price.value - main.price.value > 2 * found.price.error
    assert found.details["finest_steps"] > found.details["steps"]


def test_the_first_steps_shrink_to_the_distance_from_a_watched_barrier():
    def answer(level, method, **more):
        contract = b.barrier("up_out", level, "continuous", "put", strike=105, expiry=0.25)
        return b.answer(contract, b.heston(0.08, 3.5, 0.12, 0.9), method=method, **more)

    asked = {"greeks": ["theta"], "tolerance": 0.05, "greek_tolerance": 0.9}
    near, truth = (
        answer(100.3, method, **asked) for method in ("monte_carlo", "finite_difference")
    )
    b.assert_within_error(near.price, truth.price, 0.05)
    b.assert_within_error(near.greeks["theta"], truth.greeks["theta"], 1)
    close, far = (answer(level, b.paths(paths=2048, estimate_bias=False)) for level in (100.3, 130))
    assert close.details["steps"] > far.details["steps"]


GREEKS = "delta", "gamma", "theta", "rho", "vega", "vanna", "volga", "d_sigma", "d_rho"


@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    name=st.sampled_from(["asian", "cliquet", "lookback", "barrier", "forward start"]),
    cash=st.booleans(),
    sigma=st.sampled_from([0.3, 0.485, 0.8]),  # at the second, a bump takes d across 1
    greeks=st.lists(st.sampled_from(GREEKS), min_size=3, max_size=3, unique=True),
)
def test_more_greeks_change_neither_the_price_nor_another_greek(name, cash, sigma, greeks):
    market = b.market(dividends=DIVIDENDS[cash])
    body = b.request(CONTRACTS[name], b.heston(sigma=sigma), market, "monte_carlo")
    with pytest.MonkeyPatch.context() as patch:  # so that some outputs run into their limits
        patch.setattr("volkern.methods.method.PROMPT_WORK", 3e7)
        none, one, three = (b.ENGINE.price(body | {"greeks": greeks[:n]}) for n in (0, 1, 3))
    pairs = (none.price, three.price), (one.greeks[greeks[0]], three.greeks[greeks[0]])
    for alone, with_others in pairs:
        assert with_others.error == pytest.approx(alone.error, rel=1e-6, abs=1e-12)
        assert with_others.value == pytest.approx(alone.value, abs=1e-6 * alone.error)


def test_a_trade_in_a_batch_keeps_its_own_dates_and_sizes():
    easy = b.request(b.asian(fixings=3, expiry=0.75), tolerance=0.05)
    others = [
        b.request(b.asian(fixings=50)),
        b.request(b.asian("put", fixings=4), tolerance=7e-5, greeks=["vega"]),
    ]
    alone, (together, _, hard) = b.ENGINE.price(easy), b.ENGINE.price_batch([easy, *others]).results
    assert hard.details["paths"] > 2 * together.details["paths"]
    for size in ("paths", "steps", "bias_paths"):
        assert together.details[size] == alone.details[size]
    b.assert_within_error(together.price, alone.price, 2 * alone.price.error)


def test_a_short_trade_rides_on_the_start_of_a_longer_one(monkeypatch):
    steps, launches = [], Simulation.launches
    monkeypatch.setattr(
        Simulation,
        "launches",
        lambda run, *rest, **named: steps.append(run.times[-1]) or launches(run, *rest, **named),
    )
    book = [
        b.request(b.asian(fixings=12 * years, expiry=years, average="geometric"), tolerance=0.2)
        for years in (1, 3)
    ]
    found = b.ENGINE.price_batch(each | {"method": b.paths()} for each in book).results
    assert set(steps) == {3}
    for answer, request in zip(found, book, strict=True):
        b.assert_within_error(answer.price, b.ENGINE.price(request).price, 0.2)


@pytest.mark.parametrize("fixings", [[], [0.0]])
def test_an_average_that_is_all_fixed_has_no_error(fixings):
    contract = b.asian(fixings=fixings, past_fixings=[97, 120])
    found = b.answer(contract, method="monte_carlo", greeks=["vega"])
    b.assert_within_error(found.price, b.price(contract), 1e-10)
    b.assert_within_error(found.greeks["vega"], 0, 1e-8)


@pytest.mark.parametrize(
    "contract", [b.lookback("call", "continuous"), b.barrier("down_out", 90, "continuous")]
)
def test_a_bridge_follows_the_variance_to_its_level(contract):
    """With the variance held still, their 16 steps would miss these by 0.52 and 0.17."""
    found = b.price(contract, method=b.paths(paths=2**17, sampler="sobol", estimate_bias=False))
    exact = b.price(contract, method="finite_difference")
    assert abs(found.value - exact.value) < 0.07 and found.stderr < 0.02
