"""Where a script's choices are taken, along the first spot.

On each date its variables are those of a path that has stayed at today's spots and variances, with
no choice taken. An edge could be anywhere that the gain from stopping is within doubt of zero.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from volkern.devices.device import TEAM, Device, Floats, teams_for
from volkern.messages import Notice
from volkern.payoff.code import Block, link
from volkern.payoff.expressions import ONE, maximum, minimum, number, real, select, term
from volkern.payoff.program import Program
from volkern.payoff.rights import rights
from volkern.regression import passing, ridges, steps, turns
from volkern.regression.audits import Audit, Claim
from volkern.regression.boundaries import fits_doubts, runs
from volkern.regression.chain import Agenda, Chain, is_option
from volkern.regression.process import FixedState, Process
from volkern.regression.running import Memory
from volkern.regression.slices import Boundary
from volkern.regression.term_values import still_terms
from volkern.regression.timetable import Timetable, timetable_of
from volkern.regression.value import ValueFunction

AUDITED = np.array([-24, 0, 24])
"""The places at which the fits are audited, in cells of the scan from an edge."""
_SCAN = 2 * TEAM
_CLOSED = 1e30  # what stopping loses where no choice is open, within the range of a float32
_GAIN, _HELD, _STATE = range(3)  # a date's first rows
_FIRST_ROW, _HOLD = term(("regions", "first row")), real(("regions", "hold"))


def suits(program: Program) -> bool:
    """Whether a program's boundary is found here, since it is no option with a strike."""
    return program.has_choices and not (is_option(program) and rights(program).strike > 0)


def scan(process: Process) -> Floats:
    """The spots at which edges are looked for: as far as paths go from today's."""
    width = min(3 * process.model.marginals[0].deviation(process.program.expiry), 2) + 0.02
    return np.asarray(process.market.spots[0] * np.exp(np.linspace(-width, width, _SCAN)))


def _blocks(chain: Chain, agenda: Agenda) -> list[Block]:
    """Blocks that store a date's gain, value of holding on and state along the stored spots and
    variances. They then take the path that stays at today's spots through that date."""
    stayed = chain.under_way
    blocks = [tuple(zip(stayed, chain.today.variables, strict=True))] if agenda.first else []
    agenda = agenda._replace(dividends=())
    scanned = chain.state(Memory.STATES.load)._replace(variables=chain.still.variables)
    arrival = chain.arrival(agenda, scanned, stepped=False)
    if any(turn.chooser for turn in arrival.turns):
        best, reached = number(-_CLOSED), ONE
        for turn, gain in zip(arrival.turns, turns.gains(arrival.turns, _HOLD), strict=True):
            if turn.chooser:
                best = select(reached & chain.worth_weighing(turn.offer), maximum(best, gain), best)
            reached &= ~turn.stops
        rows = minimum(best, _CLOSED), _HOLD, *chain.stored(arrival.state)
        blocks += arrival.blocks(*ridges.shown(chain, agenda, arrival.state))
        blocks += (
            ((_HOLD, ridges.holding(Memory.HOLD, agenda)),),
            Memory.RESULTS.store(rows, _FIRST_ROW),
        )
    arrival = chain.arrival(agenda, chain.still, stepped=False)
    return blocks + arrival.blocks(*zip(stayed, arrival.state.variables, strict=True))


def _read(
    device: Device,
    timetable: Timetable,
    fits: Sequence[ValueFunction],
    dates: list[int],
    rows: list[Any],
) -> Floats:
    """What the blocks store from these first rows, as [row, date, fit, variance, spot]."""
    xp, chain, shape = device.xp, timetable.chain, np.broadcast_shapes(*map(np.shape, rows))
    states = np.array([np.broadcast_to(row, shape).ravel() for row in rows], np.float32)
    size, columns = _STATE + chain.stored_rows, states.shape[1]
    places = np.full(len(timetable.agendas), len(dates))  # other dates share one spare place
    places[dates] = range(len(dates))
    process = timetable.process
    terms = {_FIRST_ROW.label: size * places, **still_terms(process, process.dates)}
    span = range(dates[-1] + 1)
    stages = timetable.stages(_blocks, span, terms=terms)
    code = link(passing.before(timetable, span, stages, still=True))
    tables = xp.empty((len(fits), len(dates) + 1, size, columns), np.float32)
    for fit, table in zip(fits, tables, strict=True):
        runner = steps.runner(device, chain, code, columns, hold=fit.on(device))
        device.run(teams_for(columns), runner.launch(states=xp.asarray(states), results=table))
    read = device.to_host(tables)[:, :-1].astype(float)
    return read.reshape(*read.shape[:-1], *shape).swapaxes(0, 2)


