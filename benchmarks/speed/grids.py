"""Whether `auto` picks the grid that reaches the tolerance sooner."""

from collections.abc import Iterator
from functools import partial

from benchmarks.speed.races import BASE, ONE_CORE, Row, american, race

_PUT = american("put", 100, 1)
_BARRIER = {"type": "barrier", "right": "call", "strike": 100, "expiry": 1}
_BARRIER |= {"kind": "down_out", "level": 85}
_CONTRACTS = {
    "an American": _PUT,
    "a Bermudan on 4 dates": _PUT | {"exercise": 4},
    "a Bermudan on 52 dates": _PUT | {"exercise": 52},
    "a barrier on 4 dates": _BARRIER | {"monitoring": 4},
    "a barrier on 52 dates": _BARRIER | {"monitoring": 52},
    "a continuous barrier": _BARRIER | {"monitoring": "continuous"},
}
_GRIDS = "finite_difference", "conditional_pde"


def choice() -> Iterator[Row]:
    for name, contract in _CONTRACTS.items():
        request = BASE | {"contract": contract, "greeks": ["delta"], "tolerance": 3e-3}
        chosen = ONE_CORE.price(request).details["method"]
        [other] = set(_GRIDS) - {chosen}
        runs = (partial(ONE_CORE.price, request | {"method": {"type": m}}) for m in (chosen, other))
        (seconds, answer), (other_seconds, _) = race(*runs, repeats=2)
        shown = f"{1e3 * seconds:.0f} ms (`{chosen}`)", f"{1e3 * other_seconds:.0f} ms (`{other}`)"
        work = f"`auto` on {name}, with delta"
        yield Row(work, *shown, other_seconds / seconds, 0.8, not answer.warnings)
