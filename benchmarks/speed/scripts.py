"""Payoff scripts."""

import json
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

from benchmarks.speed.races import (
    BASE,
    ONE_CORE,
    STANDARD,
    Json,
    Row,
    cpu_seconds,
    on_plain_paths,
    peak,
    race,
)
from volkern_service import templates


def _plain(paths: int, steps: int) -> Json:
    return {"type": "monte_carlo", "paths": paths, "steps": steps, "variance_reduction": False}


def scripted_asian() -> Iterator[Row]:
    built_in = on_plain_paths(1_000_000)
    events = [
        {"at": 52, "do": "total += spot"},
        {"at": "expiry", "do": "pay(max(total / 52 - 100, 0))"},
    ]
    script = {"type": "script", "expiry": 1, "state": {"total": 0}, "events": events}
    (ours, found), (theirs, expected) = race(
        *(partial(ONE_CORE.price, body) for body in (built_in | {"contract": script}, built_in))
    )
    agrees = abs(found.price.value - expected.price.value) < expected.price.stderr
    shown = f"{ours:.2f} s", f"{theirs:.2f} s (built in)"
    yield Row("the 52-step Asian as a script", *shown, theirs / ours, 0.9, agrees)


def _phoenix(assets: int, paths: int) -> Json:
    """The template's note, with a knock-in that is watched daily."""
    request = json.loads(templates.text("phoenix"))
    note, model = request["contract"], request["model"] | {"assets": [STANDARD] * 3}
    daily = {"at": 504, "do": "hit = hit or min(spot / initial) < knock_in_level"}
    last = {"at": "expiry", "do": "pay(notional * (min(min(spot / initial), 1) if hit else 1))"}
    note |= {"events": [daily, note["events"][0], last], "state": note["state"] | {"hit": 0}}
    note["terms"]["initial"] = 100
    several = {"model": model, "market": BASE["market"] | {"spot": [100] * 3}}
    return (several if assets > 1 else BASE) | {"contract": note, "method": _plain(paths, 504)}


def phoenix() -> Iterator[Row]:
    paths = 100_000
    (three, _), (one, _) = race(*(partial(ONE_CORE.price, _phoenix(n, paths)) for n in (3, 1)))
    rate, one_rate = 3e-6 * 504 * paths / three, 1e-6 * 504 * paths / one
    shown = f"{rate:.0f} M steps/s", f"{one_rate:.0f} M steps/s (one asset)"
    yield Row("each of three Heston assets in a daily phoenix", *shown, rate / one_rate, 0.5)
    many, few = (
        peak(partial(ONE_CORE.price, _phoenix(3, count))) / 2**20 for count in (10 * paths, paths)
    )
    shown = f"{many:.1f} MiB", f"{few:.1f} MiB (a tenth of the paths)"
    yield Row("its peak memory on a million paths", *shown, few / many, 0.9)


def scripted_barrier() -> Iterator[Row]:
    """Against dal-python, where it is installed, with the best of its generators and evaluators."""
    if not find_spec("dal"):
        return
    import dal

    weeks, paths, today = 52, 2**19, dal.Date_(2027, 1, 1)
    events = [
        {"at": weeks, "do": "if spot >= 130: alive = 0"},
        {"at": "expiry", "do": "pay(alive * max(spot - 100, 0))"},
    ]
    request = {
        "model": {"type": "black_scholes", "vol": 0.2},
        "market": {"spot": 100, "rate": 0.05},
        "contract": {
            "type": "script",
            "expiry": 364 / 365,
            "state": {"alive": 1},
            "events": events,
        },
        "method": _plain(paths, weeks),
    }
    ours, price = cpu_seconds(lambda: ONE_CORE.price(request).price.value)
    dal.EvaluationDate_Set(today)
    texts = ["IF spot() >= 130 THEN alive = 0 END"] * weeks
    texts[0], texts[-1] = (
        f"alive = 1 {texts[0]}",
        f"{texts[-1]} c pays alive * MAX(spot() - 100, 0)",
    )
    product = dal.Product_New([today.AddDays(7 * week) for week in range(1, weeks + 1)], texts)
    model = dal.BSModelData_New(100, 0.2, 0.05, 0)

    def by_dal(**options: Any) -> float:
        return float(dal.MonteCarlo_Value(product, model, paths, **options)["PV"])

    theirs, their_price = min(
        cpu_seconds(partial(by_dal, method=method, compiled=compiled))
        for method in ("sobol", "mrg32", "irn")
        for compiled in (False, True)
    )
    shown = (f"{1e-6 * weeks * paths / seconds:.0f} M steps/s" for seconds in (ours, theirs))
    work = "a scripted weekly barrier, against dal-python"
    yield Row(work, next(shown), next(shown), theirs / ours, 4, abs(price - their_price) < 0.05)
