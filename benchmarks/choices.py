"""Writes the table of choices on paths in docs/exercise.md: default requests on one thread."""

import argparse
import json
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import volkern
from benchmarks.tables import publish, table
from volkern_service import templates

Json = dict[str, Any]
_MAX_CALLS = {2: "13.892 to 13.934", 3: "18.661 to 18.728", 5: "26.109 to 26.292"}
"""Andersen and Broadie's (2004) intervals for a spot of 100, by the number of assets."""


def _max_call(assets: int) -> Json:
    model = {"type": "multi_asset", "assets": [{"type": "black_scholes", "vol": 0.2}] * assets}
    offer = "if max(spot) > 100: holder_may_stop(max(spot) - 100)"
    return {
        "model": model | {"correlation": np.eye(assets).tolist()},
        "market": {"spot": [100] * assets, "rate": 0.05, "dividend_yield": [0.1] * assets},
        "contract": {
            "type": "script",
            "expiry": 3,
            "scale": 100,
            "events": [{"at": 9, "do": offer}],
        },
    }


def _worst_of(knocked_in: str, *watching: Json) -> Json:
    """The template `phoenix`, with the issuer's call in place of the automatic one."""
    request, worst = json.loads(templates.text("phoenix")), "min(spot / initial)"
    coupons = f"owed += coupon\nif {worst} >= coupon_level:\n  pay(owed)\n  owed = 0"
    events = [
        *watching,
        {"at": 8, "do": coupons},
        {"at": [0.5, 0.75, 1, 1.25, 1.5, 1.75], "do": "issuer_may_stop(notional)"},
        {"at": "expiry", "do": f"pay(notional * (min({worst}, 1) if {knocked_in} else 1))"},
    ]
    contract = request["contract"] | {"state": {"owed": 0, "hit": 0}, "events": events}
    return request | {"contract": contract, "tolerance": None, "greeks": ["delta[0]", "vega"]}


def _cases(engine: volkern.Engine) -> Iterator[tuple[str, Json, str]]:
    for assets, interval in _MAX_CALLS.items():
        yield f"Bermudan call on the best of {assets}", _max_call(assets), interval
    note = json.loads(templates.text("callable_note")) | {"greeks": ["delta", "vega"]}
    grid = engine.price(note)
    truths = ", ".join(f"{each.value:.5g}" for each in (grid.price, *grid.greeks.values()))
    yield "`callable_note` on paths", note | {"method": {"type": "monte_carlo"}}, truths
    below = "min({} / initial) < knock_in_level".format
    yield "callable worst of 3, barrier at expiry", _worst_of(below("spot")), ""
    daily = {"at": 504, "do": f"hit = hit or {below('spot')}"}
    yield "the same, watched daily", _worst_of("hit", daily), ""
    yield "the same, at every moment", _worst_of(below("lowest")), ""


def rows() -> Iterator[tuple[str, ...]]:
    engine = volkern.Engine("cpu", threads=1)
    for name, request, truth in _cases(engine):
        start = time.process_time()
        answer = engine.price(request)
        seconds = time.process_time() - start
        delta, vega = map(str, answer.greeks.values()) if answer.greeks else ("", "")
        yield name, str(answer.price), delta, vega, truth, f"{seconds:.1f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the table in docs/exercise.md")
    header = "script", "price", "delta", "vega", "published, or the grid's", "CPU time"
    publish("exercise.md", "choices", table(header, rows()), write=parser.parse_args().write)
