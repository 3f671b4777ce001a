"""Runs the inductions at three levels, extrapolates, and goes on at finer sizes when told to."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.methods import drops
from volkern.methods.crossings import with_crossings
from volkern.methods.finite_difference import errors, induction, periods, sizes
from volkern.methods.finite_difference.axes import MULTIPLES
from volkern.methods.finite_difference.sizes import Sizes
from volkern.methods.finite_difference.trial import Trial
from volkern.methods.stacks import solve_count, tiny_bump_errors
from volkern.methods.terms import Growth, Size, Term, total
from volkern.methods.valuation import Result, Valuation
from volkern.payoff import traits

_FINENESS, _STEPS, _FOCUS = "fineness", "steps", "focus"
_MOST_FOCUS = 64
_UNDECIDED_ORDER = 4.0  # that term ends once the boundary leaves the window, so it falls steeply
_NO_TIME_VALUE = 1e-10  # of the scale
_PRICE_ROUNDING = 1e-10  # of the larger of the price and the scale


class AdiPlan:
    def __init__(
        self, valuations: Sequence[Valuation], device: Device, finer: Sizes | None = None
    ) -> None:
        self._valuations, self._device, self._is_first = valuations, device, finer is None
        self._sizes = finer or sizes.first_sizes(valuations)
        self._trial = Trial(valuations, self._sizes)
        self._solve_counts: dict[int, int] = {}

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        yield induction.chunks(self._trial.trades(), self._trial.reports(), self._device)

    def merge(self, result: list[induction.Readout]) -> None:
        self._trial.merge(result)

    def results(self) -> list[Result]:
        return [self._result(which) for which in range(len(self._valuations))]

    def _result(self, which: int) -> Result:
        valuation, trial = self._valuations[which], self._trial
        values, terms = self._measured(which)
        details = {
            "grid": trial.spots[which].axis.counts[-1],
            "variance_nodes": trial.variances.counts[-1],
            "steps": MULTIPLES[-1] * trial.steps.count,
        }
        result = Result(values, np.zeros_like(values), total(terms), details, terms=terms)
        if valuation.surface:
            result = replace(result, surface=self._surface(which, float(result.errors[0])))
        if valuation.boundary:
            boundary, notices = trial.boundary(which)
            result = replace(result, boundary=boundary, notices=notices)
        return result

    def _order(self, which: int) -> float:
        """The least order of what extrapolation leaves.

        Where nothing smooths a kink, it is a half. The splitting of exercise leaves the first, and
        so does a wall where it meets a variance of zero, or a slice with knots closer than the
        coarsest cells. A jump stays sharper than a cell h in rows that hold about h^(d/2) of the
        paths, and costs each of them h. Elsewhere the order is above the second."""
        base = self._valuations[which].base
        if sizes.keeps_kinks(base):
            return 0.5
        program, has_rows = base.contract.program, self._trial.variances.counts[0] > 1
        is_rough = (program.has_choices or has_rows) and periods.is_eventful(
            base.contract, base.market
        )
        if is_rough or base.model.drivers.leverage:
            return 1.0
        return min(1 + base.underlying.dimension / 2, 2.0) if traits.jumps(program) else 2.0

    def _measured(self, which: int) -> tuple[Floats, list[Term]]:
        valuation, trial = self._valuations[which], self._trial
        prices, least = trial.prices(which), trial.least(which)
        taken = np.zeros(prices.shape, bool)
        if least is not None:
            taken = (prices - least <= _NO_TIME_VALUE * valuation.scale) & (least > 0)
            if taken[:, 0].all():  # so would it be under any small bump, though not a wide one
                prices, taken = np.broadcast_to(least, prices.shape), np.ones_like(taken)
        levels = valuation.weights @ prices
        values, residuals = errors.extrapolated(levels, self._order(which))
        values, is_alike = values[:, 0], (taken[:, 0] == taken[-1, 0, 0]).all(axis=0)
        largest = np.maximum(residuals[:, 0], residuals[:, is_alike].max(axis=1, initial=0))
        terms = self._of_cells(which, levels, largest)
        if sizes.reads_sharp_edge(valuation.base):
            # The edge's slow term can hide behind one of second order, so that none is proved.
            terms.append(Term(errors.whole_steps(levels), {_FINENESS: 2}))
        terms += self._of_drops(which, levels)
        across = np.zeros(len(valuation.scenarios), bool)
        if least is not None:
            time_values = prices[:, 0] - least[0]
            is_close = not is_alike.all() or trial.is_close(which, time_values[-1])
            if trial.exercises[which] and least[0, 0] > 0 and is_close:
                terms = list(_focused(terms))
            if not is_alike.all():
                bound = errors.undecided(levels, values, time_values, taken[:, 0])
                # Without a tolerance, later rounds may only focus, which costs little.
                goes_on = valuation.explicit_tolerance or self._is_first
                names = (_FINENESS, _FOCUS) if goes_on else (_FOCUS,)
                terms.append(Term(bound, dict.fromkeys(names, _UNDECIDED_ORDER)))
            across = (taken[-1, :, 0] != taken[-1, 0, 0]) & (least[:, 0] > 0)
            values[0] = max(values[0], least[0, 0] * valuation.weights[0, 0])
        time_value = prices[-1, 0, 0] - (0 if least is None else least[0, 0])
        rounding = tiny_bump_errors(valuation, values, time_value)
        rounding[0] = _PRICE_ROUNDING * max(valuation.scale, abs(values[0]))
        terms.append(Term(abs(valuation.checks @ prices[-1, :, 0]) + rounding))
        return values, with_crossings(terms, valuation, values, across)

    def _of_cells(self, which: int, levels: Floats, residuals: Floats) -> list[Term]:
        """What extrapolation leaves of each output. Exercise happens at points and at steps, and a
        Greek whose bump moves the boundary feels where it falls, so its whole step counts. With
        choices on dates alone, many rows average that out, but a lone row swings."""
        valuation, trial = self._valuations[which], self._trial
        solved_apart = np.asarray(valuation.weights[:, trial.solved_apart(which)].any(axis=1))
        if not trial.exercises[which]:
            terms = [Term(residuals, {_FINENESS: sizes.ORDER})]
            if valuation.base.contract.program.has_choices and trial.variances.counts[0] == 1:
                terms.append(Term(errors.swings(levels) * solved_apart, {_FINENESS: 2}))
            return terms
        return [
            Term(errors.whole_steps(levels) * solved_apart, {_FINENESS: 1}),
            Term(residuals * ~solved_apart, {_FINENESS: sizes.ORDER}),
            Term(residuals * solved_apart, {_FINENESS: 2, _STEPS: sizes.ORDER}),
        ]

    def _of_drops(self, which: int, levels: Floats) -> list[Term]:
        """What dividends beside a level cost. A jump is spread over two cells to each side, and a
        wall cuts that short."""
        valuation, trial = self._valuations[which], self._trial
        if not valuation.base.market.dividends:
            return []
        missed, points = errors.swings(levels) * drops.slopes(valuation), trial.spots[which]
        if points.walls:
            missed += drops.hidden(valuation, trial.backward(which), points.cell_at_walls)
        return [Term(missed, {_FINENESS: 1})]

    def _surface(self, which: int, least_error: float) -> tuple[Floats, Floats]:
        """The surface's values, and its errors: each the largest among its neighbours, since the
        exercise boundary passes between them. Far from today's spot, where cells are wide, the
        whole step of the extrapolation is in doubt."""
        from scipy.ndimage import maximum_filter  # slow to import

        levels, least = self._trial.surface(which)
        values, residuals = errors.extrapolated(levels, self._order(which))
        residuals += abs(values - levels[-1])
        return np.maximum(values, least), maximum_filter(residuals, (1, 3, 3)) + least_error

    def sizes(self) -> Mapping[str, Size]:
        room = sizes.MOST_EXTRA_STEPS * self._sizes.variances / self._sizes.times
        listed = {_FINENESS: Size(2**0.125, 3.0)}
        # Short steps around each cash dividend damp the stiff modes, so more steps gain nothing.
        if room > 1.5 and not self._valuations[0].base.market.pays_cash:
            listed[_STEPS] = Size(most=room)
        if (room := _MOST_FOCUS / self._sizes.focus) > 1.5:
            listed[_FOCUS] = Size(2**0.5, min(room, 16))
        return listed

    def _grown_sizes(self, growth: Growth) -> Sizes:
        return self._sizes.grown(*(growth.get(name, 1.0) for name in (_FINENESS, _STEPS, _FOCUS)))

    def work(self, kept: Mapping[int, Valuation], growth: Growth) -> float:
        now, then, trial = self._sizes, self._grown_sizes(growth), self._trial
        factor = then.spots * then.spreading / (now.spots * now.spreading)
        rows = trial.variances.counts[-1]
        across = factor if rows > 1 else 1.0
        for which, valuation in kept.items():
            if which not in self._solve_counts:
                self._solve_counts[which] = solve_count(valuation)
            points, layers = trial.spots[which].axis.counts[-1], trial.backward(which).layers.size
            if not sizes.fits(factor * points, across * rows, layers):
                return math.inf
        return (
            sum(trial.work(which) * self._solve_counts[which] for which in kept)
            * factor
            * across
            * (then.steps / now.steps)
        )

    def grown(self, kept: Mapping[int, Valuation], growth: Growth) -> Self:
        finer, valuations = self._grown_sizes(growth), [*kept.values()]
        if finer.focus > 1:
            # On later dates a boundary outruns such small cells, and its lag would not show.
            valuations = [replace(valuation, boundary=None) for valuation in valuations]
        return type(self)(valuations, self._device, finer)


def _focused(terms: Iterable[Term]) -> Iterator[Term]:
    """The terms of a state beside a boundary. There the nearest cells set the errors of the Greeks,
    while the price's comes from everywhere."""
    for parts, orders in terms:
        of_price = parts * (np.arange(len(parts)) == 0)
        yield Term(of_price, orders)
        yield Term(parts - of_price, {**orders, _FOCUS: 1})
