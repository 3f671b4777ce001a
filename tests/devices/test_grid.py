"""What the grids ask of a GPU, and that a whole block gives what one thread does."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from tests import builders as b
from tests.devices import stand_in as fake
from volkern.api.pricing import prepare
from volkern.devices import open_device
from volkern.devices.cuda import Cuda
from volkern.executors import watch
from volkern.methods.conditional_pde.grid import Extent, Grid
from volkern.methods.conditional_pde.induction import Inductions
from volkern.methods.finite_difference import sizes as differences
from volkern_schema import PriceRequest

LOOSE = {"tolerance": 10, "greek_tolerance": 100}
DIVIDENDS = [{"time": 0.5, "cash": 2}, {"time": 1, "fraction": 0.01}]
IRREGULAR = [*np.sort(np.random.default_rng(0).uniform(0, 1, 15)).tolist(), 1]


def on_grid(points):
    return {"type": "conditional_pde", "grid": points}


def calls():
    return fake.CALLS["launches"] + fake.CALLS["array calls"]


@pytest.mark.parametrize("method", [on_grid(96), "finite_difference"], ids=["transfer", "adi"])
def test_an_american_takes_the_same_few_calls_whatever_its_dates(stand_in, method):
    counts = set()
    for exercise in ("american", 3, 100, IRREGULAR):
        fake.CALLS.clear()
        asked = {"greeks": ["delta", "gamma"], "boundary": True, **LOOSE}
        stand_in.price(b.request(b.vanilla(exercise=exercise), method=method, **asked))
        counts.add((calls(), fake.CALLS["waits"]))
    [(count, waits)] = counts
    assert count <= 100 and waits == 1


def test_the_chain_of_48_takes_few_calls_and_has_a_team_for_each_solve(stand_in, monkeypatch):
    teams, run = [], Cuda.run

    def counted(device, count, launch):
        teams.append(count if launch.kernel == "adi_inductions" else 0)
        run(device, count, launch)

    monkeypatch.setattr(Cuda, "run", counted)
    dividends = [{"time": 0.1 + quarter / 4, "cash": 0.5} for quarter in range(8)]
    market = {"spot": 100, "rate": 0.04, "dividends": dividends}
    model = b.heston(0.0642, 1.491, 0.097, 0.69, -0.468)
    asked = {"tolerance": 0.005, "greeks": ["delta", "gamma", "vega"]}
    terms = itertools.product(("call", "put"), range(85, 111, 5), (0.25, 0.5, 1, 2))
    book = stand_in.price_batch([b.request(b.american(*t), model, market, **asked) for t in terms])
    assert all(not answer.warnings for answer in book.results)
    assert calls() <= 300
    assert sum(teams) >= 48 * 2 * 3  # trades, models and sizes


REQUESTS = {
    "american": b.request(
        b.american("straddle"),
        b.SVCJ,
        b.market(dividends=DIVIDENDS),
        on_grid(4 * 29),
        greeks=["gamma", "rho"],
        boundary=True,
        surface=True,
    ),
    "two factors": b.request(b.vanilla(exercise=3), b.DOUBLE, method=on_grid(96), boundary=True),
    "one row": b.request(
        b.american(), b.black_scholes(), method="conditional_pde", greeks=["delta", "vega"]
    ),
    "autocallable": b.request(
        b.autocallable(memory=True, missed_coupons=1), method="conditional_pde", greeks=["theta"]
    ),
    "differences": b.request(
        b.american("straddle"),
        market=b.market(dividends=DIVIDENDS),
        greeks=["gamma"],
        boundary=True,
        surface=True,
    ),
    "differences with walls": b.request(
        b.autocallable(memory=True, knock_in_monitoring="continuous"),
        market=b.market(dividends=DIVIDENDS),
    ),
    "lookback": b.request(b.lookback("put", "continuous"), method=on_grid(96)),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_a_gpu_agrees_with_the_cpu(gpu, name):
    on_gpu, on_cpu = (engine.price(REQUESTS[name] | LOOSE) for engine in (gpu, b.ENGINE))
    assert on_gpu.price.value == pytest.approx(on_cpu.price.value, abs=1e-9)
    for greek, expected in on_cpu.greeks.items():
        assert on_gpu.greeks[greek].value == pytest.approx(expected.value, rel=1e-5)
    for report, table in (("boundary", "spots"), ("surface", "values")):
        if REQUESTS[name].get(report):
            tables = (getattr(getattr(answer, report), table) for answer in (on_gpu, on_cpu))
            np.testing.assert_allclose(*(np.array(rows, float) for rows in tables), 1e-7, 1e-9)


def first_chunk(request):
    problem = prepare(PriceRequest(**request | LOOSE)).problem
    [chunk] = next(problem.method.plan([problem.valuation], open_device("cuda")).rounds())
    return chunk


def smallest_chunk(request, points):
    """One run of a request's first solve, on fewer points than a request may have."""
    chunk = first_chunk(request | {"method": {"type": "conditional_pde"}})
    solve = min(chunk.solves, key=lambda solve: len(solve.runs))
    extent = Extent(1.0, 1.0, 0.3, 0.3)
    grid = Grid.covering(extent, Grid.spacing(extent, points), points)
    return Inductions([solve._replace(runs=[solve.runs[0]._replace(grid=grid)], growing=True)])


