"""From a request's script to the engine's contract."""

import keyword
import math
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import volkern_schema as schema
from volkern.api import script_past
from volkern.api.clock import Moment, Timeline
from volkern.api.script_past import Dated, field_of
from volkern.market.curve import SAME_TIME
from volkern.market.market import Market
from volkern.messages import Notice
from volkern.methods.monte_carlo import outsized
from volkern.methods.monte_carlo.estimand import has_variance
from volkern.methods.valuation import Scenario
from volkern.payoff.contracts.script import Script
from volkern.payoff.expressions import OBSERVED, ONE, ZERO, Op, nodes, number, real, term
from volkern.payoff.script import trials
from volkern.payoff.script.compiler import compiled
from volkern.payoff.script.effect import Effect
from volkern.payoff.script.evaluator import RESERVED, Value
from volkern.payoff.script.host import Listed
from volkern.payoff.script.lowering import Lowered, lowered
from volkern.payoff.script.simplify import Machine
from volkern.payoff.script.syntax import ScriptError
from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal
from volkern_schema.scripts import MAX_TEXT

MAX_OPERATIONS, MAX_DATES, MAX_WORK = 4000, 30_000, 1_000_000
"""The most operations and dates in a script, and the most operations times their dates."""
_WILD = 5  # times the usual vol
_FAR_LARGER = 10  # times a script's scale


def _check_name(name: str, field: str, taken: Mapping[str, str]) -> None:
    if not (name.isascii() and name.isidentifier()) or keyword.iskeyword(name):
        raise refusal(field, "should be a name of letters, digits and _, and no keyword.")
    if name in RESERVED:
        raise refusal(field, "is a name of the language. Choose another.")
    if name in taken:
        raise refusal(field, f"is also in contract.{taken[name]}. Give each name once.")


def _numbers(given: schema.Script, assets: int) -> dict[str, dict[str, tuple[float, ...]]]:
    """The terms and the state, each name with one number or one for each asset."""
    parts: dict[str, dict[str, tuple[float, ...]]] = {"terms": {}, "state": {}}
    for part, numbers in parts.items():
        for name, value in getattr(given, part).items():
            field = f"contract.{part}.{printable(name)}"
            _check_name(name, field, dict.fromkeys(parts["terms"], "terms"))
            if isinstance(value, list) and len(value) != assets:
                raise refusal(field, f"should be one number, or one for each of {assets} assets.")
            numbers[name] = tuple(value) if isinstance(value, list) else (value,)
    return parts


def _moments(given: schema.Script, place: int, timeline: Timeline) -> tuple[Moment, ...]:
    at, field = given.events[place].at, field_of(place, "at")
    last = timeline.clock.moment(given.expiry, "contract.expiry")
    if isinstance(at, str):
        return (last if last.years < 0 else Moment(timeline.expiry, given.expiry),)
    if last.years < 0 and isinstance(at, int):
        raise refusal(field, "counts periods from today, and expiry has passed. Give its dates.")
    moments = timeline.whole_schedule(at, field)
    if last.years < min(moments[-1].years - SAME_TIME, 0):
        raise refusal(field, f"{moments[-1]} is after expiry ({last}).")
    timeline.known += (moment.years for moment in moments if moment.years > 0)
    return moments


def _paid(
    event: schema.ScriptEvent, place: int, moments: tuple[Moment, ...], timeline: Timeline
) -> tuple[float, ...]:
    if event.paid is None:
        return tuple(moment.years for moment in moments)
    field, paid = field_of(place, "paid"), []
    if len(listed := timeline.listed(event.paid, field)) != len(moments):
        raise refusal(field, f"has {len(listed)} times for {len(moments)} dates. Give one each.")
    for i, (when, moment) in enumerate(zip(listed, moments, strict=True)):
        years = timeline.clock.moment(when, f"{field}[{i}]").years
        if years < moment.years - SAME_TIME:
            raise refusal(f"{field}[{i}]", f"{when} is before its date, {moment}.")
        paid.append(max(years, moment.years))
    return tuple(paid)


def _effect(
    event: schema.ScriptEvent,
    place: int,
    terms: Mapping[str, Value],
    state: Mapping[str, Value],
    assets: int,
    steps: int,
) -> Effect:
    text = event.do if isinstance(event.do, str) else "\n".join(event.do)
    if len(text) > MAX_TEXT:
        raise refusal(field_of(place, "do"), f"should be at most {MAX_TEXT} characters long.")
    try:
        return compiled(
            text, {**terms, **{n: (term(n),) for n in event.each}}, state, assets, steps
        )
    except ScriptError as fault:
        hint = f" {suggestion(*fault.unknown)}" if fault.unknown else ""
        raise refusal(field_of(place, "do"), f"{fault.place}: {fault.reason}{hint}") from None


