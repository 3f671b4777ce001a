"""The study's tables, and the aims that it misses."""

import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from benchmarks.coverage.cases import KINDS, NEAR_BOUNDARY
from benchmarks.coverage.trials import Outcome, Trial
from benchmarks.coverage.variants import VARIANTS
from benchmarks.tables import table

REQUESTS = 2240
METHOD_HOLDS, _KIND_HOLDS, _MOST_WIDTH, _MOST_UNMET = 0.995, 0.98, 6, 0.01
_LEAST_OF_A_KIND, _LEAST_NEAR_BOUNDARY = 200 / REQUESTS, 0.25  # of all requests, and of Americans
_LEAST_OF_A_VARIANT = 30 / REQUESTS
_MOST_REFUSED, _MOST_UNJUDGED = 0.02, 0.25  # past these shares, the study shows too little
_OUTPUTS = {"price": "prices", "boundary": "boundaries", "surface": "surfaces"}
HEADER = "requests", "numbers judged", "not judged", "outside `error`", "within", "error / miss"


class Row(NamedTuple):
    name: str
    requests: int
    trials: list[Trial]
    aim: float

    @property
    def judged(self) -> list[Trial]:
        return [trial for trial in self.trials if trial.judged]

    @property
    def outside(self) -> int:
        return sum(not trial.holds for trial in self.judged)

    @property
    def share(self) -> float:
        return 1 - self.outside / max(len(self.judged), 1)

    @property
    def width(self) -> float | None:
        """The median error over the median miss, among errors above a tenth of their tolerance.
        Each is in units of that tolerance, since outputs differ in scale."""
        large = [t for t in self.judged if t.tolerance and t.error > t.tolerance / 10]
        miss = statistics.median([t.miss / t.tolerance for t in large] or [0])
        return statistics.median(t.error / t.tolerance for t in large) / miss if miss else None

    def cells(self) -> tuple[object, ...]:
        judged, width = len(self.judged), f"{self.width:.1f}" if self.width else ""
        unjudged = len(self.trials) - judged
        return self.name, self.requests, judged, unjudged, self.outside, f"{self.share:.2%}", width


def _is_of(kind: str, trial: Trial) -> bool:
    """Whether a number counts toward a kind of its request. Some kinds take only their own."""
    output = trial.output.partition("[")[0]
    return _OUTPUTS.get(output, "Greeks") == kind or kind not in ("Greeks", *_OUTPUTS.values())


def _row(name: str, outcomes: Sequence[Outcome], aim: float) -> Row:
    return Row(name, len(outcomes), [t for o in outcomes for t in o.trials if _is_of(name, t)], aim)


class Report:
    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        self.outcomes, answered = outcomes, [o for o in outcomes if o.trials]
        self.methods = [
            _row(
                f"`{name}`".replace(", early exercise`", "`, early exercise"),
                [o for o in answered if o.method == name],
                METHOD_HOLDS,
            )
            for name in sorted({o.method for o in answered})
        ]
        self.kinds = {k: _row(k, [o for o in answered if k in o.kinds], _KIND_HOLDS) for k in KINDS}
        self.whole = _row("all", answered, METHOD_HOLDS)
        self.refused = len(outcomes) - len(answered)
        self.defaults = [
            o
            for o in answered
            if not {"tolerance", "greek_tolerance"} & set(o.request)
            and "several assets" not in o.kinds
        ]
        self.unmet = [o for o in self.defaults if "tolerance_not_met" in o.warnings]

    def text(self) -> str:
        by_method = table(("method", *HEADER), map(Row.cells, (*self.methods, self.whole)))
        by_kind = table(("kind", *HEADER), map(Row.cells, self.kinds.values()))
        share = len(self.unmet) / max(len(self.defaults), 1)
        on_paths = [o for o in self.defaults if o.method.startswith("monte_carlo")]
        unmet_on_paths = sum(o.method.startswith("monte_carlo") for o in self.unmet)
        counts = (
            f"Of {len(self.outcomes):,} requests, {self.refused} were refused. Of the "
            f"{len(self.defaults):,} on one asset with default\ntolerances, {len(self.unmet)} "
            f"({share:.1%}) drew `tolerance_not_met`: "
            f"{unmet_on_paths} of the {len(on_paths)} on paths, and "
            f"{len(self.unmet) - unmet_on_paths} of the rest."
        )
        return "\n\n".join((by_method, by_kind, counts))

    def missed_aims(self) -> Iterator[str]:
        for row in (*self.methods, *self.kinds.values()):
            if row.share < row.aim:
                yield f"{row.name}: {row.share:.2%} hold, and the aim is {row.aim:.1%}"
            if len(row.judged) < (1 - _MOST_UNJUDGED) * len(row.trials):
                yield f"{row.name}: only {len(row.judged)} of {len(row.trials)} numbers were judged"
        for row in (*self.methods, self.whole):
            if (row.width or 0) > _MOST_WIDTH:
                yield f"{row.name}: errors are {row.width:.1f} misses, and the aim is {_MOST_WIDTH}"
        least = dict.fromkeys(KINDS, _LEAST_OF_A_KIND * len(self.outcomes))
        least |= dict.fromkeys(VARIANTS, _LEAST_OF_A_VARIANT * len(self.outcomes))
        least[NEAR_BOUNDARY] = _LEAST_NEAR_BOUNDARY * self.kinds["Americans"].requests
        for kind, row in self.kinds.items():
            if row.requests < least[kind]:
                yield f"{kind}: {row.requests} requests, and the aim is {least[kind]:.0f}"
        if len(self.unmet) >= _MOST_UNMET * len(self.defaults):
            yield f"tolerance_not_met: {len(self.unmet)} of {len(self.defaults)} default requests"
        if self.refused > _MOST_REFUSED * len(self.outcomes):
            yield f"{self.refused} requests were refused"
