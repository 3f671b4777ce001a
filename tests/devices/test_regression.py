"""What regression asks of a GPU, and that it gives there what it gives on a CPU."""

from dataclasses import replace

import numpy as np
import pytest

from tests import builders as b
from tests.devices import stand_in as fake
from tests.models.test_leverage import slv
from tests.scripts.test_choices import script
from volkern.api.pricing import answers, prepare
from volkern.devices import open_device
from volkern.executors.threads import Threads
from volkern.methods.monte_carlo.exercise import dual_plan, dual_sizes
from volkern.regression import flows
from volkern_schema import PriceRequest

CASH = b.market(dividends=[{"time": 0.5, "cash": 2}])
REPORTS = {
    "boundary": {"variances": [0.02, 0.04]},
    "surface": {"variances": [0.04], "spots": [90, 100]},
    "real_world": {"drift": 0.1, "rule_drift": 0.1, "selling": True, "paths": 1000},
}
WEIGHTED = {"scheme": "ou_weighted", "regression": "stochastic_approximation"}
GRID = {"type": "conditional_pde", "variant": "regression", "paths": 2048, "grid": 32, "levels": 1}
REQUESTS = {
    "least squares": lambda dates: b.request(
        b.vanilla(exercise=dates),
        market=CASH,
        method=b.paths(basis="polynomial", paths=1500, steps=2 * dates),
        greeks=["vega"],
    ),
    "stochastic approximation": lambda dates: b.request(
        b.asian(fixings=dates, exercise=dates),
        b.KOURITZIN,
        method=b.paths(basis="lagged", paths=700, steps=2 * dates, **WEIGHTED),
    ),
    "bounds": lambda dates: b.request(
        b.asian(fixings=dates, exercise=dates), market=CASH, tolerance=100, bounds=True
    ),
    "leverage": lambda dates: b.request(
        b.vanilla(exercise=dates),
        slv(anchor=105),
        CASH,
        b.paths(basis="polynomial", paths=700),
        tolerance=100,
        bounds=True,
    ),
    "reports": lambda dates: b.request(
        b.vanilla(exercise=dates), method=b.paths(), tolerance=100, **REPORTS
    ),
    "choices": lambda dates: b.request(
        script(
            (dates, "owed += 1\nif lowest > 90:\n  pay(owed)\n  owed = 0\nissuer_may_stop(100)"),
            ("expiry", "pay(min(spot, 100))"),
            state={"owed": 0},
        ),
        b.black_scholes(),
        tolerance=100,
        boundary={"times": [0.5]},
        cash_flows=True,
    ),
    "grid": lambda dates: b.request(
        b.vanilla(exercise=dates), method=GRID | {"clusters": 64}, tolerance=100, boundary=True
    ),
}


@pytest.fixture(autouse=True)
def _small_fits(monkeypatch):
    """The stand-in is slow, and nothing here depends on how good a fit is."""
    monkeypatch.setattr(dual_plan, "_FIRST_RIDGES", 12)
    monkeypatch.setattr(dual_sizes, "_MOST_SUCCESSORS", 16)
    monkeypatch.setattr(dual_plan, "_FIRST_PATHS", 512)
    monkeypatch.setattr(flows, "_MOST_PATHS", 1024)


def numbers(answer):
    """Each number of an answer, with a gap that is small beside its noise."""
    estimates = [answer.price, *answer.greeks.values(), *dict(answer.bounds or ()).values()]
    estimates += [outcome.proceeds for outcome in (answer.real_world or {}).values()]
    pairs = [(estimate.value, estimate.stderr / 5) for estimate in estimates]
    pairs += [(flow.expected, flow.error / 5) for flow in answer.cash_flows or ()]
    for report, table in ((answer.boundary, "spots"), (answer.surface, "values")):
        if report:
            cells = np.array([getattr(report, table), report.errors], float).reshape(2, -1)
            pairs += np.nan_to_num(cells * [[1], [0.2]]).T.tolist()
    return np.transpose(pairs)


def test_least_squares_on_50_dates_takes_few_calls(stand_in):
    """The counts are the same for any number of paths that fits in one chunk, such as 100,000."""
    method = b.paths(basis="polynomial", paths=2048, steps=50)
    answer = stand_in.price(b.request(b.american(), method=method))
    assert answer.details["dates"] == 50
    assert fake.CALLS["launches"] + fake.CALLS["array calls"] <= 500
    assert fake.CALLS["waits"] <= 5


def test_following_a_rule_is_one_run_a_chunk(stand_in, monkeypatch):
    method = b.paths(basis="polynomial", paths=100_000, steps=50)
    request = b.request(b.american(), method=method, greeks=["delta", "vega"])
    problem, cpu, runs = prepare(PriceRequest(**request)).problem, open_device("cpu"), []
    plan = problem.method.plan([problem.valuation], open_device("cuda"))
    rounds = plan.rounds()
    [fit] = next(rounds)
    plan.merge(replace(fit, paths=2048)(cpu))
    first = next(iter(next(rounds)))
    monkeypatch.setattr(cpu, "run", lambda teams, *launches: runs.append((teams, launches)))
    first(cpu)
    [(teams, launches)] = runs
    assert teams > 64
    assert [launch.kernel for launch in launches].count("chain") == len(first.passes) > 1


@pytest.mark.parametrize("name", REQUESTS)
def test_waits_do_not_grow_with_dates(stand_in, name):
    waits = []
    for dates in (2, 4):
        fake.CALLS.clear()
        stand_in.price(REQUESTS[name](dates))
        waits.append(fake.CALLS["waits"])
    assert 0 < waits[0] == waits[1]


@pytest.mark.parametrize("name", REQUESTS)
def test_every_form_agrees_with_the_cpu(gpu, name):
    request = REQUESTS[name](2)
    (values, _), (expected, allowed) = numbers(gpu.price(request)), numbers(b.ENGINE.price(request))
    assert (abs(values - expected) <= allowed + 1e-5).all(), (values, expected)


def test_successors_in_several_batches_give_the_same_bounds(gpu):
    pricing = prepare(PriceRequest(**REQUESTS["bounds"](2)))
    whole, batched = (
        answers([pricing], Threads(open_device("cuda", floats), 1))[0] for floats in (None, 2**16)
    )
    np.testing.assert_allclose(numbers(batched), numbers(whole), 1e-9)


@pytest.mark.parametrize("name", ["least squares", "stochastic approximation", "bounds"])
def test_whole_blocks_give_the_bits_of_one_thread(stand_in, name):
    request = REQUESTS[name](2)
    alone = stand_in.price(request).model_dump(exclude={"seconds"})
    for order in (1, -1):
        with fake.whole_blocks(order):
            assert stand_in.price(request).model_dump(exclude={"seconds"}) == alone