def _starts(
    given: schema.Script, dates: list[tuple[Moment, ...]], timeline: Timeline
) -> list[float]:
    of_rules = {
        place: timeline.clock.moment(event.at.start, field_of(place, "at.start")).years
        for place, event in enumerate(given.events)
        if isinstance(event.at, schema.ScheduleRule)
    }
    first = min(*of_rules.values(), *(moments[0].years for moments in dates), 0.0)
    return [of_rules.get(place, first) for place in range(len(dates))]


def read(given: schema.Script, timeline: Timeline, assets: int) -> Dated:
    """The whole script, with its past dates, and its state before the first."""
    numbers = _numbers(given, assets)
    terms = {name: tuple(map(number, row)) for name, row in numbers["terms"].items()}
    state = {n: tuple(real((n, i)) for i in range(len(row))) for n, row in numbers["state"].items()}
    taken = {name: part for part, named in numbers.items() for name in named}
    events, dates, operations, work = list[Listed](), list[tuple[Moment, ...]](), 0, 0
    for place, event in enumerate(given.events):
        moments = _moments(given, place, timeline)
        if sum(map(len, dates), len(moments)) > MAX_DATES:
            raise refusal(field_of(place, "at"), f"takes the script past {MAX_DATES} dates in all.")
        for name, row in event.each.items():
            field = field_of(place, f"each.{printable(name)}")
            _check_name(name, field, taken)
            if len(row) != len(moments):
                raise refusal(
                    field, f"has {len(row)} numbers for {len(moments)} dates. Give one each."
                )
        steps = events[-1].effect.steps if events else 0
        effect = _effect(event, place, terms, state, assets, steps)
        size = sum(1 for _ in nodes(*effect.expressions()))
        operations, work = operations + size, work + size * len(moments)
        if operations > MAX_OPERATIONS or work > MAX_WORK:
            raise refusal(
                field_of(place, "do"),
                f"takes the script past {MAX_OPERATIONS} operations, or past {MAX_WORK} operations "
                "times dates. Shorten it, or give fewer dates.",
            )
        times, paid = tuple(m.years for m in moments), _paid(event, place, moments, timeline)
        events.append(Listed(effect, times, paid, {n: tuple(r) for n, r in event.each.items()}))
        dates.append(moments)
    start = {
        variable: value
        for name, row in numbers["state"].items()
        for variable, value in zip(state[name], row, strict=True)
    }
    return Dated(Machine(tuple(events), start), dates, _starts(given, dates, timeline))


def _unused(given: schema.Script, events: tuple[Listed, ...]) -> Iterator[Notice]:
    """A name that nothing reads is often one that is misspelt elsewhere."""
    read = {name for event in events for name in event.effect.read}
    unused = [
        f"contract.{p}.{n}" for p in ("terms", "state") for n in getattr(given, p) if n not in read
    ]
    for place, (event, (effect, *_)) in enumerate(zip(given.events, events, strict=True)):
        unused += [field_of(place, f"each.{n}") for n in event.each if n not in effect.read]
        unused += [
            f"{printable(name)} ({field_of(place, 'do')}, {where})"
            for name, where in effect.unread.items()
        ]
    if unused:
        yield Notice("unused_name", f"Nothing reads {', '.join(unused[:10])}. Is it misspelt?")
    if not any(name in read for name in ("pay", "holder_may_stop", "issuer_may_stop")):
        yield Notice("nothing_paid", "The script never pays. Use pay(x).")


def _reordered(dated: Dated) -> Iterator[Notice]:
    """Warns where a day count gives two days one time, and the later one is listed first."""
    latest: dict[float, Moment] = {}
    for moment in (moment for moments in dated.moments for moment in moments):
        before = latest.setdefault(moment.years, moment)
        if isinstance(moment.when, date) and (before.rank[1] - moment.rank[1]).days >= 1:
            message = f"The day count gives {moment} and {before} one time. Events run as listed."
            yield Notice("dates_merged", message)
            return
        latest[moment.years] = max(before, moment, key=lambda listed: listed.rank)


