"""A model's parameters as a flat vector: their bounds, and where a search starts."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from volkern.calibration.cleaning import Smiles
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal

_FACTOR = {
    "v0": (1e-5, 9),
    "kappa": (1e-3, 50),
    "theta": (1e-5, 9),
    "sigma": (0.01, 12),
    "rho": (-0.999, 0.999),
}
_JUMPS = {"jump_intensity": (0, 30), "jump_mean": (-2, 1), "jump_std": (0.005, 1.5)}
_DEFAULT_BOUNDS: dict[str, Mapping[str, tuple[float, float]]] = {
    "heston": _FACTOR,
    "bates": _FACTOR | _JUMPS,
    "svcj": _FACTOR | _JUMPS | {"variance_jump_mean": (1e-4, 1.5), "jump_correlation": (-20, 0.5)},
    "double_heston": {
        f"factors[{i}].{name}": ends for i in (0, 1) for name, ends in _FACTOR.items()
    },
}
# The widest bounds that a request may give: what the transform and the schema can take.
_LIMITS: dict[str, tuple[float, float]] = {
    "v0": (0, 25),
    "kappa": (0, 1000),
    "theta": (0, 25),
    "sigma": (0.001, 25),
    "rho": (-1, 1),
}
_LIMITS |= {"jump_intensity": (0, 250), "jump_mean": (-5, 2), "jump_std": (0, 2)}
_LIMITS |= {"variance_jump_mean": (1e-6, 1.5), "jump_correlation": (-50, 0.6)}


def bounds(request: CalibrateRequest) -> dict[str, tuple[float, float]]:
    """The lower and upper bound of each parameter. A fixed one has both at its value."""
    by_name = dict(_DEFAULT_BOUNDS[request.model])
    given = [("bounds", n, ends) for n, ends in request.bounds.items()]
    for field, name, (low, high) in given + [
        ("fixed", n, [x, x]) for n, x in request.fixed.items()
    ]:
        where = f"{field}.{printable(name)}"
        if name not in by_name:
            raise refusal(
                where, f"is not a parameter of {request.model}. {suggestion(name, by_name)}"
            )
        if field == "fixed" and name in request.bounds:
            raise refusal(where, "also has bounds. Give one or the other.")
        least, most = _LIMITS[name.rpartition(".")[2]]
        if not least <= low <= high <= most:
            raise refusal(where, f"should lie from {least} to {most}, the lower end first.")
        by_name[name] = low, high
    return by_name


def as_model(kind: str, values: Mapping[str, float]) -> dict[str, Any]:
    if kind != "double_heston":
        return {"type": kind, **values}
    return {
        "type": kind,
        "factors": [{n: values[f"factors[{i}].{n}"] for n in _FACTOR} for i in (0, 1)],
    }


def flat(model: Any) -> dict[str, float]:
    fields = model.model_dump()
    if "factors" in fields:
        return {
            f"factors[{i}].{n}": x
            for i, factor in enumerate(fields["factors"])
            for n, x in factor.items()
        }
    return {name: value for name, value in fields.items() if name != "type"}


def starts(request: CalibrateRequest, smiles: Smiles) -> Iterator[dict[str, float]]:
    """Starting points without end: any warm start, a guess from the at-the-money vols, and then
    random scatterings of that guess."""
    years, distances = (
        smiles.quotes["years"],
        abs(np.log(smiles.quotes["strike"] / smiles.forwards)),
    )
    short, long = (
        float(smiles.vols[at_expiry][distances[at_expiry].argmin()]) ** 2
        for at_expiry in (years == years[0], years == years[-1])
    )
    guess = {"v0": short, "kappa": 2.0, "theta": long, "sigma": 3 * math.sqrt(long), "rho": -0.5}
    guess |= {"jump_intensity": 0.3, "jump_mean": -0.15, "jump_std": 0.15}
    guess |= {"variance_jump_mean": long, "jump_correlation": -0.5}
    for i, speed in enumerate((4.0, 0.25)):
        shares = {"v0": 0.5, "kappa": speed, "theta": 0.5, "sigma": speed**0.4, "rho": 1}
        guess |= {f"factors[{i}].{name}": share * guess[name] for name, share in shares.items()}
    names = _DEFAULT_BOUNDS[request.model]
    guess = {name: guess[name] for name in names}
    if request.start:
        if not (warm := flat(request.start)).keys() <= names.keys():
            raise refusal(
                "start.type", f"should be {request.model}, or a model that is part of it."
            )
        yield guess | warm
    yield guess
    random = np.random.default_rng(0)
    while True:
        yield {
            name: random.uniform(-0.95, 0.3)
            if name.endswith("rho")
            else value * math.exp(random.normal(0, 0.4 if name.endswith(("v0", "theta")) else 1))
            for name, value in guess.items()
        }
