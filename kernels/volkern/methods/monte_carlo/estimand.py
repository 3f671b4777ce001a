"""What is averaged: the payoffs, less a multiple of controls whose means are known."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.messages import Input, Refusal
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.model import as_affine, largest_log_moment
from volkern.paths.payoffs import conditioned
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.replication import Replication, holding
from volkern.transforms.replications import replication_values, transform_steps

# A standard error needs a variance that a sample can show, and is steady only with such a fourth
# moment. Each is a power of the spot, and the most that the logarithm of that moment may be.
_NEEDED_MOMENT, _WANTED_MOMENT = (2.2, 6.0), (4.0, 12.0)
_MAX_TRANSFORM_STEPS = 4000


def _thin_tails(valuation: Valuation, moment: tuple[float, float], time: float) -> bool:
    (power, most), models = moment, {scenario.model for scenario in valuation.scenarios}
    return not time or all(largest_log_moment(model, power, time) < most for model in models)


def bounded(valuation: Valuation) -> list[tuple[Contract, Replication]]:
    """Each scenario as a part to simulate and one with a formula. Heavy calls become puts."""
    parts = [(scenario.contract, Replication()) for scenario in valuation.scenarios]
    if not _thin_tails(valuation, _WANTED_MOMENT, valuation.base.contract.unbounded_until):
        puts = [scenario.contract.through_puts(scenario.market) for scenario in valuation.scenarios]
        if not valuation.base.market.pays_cash and as_affine(valuation.base.model):
            parts = [put or part for put, part in zip(puts, parts, strict=True)]
    if not _thin_tails(valuation, _NEEDED_MOMENT, parts[0][0].unbounded_until):
        raise Refusal(
            Input.METHOD,
            "monte_carlo cannot give an error here: under this model the payoff's variance is "
            "infinite, or nearly. Use another method if the contract has one, or a capped payoff.",
        )
    return parts


def is_conditioned(valuation: Valuation) -> bool:
    """Whether its payoff is integrated over the last normal variable."""
    model, market, contract, _ = valuation.base
    lognormal = model.drivers.martingale and not (model.drivers.mixing or market.pays_cash)
    return (
        lognormal and valuation.options.variance_reduction and conditioned.suits(contract.program)
    )


def _values(
    scenarios: tuple[Scenario, ...], replications: list[list[Replication]]
) -> tuple[Floats, Floats]:
    """The exact values of replications and their errors, as [scenario, replication]."""
    values, errors = np.zeros((2, len(scenarios), len(replications[0])))
    places = defaultdict(list)
    for row, (scenario, listed) in enumerate(zip(scenarios, replications, strict=True)):
        for column, replication in enumerate(listed):
            if replication.terms or replication.cash:
                places[scenario.model.marginals[replication.asset].affine].append((row, column))
    for model, cells in places.items():
        assert model
        where = tuple(zip(*cells, strict=True))
        alike = [replications[row][column] for row, column in cells]
        values[where], errors[where] = replication_values(model, alike, 1e-8)
    return values, errors


def _controls(valuation: Valuation, scenarios: tuple[Scenario, ...]) -> list[list[Replication]]:
    offered = [scenario.contract.controls(scenario.market) for scenario in scenarios]
    if (
        len(valuation.weights) > 1
    ):  # Greeks in the model's fields follow the curvature of the payoff
        offered = [
            [*controls, holding(1, ((scenario.contract.expiry, 0.5),))]
            for controls, scenario in zip(offered, scenarios, strict=True)
        ]
    known = all(marginal.affine for marginal in valuation.base.model.marginals)
    if (
        not (known and valuation.options.variance_reduction)
        or len({len(controls) for controls in offered}) > 1
    ):
        return [[] for _ in scenarios]
    thin = _thin_tails(valuation, _WANTED_MOMENT, valuation.base.contract.expiry)
    models = len({scenario.model for scenario in scenarios})

    def usable(control: Replication) -> bool:
        cheap = models * transform_steps(control) <= _MAX_TRANSFORM_STEPS
        return cheap and (thin or not any(term.numeraire for term in control.terms))

    kept = [i for i, control in enumerate(offered[0]) if usable(control)]
    return [[controls[i] for i in kept] for controls in offered]


@dataclass(frozen=True)
class Estimand:
    scenarios: tuple[Scenario, ...]
    weights: Floats
    checks: Floats
    conditioned: bool
    """Whether the payoff is integrated over its last normal variable."""
    through_puts: bool
    controls: list[list[Replication]]
    """The controls of each scenario."""
    known: Floats
    """What a formula adds to the payoff, then minus each control's mean, for each scenario."""
    known_errors: Floats
    mixture: Floats
    """1 for the payoff, then minus the multiple of each control, for each output."""
    centres: Floats
    """A value near each output's mean, so that sums of powers about it do not cancel."""

    @classmethod
    def of(cls, valuation: Valuation) -> Self:
        parts = bounded(valuation)
        scenarios = tuple(
            scenario._replace(contract=c)
            for scenario, (c, _) in zip(valuation.scenarios, parts, strict=True)
        )
        controls = _controls(valuation, scenarios)
        known, errors = _values(
            scenarios, [[rest, *hedges] for (_, rest), hedges in zip(parts, controls, strict=True)]
        )
        known[:, 1:] *= -1
        outputs = len(valuation.weights)
        mixture = np.zeros((outputs, known.shape[1]))
        mixture[:, 0] = 1
        return cls(
            scenarios,
            valuation.weights,
            valuation.checks,
            is_conditioned(valuation),
            scenarios[0].contract != valuation.base.contract,
            controls,
            known,
            errors,
            mixture,
            np.zeros(outputs),
        )

    def fitted(self, samples: Floats) -> Self:
        """The estimand with its controls' multiples fitted to a pilot's samples, which are
        [output, 1 + control, path]. They are then fixed, so fitting them adds no bias."""
        means = samples.mean(axis=-1)
        deviations = samples - means[..., None]
        spreads = np.sqrt((deviations**2).mean(axis=-1))
        # A control that few paths move gets a wild multiple, and one that none does, rounding's.
        squares = deviations[0, 1:] ** 2
        well_seen = squares.sum(axis=-1) ** 2 > 10 * (squares**2).sum(axis=-1)
        rounding = 1e-6 * abs(self.weights) @ abs(self.known[:, 1:])
        mixture = self.mixture.copy()
        for output, columns in enumerate(deviations):
            used = 1 + np.flatnonzero(well_seen & (spreads[output, 1:] > rounding[output]))
            if used.size and math.isfinite(spreads[output].sum()):
                design = columns[used].T / spreads[output, used]
                mixture[output, used] = (
                    -np.linalg.lstsq(design, columns[0], 1e-5)[0] / spreads[output, used]
                )
        return replace(self, mixture=mixture, centres=(mixture * means).sum(axis=1))

    def only(self, outputs: NDArray[np.bool_]) -> Self:
        """The estimand that samples only these outputs, and so skips the others' scenarios."""
        kept = outputs[:, None]
        return replace(self, weights=self.weights * kept, checks=self.checks * kept)

    @property
    def formula_errors(self) -> Floats:
        return np.asarray((abs(self.mixture) * (abs(self.weights) @ self.known_errors)).sum(axis=1))
