"""An exercise rule from a regression of cash flows on the state (Longstaff and Schwartz, 2001)."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Floats, Launch, teams_for
from volkern.executors import watch
from volkern.paths.moments import moments_of
from volkern.paths.payoffs import reading
from volkern.paths.payoffs.plain import DISCOUNT, VALUE, WORTHLESS, forward
from volkern.paths.source import Source
from volkern.paths.tile import Plane
from volkern.payoff.code import Block, Code, Stage, link
from volkern.payoff.expressions import ONE, ZERO, Expr, exp, log, maximum, real, term
from volkern.regression import outlook, steps
from volkern.regression.bases import MOST_SCORE, Bases, Basis, Designer, Terms
from volkern.regression.chain import Agenda, Chain, State, before_dividend
from volkern.regression.fitting import Design, Fitting
from volkern.regression.frames import InTheMoney, frames
from volkern.regression.process import Process
from volkern.regression.running import Memory, Runner
from volkern.regression.symbols import (
    DATE,
    KEPT,
)
from volkern.regression.timetable import timetable_of

_PATHS_A_TERM = 4  # with fewer in the money, a date's rule is to hold
_SCATTERED = 4  # one path of the fit in this many starts away from today's spots
_SCATTER = 0.25  # by this share of a deviation, which is several bumps
_NO_TERMS = Terms((), (), 0)
_REWARD = real(("rule", "reward"))


def _along(chain: Chain, agenda: Agenda, starts: Sequence[Expr] = ()) -> tuple[State, Expr, Block]:
    """A date's state and reward on a tile of whole paths, and the assignments that carry to the
    next date what the tile cannot hold: the variables, and each spot as a share of the tile's.
    Cash dividends change that share, and so do `starts`, which multiply today's spots."""
    apart = (i for i, cash in enumerate(chain.pays_cash) if cash or starts)
    kept = {i: real(("chain", "kept", i)) for i in apart}
    if agenda.first:
        factors = starts or [ONE] * len(chain.pays_cash)
        spots = [factor * price for factor, price in zip(factors, chain.today.spots, strict=True)]
        state, reward = chain.arrive(agenda, chain.today._replace(spots=tuple(spots)))
        shares = {share: factors[i] for i, share in kept.items()}
    else:
        growths = [reading.read(Plane.GROWTH, i) for i in range(len(chain.pays_cash))]
        spots = [before_dividend(i, growth) for i, growth in enumerate(growths)]
        shares = {} if chain.martingale else {s: exp(KEPT * log(s)) for s in kept.values()}
        for i, share in kept.items():
            spots[i] = maximum(spots[i] * shares.get(share, share), WORTHLESS)
        variances = tuple(reading.read(Plane.VARIANCE, i) for i in range(chain.factors))
        spikes = (reading.read(Plane.SPIKE),) * chain.spikes
        moved = State(variances, tuple(spots), spikes, chain.variables)
        state, reward = chain.arrive(agenda, moved)
        paying = (i for i in agenda.dividends if chain.pays_cash[i])
        shares |= {kept[i]: state.spots[i] / (forward(i) * growths[i]) for i in paying}
    return state, reward, (*shares.items(), *zip(chain.variables, state.variables, strict=True))


class Sight(NamedTuple):
    """What a rule sees of a path, besides the spots, any spike and the program's variables."""

    variances: bool
    lags: int
    """The earlier dates whose spots it sees."""

    def rows(
        self, chain: Chain, agenda: Agenda, starts: Sequence[Expr] = ()
    ) -> tuple[list[Expr], Block]:
        """A date's reward and then its coordinates, on a tile of whole paths, and the assignments
        that carry the path on to the next date. Any `starts` multiply today's spots."""
        state, reward, carried = _along(chain, agenda, starts)
        rows = [reward, *outlook.coordinates(chain, agenda, state, variances=self.variances)]
        for asset, now in enumerate(map(log, state.spots)):
            past = [real(("rule", "lag", asset, lag)) for lag in range(self.lags)]
            before = [now] * self.lags if agenda.first else past
            rows += [term(("rule", "seen", lag)) * (x - now) for lag, x in enumerate(before)]
            carried += tuple(zip(past, [now, *before], strict=False))
        return rows, carried

    def width(self, chain: Chain) -> int:
        """How many rows a date has."""
        unseen = 0 if self.variances else chain.factors
        return 1 + len(chain.today.rows) - unseen + self.lags * len(chain.today.spots)

    def terms(self, process: Process) -> dict[Any, Floats]:
        """Whether each lag has a date to look back to. If not, its coordinate is zero."""
        dates = np.arange(len(process.dates))
        return {("rule", "seen", lag): np.where(dates > lag, 1.0, 0.0) for lag in range(self.lags)}


