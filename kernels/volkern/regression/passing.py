"""Events that a regression passes on its way from date to date, as it does daily fixings.

They only update variables, so they need no fitted value. Each path takes them in from its tile.
"""

import functools
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from volkern.paths.payoffs import variances
from volkern.paths.payoffs.plain import WORTHLESS
from volkern.paths.payoffs.reading import ROW, read
from volkern.paths.tile import Plane
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import Expr, maximum, term
from volkern.regression.chain import Chain, State
from volkern.regression.running import Memory
from volkern.regression.term_values import still_terms
from volkern.regression.timetable import Timetable

_OWN_PLACE = 0.5  # a date's own stages come this far after its number, and those on its way before


def _carry(asset: int) -> Expr:
    """What the rate less the yield multiply the spot by, from the period's start."""
    return term(("passing", "carry", asset))


def _on_tile(chain: Chain) -> State:
    start = chain.state(Memory.STATES.load)
    spots = tuple(
        maximum(_carry(i) * price * read(Plane.GROWTH, i), WORTHLESS)
        for i, price in enumerate(start.spots)
    )
    moving = tuple(read(Plane.VARIANCE, i) for i in range(chain.factors))
    return State(moving, spots, (), chain.accruing(chain.under_way, ROW))


@functools.lru_cache(maxsize=256)
def _block(chain: Chain, event: int, *, still: bool) -> Block:
    state = chain.still if still else _on_tile(chain)
    homes = dict(zip(chain.variables, chain.under_way, strict=True))
    return tuple((homes[v], chain.seen(value, state)) for v, value in chain.rules[event].updates)


def _stage(timetable: Timetable, place: int, dates: list[int], *, still: bool) -> Stage | None:
    process, event = timetable.process, timetable.process.program.events[place]
    times, passed = np.array(event.times), np.array(process.passed)
    periods = np.searchsorted(process.dates, times)
    if not (is_passed := np.isin(times, passed) & np.isin(periods, dates)).any():
        return None
    times, periods = times[is_passed], periods[is_passed]
    starts = np.take(process.dates, periods - 1)
    rows = passed.searchsorted(times) - passed.searchsorted(starts)
    terms: dict[Hashable, Any] = {**timetable.lasting_terms, ROW.label: rows}
    terms |= {
        ("event", place, name): np.asarray(row)[is_passed] for name, row in event.each.items()
    }
    for i, asset in enumerate(process.market.assets):
        carries = [asset.carry(t) - asset.carry(s) for s, t in zip(starts, times, strict=True)]
        terms[_carry(i).label] = np.exp(carries)
    if process.program.reads_variance:
        terms |= variances.terms(process.model.drivers, process.market, tuple(times.tolist()))
    if still:
        terms |= still_terms(process, times)
    positions = periods + _OWN_PLACE * (rows + 1) / (len(passed) + 1)
    return Stage(_block(timetable.chain, place, still=still), positions, terms)


def before(
    timetable: Timetable, dates: Iterable[int], stages: list[Stage], *, still: bool = False
) -> list[Stage]:
    """The stages of some dates, after those that take `Chain.under_way` through each one's period
    from the stored state. If `still`, they go on from what it holds, at today's spots."""
    chain, later = timetable.chain, [k for k in dates if k]
    if not (chain.passing and later):
        return stages
    stored = zip(chain.under_way, chain.loaded(Memory.STATES.load).variables, strict=True)
    listed = [] if still else [Stage(tuple(stored), later)]
    listed += filter(None, (_stage(timetable, e, later, still=still) for e in chain.passing))
    return listed + [s._replace(positions=np.add(s.positions, _OWN_PLACE)) for s in stages]