@pytest.mark.parametrize("order", [1, -1])
def test_whole_blocks_give_the_bits_of_one_thread(stand_in, order, monkeypatch):
    monkeypatch.setattr(differences, "first_sizes", lambda _: differences.Sizes(0.3, 0.3, 0.1))
    reports = {"boundary": {"times": [0.5]}, "surface": {"times": [0.5]}, "greeks": ["rho"]}
    paying = b.market(dividends=DIVIDENDS[:1])
    chunks = (
        smallest_chunk(
            b.request(b.vanilla("straddle", exercise=2), b.DOUBLE, paying, **reports), 44
        ),
        smallest_chunk(b.request(b.lookback("call", [0.5, 1], strike=90)), 60),
        first_chunk(b.request(b.american(), market=paying, **reports)),
        first_chunk(b.request(b.barrier("down_in", 90, "continuous"), market=paying)),
        first_chunk(b.request(b.lookback("put", "continuous"))),
    )
    device = open_device("cuda")
    for chunk in chunks:
        alone = chunk(device)
        with fake.whole_blocks(order):
            np.testing.assert_equal(chunk(device), alone)


def test_a_gpus_kernels_stop_when_the_host_raises_their_flag(gpu, monkeypatch):
    watched, run, results = watch.Watch(), Cuda.run, []

    def stopping(device, teams, launch):
        watched.stopped = launch.kernel == "inductions"
        run(device, teams, launch)
        if watched.stopped:
            results.append(device.to_host(launch.arguments["results"]))

    monkeypatch.setattr(Cuda, "run", stopping)
    with watch.watching(watched), pytest.raises(watch.Stopped):
        gpu.price(b.request(b.vanilla(exercise=2), method=on_grid(96)))
    assert not np.concatenate(results).any()


def test_the_readmes_request_agrees_with_the_cpu(gpu):
    examples = Path(__file__).parents[2] / "examples"
    fit = b.ENGINE.calibrate(examples / "chain.csv")
    request = json.loads((examples / "put.json").read_text())
    request |= {"model": fit.model, "market": fit.market}
    found, expected = gpu.price(request), b.ENGINE.price(request)
    assert found.backend == "cuda" and not found.warnings
    assert found.price.value == pytest.approx(expected.price.value, abs=1e-8)
    for name, greek in expected.greeks.items():
        assert found.greeks[name].value == pytest.approx(greek.value, abs=greek.error / 10)
    np.testing.assert_allclose(found.boundary.spots, expected.boundary.spots, rtol=1e-6)
