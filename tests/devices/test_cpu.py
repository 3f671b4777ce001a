import pickle
import tracemalloc

import pytest

import volkern
from tests import builders as b
from volkern.api.pricing import answers, prepare
from volkern.devices import open_device
from volkern.devices.cpu import usable_instruction_sets
from volkern.executors.threads import Threads
from volkern_schema import PriceRequest

WORK = {
    "sobol": b.request(b.asian(), b.SVCJ, greeks=["delta"], tolerance=0.01, greek_tolerance=0.1),
    "philox": b.request(b.asian(), method=b.paths(paths=300_001, steps=12, scheme="qe")),
    "grid": b.request(b.american(), greeks=["vega"], boundary=True, tolerance=0.05),
    "formula": b.request(greeks="all"),
    "rule": b.request(b.vanilla(exercise=3), method=b.paths(basis="spline", paths=40_000, steps=3)),
    "bounds": b.request(b.asian(fixings=2, exercise=2), tolerance=1, real_world={"paths": 1000}),
}


@pytest.mark.parametrize("name", WORK)
def test_the_bits_do_not_depend_on_the_threads(name):
    one, two, five = (
        volkern.Engine("cpu", threads).price(WORK[name]).model_dump(exclude={"seconds"})
        for threads in (1, 2, 5)
    )
    assert one == two == five


@pytest.mark.parametrize("name", WORK)
def test_chunks_and_their_results_survive_pickling(name):
    class Remote:
        device, count = open_device("cpu"), 1

        def suited(self, workload, work):
            return self

        def map(self, chunks):
            for chunk in chunks:
                yield pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(chunk))(self.device)))

    pricing = prepare(PriceRequest.model_validate(WORK[name]))
    [near], [far] = (answers([pricing], own) for own in (Threads(Remote.device, 1), Remote()))
    assert (near.price, near.greeks) == (far.price, far.greeks)


@pytest.mark.parametrize("instruction_set", usable_instruction_sets())
def test_every_instruction_set_runs_the_same_draws(instruction_set):
    found = volkern.Engine(f"cpu-{instruction_set}").price(WORK["philox"])
    expected = b.ENGINE.price(WORK["philox"]).price
    assert found.backend == f"cpu-{instruction_set}"
    assert found.price.value == pytest.approx(expected.value, abs=expected.stderr / 10)


def test_memory_does_not_grow_with_paths():
    def peak(count):
        tracemalloc.start()
        b.price(b.asian(), method=b.paths(paths=count, steps=6))
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1000)
    assert peak(2_000_000) < 1.1 * peak(200_000)


@pytest.mark.parametrize(("name", "value"), [("VOLKERN_BACKEND", "tpu"), ("VOLKERN_THREADS", "0")])
def test_a_bad_setting_is_an_error(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(volkern.BackendError, match=value):
        volkern.Engine()
