"""The kernels of the conditional PDE: against array code, in little memory, and when stopped."""

import ctypes
import itertools
import signal
import threading
import time
import tracemalloc

import numpy as np
import pytest

from tests import builders as b
from tests import servers
from tests.methods import array_induction
from volkern.api import tasks
from volkern.api.resolve import resolve
from volkern.devices import open_device
from volkern.devices.cpu import Cpu, usable_instruction_sets
from volkern.executors import watch
from volkern.executors.threads import Threads
from volkern.grids.backward import Backward
from volkern.grids.dates import Dates, Frame
from volkern.grids.schedule import schedule
from volkern.methods.conditional_pde import matrices
from volkern.methods.conditional_pde.grid import Extent, Grid
from volkern.methods.conditional_pde.induction import Inductions
from volkern.methods.conditional_pde.nodes import Nodes, Space
from volkern.methods.conditional_pde.readings import Bump, Probed, Readings, Window
from volkern.methods.conditional_pde.solve import Run, Solve, Trade
from volkern_schema import PriceRequest

TIMES, STRIKES = np.array([0, 0.2, 0.3, 0.5, 0.9]), (97, 108)
EXTENT = Extent(1.2, 1.0, 0.4, 0.2)
SIZES = {  # the model, each factor's nodes, and the points
    "one row, radices 4 and 3": (b.black_scholes(), [None], 96),
    "jumps, radices 5, 3 and 2": (b.SVCJ, [11], 180),
    "a large prime": (b.STANDARD, [17], 2 * 53),
    "two factors, radices 5 and 4": (b.DOUBLE, [9, 7], 40),
    "two factors, the first steady": (b.DOUBLE, [None, 8], 2 * 7 * 4),
}


@pytest.mark.parametrize("size", SIZES)
def test_the_kernels_give_what_array_code_does(size, monkeypatch):
    monkeypatch.setattr(matrices, "_DEAD", -np.inf)  # the array code keeps every node
    given, counts, points = SIZES[size]
    paying = b.market(dividends=[{"time": 0.3, "cash": 4}])
    straddles = (b.vanilla("straddle", k, 0.9, exercise=TIMES[1:].tolist()) for k in STRIKES)
    scenarios = [resolve(PriceRequest(**b.request(s, given, paying)))[0] for s in straddles]
    model, market = scenarios[0].affine, scenarios[0].market
    axes = (n and Nodes.through(v0, 0.3, 0.8, n) for n, v0 in zip(counts, model.v0s, strict=True))
    space = Space(tuple(axes), model.v0s)
    grid = Grid.covering(EXTENT, Grid.spacing(EXTENT, points), points)

    # A probe on every point of every row.
    states = np.array(list(itertools.product(*space.variances, grid.x)))
    probed = Probed((0.0,), (Bump(0.0, tuple(states[0, :-1])),))
    readings = Readings(space, Window(states[:, -1], states[:, :-1]), [probed], None, None)
    programs = [Backward(scenario.contract.program, 100) for scenario in scenarios]
    shared = schedule(programs, Dates(TIMES, market, Frame(market, TIMES)))
    trades = [Trade(i, shared, i, readings.probes_of[probed], False) for i in range(len(STRIKES))]
    chunk = Inductions([Solve(model, space, readings, [Run("", grid, TIMES, trades)], True, 1.0)])

    expected = [
        array_induction.bermudan_straddle(model, space, grid, market, TIMES.tolist(), strike)
        for strike in STRIKES
    ]
    for instruction_set in usable_instruction_sets():
        computed = [readout.values[0] for readout in chunk(open_device(f"cpu-{instruction_set}"))]
        np.testing.assert_allclose(computed, np.reshape(expected, (len(STRIKES), -1)), 0, 1e-7)


