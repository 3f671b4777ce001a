"""Which device `auto` takes, what `volkern bench` tells it, and what a GPU's faults become."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import volkern
from tests import builders as b
from tests.devices import stand_in as fake
from tests.forks import in_forked_child
from volkern.api.crossovers import bench_file
from volkern.devices import open_device
from volkern.devices.device import Workload
from volkern.executors.threads import Threads
from volkern_service import timings
from volkern_service.cli import app

LOOSE = {"tolerance": 10, "greek_tolerance": 10}
AMERICAN = b.request(b.american(), **LOOSE)


def asian(paths):
    return b.request(b.asian(), method=b.paths(paths=paths, steps=6))


def devices(*requests):
    return [
        answer.backend[:3] for answer in volkern.Engine("auto", 1).price_batch(requests).results
    ]


def test_with_nothing_measured_only_large_work_goes_to_the_gpu(gpu):
    assert devices(b.request(), asian(1024), AMERICAN) == ["cpu"] * 3
    assert devices(b.request(), asian(500_000), AMERICAN) == ["cpu", "cud", "cpu"]
    assert gpu.price(asian(1024)).backend == "cuda"


def test_it_takes_many_grids_to_fill_a_gpu_and_not_a_fine_one(gpu):
    assert devices(b.request(b.vanilla(exercise=2), tolerance=2e-4)) == ["cpu"]
    chain = [b.request(b.vanilla(strike=k, exercise=2), **LOOSE) for k in range(90, 96)]
    assert devices(*chain) == ["cud"] * 6


def test_a_rule_goes_by_its_paths(gpu):
    few, many = (
        b.request(b.vanilla(exercise=4), method=b.paths(paths=n, steps=4)) for n in (4096, 10**6)
    )
    assert devices(few, many) == ["cpu", "cud"]


def test_a_fit_takes_the_threads_of_the_cpu(stand_in):
    fitting = Threads(open_device("cuda"), 2).suited(Workload.FIT, lambda: 1e12)
    assert (fitting.device.concurrent, fitting.count) == (False, 2)


def test_a_bench_file_of_format_1_still_counts(stand_in):
    bench_file().parent.mkdir()
    shutil.copy(Path(__file__).with_name("bench_format_1.json"), bench_file())
    assert devices(asian(1024)) + devices(asian(32768)) == ["cpu", "cud"]


def test_bench_tells_auto_from_what_size_each_method_pays(stand_in, monkeypatch):
    rung = timings.Rung("any", [])
    measured = [
        timings.Timing(Workload.PATHS, rung, 1e6, [1, 2, 3]),
        timings.Timing(Workload.PATHS, rung, 1e9, [2, 1, 3]),
        timings.Timing(Workload.GRID, rung, 1e12, [1, 2, None]),
    ]
    monkeypatch.setattr(timings, "ladders", lambda *_: measured)
    printed = CliRunner().invoke(app, ["bench", "--threads", "1"]).stdout
    assert fake.CARD in printed and "| any | 2 s | 1 s | 3 s |  | 2 | 3 |" in printed
    assert (
        devices(asian(1024)) + devices(asian(65536), *[AMERICAN] * 6)
        == ["cpu", "cud"] + ["cpu"] * 6
    )
    bench_file().write_text(bench_file().read_text().replace(fake.CARD, "Another card"))
    assert devices(asian(65536)) == ["cpu"]
    bench_file().write_text("[]")
    with pytest.raises(volkern.BackendError, match="volkern bench"):
        volkern.Engine("auto")


def test_bench_times_every_kind_of_work_on_both_devices(gpu):
    rows = list(timings.ladders([b.ENGINE, gpu], 0))
    assert [row.workload for row in rows] == [Workload.PATHS, Workload.GRID, Workload.REGRESSION]
    assert all(all(row.seconds[:2]) for row in rows) and rows[0].seconds[2]


def test_the_plain_array_code_prices_the_same_asian():
    [request] = timings._asian(50_000).requests
    ours = b.ENGINE.price(request).price.value
    assert timings.plain_asian(np, 50_000) == pytest.approx(ours, rel=0.04)


def test_a_library_that_runs_out_of_memory_gets_smaller_tiles(stand_in, monkeypatch):
    zeros, failures = (
        sys.modules["cupy"].zeros,
        iter(["CUFFT_ALLOC_FAILED", "CUBLAS_STATUS_ALLOC_FAILED"]),
    )

    def failing(*args):
        if message := next(failures, None):
            raise RuntimeError(message)
        return zeros(*args)

    monkeypatch.setattr(sys.modules["cupy"], "zeros", failing)
    assert stand_in.price(asian(1024)).price.value == pytest.approx(
        b.ENGINE.price(asian(1024)).price.value, rel=1e-4
    )
    assert fake.CALLS["pool releases"] == 2


@pytest.mark.parametrize("sticky", [False, True])
def test_a_lost_context_asks_for_a_new_process(stand_in, monkeypatch, sticky):
    def fail(*args):
        raise RuntimeError("cudaErrorIllegalAddress: an illegal memory access was encountered")

    monkeypatch.setattr(sys.modules["cupy"], "asnumpy", fail)
    if sticky:
        monkeypatch.setattr(fake.Device, "synchronize", fail)
    with pytest.raises(RuntimeError, match="IllegalAddress") as raised:
        stand_in.price(asian(1024))
    assert (
        isinstance(raised.value, volkern.BackendError) == ("Restart" in str(raised.value)) == sticky
    )


def test_products_in_tf32_are_refused(stand_in, monkeypatch):
    monkeypatch.setenv("CUPY_TF32", "1")
    open_device.cache_clear()
    with pytest.raises(volkern.BackendError, match="CUPY_TF32"):
        volkern.Engine("cuda")


def test_an_answer_names_the_card_that_its_bits_depend_on(gpu):
    assert "multiprocessors" in gpu.price(asian(1024)).details["hardware"]
    assert "hardware" not in b.ENGINE.price(asian(1024)).details


def test_a_forked_child_leaves_its_parents_gpu_alone_and_prices_on_the_cpu(gpu):
    def in_child():
        fake.CALLS.clear()
        answers = gpu.price(asian(1024)), volkern.Engine("auto").price(asian(500_000))
        with pytest.raises(volkern.BackendError, match="forked"):
            volkern.Engine("cuda")
        return answers[0].price, {answer.backend for answer in answers}, dict(fake.CALLS)

    assert gpu.price(asian(1024)).backend == volkern.Engine("auto").backend == "cuda"
    on_cpu = b.ENGINE.price(asian(1024))
    assert in_forked_child(in_child) == (on_cpu.price, {on_cpu.backend}, {})
    assert gpu.price(asian(1024)).backend == "cuda"


def test_a_long_launch_gives_the_paths_of_a_short_one(gpu, monkeypatch):
    request = {"model": b.STANDARD, "market": b.market(), "times": [1], "paths": 8, "steps": 70}
    short = gpu.simulate(request).spot
    monkeypatch.setattr("volkern.paths.simulation._LONG_STEPS", 0)
    to_host = open_device("cuda").to_host
    assert (to_host(gpu.simulate(request).spot) == to_host(short)).all()