def _check_forecasts(event: Listed, place: int, model: Any) -> None:
    """Refuses an expected variance that has no formula."""
    parts = getattr(model, "assets", [model])
    for node in nodes(*event.effect.expressions()):
        is_forecast = node.op is Op.VARIANCE and node.args[0] != ZERO
        if is_forecast and isinstance(parts[node.label], schema.LocalVol | schema.Slv):
            raise refusal(
                field_of(place, "do"),
                f"{event.effect.read['expected_variance']}: expected_variance has no formula under "
                "local_vol or slv. Use variance or integrated_variance, or another model.",
            )


def _is_option(lowering: Lowered, machine: Machine, market: Market, expiry: float) -> bool:
    """Whether it only lets the holder take one function of the spots, as a Bermudan option does.
    That one may also exercise just before a dividend, so none may fall on its dates."""
    if len(lowering.clauses) != 1 or lowering.risks or len(machine.events) != 1:
        return False
    [clause], [(_, _, choice), *_] = lowering.clauses, machine.events[0].effect.segments
    event, dates = clause.event(), clause.times or ()
    ops = {node.op for node in nodes(*clause.rule.choices)}
    return (
        bool(choice and choice.side > 0 and choice.is_open == ONE)
        and not (event.each or event.paid or lowering.machine.start)
        and ops & {*OBSERVED, Op.AT_LEAST} == {Op.SPOT}
        and dates[-1] == expiry
        and not any(dividend.time in dates for dividend in market.dividends)
    )


def _size(lowering: Lowered, spots: tuple[float, ...]) -> float:
    """What usual paths pay, or if they pay nothing, wild ones, or failing that any."""
    return (
        trials.size(lowering.machine, spots, 1)
        or trials.size(lowering.machine, spots, _WILD)
        or (lowering.most if math.isfinite(lowering.most) else 0.0)
    )


def script(given: schema.Script, timeline: Timeline, market: Market, model: Any) -> Script:
    for name, unset in (("payment", None), ("exercise", "european")):
        if getattr(given, name) != unset:
            instead = "`paid` in its events" if name == "payment" else "holder_may_stop"
            raise refusal(f"contract.{name}", f"is not for a script. Use {instead}.")
    dated = read(given, timeline, len(market.assets))
    today = script_past.replayed(dated, timeline)
    machine, spots = today.machine, market.spots
    if timeline.clock.signed(given.expiry, "contract.expiry") < 0 and not today.owed:
        raise refusal("contract.expiry", f"{given.expiry} is in the past. It has expired.")
    expiry = timeline.expiry if machine.events else 0.0
    for place, event in zip(today.places, machine.events, strict=True):
        _check_forecasts(event, place, model)
    lowering = lowered(
        machine, today.places, today.owed, today.extremes, spot_can_vanish=market.pays_cash
    )
    is_option = _is_option(lowering, machine, market, expiry)
    size = given.scale or _size(lowering, spots) + today.owed_size or max(spots)
    timeline.notices += [*_unused(given, dated.machine.events), *_reordered(dated), *today.notices]
    return Script(
        expiry,
        lowering.clauses,
        tuple(lowering.machine.start.items()),
        lowering.form._replace(free_choices=False) if is_option else lowering.form,
        size,
        spots,
        trials.edges_today(lowering.machine, spots),
        lowering.growth,
        tuple(f"{field_of(place, 'do')}, {where}" for place, where in lowering.risks),
    )


def undefined(contract: Script) -> schema.RequestError:
    """The refusal of a script that has given no number."""
    if not contract.risks:
        return refusal("contract.events", "overflow on some paths. Check their units, or cap them.")
    field, _, where = contract.risks[0].partition(", ")
    others = "".join(f", or at {risk}" for risk in contract.risks[1:5])
    return refusal(
        field,
        f"{where}{others}: On some paths this overflows, divides by 0, or leaves the range of "
        "log, sqrt or **. Guard it with `if`, min() or max().",
    )


def doubts(scenario: Scenario) -> Iterator[Notice]:
    """Warns where a script's paths may have no finite variance, or may miss a large payment."""
    model, _, contract, _ = scenario
    if not isinstance(contract, Script):
        return
    high, low = contract.powers
    if not all(has_variance(model, power, contract.expiry) for power in (high, -low)):
        yield Notice(
            "unbounded_variance",
            "What the script pays cannot be shown to have a finite variance under this model, and "
            "without one the error may not hold. Cap it with min() and max().",
        )
    if (rare := outsized.size(scenario)) > _FAR_LARGER * contract.size:
        yield Notice(
            "rare_payment",
            f"The script can pay about {rare:.2g}, far more than its scale of {contract.size:.3g}, "
            "and few paths or none may draw that. It can widen the error. Price that payment as a "
            "script of its own, which may have a grid.",
        )