def test_leaving_out_the_nodes_where_a_frequency_dies_changes_little(monkeypatch):
    request = b.request(b.american(), b.DOUBLE | {"factors": b.DOUBLE["factors"][::-1]})
    trimmed = b.ENGINE.price(request).price
    monkeypatch.setattr(matrices, "_DEAD", -np.inf)
    assert 0 < abs(b.ENGINE.price(request).price.value - trimmed.value) < trimmed.error / 1000


def irregular(dates, grid):
    times = np.sort(np.random.default_rng(dates).uniform(0, 1, dates - 1)).tolist()
    method = {"type": "conditional_pde", "grid": grid}
    return b.request(b.vanilla(exercise=[*times, 1]), method=method, tolerance=1)


def price_in_little_memory(requests):
    """With 1 MB for matrices, and as much for values."""
    return tasks.batch({"requests": requests}).run(Threads(open_device("cpu", 2**10), 1))


@pytest.mark.parametrize(
    "requests",
    [
        [irregular(30, 96) | {"boundary": True, "greeks": ["theta"], "greek_tolerance": 10}],
        [
            b.request(b.american(strike=k), method="conditional_pde", tolerance=0.1, surface=True)
            for k in range(90, 110, 2)
        ],
    ],
    ids=["sections of dates", "parts of a batch"],
)
def test_little_memory_gives_the_same_bits(requests, monkeypatch):
    launches, run = [], Cpu.run
    monkeypatch.setattr(Cpu, "run", lambda *given: launches.append(1) or run(*given))
    whole, few = b.ENGINE.price_batch(requests).results, len(launches)
    for one, other in zip(whole, price_in_little_memory(requests), strict=True):
        assert one.model_dump(exclude={"seconds"}) == other.model_dump(exclude={"seconds"})
    assert len(launches) - few > few


def test_matrices_that_barely_fit_are_not_built_again_for_every_date(monkeypatch):
    """Each of the five runs of this American is on a period of its own, and one period fits."""
    kernels, run = [], Cpu.run
    monkeypatch.setattr(Cpu, "run", lambda *given: kernels.append(given[2].kernel) or run(*given))
    [answer] = price_in_little_memory([b.request(b.american(), b.SVCJ, tolerance=2e-3)])
    assert 5 < kernels.count("transfer_matrices") < answer.details["dates"] / 3


def test_memory_does_not_grow_with_the_matrices_of_an_irregular_schedule():
    def peak(dates):
        tracemalloc.start()
        price_in_little_memory([irregular(dates, 96)])
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(5)
    assert peak(80) < 1.5 * peak(10)


@pytest.mark.parametrize(
    ("kernel", "long_request"),
    [
        ("transfer_matrices", irregular(12, 8192) | {"model": b.SVCJ}),
        ("inductions", irregular(2, 8192) | {"contract": b.vanilla(exercise=1000)}),
    ],
)
def test_a_long_kernel_ends_soon_after_it_is_stopped(kernel, long_request, monkeypatch):
    """Each takes a second or more if it is left alone."""
    watched, run, seconds = watch.Watch(), Cpu.run, []

    def stopping(device, teams, launch):
        if launch.kernel == kernel:
            threading.Timer(0.01, setattr, (watched, "stopped", True)).start()
        start = time.thread_time()
        run(device, teams, launch)
        seconds.append(time.thread_time() - start if launch.kernel == kernel else 0)

    monkeypatch.setattr(Cpu, "run", stopping)
    with watch.watching(watched), pytest.raises(watch.Stopped):
        b.ENGINE.price(long_request)
    assert 0 < sum(seconds) < 0.2
    assert not watched.flags


def test_ctrl_c_raises_the_flag_of_a_kernel_on_the_main_thread(request):
    # A shell's background job inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))

    def kernel(address):
        flag = ctypes.c_int.from_address(address)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        servers.until(lambda: flag.value)
        seen.append(flag.value)

    seen = []
    with pytest.raises(KeyboardInterrupt):
        watch.stoppable(open_device("cpu"), kernel)
    servers.until(lambda: seen)
    assert seen == [1]
