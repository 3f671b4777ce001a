"""Ctrl-C and forks, in a program that prices in its own process."""

import functools
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import volkern
from tests import builders as b
from tests.forks import forked, in_forked_child, received
from volkern.devices.cpu import Cpu

MARKET = {"model": b.STANDARD, "market": b.market(), "expiry": 1}
SLOW = [  # each takes minutes
    b.request(b.asian(), method=b.paths(paths=2 * 10**9, steps=steps)) for steps in (60, 70)
]
WORK = {
    "groups of a batch": lambda engine: engine.price_batch(SLOW),
    "one long team": lambda engine: engine.simulate(
        MARKET | {"times": 1, "steps": 30_000, "paths": 1, "scheme": "broadie_kaya"}
    ),
    "long teams on threads": lambda engine: engine.price(
        b.request(b.asian(), method=b.paths(paths=10**5, steps=1200, scheme="broadie_kaya"))
    ),
    "many teams in one launch": lambda engine: engine.simulate(
        MARKET | {"times": 1, "steps": 90, "paths": 16_384, "scheme": "broadie_kaya"}
    ),
}


def interrupted(work, pipe):
    """Tells the parent when a kernel starts, and then what CPU time went by after its Ctrl-C."""

    def running(device, *arguments):
        started.set()
        run(device, *arguments)

    def timing():
        started.wait()
        pipe.send("started")
        pipe.recv()
        return time.process_time()

    run, Cpu.run, started = Cpu.run, running, threading.Event()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    engine, signalled = volkern.Engine("cpu", threads=2), ThreadPoolExecutor(1).submit(timing)
    with pytest.raises(KeyboardInterrupt):
        work(engine)
    engine._executor._pool.shutdown()
    start = signalled.result()
    pipe.send(time.process_time() - start)


@pytest.mark.parametrize("work", WORK.values(), ids=WORK)
def test_ctrl_c_ends_the_work_on_every_thread(work):
    with forked(functools.partial(interrupted, work)) as (child, pipe):
        assert received(pipe) == "started"
        time.sleep(0.1)
        pipe.send("now")
        os.kill(child.pid, signal.SIGINT)
        assert received(pipe) < 2  # a second for each thread


def test_a_forked_child_prices_on_its_parents_engine():
    engine, book = volkern.Engine("cpu", threads=2), [b.request(b.asian()), b.request(b.american())]

    def prices():
        return [answer.price for answer in engine.price_batch(book).results]

    assert prices() == in_forked_child(prices)
