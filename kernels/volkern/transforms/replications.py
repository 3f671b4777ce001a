"""The exact value of a replication. Terms on one underlying share one evaluation."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from volkern.devices.device import Floats
from volkern.models.affine import Affine
from volkern.payoff.replication import Mix, Replication, Shape, Term
from volkern.transforms.joint import JointTransform
from volkern.transforms.options import TARGET, option_values

Valuer = Callable[[Affine, Sequence[Term], float], tuple[Floats, Floats]]


def _means(model: Affine, terms: Sequence[Term], target: float) -> tuple[Floats, Floats]:
    """Transforms with as many periods are worked out together. A martingale's mean is 1."""
    logs, alike = np.zeros(len(terms)), defaultdict[int, dict[int, JointTransform]](dict)
    for i, term in enumerate(terms):
        if term.damping or [weight for _, weight in term.numeraire] not in ([], [1]):
            transform = JointTransform((), [(term.numeraire, term.damping)])
            if term.damping or not np.isin(transform.numeraires, (0, 1)).all():
                alike[len(transform.periods)][i] = transform
    for transforms in alike.values():
        rows = [(t.periods, t.numeraires[:, 0], t.dampings[:, 0]) for t in transforms.values()]
        periods, exponents, dampings = np.transpose(rows, (1, 2, 0))
        means = model.log_transform(list(periods), list(exponents + 0j), list(dampings))
        logs[list(transforms)] = means.real
    return np.exp(logs), 1e-14 * np.exp(logs) * abs(logs)


def _squares(model: Affine, terms: Sequence[Term], target: float) -> tuple[Floats, Floats]:
    """Second moments, from the cumulants, by Cauchy's integral on two small circles."""
    starts, ends = (np.array([[term.underlying[i][0]] for term in terms]) for i in (0, 1))
    levels, radius = np.array([term.level for term in terms]), 0.02
    while radius > 1e-12 and model.log_moment(-16 * radius, ends.max()) == np.inf:
        radius /= 4
    results = []
    for circle_radius in (radius, radius / 2):
        u = circle_radius * np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
        logs = model.log_transform([starts, ends - starts], [0 * u, u])
        mean, variance = (logs / u).mean(axis=1).real, 2 * (logs / u**2).mean(axis=1).real
        results.append(variance + (mean + levels) ** 2)
    return results[0], 2 * abs(results[1] - results[0]) + 1e-12 * abs(results[0])


_VALUERS: dict[Shape, Valuer] = {
    Shape.MEAN: _means,
    Shape.PUT: option_values,
    Shape.BELOW: option_values,
    Shape.SQUARE: _squares,
}


def transform_steps(replication: Replication) -> int:
    """The cost of a replication, in steps of a transform's recursion. An inversion costs about ten
    more."""
    inverted = {
        term.underlying for term in replication.terms if _VALUERS[term.shape] is option_values
    }
    return sum(10 + len(underlying) for underlying in inverted)


def replication_values(
    model: Affine, replications: Sequence[Replication], target: float = TARGET
) -> tuple[Floats, Floats]:
    """The value and the error of each replication, in today's money. `target` is the error to aim
    for, for each unit of a term."""
    values = np.array([replication.cash for replication in replications])
    errors = 1e-15 * abs(values)
    groups: dict[tuple[Shape, Mix], list[tuple[int, Term]]] = defaultdict(list)
    for owner, replication in enumerate(replications):
        for term in replication.terms:
            underlying = () if term.shape is Shape.SQUARE else term.underlying
            groups[term.shape, underlying].append((owner, term))
    for (shape, _), members in groups.items():
        owners, terms = zip(*members, strict=True)
        units, unit_errors = _VALUERS[shape](model, terms, target)
        amounts = np.array([term.amount for term in terms])
        values += np.bincount(owners, amounts * units, len(values))
        errors += np.bincount(owners, abs(amounts) * (unit_errors + 1e-15 * units), len(values))
    return values, errors
