"""What is kept of an answer or a refusal, and whether a later answer agrees with it."""

import math

import numpy as np

import volkern

ENGINE = volkern.Engine("cpu", threads=1)
WIDENING = 2
"""How many times the released error today's may be."""
ROUNDING = 1e-10
"""What rounding may add to a gap or an error, as a share of the value or of 1."""


def _pair(estimate):
    """The value and its error, which is 3 stderr where no bias was measured."""
    error = getattr(estimate, "error", None)
    return [estimate.value, 3 * estimate.stderr if error is None else error]


def _cells(name, values, errors):
    values, errors = np.array(values, object), np.array(errors, object)
    return {f"{name}{list(at)}": [value, errors[at]] for at, value in np.ndenumerate(values)}


def _keys(details, prefix=""):
    """Each key, and with it the value where that is a name, as in scheme=ou."""
    for key, value in details.items():
        yield f"{prefix}{key}={value}" if isinstance(value, str) else f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


def _price_numbers(answer):
    estimates = {"price": answer.price, **answer.greeks, **dict(answer.bounds or ())}
    for rule, outcome in (answer.real_world or {}).items():
        estimates |= {f"{rule}.{name}": getattr(outcome, name) for name in ("chance", "proceeds")}
    numbers = {name: _pair(estimate) for name, estimate in estimates.items()}
    if answer.boundary:
        numbers |= _cells("boundary", answer.boundary.spots, answer.boundary.errors)
    if answer.surface:
        numbers |= _cells("surface", answer.surface.values, answer.surface.errors)
    return numbers


def _price(request):
    answer = ENGINE.price(request)
    keys = list(_keys(answer.details))
    keys += ["measured error"] * (answer.price.error is not None)
    return _price_numbers(answer), keys, answer.warnings


def _price_batch(request):
    book = ENGINE.price_batch(request["requests"], base=request["base"])
    numbers = {str(item.id): _pair(item.price) for item in book.results}
    keys = [f"{item.id}.{key}" for item in book.results for key in _keys(item.details)]
    return numbers, keys + [f"column {name}" for name in book.to_frame()], []


def _scenarios(request):
    ladder = ENGINE.scenarios(request)
    numbers = {
        f"{name}{[i, j]}": _pair(estimate)
        for name, table in {"price": ladder.prices, **ladder.greeks}.items()
        for i, row in enumerate(table)
        for j, estimate in enumerate(row)
    }
    return numbers, [], ladder.warnings


def _simulate(request):
    """Weighted paths have no plain standard error, so only the others give numbers."""
    paths, numbers = ENGINE.simulate(request), {}
    if paths.weights is None:
        for name, array in paths.arrays().items():
            errors = 3 * array.std(axis=0, dtype=float) / math.sqrt(len(array))
            numbers |= _cells(f"mean {name}", array.mean(axis=0, dtype=float), errors)
    keys = [*_keys(paths.details), *(f"{name} {a.dtype}" for name, a in paths.arrays().items())]
    return numbers, keys, paths.warnings


def _calibrate(request):
    """A fit that comes with a warning is not firm enough for its numbers to be kept."""
    fit = ENGINE.calibrate(request)
    numbers = {} if fit.warnings else {name: _pair(p) for name, p in fit.parameters.items()}
    keys = [*_keys(fit.details), *(f"inferred {notice.code}" for notice in fit.inferred)]
    keys += [f"market {name}" for name in fit.market]
    return numbers, keys + [f"column {name}" for name in fit.to_frame()], fit.warnings


_CALLS = {
    "price": _price,
    "price_batch": _price_batch,
    "scenarios": _scenarios,
    "simulate": _simulate,
    "calibrate": _calibrate,
}


def answer(call, request):
    """Its numbers, each with its error, the keys of its details, and its warnings' codes."""
    numbers, keys, warnings = _CALLS[call](request)
    return {"numbers": numbers, "keys": keys, "warnings": sorted({w.code for w in warnings})}


def refusal(call, request):
    """The status and the fields of a refusal, or None if the request is answered."""
    try:
        getattr(ENGINE, call)(request)
    except volkern.RequestError as error:
        return {"status": error.status, "fields": [fault.field for fault in error.errors]}
    return None


def _fault(released, today, *, any_width):
    (then, then_error), (now, now_error) = released, today
    if then is None or now is None:  # where exercise is never optimal
        return None if then is now else "differs"
    if then_error is None:  # a boundary beyond the grid, which promised nothing
        return None
    floor = ROUNDING * max(abs(then), 1)
    if now_error is None or not now_error <= (
        math.inf if any_width else WIDENING * then_error + floor
    ):
        return "is vaguer"
    return None if abs(now - then) <= then_error + now_error + floor else "differs"


def breaks(released, today, *, left_to_auto=False):
    """A line for each number that is wrong or vague, and for whatever is gone.

    What `auto` promises is the tolerance. It may come to pick another method, which has details of
    its own, and need not beat the tolerance by as much."""
    methods = [{key for key in one["keys"] if "method=" in key} for one in (released, today)]
    parts = ["numbers", "warnings"] + ["keys"] * (not left_to_auto or methods[0] == methods[1])
    meets_tolerance = left_to_auto and "tolerance_not_met" not in today["warnings"]
    lines = [
        f"{name} is gone from the {part}"
        for part in parts
        for name in released[part]
        if name not in today[part]
    ]
    for name, then in released["numbers"].items():
        any_width = meets_tolerance and not name.startswith(("boundary", "surface"))
        if (now := today["numbers"].get(name)) and (
            fault := _fault(then, now, any_width=any_width)
        ):
            lines.append(
                f"{name} {fault}: it was {then[0]} ± {then[1]}, and is {now[0]} ± {now[1]}"
            )
    return lines
