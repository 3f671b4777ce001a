"""What is averaged: the payoffs, less a multiple of controls whose means are known."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Input, Refusal
from volkern.methods.monte_carlo import damped, levered
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.affine import Affine
from volkern.models.model import Model, as_affine, largest_log_moment
from volkern.paths.payoffs import averaged, conditioned, geometric
from volkern.paths.payoffs.controls import Martingale
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.replication import Replication, holding
from volkern.transforms.replications import replication_values, transform_steps

# A standard error needs a variance that a sample can show, and is steady only with such a fourth
# moment. Each is a power of the spot, and the most that the logarithm of that moment may be.
_NEEDED_MOMENT, _WANTED_MOMENT = (2.2, 6.0), (4.0, 12.0)
_MAX_TRANSFORM_STEPS = 4000
_FURTHEST_PATHS = 16  # of a pilot. Any control that is used moves over twice as many
CONDITIONINGS = averaged, geometric, conditioned
"""The ways to integrate a program over one normal variable. The first that suits is taken."""


def _thin_tails(scenarios: Sequence[Scenario], moment: tuple[float, float], time: float) -> bool:
    (power, most), models = moment, {scenario.model for scenario in scenarios}
    return not time or all(largest_log_moment(model, power, time) < most for model in models)


def has_variance(model: Model, power: float, time: float) -> bool:
    """Whether that power of the spot has a variance that a sample can show."""
    needed, most = _NEEDED_MOMENT
    if not (power and time and math.isfinite(power)):
        return not (power and time)
    return abs(power) < 0.01 or largest_log_moment(model, needed * power, time) < most


def bounded(valuation: Valuation) -> list[tuple[Contract, Replication]]:
    """Each scenario as a part to simulate and one with a formula. Heavy calls become puts."""
    parts = [(scenario.contract, Replication()) for scenario in valuation.scenarios]
    if not _thin_tails(
        valuation.scenarios, _WANTED_MOMENT, valuation.base.contract.unbounded_until
    ):
        puts = [scenario.contract.through_puts(scenario.market) for scenario in valuation.scenarios]
        if not valuation.base.market.pays_cash and as_affine(valuation.base.model):
            parts = [put or part for put, part in zip(puts, parts, strict=True)]
    if not _thin_tails(valuation.scenarios, _NEEDED_MOMENT, parts[0][0].unbounded_until):
        raise Refusal(
            Input.METHOD,
            "monte_carlo cannot give an error here: under this model the payoff's variance is "
            "infinite, or nearly. Use another method if the contract has one, or a capped payoff.",
        )
    return parts


def is_conditioned(valuation: Valuation) -> bool:
    """Whether its payoff is integrated over the last normal variable."""
    model, market, contract, _ = valuation.base
    drivers = model.drivers
    lognormal = drivers.martingale and not (drivers.mixing or drivers.leverage or market.pays_cash)
    suited = any(lowering.suits(contract.program) for lowering in CONDITIONINGS)
    return bool(lognormal and valuation.options.variance_reduction and suited)


Formulas = dict[tuple[Affine, Replication], tuple[float, float]]
"""The exact values of replications that have been worked out, each with its error."""


def _values(
    scenarios: tuple[Scenario, ...], replications: list[list[Replication]], formulas: Formulas
) -> tuple[Floats, Floats]:
    """The exact values of replications and their errors, as [scenario, replication]."""
    keys, missing = {}, defaultdict(list)
    table = np.zeros((len(scenarios), len(replications[0]), 2))
    for row, (scenario, listed) in enumerate(zip(scenarios, replications, strict=True)):
        for column, replication in enumerate(listed):
            if isinstance(replication, Martingale):
                table[row, column, 0] = sum(term.amount for term in replication.terms)
            elif replication.terms or replication.cash:
                model = scenario.model.marginals[replication.asset].affine
                assert model
                keys[row, column] = model, replication
                if (model, replication) not in formulas:
                    missing[model].append(replication)
    for model, listed in missing.items():
        for replication, *pair in zip(
            listed, *replication_values(model, listed, 1e-8), strict=True
        ):
            formulas[model, replication] = pair[0], pair[1]
    for cell, key in keys.items():
        table[cell] = formulas[key]
    return table[..., 0], table[..., 1]


def _has_thin_tails(control: Replication) -> bool:
    """Whether a control has a fourth moment under any model, as powers up to a quarter have."""
    exposures = (np.cumsum([weight for _, weight in t.numeraire[::-1]]) for t in control.terms)
    return all(((listed >= 0) & (listed <= 1 / 4)).all() for listed in exposures)


def _controls(valuation: Valuation, scenarios: tuple[Scenario, ...]) -> list[list[Replication]]:
    twins = tuple(map(levered.twin, scenarios))
    known = all(marginal.affine for marginal in twins[0].model.marginals)
    if not (known and valuation.options.variance_reduction):
        return [[] for _ in scenarios]
    offered = [
        levered.controls(scenario)
        if scenario.model.drivers.leverage
        else scenario.contract.controls(scenario.market)
        for scenario in scenarios
    ]
    if len({len(controls) for controls in offered}) > 1:
        return [[] for _ in scenarios]
    models = len({twin.model for twin in twins})
    if models > 1:  # Greeks in the model's fields follow the curvature of the payoff
        offered = [
            [*controls, holding(1, ((scenario.contract.expiry, 0.5),))]
            for controls, scenario in zip(offered, scenarios, strict=True)
        ]
    thin = _thin_tails((*scenarios, *twins), _WANTED_MOMENT, valuation.base.contract.expiry)

    def usable(control: Replication) -> bool:
        cheap = models * transform_steps(control) <= _MAX_TRANSFORM_STEPS
        # Heavy tails may come in only where the payoff has them too, so that they can cancel.
        held = max((time for term in control.terms for time, _ in term.numeraire), default=0)
        cancels = held <= scenarios[0].contract.unbounded_until
        return cheap and (thin or cancels or _has_thin_tails(control))

    kept = [i for i, control in enumerate(offered[0]) if usable(control)]
    return [[controls[i] for i in kept] for controls in offered]


def _uncancelled(
    valuation: Valuation, twins: Sequence[Scenario], controls: list[list[Replication]]
) -> list[list[Replication]]:
    """A control that is the same in all of a Greek's scenarios would cancel. It is kept in one of
    them, and in another that only the check takes, in the share that cancels it there."""
    weights, checks = valuation.weights[-1], valuation.checks[-1]
    spare = np.where(weights, 0, checks)
    if not spare.any() or len({(twin.model, twin.elapsed) for twin in twins}) > 1:
        return controls
    shares, kept, other = np.zeros(len(weights)), abs(weights).argmax(), abs(spare).argmax()
    shares[[kept, other]] = 1, -checks[kept] / checks[other]
    one_path = len({scenario.model for scenario in valuation.scenarios}) == 1
    alike = [
        len(set(column)) == 1 and (one_path or not isinstance(column[0], Martingale))
        for column in zip(*controls, strict=True)
    ]
    return [
        [share * control if same else control for control, same in zip(listed, alike, strict=True)]
        for share, listed in zip(shares.tolist(), controls, strict=True)
    ]


def _multiples(design: Floats, payoffs: Floats) -> Floats:
    return np.linalg.lstsq(design @ design.T, design @ payoffs, 1e-10)[0]


def _overreach(design: Floats, payoffs: Floats) -> float:
    """How far a fit of centred [control, path] samples moves on its furthest paths, once they are
    left out of it.

    Under heavy tails, controls bend to those few paths, and part from the payoff past them. What
    is left then looks thin-tailed until a path goes further still."""
    design = np.vstack([design, np.ones(len(payoffs))])
    inverse = np.linalg.pinv(design @ design.T, 1e-10, hermitian=True)
    leverages = np.einsum("ij,ij->j", inverse @ design, design)
    far = np.argpartition(leverages, -_FURTHEST_PATHS)[-_FURTHEST_PATHS:]
    outer, residuals = design[:, far], payoffs[far] - inverse @ (design @ payoffs) @ design[:, far]
    # Woodbury's identity gives the residuals of the fit without them.
    left_out = np.linalg.lstsq(np.eye(len(far)) - outer.T @ inverse @ outer, residuals, 1e-6)[0]
    return float(abs(left_out - residuals).max())


@dataclass(frozen=True)
class Estimand:
    """One output, as a sum over scenarios. The first scenario is the request's own."""

    scenarios: tuple[Scenario, ...]
    weights: Floats
    checks: Floats
    """The weights of the sum that shows by how much its bumps miss."""
    conditioned: bool
    """Whether the payoff is integrated over its last normal variable."""
    skewed: bool
    """Whether its bridges follow the variance to their level. Steps that the user gives get the
    textbook's bridge, as they get the named scheme."""
    through_puts: bool
    controls: list[list[Replication]]
    """The controls of each scenario."""
    usual: int
    """How many of them come before any damped ones."""
    known: Floats
    """What a formula adds to the payoff, then minus each control's mean, for each scenario."""
    known_errors: Floats
    mixture: Floats
    """1 for the payoff, then minus the multiple of each control."""
    centre: float = 0.0
    """A value near the mean, so that sums of powers about it do not cancel."""
    overreach: float = 0.0
    """How far its controls may stray from the payoff on a path beyond those they were fitted to."""
    reaches: tuple[float, ...] = ()
    """Those of the ramps that stand for its conditions, on each date. With none they are sharp."""
    control_reach: float = 0.0
    """The same for its controls' levels. Their means are then unknown, so it is only for a gap."""

    @classmethod
    def of(cls, valuation: Valuation, formulas: Formulas, *, with_damped: bool) -> Self:
        """The estimand of a valuation's last output."""
        parts = bounded(valuation)
        scenarios = tuple(
            scenario._replace(contract=c)
            for scenario, (c, _) in zip(valuation.scenarios, parts, strict=True)
        )
        controls = _controls(valuation, scenarios)
        usual, twins = len(controls[0]), tuple(map(levered.twin, scenarios))
        if with_damped:
            controls = damped.added(twins, controls)
        controls = _uncancelled(valuation, twins, controls)
        listed = [[rest, *hedges] for (_, rest), hedges in zip(parts, controls, strict=True)]
        known, errors = _values(twins, listed, formulas)
        known[:, 1:] *= -1
        return cls(
            scenarios,
            valuation.weights[-1],
            valuation.checks[-1],
            is_conditioned(valuation),
            valuation.base.contract.continuous and not valuation.options.steps,
            scenarios[0].contract != valuation.base.contract,
            controls,
            usual,
            known,
            errors,
            np.eye(1, known.shape[1])[0],
        )

    def fitted(self, samples: Floats) -> Self:
        """The estimand with its controls' multiples fitted to a pilot's samples, which are
        [1 + control, path]. They are then fixed, so fitting them adds no bias."""
        means = samples.mean(axis=-1)
        deviations = samples - means[:, None]
        squares = deviations**2
        spreads = np.sqrt(squares.mean(axis=-1))
        # A control that few paths move gets a wild multiple, and one that none does, rounding's.
        moved = abs(deviations).sum(axis=-1) ** 2 / 4  # over the sum of squares, it counts them
        well_seen = moved > 10 * squares.sum(axis=-1)
        rounding = 1e-6 * abs(self.weights) @ abs(self.known)
        used = 1 + np.flatnonzero((well_seen & (spreads > rounding))[1:])
        mixture, overreach = self.mixture.copy(), 0.0
        # Under a payoff that few paths move, their noise would pass for a variance that all carry.
        if used.size and well_seen[0] and math.isfinite(spreads.sum()):
            design = deviations[used] / spreads[used, None]
            mixture[used] = -_multiples(design, deviations[0]) / spreads[used]
            overreach = _overreach(design, deviations[0])
        return replace(self, mixture=mixture, centre=float(mixture @ means), overreach=overreach)

    def keeping(self, columns: Sequence[int]) -> Self:
        """The estimand with only some columns of [1 + control]. The payoff must be the first."""
        return replace(
            self,
            controls=[[listed[column - 1] for column in columns[1:]] for listed in self.controls],
            known=self.known[:, columns],
            known_errors=self.known_errors[:, columns],
            mixture=self.mixture[columns],
        )

    @property
    def formula_error(self) -> float:
        return float(abs(self.weights) @ self.known_errors @ abs(self.mixture))
