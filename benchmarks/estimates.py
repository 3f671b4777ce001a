"""Each request's estimated work against the CPU time that it takes, and how soon it would stop.

python -m benchmarks.estimates [SECONDS [WORD ...]] runs each case whose name has one of the words
for at most that many CPU seconds. A ratio above 1 is an under-estimate. `deaf` is the longest time
for which the work would not have seen a cancellation or Ctrl-C.
"""

import contextlib
import random
import sys
import threading
import time
from unittest import mock

import numpy as np

from tests import builders as b
from volkern.api import tasks
from volkern.devices import open_device
from volkern.executors import watch
from volkern.executors.threads import Threads

CPU = Threads(open_device("cpu"), 1)


def spaced(low, high, count):
    return np.linspace(low, high, count).tolist()


def uneven(count):
    return [*sorted(random.Random(1).sample(spaced(0.001, 0.999, 9999), count - 1)), 1]


def paying(count):
    times = uneven(count + 1)[:-1]
    return b.market(dividends=[{"time": time, "cash": 4 / count} for time in times])


def price(*arguments, **fields):
    return "price", b.request(*arguments, **fields)


def on_paths(contract, model=b.STANDARD, **options):
    return price(contract, model, method=b.paths(**options))


def chain(model, count, expiries, market=None, **fields):
    rows = {"strike": spaced(70, 130, count), "right": "put"}
    rows["expiry"] = np.resize(spaced(0.1, 3, expiries), count).tolist()
    return "chain", {"model": model, "market": market or b.market(), **rows, **fields}


def implied(count, market=None, **fields):
    rows = {"strike": spaced(90, 110, count), "expiry": spaced(0.5, 2, count), "price": 12}
    return "implied_vol", {"market": market or b.market(), "right": "put", **rows, **fields}


def simulate(model=b.STANDARD, **fields):
    return "simulate", {"model": model, "market": b.market(), "expiry": 1, **fields}


def calibrate(strikes, expiries, **fields):
    quotes = [
        {"strike": 100 * np.exp(x * t**0.5), "expiry": t, "implied_vol": 0.2 - 0.2 * x + x * x / 2}
        for t in spaced(0.1, 2, expiries)
        for x in spaced(-0.3, 0.2, strikes)
    ]
    return "calibrate", {"spot": 100, "quotes": quotes, **fields}


BS, AMERICAN, PDE, FD = b.black_scholes(), b.american(), "conditional_pde", "finite_difference"
JUMPY = b.BATES | {"jump_intensity": 250, "jump_mean": 0, "jump_std": 0.001}
RIPPLED = b.BATES | {"jump_intensity": 20, "jump_mean": -0.3, "jump_std": 1e-4, "v0": 1e-4}
CORRELATION = [[1 if i == j else 0.3 * (max(i, j) < 10) for j in range(20)] for i in range(20)]
TEN = b.TWO_ASSETS | {"assets": b.TWO_ASSETS["assets"] * 5, "correlation": CORRELATION}
WORST = b.vanilla(type="rainbow", on="min")
OF_TEN = b.request(WORST, TEN, {"spot": [100] * 10}, greeks="all")
TIMES, VARIANCES, SPOTS = spaced(0.001, 0.99, 200), spaced(0, 1, 100), spaced(50, 150, 200)
EDGE = {"times": TIMES, "variances": VARIANCES}
SURFACE = {"times": TIMES[::4], "variances": VARIANCES[::2], "spots": SPOTS}
TIGHT = {"greeks": ["delta", "gamma", "vega"], "greek_tolerance": 1e-4}
CLIQUET = {"type": "cliquet", "expiry": 1, "resets": 250, "local_cap": 0.02}
MCMC = {"type": "mcmc", "cache_size": 40}
CURVE = [{"time": time, "zero_rate": 0.03 + 0.01 * time} for time in spaced(0.003, 3, 1000)]
BERMUDAN = b.vanilla(exercise=12)

