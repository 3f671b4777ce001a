"""What paths ask of a GPU, and that a whole block of threads gives what one thread does."""

import numpy as np
import pytest

from tests import builders as b
from tests.devices import stand_in as fake
from volkern.api.pricing import prepare
from volkern.devices import open_device
from volkern.devices.device import TEAM
from volkern.executors.threads import Threads
from volkern.models.slices import Slice, Slices
from volkern.models.variance import VarianceFactor
from volkern.paths.draws import Draws, Purpose
from volkern.paths.moments import moments_of
from volkern.paths.occupation import Periods, occupation
from volkern_schema import PriceRequest

MANY_REGISTERS = b.request(
    b.autocallable(observations=24, memory=True),
    method=b.paths(paths=700, steps=24),
    greeks=["delta", "vega"],
)


def test_an_asian_on_a_million_paths_takes_few_calls(stand_in):
    stand_in.price(b.request(b.asian(fixings=12), method=b.paths(paths=10**6, steps=12)))
    assert fake.CALLS["launches"] + fake.CALLS["array calls"] <= 40
    assert fake.CALLS["waits"] == 2  # the pilot, and the price


@pytest.mark.parametrize(
    ("fixings", "sampler", "teams"), [(52, "philox", 3907), (252, "sobol", 528)]
)
def test_a_chunk_has_teams_enough_for_every_multiprocessor(stand_in, fixings, sampler, teams):
    method = b.paths(paths=10**6, steps=fixings, sampler=sampler)
    problem = prepare(PriceRequest(**b.request(b.asian(fixings=fixings), method=method))).problem
    plan = problem.method.plan([problem.valuation], open_device("cuda"))
    rounds = plan.rounds()
    for chunk in next(rounds):
        plan.merge(chunk(open_device("cpu")))
    first = next(iter(next(rounds)))
    assert first.end - first.first > (teams - 1) * TEAM


@pytest.mark.parametrize("order", [1, -1])
def test_whole_blocks_give_the_bits_of_one_thread(stand_in, order):
    request = b.request(b.barrier(monitoring=2), method=b.paths(paths=700, steps=2))
    alone = stand_in.price(request).price
    with fake.whole_blocks(order):
        assert stand_in.price(request).price == alone


def test_code_with_many_registers_agrees_with_the_cpu(gpu):
    on_gpu, on_cpu = gpu.price(MANY_REGISTERS), b.ENGINE.price(MANY_REGISTERS)
    assert on_gpu.details["conditioned"]
    for name, expected in {"price": on_cpu.price, **on_cpu.greeks}.items():
        computed = on_gpu.greeks.get(name, on_gpu.price)
        assert computed.value == pytest.approx(expected.value, abs=expected.stderr / 20)


@pytest.mark.parametrize("sigma", [0, 0.8])
def test_controls_and_points_under_a_leverage_agree_with_the_cpu(gpu, sigma):
    knots = {"log_moneyness": [-0.4, -0.1, 0, 0.1, 0.3], "values": [1.6, 1.2, 1, 0.9, 0.8]}
    model = b.heston(sigma=sigma) | {"type": "slv", "leverage": [{"time": 1, **knots}]}
    method = b.paths(paths=700, steps=4, sampler="sobol")
    request = b.request(b.barrier(monitoring=2), model, method=method)
    expected = b.ENGINE.price(request).price
    assert gpu.price(request).price.value == pytest.approx(expected.value, abs=expected.stderr / 20)


@pytest.mark.parametrize("paths", [77, 256, 200_001])
def test_moments_are_the_sums_of_powers(gpu, paths):
    samples = np.random.default_rng(paths).normal(size=(2, paths))
    groups = [samples[:, group::32].sum(axis=1) for group in range(32)]
    expected = np.transpose([*((samples**power).sum(axis=1) for power in (1, 2, 3, 4)), *groups])
    for device in map(open_device, ("cuda", "cpu")):
        moments = moments_of(device, device.xp.asarray(samples.copy()))
        np.testing.assert_allclose(moments.sums, expected, 1e-11, 1e-10)


def test_blocks_bin_the_particles_as_the_cpu_does(gpu):
    factor, draws = VarianceFactor(0.04, 2, 0.05, 1, -0.7), Draws(0, Purpose.PARTICLES)
    leverage = Slices((0.1,), (Slice((-0.1, 0.1), (1.2, 0.8)), Slice((0.0,), (1.5,))))
    periods = Periods(*np.array([[0.1, 0.3], [2, 1], [0.01, -0.02], [0.1, 0.3]]))
    fake.CALLS.clear()
    on_gpu, on_cpu = (
        occupation(Threads(open_device(name), 1), factor, leverage, periods, draws, 32 * TEAM)
        for name in (gpu.backend, "cpu")
    )
    assert fake.CALLS["waits"] <= 1 and on_cpu.shares.sum(axis=2) == pytest.approx(1)
    for found, expected in zip(on_gpu, on_cpu, strict=True):  # rounding may move a path a bin
        assert found.cumsum(axis=2) == pytest.approx(expected.cumsum(axis=2), abs=2.1 / 512)
