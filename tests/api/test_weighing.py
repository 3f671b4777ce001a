"""What a request is judged to cost, before any of it is computed."""

import numpy as np
import pytest

from tests import builders as b
from volkern.api import batch, tasks
from volkern.devices import open_device
from volkern.executors.threads import Threads

CPU = Threads(open_device("cpu"), 1)
MARKET = {"model": b.STANDARD, "market": b.market()}
ROWS = {"strike": [90, 100], "expiry": 1, "right": "put"}
QUOTES = [{"strike": strike, "expiry": 1, "implied_vol": 0.2} for strike in range(80, 120, 5)]
BUILDERS = {
    "price": lambda **limit: tasks.price(b.request(), **limit),
    "batch": lambda **limit: tasks.batch({"requests": [b.request()] * 3}, **limit),
    "chain": lambda **limit: tasks.chain(MARKET | ROWS, **limit),
    "implied_vol": lambda **limit: tasks.implied_vol(
        ROWS | {"market": b.market(), "price": 7}, **limit
    ),
    "ladder": lambda **limit: tasks.ladder({"request": b.request()}, **limit),
    "simulate": lambda **limit: tasks.simulate(MARKET | {"times": [1], "paths": 9}, CPU, **limit),
    "calibrate": lambda **limit: tasks.calibrate({"spot": 100, "quotes": QUOTES}, **limit),
}


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_work_past_the_limit_is_refused_with_what_it_costs_at_least(build):
    work = build().cost().work
    assert build(most_work=work).cost().work == work
    with pytest.raises(tasks.TooMuchWork) as refused:
        build(most_work=work / 2)
    assert work / 2 < refused.value.cost.work <= work


@pytest.fixture
def prepared(monkeypatch):
    """The requests that have been prepared."""
    requests, prepare = [], tasks.prepare
    for module in (tasks, batch):
        monkeypatch.setattr(module, "prepare", lambda r, *s: requests.append(r) or prepare(r, *s))
    return requests


def test_far_too_much_is_refused_before_it_is_planned_cell_by_cell(prepared):
    one = b.request(b.american())
    limit = 100 * tasks.price(one).cost().work
    shifts = np.linspace(0, 0.1, 41).tolist()
    with pytest.raises(tasks.TooMuchWork):
        tasks.ladder({"request": one, "spot_shifts": shifts, "vol_shifts": shifts}, most_work=limit)
    with pytest.raises(tasks.TooMuchWork):
        tasks.batch({"requests": [one] * 10_000}, most_work=limit)
    assert len(prepared) < 10


def test_a_chain_that_is_far_too_large_is_refused_before_each_bump_is_screened(monkeypatch):
    rows = {"strike": 100, "right": "put", "exercise": "american", "greeks": "all"}
    rows |= {"model": b.black_scholes(), "market": b.market(), "expiry": np.linspace(1, 2, 10**5)}
    work = tasks.chain(rows).cost().work
    monkeypatch.delattr("volkern.chains.americans.priceable")
    with pytest.raises(tasks.TooMuchWork) as refused:
        tasks.chain(rows, most_work=work / 2)
    assert refused.value.cost.work <= work


def test_a_few_heavy_items_are_no_sample_of_a_light_batch():
    heavy = b.request(b.asian(), method=b.paths(paths=10**8))
    for first in range(0, 30, 3):
        requests = [b.request(seed=seed) for seed in range(30)]
        requests[first : first + 3] = [heavy] * 3
        work = tasks.batch({"requests": requests}).cost().work
        assert tasks.batch({"requests": requests}, most_work=work).cost().work == work
