"""One request's answer, set beside its truth."""

import math
import time
from typing import NamedTuple

import numpy as np

import volkern
import volkern_schema as schema
from benchmarks.coverage import cases, choices, scripts
from benchmarks.coverage.judges import judges
from benchmarks.coverage.terms import Figures, Json, figures, priced
from volkern.api.pricing import prepare

_BETTER = 2  # times, for a truth to judge
_EXACT = 1e-9  # a truth this good judges any answer, with its own error allowed for
_ANSWER_WORK = 1_500_000_000  # where a tolerance is given. An error must hold wherever work stops
_APPEAL = 6  # the effort of a second look, where a truth's error could change the verdict


class Trial(NamedTuple):
    """One number of an answer."""

    output: str
    value: float
    error: float
    tolerance: float | None
    """What its error was to be. A boundary has none."""
    truth: float
    truth_error: float
    judge: str

    @property
    def miss(self) -> float:
        return abs(self.value - self.truth)

    @property
    def holds(self) -> bool:
        return self.miss <= self.error + min(self.truth_error, _EXACT)

    @property
    def judged(self) -> bool:
        """A truth that is not clearly better than the answer can only convict it, by a miss that
        is beyond both errors together."""
        is_better = self.truth_error <= max(self.error / _BETTER, _EXACT)
        return is_better or self.miss > self.error + self.truth_error

    @property
    def doubtful(self) -> bool:
        return not self.holds and self.miss < self.error + _BETTER * self.truth_error


class Outcome(NamedTuple):
    """One request. It has no trials if it was refused."""

    seed: int
    request: Json
    kinds: list[str]
    method: str
    warnings: list[str]
    trials: list[Trial]
    seconds: tuple[float, float]
    """Of the answer, and of its truth."""


def _as_script(request: Json) -> Json:
    """It has the built-in contract's scale, and is refused where that is."""
    scale = prepare(schema.PriceRequest.model_validate(request)).valuation.scale
    return request | {"contract": scripts.as_script(request["contract"], scale)}


def outcome(seed: int) -> Outcome:
    if seed % choices.ONE_IN:
        (request, kinds), twin = cases.case(seed), None
    else:
        (twin, request), kinds = choices.twins(seed), [cases.SCRIPTS]
    start = time.process_time()
    try:
        asked = twin or (_as_script(request) if cases.SCRIPTS in kinds else request)
        response = priced(asked, _ANSWER_WORK)
    except volkern.RequestError as error:
        return Outcome(seed, request, kinds, "refused", [str(error)], [], (0, 0))
    answered, method, answer = time.process_time(), response.details["method"], figures(response)
    estimates = {"price": response.price, **response.greeks}
    valuation = prepare(schema.PriceRequest.model_validate(request)).valuation
    allowed = valuation.allowed(np.array([estimate.value for estimate in estimates.values()]))
    tolerances = dict(zip(estimates, allowed.tolist(), strict=True))
    trials = {
        name: Trial(name, *figure, tolerances.get(name), figure.value, math.inf, "none")
        for name, figure in answer.items()
    }
    _judge(request, method, answer, trials, 1)
    if any(trial.doubtful for trial in trials.values()):
        _judge(request, method, answer, trials, _APPEAL)
    if method == "monte_carlo" and (twin or "exercise" in request["contract"]):
        method = "monte_carlo, early exercise"
    seconds = answered - start, time.process_time() - answered
    codes = [warning.code for warning in response.warnings]
    # Two methods that both find no boundary agree on no number.
    counted = [t for t in trials.values() if t.tolerance or t.value or t.truth]
    return Outcome(seed, request, kinds, method, codes, counted, seconds)


def _judge(
    request: Json, method: str, answer: Figures, trials: dict[str, Trial], effort: int
) -> None:
    """Gives each trial the truth with the least error, and stops once all are settled. A judge's
    second look replaces its first, whose error may have been small by luck."""
    for name, judge in judges(request, method, answer, effort):
        for output, (truth, error) in judge().items():
            trial = trials.get(output)
            if trial and (error < trial.truth_error or name == trial.judge):
                trials[output] = trial._replace(truth=truth, truth_error=error, judge=name)
        settled = (t.judged if effort == 1 else not t.doubtful for t in trials.values())
        if all(settled):
            return
