"""Bias against time for every scheme, on one request."""

import time
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

import volkern_schema as schema
from volkern import Engine
from volkern.api.pricing import prepare
from volkern.executors import watch
from volkern.methods.monte_carlo import sizes
from volkern_io.text import Printout, Table
from volkern_schema.parsing import parse
from volkern_schema.problems import refusal
from volkern_schema.readable import figure
from volkern_schema.requests import reports_asked

_DOUBLINGS = 5
_WORK = 60_000_000  # for each row, in steps of `ou`
_LEAST_PATHS, _MOST_PATHS = 2**11, 2**19


class Row(BaseModel):
    scheme: str
    steps: int
    paths: int
    bias: float
    noise: float
    """Three standard errors, and the reference's error: the true bias lies within it."""
    microseconds_a_path: float


class Comparison(BaseModel):
    reference: schema.Estimate
    reference_method: str
    tolerance: float
    rows: list[Row] = []
    refused: dict[str, str] = {}

    @property
    def best(self) -> Row | None:
        """The fastest row whose bias is shown to be within half the tolerance."""
        good = (row for row in self.rows if abs(row.bias) + row.noise <= self.tolerance / 2)
        return min(good, key=lambda row: row.microseconds_a_path, default=None)

    def printout(self) -> Printout:
        rows = (
            (
                r.scheme,
                str(r.steps),
                str(r.paths),
                figure(r.bias, r.noise),
                f"{r.microseconds_a_path:.3g}",
            )
            for r in self.rows
        )
        aim = f"{self.tolerance / 2:.2g}"
        notes = [
            f"Reference: {self.reference}, by {self.reference_method}",
            *(f"Left out: {message}" for message in self.refused.values()),
            f"Fastest within {aim}: {best.scheme}, {best.steps} steps"
            if (best := self.best)
            else f"None is shown to be within {aim}. Give more paths or steps.",
        ]
        return Printout([Table("", ("scheme", "steps", "paths", "bias", "µs a path"), rows)], notes)


def compare(engine: Engine, given: Any, schemes: list[str]) -> Comparison:
    """Measures the bias and the time of each scheme, as its steps double. The request's method sets
    the options of every run, and its scheme's options apply to that scheme alone."""
    request = parse(schema.PriceRequest, given)
    for name in ["greeks"] if request.greeks else reports_asked(request):
        raise refusal(name, "cannot be compared: only prices are. Leave it out.")
    if request.method.type not in ("auto", "monte_carlo"):
        raise refusal("method.type", "has no schemes to compare. Use monte_carlo, or leave it out.")
    options = (
        request.method if isinstance(request.method, schema.MonteCarlo) else schema.MonteCarlo()
    )
    plain = request.model_copy(update={"method": schema.MonteCarlo()})
    valuation = prepare(plain).valuation
    if not valuation.base.contract.expiry:
        raise refusal("contract.expiry", "is today, so there is nothing to simulate.")
    tolerance = request.tolerance or 5 * valuation.tolerance * abs(request.contract.quantity or 1)
    with watch.part(0, 0):
        exact = engine.price(
            plain.model_copy(update={"method": schema.Auto(), "tolerance": tolerance / 10})
        )
    comparison = Comparison(
        reference=exact.price, reference_method=exact.details["method"], tolerance=tolerance
    )
    for done, scheme in enumerate(schemes, 1):
        try:
            with watch.part(0, 0):
                comparison.rows += _rows(
                    engine, request, _options_for(scheme, options), comparison.reference
                )
        except schema.RequestError as error:
            comparison.refused[scheme] = error.errors[0].message
        watch.report(done / len(schemes))
    return comparison


def _options_for(scheme: str, given: schema.MonteCarlo) -> schema.MonteCarlo:
    changes: dict[str, Any] = {"estimate_bias": False}
    if getattr(given.scheme, "type", None) != scheme:
        changes["scheme"] = scheme
    if scheme != "ou_weighted":
        changes["resampling"] = "none"
    if given.sampler == "auto" and given.variance_reduction and given.resampling == "none":
        changes["sampler"] = "sobol"
    return given.model_copy(update=changes)


def _rows(
    engine: Engine, request: schema.PriceRequest, options: schema.MonteCarlo, exact: schema.Estimate
) -> Iterator[Row]:

    def sized(**changes: Any) -> schema.PriceRequest:
        return request.model_copy(update={"method": options.model_copy(update=changes)})

    valuation = prepare(sized()).valuation
    times = sizes.event_times(valuation)
    first = max(
        sum(sizes.first_counts(valuation, times)) // (1 if options.steps else 2), len(times)
    )
    for steps in (first * 2**k for k in range(1 if options.steps else _DOUBLINGS)):
        affordable = int(_WORK / (steps * sizes.step_cost(valuation)))
        paths = options.paths or min(
            max(1 << max(affordable.bit_length() - 1, 0), _LEAST_PATHS), _MOST_PATHS
        )
        if affordable < _LEAST_PATHS and steps > first:
            return
        start = time.perf_counter()
        answer = engine.price(sized(steps=steps, paths=paths))
        seconds = time.perf_counter() - start
        row = Row(
            scheme=answer.details["scheme"],
            steps=steps,
            paths=paths,
            bias=answer.price.value - exact.value,
            noise=3 * answer.price.stderr + (exact.error or 0),
            microseconds_a_path=1e6 * seconds / (paths + answer.details.get("pilot_paths", 0)),
        )
        yield row
        if abs(row.bias) < row.noise / 2:  # more steps could show nothing more
            return
