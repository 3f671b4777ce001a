"""The error of an output that is priced between a lower and an upper bound.

The truth is the lower bound, less the bias of the steps and of the bumps, plus up to the gap to the
upper bound. The same paths measure all of these. So each mean is a part of the error, and the noise
counts once: it is the largest among the sums that the truth lies between.

The price is the middle of its bounds on the dates. What exercise between an American's dates may
add stays out of it, since that bound is loose. A Greek is that of the fitted rules, and takes
its gaps to both bounds as its error, since the Greeks of two bounds need not enclose the true one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.messages import Estimate
from volkern.methods.monte_carlo import outsized
from volkern.methods.monte_carlo.errors import unseen, unseen_payment
from volkern.methods.terms import Term
from volkern.methods.valuation import Valuation
from volkern.paths.moments import Moments
from volkern.payoff.expressions import number
from volkern.regression import turns
from volkern.regression.chain import is_option
from volkern.regression.dual import BELOW, DATES, GAP, LOW, PAID, PARTS, RULED, STEPS, TURNED
from volkern.regression.turns import Turn

_ROUNDING, _GREEK_ROUNDING = 2e-6, 2e-5  # of the scale: float32 states and fits
_VALUE, _CHECK, _CORRECTED, _UPPER = range(PARTS, PARTS + 4)
_ROWS = _UPPER + 1
_SURE = 2  # standard errors, beyond which a mean is not taken for noise that more paths remove


def sums(valuation: Valuation) -> Floats:
    """The weights of the sums that are sampled, as [sum, part and then scenario]. Each output has
    a few, and then each scenario has its own lower bound."""
    parts = np.eye(PARTS)
    rows = [np.kron(part, valuation.weights) for part in parts]
    check = np.kron(parts[LOW] + parts[BELOW], valuation.checks)
    corrected = rows[LOW] + check - rows[STEPS]
    alone = np.kron(parts[LOW], np.eye(len(valuation.scenarios)))
    width, values = rows[GAP] + rows[DATES], rows[LOW] + rows[BELOW]
    values[0] = rows[LOW][0] + rows[GAP][0] / 2
    return np.concatenate([*rows, values, check, corrected, corrected + width, alone])


def _across_boundary(weights: Floats, premiums: Floats, exercised: NDArray[np.bool_]) -> Floats:
    """What each output may miss because its bumps reach across today's exercise boundary.

    The premium over the reward is zero on one side and a parabola on the other, so longer bumps
    show nothing of that miss. If today's state is held, an exercised scenario lacks the parabola's
    other arm, whose root is in line with the roots today and on the far side. If it is exercised,
    the true boundary may lie further in, and the output may lack what the largest premium gives."""
    weights = abs(weights)
    if exercised[0]:
        misses = weights.max(axis=1) * premiums.max() / 2
    else:
        farthest = np.where(weights > 0, premiums, 0).max(axis=1)
        arms = np.maximum(np.sqrt(farthest) - 2 * np.sqrt(premiums[0]), 0) ** 2
        misses = weights[:, exercised].sum(axis=1) * arms
    return np.append(0, misses[1:])


def _missed(valuation: Valuation, moments: Moments) -> Floats:
    """What each output may lack of an event that no path has met. A script's large payment can be
    hidden from the fit too, and so can any jump."""
    (model, _, contract, _), outputs, paths = valuation.base, len(valuation.weights), moments.count
    missed = 0.0
    if not is_option(contract.program):
        share = moments[RULED * outputs :].carrying_share(_ROUNDING * valuation.scale)
        missed = unseen(paths, share)[0] * valuation.scale
    if rare := outsized.size(valuation.base):
        fourth = moments.central()[2][PAID * outputs]
        missed = max(missed, unseen_payment(paths, rare, fourth)[0] * rare)
    is_random = any(asset.deviation(contract.expiry) for asset in model.marginals)
    return np.asarray((missed if is_random else 0.0) / valuation.units)


class Errors(NamedTuple):
    """The outputs' values and the parts of their errors, each by [output]."""

    values: Floats
    stderr: Floats
    """The standard error of the values."""
    gap: Floats
    dates: Floats
    steps: Floats
    bumps: Floats
    rounding: Floats
    noise: Floats
    """Three of the largest standard error, and an allowance for skewness."""
    doubts: Floats
    """How much of the four biases may be only noise, by [bias, output]."""
    bounds: tuple[Estimate, Estimate]
    """The lower and the upper bound of the price."""
    exercised: NDArray[np.bool_]
    """Whether the rule exercises today, in each scenario."""
    deviation: float
    """That of the price's samples, which only the misfit and the successors' noise give."""
    held_bias: float
    """The measured biases of the price of holding on, whatever is chosen today."""

    @classmethod
    def of(cls, valuation: Valuation, moments: Moments, rewards: Floats) -> "Errors":
        """The errors from the moments of `sums`, and what each scenario brings if stopped today."""
        count = _ROWS * len(valuation.weights)
        sampled, prices = moments[:count], moments[count:].mean
        means, stderrs, leans = (
            rows.reshape(_ROWS, -1)
            for rows in (sampled.mean, sampled.stderr(grouped=True), sampled.lean())
        )
        turned = abs(means[TURNED]) > abs(means[STEPS])
        means, stderrs = means.copy(), stderrs.copy()
        for rows in means, stderrs:
            rows[STEPS, turned] = rows[TURNED, turned]
        means[GAP] = abs(means[BELOW]) + abs(means[GAP] - means[BELOW])
        biased = [GAP, DATES, STEPS, _CHECK]
        shares = np.ones_like(means[biased])
        shares[0, 0] = 0.5
        gap, dates, steps, check = biases = shares * abs(means[biased])
        rounding = np.append(_ROUNDING, [_GREEK_ROUNDING] * (len(gap) - 1)) * valuation.scales
        premiums = np.maximum(prices - rewards, 0)
        exercised = (rewards > 0) & (premiums <= rounding[0])
        bumps = check + _across_boundary(valuation.weights, premiums, exercised)
        noise = (3 * stderrs + leans)[[LOW, _VALUE, _CORRECTED, _UPPER]].max(axis=0)
        noise += _missed(valuation, moments)
        doubts = np.minimum(biases, _SURE * shares * stderrs[biased])
        low, stderr = float(means[LOW, 0]), float(stderrs[LOW, 0])
        bias = float(steps[0] + rounding[0] + noise[0]) - 3 * stderr
        high = low + float(2 * gap[0] + dates[0])
        bounds = Estimate(low, stderr, bias), Estimate(high, stderr, bias)
        parts = gap, dates, steps, bumps, rounding, noise
        taken_off = abs(means[RULED, 0] - means[LOW, 0] - means[BELOW, 0])
        misfit = (
            float(np.sqrt(sampled.central()[0][RULED * len(gap)])),
            float(gap[0] + steps[0] + taken_off),
        )
        return cls(means[_VALUE], stderrs[_VALUE], *parts, doubts, bounds, exercised, *misfit)

    def before(self, valuation: Valuation, today: Sequence[Sequence[Turn]]) -> "Errors":
        """From the errors of holding on, those before each scenario's turns today.

        The first scenario makes each choice for all, so that their differences are derivatives.
        Where the price leaves a choice in doubt, a Greek's error reaches to its other value."""
        unit, error = valuation.weights[0].sum(), 3 * self.stderr[0] + self.price_bias
        holds = (self.values[0] + np.array([0, -error, error])) / unit
        taken, *others = ends = [turns.end(today[0], hold) for hold in holds.tolist()]

        def outputs(end: int | None) -> Floats:
            cash = np.array([turns.cash(listed, end) for listed in today])
            return np.asarray(valuation.weights @ cash + (self.values if end is None else 0))

        def settled(bound: Estimate) -> Estimate:
            worth = unit * turns.worth(today[0], number(bound.value / unit)).label
            return bound._replace(value=worth) if None in ends else Estimate(worth, 0.0, 0.0)

        values, counts = outputs(taken), 1.0 if None in ends else 0.0
        doubt = np.max([abs(outputs(end) - values) for end in others], axis=0)
        check = abs(valuation.checks @ [turns.cash(listed, taken) for listed in today])
        sampled = "stderr", "gap", "dates", "steps", "bumps", "noise", "doubts"
        errors = self._replace(**{name: counts * getattr(self, name) for name in sampled})
        return errors._replace(
            values=values,
            gap=errors.gap + np.append(0, doubt[1:]),
            bumps=errors.bumps + check,
            bounds=(settled(self.bounds[0]), settled(self.bounds[1])),
        )

    @property
    def price_bias(self) -> float:
        """How far the fitted values may lie from the true ones: all of the price's error but its
        sampling noise, with the whole width of its bounds."""
        return float(self.biases[0] + self.gap[0])

    @property
    def biases(self) -> Floats:
        measured = self.gap + self.dates + self.steps + self.bumps
        return measured + self.rounding + self.noise - 3 * self.stderr

    def terms(self, dates_order: float, steps_order: float, derivative: int) -> list[Term]:
        """The errors by the sizes that shrink them, for a Greek of some order, or 0 for a price.

        Successors grow with the ridges, so the martingale's misses fall at least as their root, and
        the gap is of second order in those. A bump h turns a path's course with a chance like h, so
        a Greek's noise goes as the root of h over h^derivative."""
        gap, dates, steps, bumps = (self.gap, self.dates, self.steps, self.bumps) - self.doubts
        noise_orders = {"paths": 0.5, "ridges": 0.5, "narrowing": 0.5 - derivative}
        return [
            Term(self.noise + self.doubts.sum(axis=0), noise_orders),
            Term(gap, {"ridges": 1.0}),
            Term(dates, {"dates": dates_order}),
            Term(steps, {"steps": steps_order}),
            Term(bumps, {"narrowing": 2.0}),
            Term(self.rounding),
        ]
