"""The second proof of the CUDA back end: its own Python and kernels, run against a stand-in."""

import sys

import numpy as np
import pytest

import volkern
from tests import builders as b
from tests.api.every_contract import CONTRACTS, DIVIDENDS, model_for, supported
from tests.devices import stand_in as fake
from volkern.devices import cuda, native, open_device
from volkern.paths.resampling import RESAMPLINGS
from volkern_service import selfcheck
from volkern_service.selfcheck import self_check

ONE_POINT = {"times": [0.5], "variances": [0.04]}


def test_the_self_check_passes(gpu):
    findings = list(self_check(open_device("cuda")))
    assert [finding for finding in findings if not finding.passed] == []
    assert sum("against the CPU" in finding.name for finding in findings) == len(findings) / 2
    if isinstance(open_device("cuda").xp.zeros(1), fake.DeviceArray):
        assert set(native.kernels()) - fake.LAUNCHED == {"forward_calls"}  # it stays on the CPU


def test_a_price_compiles_only_its_own_kernels_and_a_server_all(gpu):
    device = open_device("cuda")
    gpu.price(b.request(b.asian(), method=b.paths(paths=256, steps=6)))
    assert set(device._functions) == {"advance_ou_below_one", "payoffs", "power_sums"}
    device.warm_up()
    assert set(device._functions) == set(native.kernels())


@pytest.mark.parametrize("seed", range(1, 9))
def test_the_self_check_allows_for_rounding_where_there_is_no_noise(gpu, monkeypatch, seed):
    monkeypatch.setattr(
        selfcheck, "_CASES", {n: c for n, c in selfcheck._CASES.items() if "sigma 0" in n}
    )
    monkeypatch.setattr(selfcheck, "_OTHERS", {})
    monkeypatch.setattr(selfcheck, "_CHAINS", {})
    monkeypatch.setattr(selfcheck, "_PARTICLES", {})
    monkeypatch.setattr(selfcheck, "_ADJOINTS", {})
    assert [finding.passed for finding in self_check(open_device("cuda"), seed)] == [True, True]


def test_the_self_check_fails_on_wrong_kernels(stand_in, monkeypatch):
    whole = cuda.source
    monkeypatch.setattr(
        cuda, "source", lambda *names: whole(*names).replace("variance / 2", "variance / 3")
    )
    assert not all(finding.passed for finding in self_check(open_device("cuda")))


@pytest.mark.parametrize(
    ("name", "method", "cash"), [case for case in supported() if case[1] != "fourier"]
)
def test_every_contract_agrees_with_the_cpu(gpu, name, method, cash):
    options = b.paths(paths=1000, steps=12) if method == "monte_carlo" else method
    market = b.market(dividends=DIVIDENDS[cash])
    body = b.request(CONTRACTS[name], model_for(method, b.BATES), market, options, tolerance=10)
    body |= {
        "greeks": ["delta"],
        "greek_tolerance": 10,
        "boundary": name == "american" and ONE_POINT,
    }
    found, expected = gpu.price(body), b.ENGINE.price(body)
    assert found.backend == "cuda"
    for one, other in (
        (found.price, expected.price),
        (found.greeks["delta"], expected.greeks["delta"]),
    ):
        assert one.value == pytest.approx(other.value, rel=1e-5, abs=other.stderr / 5 + 1e-8)
    assert (found.boundary is None) == (expected.boundary is None)


@pytest.mark.parametrize(
    "options",
    [{"resampling": name} for name in RESAMPLINGS] + [{"sampler": "faure"}, {"sampler": "panel"}],
    ids=str,
)
def test_simulated_paths_stay_on_the_device_and_are_the_cpus(gpu, options):
    body = {"model": b.KOURITZIN, "market": b.market(), "times": [0, 0.5, 1], "steps": 6}
    body |= {"paths": 300, "scheme": "ou_weighted"} | options
    found, expected = gpu.simulate(body), b.ENGINE.simulate(body)
    assert not isinstance(found.spot, np.ndarray)
    for name, array in expected.arrays().items():
        np.testing.assert_allclose(open_device("cuda").to_host(getattr(found, name)), array, 2e-3)


def test_asking_for_cuda_without_a_gpu_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    open_device.cache_clear()
    with pytest.raises(volkern.BackendError, match="cuda back end cannot run"):
        volkern.Engine("cuda")
    assert volkern.Engine("auto").backend.startswith("cpu-")
    open_device.cache_clear()


@pytest.mark.parametrize(
    ("model", "market", "contract", "method"),
    [
        (b.DOUBLE, b.market(), b.vanilla(exercise=2), "conditional_pde"),
        (
            b.DOUBLE,
            b.market(),
            b.asian(fixings=2, exercise=2),
            b.paths(basis="spline", paths=1024, steps=4),
        ),
        (
            b.COMMODITY,
            {"spot": 100},
            b.vanilla(exercise=2),
            {"type": "conditional_pde", "grid": 64, "clusters": 256},
        ),
        (
            b.TWO_ASSETS,
            {"spot": [100, 90]},
            b.vanilla(type="rainbow", on="min", exercise=2),
            {"type": "conditional_pde", "grid": 32, "paths": 2048},
        ),
    ],
)
def test_several_factors_and_every_report_agree_with_the_cpu(gpu, model, market, contract, method):
    asked = {"boundary": ONE_POINT, "surface": ONE_POINT | {"spots": [80, 100]}, "bounds": True}
    asked |= {"real_world": {"paths": 1000}}
    body = b.request(contract, model, market, method, tolerance=100, **asked)
    found, expected = gpu.price(body), b.ENGINE.price(body)
    assert found.price.value == pytest.approx(expected.price.value, rel=2e-3)
    assert found.bounds.upper.value == pytest.approx(expected.bounds.upper.value, rel=2e-3)
    for report, table in (("boundary", "spots"), ("surface", "values")):
        ours, theirs = (
            np.array(getattr(getattr(each, report), table), float) for each in (found, expected)
        )
        np.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=2e-3 * expected.price.value)
    ours, theirs = (each.real_world["exercise"].proceeds for each in (found, expected))
    assert ours.value == pytest.approx(theirs.value, abs=theirs.stderr / 5)


@pytest.mark.parametrize(
    "request_on",
    [
        lambda n: b.request(b.asian(fixings=n), method=b.paths(paths=1024, steps=n)),
        lambda n: b.request(b.barrier(monitoring=n), method=b.paths(paths=1024, steps=n)),
        lambda n: b.request(b.vanilla(exercise=n), tolerance=10),
    ],
    ids=["asian", "barrier", "bermudan"],
)
def test_no_loop_over_dates_waits_for_the_device(stand_in, request_on):
    counts = []
    for dates in (4, 16):
        fake.CALLS.clear()
        stand_in.price(request_on(dates))
        counts.append(fake.CALLS["waits"])
    assert 0 < counts[1] <= counts[0]