CASES = {
    "formula": price(),
    "formula greeks": price(model=b.SVCJ, greeks="all"),
    "formula ripples": price(model=RIPPLED, greeks="all"),
    "formula ripples dates": price(CLIQUET | {"resets": 12}, RIPPLED),
    "formula dates": price(CLIQUET, b.SVCJ),
    "formula geometric": price(b.asian(fixings=2000, average="geometric"), b.SVCJ),
    "formula curve": price(market=b.market(rate=CURVE), greeks="all"),
    "equation": price(AMERICAN, BS),
    "equation tight": price(AMERICAN, BS, tolerance=1e-10, **TIGHT),
    "equation surface": price(AMERICAN, BS, surface={"times": TIMES, "spots": SPOTS}),
    **{
        f"{method} {name}": price(contract, method=method, **fields)
        for method in (FD, PDE)
        for name, (contract, fields) in {
            "american": (AMERICAN, {}),
            "tolerance": (AMERICAN, {"tolerance": 1e-4}),
            "greeks": (AMERICAN, {"greeks": "all"}),
            "tight greeks": (AMERICAN, TIGHT),
            "dividends": (b.american("call"), {"market": paying(8)}),
            "many dividends": (b.american("call"), {"market": paying(90)}),
            "european dividends": (b.vanilla(), {"market": paying(400)}),
            "curve": (AMERICAN, {"market": b.market(rate=CURVE)}),
            "uneven dates": (b.vanilla(exercise=uneven(90)), {}),
            "many dates": (b.vanilla(exercise=2000), {}),
            "barrier": (b.barrier(monitoring="continuous"), {}),
            "barrier tight greeks": (b.barrier(), TIGHT),
            "lookback": (b.lookback(monitoring=50), {}),
            "autocallable": (b.autocallable(observations=12, knock_in_monitoring=252), {}),
            "boundary": (AMERICAN, {"boundary": True}),
            "boundary points": (AMERICAN, {"boundary": EDGE}),
            "surface points": (AMERICAN, {"surface": SURFACE}),
            "hard model": (AMERICAN, {"model": b.SPX_2020}),
        }.items()
    },
    "conditional_pde jumps": price(AMERICAN, b.SVCJ),
    "conditional_pde two factors": price(AMERICAN, b.DOUBLE),
    "conditional_pde grid": price(AMERICAN, method={"type": PDE, "grid": 8192}),
    "paths": price(b.asian()),
    "paths tolerance": price(b.asian(), tolerance=3e-4),
    "paths greeks": price(b.asian(), greeks="all"),
    "paths tight greeks": price(b.asian(), **TIGHT),
    "paths given": on_paths(b.asian(), paths=10**6, steps=60),
    "paths dates": price(b.asian(fixings=5000)),
    "paths dividends": price(b.asian(), market=paying(900)),
    "paths jumps": on_paths(b.asian(fixings=1, expiry=100), JUMPY, paths=2000, steps=1),
    "paths spikes": price(b.vanilla(), b.COMMODITY | {"spike_intensity": 250}, {"spot": 100}),
    "paths tables": on_paths(b.asian(fixings=uneven(200)), scheme=MCMC, paths=64, steps=200),
    "paths one table": on_paths(b.asian(), scheme=MCMC, paths=64, steps=6),
    "paths many steps": on_paths(b.asian(), paths=64, steps=100_000),
    "paths faure": on_paths(b.asian(), paths=2048, steps=2000, sampler="faure"),
    "paths panel": on_paths(b.asian(), paths=2048, steps=2000, sampler="panel"),
    "paths sobol": on_paths(b.asian(), paths=2048, steps=10_000, sampler="sobol"),
    "paths ten assets": ("price", OF_TEN),
    **{
        f"paths {scheme} {name}": on_paths(contract, b.KOURITZIN, scheme=scheme, **sizes)
        for scheme in ("euler", "tg", "broadie_kaya", "gamma_expansion", "ou_weighted")
        for name, (contract, sizes) in {
            "auto": (b.asian(), {}),
            "uneven": (b.asian(fixings=uneven(200)), {"paths": 64, "steps": 200}),
        }.items()
    },
    "paths resampled": on_paths(
        b.asian(), b.KOURITZIN, scheme="ou_weighted", resampling="combined", paths=10**5, steps=60
    ),
    "regression dual": on_paths(BERMUDAN),
    "regression bounds": price(AMERICAN, bounds=True),
    "regression rule": on_paths(BERMUDAN, paths=10**4, steps=12),
    "regression rule many paths": on_paths(BERMUDAN, paths=10**7, steps=120),
    "regression rule large basis": on_paths(
        b.asian(exercise=6), paths=10**5, steps=6, basis={"type": "laguerre", "functions": 10}
    ),
    "regression rule approximation": on_paths(
        BERMUDAN, paths=10**6, steps=12, regression="stochastic_approximation"
    ),
    "regression real world": price(AMERICAN, real_world={"paths": 2_000_000, "selling": True}),
    "regression pde": price(WORST | {"exercise": 4}, b.TWO_ASSETS, {"spot": [100, 100]}, PDE),
    "regression pde grid": price(
        BERMUDAN, method={"type": PDE, "variant": "regression", "grid": 4096}
    ),
    "regression ten assets": price(WORST | {"exercise": 50}, TEN, {"spot": [100] * 10}),
    "batch of formulas": (
        "batch",
        {"requests": [b.request(model=b.heston(v0)) for v0 in spaced(0.01, 0.2, 2000)]},
    ),
    "batch of strikes": (
        "batch",
        {"requests": [b.request(b.vanilla(strike=k)) for k in spaced(50, 150, 30_000)]},
    ),
    "ladder": (
        "ladder",
        {"request": b.request(greeks="all"), "spot_shifts": spaced(-0.2, 0.2, 41)},
    ),
    "ladder ten assets": ("ladder", {"request": OF_TEN, "spot_shifts": spaced(-0.2, 0.2, 21)}),
    "chain strikes": chain(b.STANDARD, 200_000, 10),
    "chain expiries": chain(b.STANDARD, 5000, 5000),
    "chain expiries jumps": chain(b.SVCJ, 500, 500, greeks=["vega"]),
    "chain expiries ripples": chain(RIPPLED, 2000, 20),
    "chain black": chain(BS, 200_000, 1000, greeks="all"),
    "chain equations": chain(BS, 5000, 5000, exercise="american", greeks=["delta"]),
    "chain grids": chain(b.STANDARD, 100, 100, exercise="american"),
    "chain dividends": chain(BS, 100, 100, paying(8), exercise="american"),
    "implied": implied(200_000),
    "implied equations": implied(2000, exercise="american"),
    "implied grids": implied(10, paying(8), exercise="american"),
    "simulate": simulate(times=50, paths=200_000),
    "simulate jumps": simulate(JUMPY, times=1, paths=200_000),
    "simulate one slow path": simulate(times=3000, paths=1, scheme="broadie_kaya"),
    "simulate tables": simulate(times=uneven(20), paths=1, scheme=MCMC),
    "calibrate": calibrate(20, 8),
    "calibrate strikes": calibrate(2000, 8),
    "calibrate expiries": calibrate(5, 300),
    "calibrate jumps": calibrate(20, 8, model="bates"),
    "calibrate local vol": calibrate(20, 8, model="local_vol"),
    "calibrate slv": calibrate(20, 8, model="slv"),
    "calibrate slv expiries": calibrate(5, 300, model="slv"),
    "calibrate two factors": calibrate(20, 30, model="double_heston"),
}


