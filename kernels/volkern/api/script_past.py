"""Replays a script's past dates on the market's fixings."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from volkern.api.clock import Moment, Timeline
from volkern.messages import Notice
from volkern.payoff.contracts.script import Clause
from volkern.payoff.expressions import SIDES, VARIANCES, Expr, Op, nodes, number
from volkern.payoff.program import Rule
from volkern.payoff.script import host
from volkern.payoff.script.host import Turn
from volkern.payoff.script.lowering import UNSEEN
from volkern.payoff.script.simplify import Machine
from volkern_schema.problems import refusal

_FROM_FIXINGS = Notice(
    "extremes_from_fixings",
    "A past `highest` or `lowest` is that of market.fixings, which may miss moves between them.",
)
_UNREAD = Notice(
    "fixings_not_replayed",
    "The script has no past date, so `highest` and `lowest` start today and read no fixing. If the "
    "trade is live, give it an event on its first date.",
)


def field_of(event: int, name: str) -> str:
    return f"contract.events[{event}].{name}"


class Dated(NamedTuple):
    """A whole script, with each event's dates as the user knows them."""

    machine: Machine
    moments: list[tuple[Moment, ...]]
    starts: list[float]
    """Where each event's first period starts: with its rule, or else with the script."""


class Today(NamedTuple):
    """What the past leaves of a script."""

    machine: Machine
    places: list[int]
    """The place in the script of each event that is left."""
    owed: list[Clause]
    owed_size: float
    extremes: dict[tuple[int, Expr], float]
    """The extremes so far of the periods now running, by the event's place in `machine` and the
    leaf."""
    notices: list[Notice]


class Past:
    """What a script's leaves see on the fixings."""

    def __init__(self, dated: Dated, timeline: Timeline) -> None:
        self._moments, self._fixings = dated.moments, timeline.fixings
        self._starts = dated.starts
        self.has_read_extremes = False

    def so_far(self, event: int, date: int, leaf: Expr) -> float:
        """The extreme of the fixings in the period that ends on a date."""
        moments, side, asset = self._moments[event], SIDES[leaf.op], leaf.label
        start = moments[date - 1].years if date else self._starts[event]
        seen = self._fixings.between(start, moments[date].years) if start < 0 else []
        self.has_read_extremes |= start < 0
        return side * max([side * UNSEEN[side], *(side * spots[asset] for spots in seen)])

    def look(self, node: Expr, turn: Turn) -> float:
        moment, field = self._moments[turn.event][turn.date], field_of(turn.event, "at")
        if node.op in VARIANCES:
            raise refusal(
                field_of(turn.event, "do"),
                f"reads the variance on {moment}, and fixings hold only spots. Leave that date "
                "out, and put what it gave in `state`.",
            )
        spot: float = self._fixings.at(moment, field)[node.label]
        if node.op is Op.SPOT:
            return spot
        side = SIDES[node.op]
        return side * max(side * spot, side * self.so_far(turn.event, turn.date, node))


def check_defined(dated: Dated, taken: host.Taken, values: list[float]) -> None:
    """Refuses a turn that has given values that are no numbers."""
    _, place, date = taken.turn
    faults, when = dated.machine.events[place].effect.faults, dated.moments[place][date]
    for fault in (fault for fault in faults if taken.read.has_read(fault.operands)):
        if taken.read(fault.condition):
            raise refusal(field_of(place, "do"), f"{fault.place}: This is undefined on {when}.")
    if not all(map(math.isfinite, values)):
        raise refusal(field_of(place, "do"), f"overflows on {when}. Check its units.")


def replayed(dated: Dated, timeline: Timeline) -> Today:
    (events, start), past = dated.machine, Past(dated, timeline)
    state, owed, has_stopped = dict(start), defaultdict[float, float](float), False
    turns = [turn for turn in host.turns(events) if turn.time < 0]
    with np.errstate(all="ignore"):
        for taken in host.run(events, turns, state, past.look):
            event, has_stopped = events[taken.turn.event], bool(taken.stopped)
            if (paid := event.paid[taken.turn.date]) >= 0:
                owed[paid] += float(taken.pays(event.effect))
            check_defined(
                dated, taken, [owed.get(paid, 0), *(state[v] for v in event.effect.updates)]
            )
    places = [i for i, event in enumerate(events) if event.times[-1] >= 0 and not has_stopped]
    left, extremes = [], {}
    for i, place in enumerate(places):
        dates = [date for date, time in enumerate(events[place].times) if time >= 0]
        left.append(events[place].on(dates))
        for leaf in (n for n in nodes(*events[place].effect.expressions()) if n.op in SIDES):
            extremes[i, leaf] = past.so_far(place, dates[0], leaf)
    notices = [_FROM_FIXINGS] if past.has_read_extremes else []
    if extremes and min(dated.starts) >= 0 and timeline.fixings.between(-math.inf, 0):
        notices.append(_UNREAD)
    due = {paid: amount for paid, amount in owed.items() if amount}
    return Today(
        Machine(tuple(left), {variable: float(value) for variable, value in state.items()}),
        places,
        [Clause((0.0,), Rule(number(amount)), paid=(paid,)) for paid, amount in due.items()],
        sum(map(abs, due.values())),
        extremes,
        notices,
    )