def _recorded(chain: Chain, agenda: Agenda, sight: Sight, weighted: bool) -> list[Block]:
    """A block that stores a date's rows, and on the last date any weight."""
    starts = [Memory.STATES.load(i) for i in range(len(chain.today.spots))]
    rows, carried = sight.rows(chain, agenda, starts)
    weight = Memory.CARRIED.store([reading.WEIGHT] if weighted and agenda.last else [])
    return [Memory.RESULTS.store(rows, len(rows) * DATE) + carried + weight]


def _undecided(chain: Chain, agenda: Agenda, sight: Sight, at_once: bool) -> list[Block]:
    """A block for a date with no regression. Today it may exercise at once, and at expiry it takes
    the reward if it has taken none."""
    (reward, *_), carried = sight.rows(chain, agenda)
    if agenda.first:
        return [((VALUE, reward if at_once else ZERO), *carried)]
    return [((VALUE, VALUE + DISCOUNT * reward * (VALUE <= 0)),) if agenda.last else carried]


def _decided(chain: Chain, agenda: Agenda, sight: Sight) -> list[Block]:
    """Blocks that take a date's reward where the rule says so, if none has been taken."""
    (reward, *coordinates), carried = sight.rows(chain, agenda)
    stops = (Memory.EXCESS.load(DATE) <= 0) & (VALUE <= 0)
    return [
        (*Memory.FEATURES.store(coordinates, 1), (_REWARD, DISCOUNT * reward), *carried),
        ((VALUE, VALUE + _REWARD * stops),),
    ]


def _starts(process: Process, columns: int) -> Floats:
    """What multiplies today's spots on each path of the fit, as [asset, column].

    If all paths began at one spot, a state that remembers it would be a function of the others, as
    a lagged spot or an average with today's fixing is. A bumped path would then lie where the rule
    was never fitted."""
    starts, marginals = np.ones((len(process.market.assets), columns)), process.model.marginals
    deviations = np.minimum([[asset.deviation(process.program.expiry)] for asset in marginals], 1)
    scattered = starts[:, ::_SCATTERED]
    scattered *= np.exp(
        _SCATTER * deviations * np.random.default_rng(0).normal(size=scattered.shape)
    )
    return starts


def _simulated(
    device: Device, process: Process, sight: Sight, source: Source
) -> tuple[Array, Array, int]:
    """The source's paths as [date, reward and then coordinates, column] numbers, their weights if
    they have any, and how many there are."""
    xp, timetable, dates = device.xp, timetable_of(process), range(len(process.dates))
    width, weighted = sight.width(timetable.chain), process.scheme.weighted
    code = link(timetable.stages(_recorded, dates, sight, weighted, terms=sight.terms(process)))
    run = replace(process.simulation(), planes=tuple(sorted(reading.planes_read(code))))
    assets = len(process.market.assets)
    spots = xp.empty((assets, source.columns), np.float32) if run.drivers.leverage else None
    tile, launches = source.launches(run, spots=spots)
    teams = teams_for(tile.paths)  # branching changes their number
    rows = xp.empty((len(dates), width, teams * TEAM), np.float32)
    weights = xp.empty(teams * TEAM) if weighted else None
    runner = Runner(device, reading.bound(code, run.slots), teams)
    starts = xp.asarray(_starts(process, teams * TEAM).astype(np.float32))
    if spots is not None:
        copier = steps.copier(device, assets, teams)
        launches.insert(0, copier.launch(states=starts, results=spots))
    stores = runner.launch(tile=tile, states=starts, results=rows, carried=weights)
    device.run(teams, *launches, stores)
    return rows, weights, tile.paths