def _nearest_edge(gains: Floats) -> int:
    """The place after the edge that is nearest the middle of the scan. With none, it is where
    stopping comes closest to being a toss-up."""
    edges = np.flatnonzero(np.diff(gains > 0)) + 1
    return int(edges[abs(edges - _SCAN / 2).argmin()] if edges.size else abs(gains).argmin())


def _cell(gains: Floats, doubts: Floats, spots: Floats) -> tuple[float, float, list[Any]]:
    """The edge that is nearest today's spot, its error, and the intervals. The error is infinite
    where the doubt leaves the scan, or leaves room for a region that the fits do not show."""
    cuts = np.array([0, *np.sqrt(spots[1:] * spots[:-1]), math.inf])
    is_unsure, stops = abs(gains) < doubts, gains > 0
    intervals = [(float(cuts[a]), float(cuts[b]) if b < _SCAN else None) for a, b in runs(stops)]
    if stops.all() or not stops.any():
        return math.nan, math.inf if is_unsure.any() else math.nan, intervals
    edge = _nearest_edge(gains)
    ends = [end for run in runs(is_unsure) if run[0] <= edge <= run[1] for end in run]
    reach = max((abs(cuts[end] - cuts[edge]) if end else math.inf for end in ends), default=0)
    return cuts[edge], reach + spots[edge] - spots[edge - 1], intervals


def boundary(
    device: Device,
    process: Process,
    fits: Sequence[ValueFunction],
    times: Sequence[float],
    variances: Sequence[float],
    at: FixedState,
    bias: float,
    audit: Audit,
) -> tuple[Boundary, list[Notice]]:
    """The boundary of the mean of independent fits. Their doubt is their spread and `bias`, or what
    an audit beside the edge shows."""
    timetable, spots, last = timetable_of(process), scan(process), process.periods[-1]
    dates = sorted(set(map(timetable.date, times)))
    given = [np.array(variances)[:, None], *at.variances, spots, *at.spots]
    read = _read(device, timetable, fits, dates, given + [at.spike] * timetable.chain.spikes)
    gains, helds = read[_GAIN].mean(axis=1), read[_HELD].mean(axis=1)
    doubts = np.where(np.equal(dates, last)[:, None, None], 0, fits_doubts(read[_HELD], bias))
    places = (np.apply_along_axis(_nearest_edge, -1, gains)[..., None] + AUDITED).clip(0, _SCAN - 1)
    audited = functools.partial(np.take_along_axis, axis=-1)
    claims = [
        Claim(k, list(audited(read[_STATE:, i, 0], places[None, i])), audited(helds[i], places[i]))
        for i, k in enumerate(dates)
        if k < last
    ]
    for i, misses in enumerate(audit(claims) if claims else ()):
        for j, picked in enumerate(places[i]):
            sides = np.maximum(misses[j, :-1], misses[j, 1:])
            doubts[i, j] = np.maximum(doubts[i, j], np.where(np.arange(_SCAN) < picked[1], *sides))
    asked = (dates.index(timetable.date(time)) for time in times)
    cells = [[_cell(*pair, spots) for pair in zip(gains[i], doubts[i], strict=True)] for i in asked]
    edges, errors = (np.array([[c[i] for c in row] for row in cells], float) for i in range(2))
    message = (
        "In places, stopping and holding on are too close to tell over a wide range of spots. "
        "There the regions are only the likeliest, and an edge has a null error."
    )
    notices = [Notice("boundary_in_doubt", message)] if np.isinf(errors).any() else []
    return Boundary(edges, errors, [[c[2] for c in row] for row in cells]), notices
