"""What befalls a worker ends with that worker. The mishaps are those of `tests/nursery.py`."""

import errno
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import httpx
import psutil
import pytest

from tests import builders as b
from tests import nursery, servers
from tests.devices import stand_in
from tests.servers import events, metric, submit, until
from volkern.devices import cuda

pytestmark = pytest.mark.slow


def befallen(mishap):
    return b.request() | {"mishap": mishap}


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def of_lanes(http, name):
    lanes = "quick", "medium", "large", "jobs"
    return {lane: metric(http, f'volkern_{name}{{lane="{lane}"}}') for lane in lanes}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    with (
        mock.patch("volkern_service.backend._RETRY_SECONDS", 1),
        servers.thread(folder, max_memory=2e8) as http,
    ):
        yield http, folder


@pytest.fixture
def http(shared):
    """After each test, the server must be idle and well."""
    http, folder = shared
    for mishap in ("hang", "crash", "crash_once"):
        (folder / mishap).unlink(missing_ok=True)
    yield http
    until(lambda: not any(of_lanes(http, "running").values()), 10)
    assert http.post("/v1/price", json=b.request()).json()["price"] == b.price().model_dump()
    assert http.get("/readyz").is_success


@pytest.fixture
def pids(shared):
    return lambda mishap: nursery.pids(shared[1], mishap)


def test_a_deadline_ends_a_worker_that_cannot_stop(http, pids):
    reply = http.post("/v1/price", json=befallen("hang"), headers={"request-timeout": "0.4"})
    assert reply.status_code == 408
    until(lambda: is_gone(pids("hang")[0]), 10)


def test_so_does_a_dropped_connection(http, pids):
    with servers.unread(http.base_url, "/v1/price", befallen("hang")):
        until(lambda: of_lanes(http, "running")["medium"] and pids("hang"))
    until(lambda: all(map(is_gone, pids("hang"))), 5)


def test_so_does_cancelling_a_job(http, pids):
    job = submit(http, befallen("hang")).headers["location"]
    [worker] = until(lambda: pids("hang"))
    assert http.delete(job).json()["status"] == "cancelled"
    until(lambda: is_gone(worker), 10)


def test_a_dropped_connection_stops_real_work(http):
    long = b.request(b.asian(), method=b.paths(paths=10**8, steps=60))
    with servers.unread(http.base_url, "/v1/price", long):
        until(lambda: of_lanes(http, "running")["large"])
    until(lambda: not of_lanes(http, "running")["large"], 5)


def test_misjudged_requests_leave_the_quick_lane_and_are_still_answered(http):
    with ThreadPoolExecutor(2) as pool:
        slow = [pool.submit(http.post, "/v1/price", json=befallen("slow")) for _ in range(2)]
        until(lambda: of_lanes(http, "running")["medium"] == 2, 10)
        assert not of_lanes(http, "running")["quick"]
        assert [each.result().json()["price"] for each in slow] == [b.price().model_dump()] * 2


def test_memory_that_no_estimate_foresaw_is_refused(http):
    reply = http.post("/v1/price", json=befallen("balloon"))
    assert (reply.status_code, "the limit is 0.2 GB" in reply.text) == (413, True)


def test_a_crash_means_one_rerun_and_then_a_clear_answer(http, pids):
    again = http.post("/v1/price", json=befallen("crash_once"))
    assert again.json()["price"] == b.price().model_dump()
    fatal = http.post("/v1/price", json=befallen("crash"))
    assert (fatal.status_code, "crashed twice" in fatal.text) == (503, True)
    assert "retry-after" in fatal.headers


def test_a_job_outlives_its_worker(http):
    last = events(http, submit(http, befallen("crash_once")))[-1]
    assert last["result"]["price"] == b.price().model_dump()
    assert of_lanes(http, "workers_replaced_total")["jobs"]


def test_the_nursery_and_idle_workers_are_replaced(http, shared):
    [parent] = (p for p in psutil.Process().children() if str(shared[1]) in p.cmdline())
    for each in (killed := [*parent.children(), parent]):
        each.kill()
    until(lambda: all(is_gone(each.pid) for each in killed))
    assert events(http, submit(http, b.request()))[-1]["status"] == "done"


def test_a_lane_outlives_a_lack_of_file_descriptors(http, pids):
    lack = OSError(errno.EMFILE, "Too many open files")
    assert http.post("/v1/price", json=befallen("slow")).is_success  # so its lane has a worker
    with (
        mock.patch.object(psutil.Process, "memory_info", side_effect=lack),
        mock.patch("socket.socketpair", side_effect=lack) as pairs,
    ):
        assert http.post("/v1/price", json=befallen("slow")).is_success
        http.post("/v1/price", json=befallen("hang"), headers={"request-timeout": "0.1"})
        until(lambda: "Too many open files" in http.get("/readyz").text)
        assert pairs.called
    until(lambda: http.get("/readyz").is_success)


def test_a_broken_device_makes_the_server_unready(tmp_path):
    with servers.thread(tmp_path) as http:
        assert http.post("/v1/price", json=befallen("break_device")).status_code in (500, 503)
        until(lambda: "fell off the bus" in http.get("/readyz").text)
        assert http.post("/v1/price", json=b.request()).status_code == 503
    assert all(map(is_gone, nursery.pids(tmp_path, "break_device")))


def test_a_request_whose_gpu_context_breaks_is_rerun_on_a_new_one(tmp_path):
    asian = b.request(b.asian(), method=b.paths(paths=1024, steps=6))
    stand_in.RawModule(code=cuda.source(), options=())  # or every worker would build it
    with servers.thread(tmp_path, backend="cuda") as http:
        sound = http.post("/v1/price", json=asian).json()
        again = http.post("/v1/price", json=asian | {"mishap": "lose_context_once"}).json()
        assert (again["backend"], again["price"]) == ("cuda", sound["price"])
        broken = nursery.pids(tmp_path, "lose_context_once")[0]
        until(lambda: is_gone(broken) and http.get("/readyz").is_success)


def test_a_nursery_that_never_gets_warm_ends_with_its_server(tmp_path):
    (tmp_path / "cold").touch()
    ours, theirs = socket.socketpair()
    command = sys.executable, "-m", "tests.nursery", tmp_path, str(theirs.fileno())
    with theirs, subprocess.Popen(command, pass_fds=[theirs.fileno()]) as started:
        ours.close()
        try:
            assert started.wait(30) == 0
        finally:
            started.kill()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the libraries that a process has mapped")
def test_the_server_holds_no_engine_and_its_workers_end_with_it(tmp_path):
    def has_kernels(process):
        return any("volkern/native" in part.path for part in process.memory_maps())

    with servers.process(tmp_path) as (url, started), httpx.Client(base_url=url) as http:
        endless = submit(http, b.request(b.asian(), method=b.paths(paths=2 * 10**9, steps=60)))
        until(lambda: http.get(endless.headers["location"]).json()["progress"])
        family = (server := psutil.Process(started.pid)).children(recursive=True)
        assert (has_kernels(server), has_kernels(family[-1])) == (False, True)
        family[-1].suspend()  # as if it were stuck
        started.kill()
        until(lambda: all(is_gone(each.pid) for each in family), 10)
