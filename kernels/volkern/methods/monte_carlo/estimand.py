"""What is averaged for a job: its payoffs, less a multiple of controls whose means are known."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from volkern.contracts.contract import Contract
from volkern.contracts.portfolio import Portfolio, holding
from volkern.devices.device import Floats
from volkern.methods.method import Job, Leg
from volkern.transforms.portfolios import portfolio_values, transform_steps
from volkern_schema.problems import refusal

# A standard error needs a variance that a sample can show, and is steady only with such a fourth
# moment. Each is a power of the spot, and the most that the logarithm of that moment may be.
_NEEDED_MOMENT, _WANTED_MOMENT = (2.2, 6.0), (4.0, 12.0)
_MAX_TRANSFORM_STEPS = 4000


def _thin_tails(job: Job, moment: tuple[float, float], time: float) -> bool:
    (power, most), models = moment, {leg.dynamics for leg in job.legs}
    return not time or all(dynamics.log_moment(power, time) < most for dynamics in models)


def bounded(job: Job) -> list[tuple[Contract, Portfolio]]:
    """Each leg as a part to simulate and a part with a formula. Heavy-tailed calls become puts."""
    parts = [(leg.contract, Portfolio()) for leg in job.legs]
    if not _thin_tails(job, _WANTED_MOMENT, job.base.contract.unbounded_until):
        puts = [leg.contract.through_puts(leg.market) for leg in job.legs]
        if not job.base.market.pays_cash and job.base.dynamics.family == "affine":
            parts = [put or part for put, part in zip(puts, parts, strict=True)]
    if not _thin_tails(job, _NEEDED_MOMENT, parts[0][0].unbounded_until):
        raise refusal(
            "method.type",
            "monte_carlo cannot give an error here: under this model the payoff's variance is "
            "infinite, or nearly. Use another method if the contract has one, or a capped payoff.",
        )
    return parts


def _values(legs: tuple[Leg, ...], portfolios: list[list[Portfolio]]) -> tuple[Floats, Floats]:
    """[leg, portfolio] values and errors."""
    values, errors = np.zeros((2, len(legs), len(portfolios[0])))
    places = defaultdict(list)
    for row, (leg, own) in enumerate(zip(legs, portfolios, strict=True)):
        for column, portfolio in enumerate(own):
            places[leg.dynamics.assets[portfolio.asset]].append((row, column))
    for dynamics, cells in places.items():
        where = tuple(zip(*cells, strict=True))
        own = [portfolios[row][column] for row, column in cells]
        values[where], errors[where] = portfolio_values(dynamics, own, 1e-8)
    return values, errors


def _controls(job: Job, legs: tuple[Leg, ...]) -> list[list[Portfolio]]:
    offered = [leg.contract.controls(leg.market) for leg in legs]
    if len(job.weights) > 1:  # Greeks in the model's fields follow the curvature of the payoff
        offered = [
            [*own, holding(1, ((leg.contract.expiry, 0.5),))]
            for own, leg in zip(offered, legs, strict=True)
        ]
    known = job.base.dynamics.family != "commodity"
    if not (known and job.options.variance_reduction) or len({len(each) for each in offered}) > 1:
        return [[] for _ in legs]
    thin = _thin_tails(job, _WANTED_MOMENT, job.base.contract.expiry)
    models = len({leg.dynamics for leg in legs})

    def usable(control: Portfolio) -> bool:
        cheap = models * transform_steps(control) <= _MAX_TRANSFORM_STEPS
        return cheap and (thin or not any(term.numeraire for term in control.terms))

    kept = [i for i, control in enumerate(offered[0]) if usable(control)]
    return [[controls[i] for i in kept] for controls in offered]


@dataclass(frozen=True)
class Estimand:
    legs: tuple[Leg, ...]
    weights: Floats
    checks: Floats
    smoothed: bool
    through_puts: bool
    controls: list[list[Portfolio]]
    """[leg][control]"""
    known: Floats
    """[leg, 1 + control]: what a formula adds to the payoff, then minus each control's mean."""
    known_errors: Floats
    mixture: Floats
    """[output, 1 + control]: 1 for the payoff, then minus the multiple of each control."""
    centres: Floats
    """[output]: near the mean, so that sums of powers do not cancel."""

    @classmethod
    def of(cls, job: Job) -> Self:
        dynamics, market, contract, _ = job.base
        parts = bounded(job)
        legs = tuple(leg._replace(contract=c) for leg, (c, _) in zip(job.legs, parts, strict=True))
        controls = _controls(job, legs)
        known, errors = _values(
            legs, [[rest, *own] for (_, rest), own in zip(parts, controls, strict=True)]
        )
        known[:, 1:] *= -1
        lognormal = dynamics.family == "affine" and not (market.pays_cash or contract.continuous)
        smoothed = job.options.variance_reduction and contract.smooths and lognormal
        outputs = len(job.weights)
        mixture = np.zeros((outputs, known.shape[1]))
        mixture[:, 0] = 1
        return cls(
            legs,
            job.weights,
            job.checks,
            smoothed,
            legs[0].contract != contract,
            controls,
            known,
            errors,
            mixture,
            np.zeros(outputs),
        )

    def fitted(self, samples: Floats) -> Self:
        """With multiples by least squares on a pilot's [output, 1 + control, path]. They are
        then fixed, so the estimate has no bias from fitting them."""
        means = samples.mean(axis=-1)
        deviations = samples - means[..., None]
        spreads = np.sqrt((deviations**2).mean(axis=-1))
        # A control that few paths move gets a wild multiple, and one that none does, rounding's.
        squares = deviations[0, 1:] ** 2
        well_seen = squares.sum(axis=-1) ** 2 > 10 * (squares**2).sum(axis=-1)
        rounding = 1e-6 * abs(self.weights) @ abs(self.known[:, 1:])
        mixture = self.mixture.copy()
        for output, own in enumerate(deviations):
            used = 1 + np.flatnonzero(well_seen & (spreads[output, 1:] > rounding[output]))
            if used.size and math.isfinite(spreads[output].sum()):
                design = own[used].T / spreads[output, used]
                mixture[output, used] = (
                    -np.linalg.lstsq(design, own[0], 1e-5)[0] / spreads[output, used]
                )
        return replace(self, mixture=mixture, centres=(mixture * means).sum(axis=1))

    def only(self, outputs: NDArray[np.bool_]) -> Self:
        """With the legs of the other outputs left out."""
        kept = outputs[:, None]
        return replace(self, weights=self.weights * kept, checks=self.checks * kept)

    @property
    def formula_errors(self) -> Floats:
        return np.asarray((abs(self.mixture) * (abs(self.weights) @ self.known_errors)).sum(axis=1))