class Listener:
    """Times the gaps between the points at which work looks whether it should stop."""

    def __init__(self):
        self.longest, self._last = 0.0, time.thread_time()
        self._check, self._stoppable = watch.check, watch.stoppable

    def check(self):
        now = time.thread_time()
        self.longest, self._last = max(self.longest, now - self._last), now
        self._check()

    def stoppable(self, device, work):
        """Such kernels look for themselves."""
        self.check()
        longest = self.longest
        try:
            return self._stoppable(device, work)
        finally:
            self.longest, self._last = longest, time.thread_time()


def weighed(kind, request):
    """The estimated work, and a function that does it."""
    if kind == "simulate":
        stream = tasks.simulate(request, CPU)
        return stream.cost().work, lambda: sum(1 for _ in stream)
    task = getattr(tasks, kind)(request)
    return task.cost().work, lambda: task.run(CPU)


def measure(name, watched):
    start = time.thread_time()
    work, run = weighed(*CASES[name])
    weighing, listener, cut = time.thread_time() - start, Listener(), ">"
    with (
        mock.patch.multiple(watch, check=listener.check, stoppable=listener.stoppable),
        watch.watching(watched),
        contextlib.suppress(watch.Stopped),
    ):
        run()
        listener.check()
        cut = " "
    seconds = time.thread_time() - start
    print(
        f"{name:42} {work / 1e9:9.3g} {cut}{seconds:8.3g} {cut}{seconds / work * 1e9:7.2f} "
        f"{weighing:9.4f} {listener.longest:6.2f}",
        flush=True,
    )


def main(most_seconds=10.0, *words):
    print(f"{'case':42}  estimate   seconds    ratio  weighing   deaf")
    for name in ("formula", "equation surface", "paths", "calibrate"):
        weighed(*CASES[name])[1]()  # for the imports
    for name in (name for name in CASES if not words or any(word in name for word in words)):
        # The main thread would hand long kernels to another, whose time it would not count.
        watched, end = watch.Watch(), time.process_time() + float(most_seconds)
        (measuring := threading.Thread(target=measure, args=(name, watched))).start()
        while measuring.is_alive():
            measuring.join(0.05)
            watched.stopped = time.process_time() > end


if __name__ == "__main__":
    main(*sys.argv[1:])