@dataclass(frozen=True)
class Rule:
    sight: Sight
    width: int
    """The rows that it reads of a path: the reward's place, and then the coordinates."""
    bases: Bases
    coefficients: Floats
    """The [date, term] coefficients of what holding on is worth beyond the reward."""
    decided: frozenset[int]
    """The dates before the last on which it may exercise."""
    value: float
    """Its price on the paths that it was fitted to, which flatter it. NaN if the fit overflowed."""
    at_once: bool

    @classmethod
    def fit(
        cls, device: Device, process: Process, basis: Basis, fitting: Fitting, source: Source
    ) -> Self:
        """Fits it to the source's paths. The frames do not depend on the cash flows, so one wait
        gives the terms of every date, and the loop over the dates needs none."""
        xp, discounts = device.xp, process.discounts
        # A variance that is known tells nothing.
        sight = Sight(basis.variance and not process.model.drivers.known_variance, basis.lags)
        rows, weights, paths = _simulated(device, process, sight, source)
        chosen = InTheMoney.among(device, rows, weights, paths)
        placed = frames(device, rows, chosen)
        by_date = [_NO_TERMS] * len(placed)
        for k in process.periods[:-1]:
            terms = basis.terms(placed[k].scores(range(1, rows.shape[1]), MOST_SCORE))
            if placed[k].paths >= _PATHS_A_TERM * max(terms.size, 2):
                by_date[k] = terms
        decided = [k for k, terms in enumerate(by_date) if terms is not _NO_TERMS]
        most_terms = max(terms.size for terms in by_date)
        most_paths = max((placed[k].paths for k in decided), default=1)
        designer = Designer(device, by_date, most_paths)
        solve = fitting.solver(device, most_terms, most_paths)
        values = xp.empty((most_terms + 1, most_paths), np.float32)
        listed_weights = None if weights is None else xp.empty(most_paths)
        coefficients = xp.zeros((len(by_date), most_terms), np.float32)
        cash = discounts[-1] * rows[-1, 0]
        for k in reversed(decided):
            watch.check()
            design = Design(values, by_date[k].size, placed[k].paths, listed_weights)
            fields = {
                "basis": designer.fields(k, rows[k], values, design.paths),
                "listed": chosen.listed[k],
                "cash": cash,
                "weights": weights,
                "listed_weights": listed_weights,
                "coefficients": coefficients[k],
                "terms": design.terms,
                "discount": discounts[k],
            }
            device.run(teams_for(design.paths), Launch("rule_design", fields))
            solve(design, coefficients[k])
            device.run(teams_for(design.paths), Launch("rule_exercise", fields))
        from_today = xp.asarray(np.where(np.arange(paths) % _SCATTERED, 1.0, 0.0))
        weights = from_today if weights is None else from_today * weights[:paths]
        paid, weight = moments_of(device, xp.stack([cash[:paths] * weights, weights])).mean
        fitted, value = device.to_host(coefficients), float(paid / weight)
        today = timetable_of(process).reward_today
        finite = all(np.isfinite(array).all() for array in (fitted, [f.means for f in placed]))
        best = max(value, today) if finite else math.nan
        width, at_once = rows.shape[1], today > value
        return cls(sight, width, designer.bases, fitted, frozenset(decided), best, at_once)

    def stages(self, process: Process) -> list[Stage]:
        """Stages that leave in VALUE what following it pays on a path, in today's money."""
        stages = functools.partial(timetable_of(process).stages, terms=self.sight.terms(process))
        if self.at_once:
            return stages(_undecided, [0], self.sight, self.at_once)
        others = (k for k in range(len(process.dates)) if k not in self.decided)
        holding = stages(_undecided, others, self.sight, self.at_once)
        return holding + stages(_decided, sorted(self.decided), self.sight)

    def runner(self, device: Device, code: Code, teams: int) -> Runner:
        """The runner of code that holds its stages."""
        fields = {"bases": self.bases.on(device), "most_terms": self.coefficients.shape[1]}
        fields["coefficients"] = device.xp.asarray(self.coefficients)
        return Runner(device, code, teams, self.width, self.bases.rows, rule=fields)
