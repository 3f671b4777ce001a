"""Runs a script on one path that the user gives, to show what each of its dates does."""

from datetime import date
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.api import scripts
from volkern.api.clock import Timeline
from volkern.api.script_past import Dated, Past, check_defined, field_of
from volkern.devices.device import Floats
from volkern.methods.valuation import Scenario
from volkern.paths.payoffs.variances import on_mean_path
from volkern.payoff.expressions import SIDES, VARIANCES, Expr, Op
from volkern.payoff.script import host
from volkern.payoff.script.host import Turn
from volkern_schema.problems import refusal

MAX_STEPS = 5000


class _Path:
    """The fixings in the past, and from today's spot on, straight lines between the points.
    The variance keeps to the model's mean."""

    def __init__(
        self, points: list[schema.Fixing], dated: Dated, timeline: Timeline, scenario: Scenario
    ):
        market, self._drivers = scenario.market, scenario.model.drivers
        self._dated, self._past = dated, Past(dated, timeline)
        times, rows = [0.0], [list(market.spots)]
        for i, point in enumerate(points):
            times.append(timeline.snapped(timeline.clock.years(point.time, f"dry_run[{i}].time")))
            if times[-1] <= times[-2]:
                before = f"dry_run[{i - 1}].time" if i else "today, which has market.spot"
                raise refusal(f"dry_run[{i}].time", f"should come after {before}.")
            rows.append(point.spot if isinstance(point.spot, list) else [point.spot])
            if len(rows[-1]) != len(market.spots):
                raise refusal(f"dry_run[{i}].spot", "should have one spot for each asset.")
        self._times, self._spots = np.array(times), np.transpose(rows)

    def _at(self, times: Any, asset: int) -> Floats:
        return np.asarray(np.interp(times, self._times, self._spots[asset]))

    def look(self, node: Expr, turn: Turn) -> float:
        if turn.time < 0:
            return self._past.look(node, turn)
        if node.op in VARIANCES and self._drivers.leverage:
            field = field_of(turn.event, "do")
            raise refusal(
                "dry_run", f"has no variance under local_vol or slv, and {field} reads it."
            )
        if node.op in VARIANCES:
            return on_mean_path(self._drivers, node, turn.time)
        if node.op is Op.SPOT:
            return float(self._at(turn.time, node.label))
        side, dates = (SIDES[node.op], self._dated.machine.events[turn.event].times)
        start = max(dates[turn.date - 1], 0) if turn.date else 0.0
        seen = self._at(self._times.clip(start, turn.time), node.label).tolist()
        seen += [float(self._at(turn.time, node.label))]
        seen += [] if start else [self._past.so_far(turn.event, turn.date, node)]
        return side * float(max(side * spot for spot in seen))


def steps(
    request: schema.PriceRequest, timeline: Timeline, scenario: Scenario
) -> list[schema.Step]:
    given = request.contract
    if not isinstance(given, schema.Script):
        raise refusal("dry_run", "is for a script. Leave it out, or write one.")
    dated = scripts.read(given, timeline, len(scenario.market.assets))
    (events, start), path = dated.machine, _Path(request.dry_run or [], dated, timeline, scenario)
    if len(turns := host.turns(events)) > MAX_STEPS:
        raise refusal("dry_run", f"shows at most {MAX_STEPS} dates, and there are {len(turns)}.")
    state, shown = dict(start), []
    with np.errstate(all="ignore"):
        for taken in host.run(events, turns, state, path.look):
            (time, place, number), event = taken.turn, events[taken.turn.event]
            pays, choices = float(taken.pays(event.effect)), taken.offers(event.effect)
            check_defined(dated, taken, [pays, *choices, *state.values()])
            rows: dict[str, list[float]] = {name: [] for name in given.state}
            for variable, value in state.items():
                rows[variable.label[0]].append(float(value))
            when = dated.moments[place][number].when
            step = schema.Step(
                time=time,
                date=when.isoformat() if isinstance(when, date) else None,
                event=place,
                pays=given.quantity * pays + 0.0,
                paid=event.paid[number],
                offers=[given.quantity * amount for amount in choices],
                stops=bool(taken.stopped),
                state={n: r if isinstance(given.state[n], list) else r[0] for n, r in rows.items()},
            )
            shown.append(step)
    return shown
