"""What the past dates of a built-in contract leave, once they are replayed on the fixings."""

import itertools
from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import volkern_schema as schema
from volkern.api.clock import GivenSchedule, Moment, Timeline, distinct
from volkern.messages import Notice
from volkern_schema.problems import refusal


def split(
    given: GivenSchedule, field: str, timeline: Timeline
) -> tuple[list[Moment], tuple[float, ...]]:
    """A schedule's past dates, and the times of the rest. Two of those may be one time."""
    moments = timeline.whole_schedule(given, field)
    past = [moment for moment in moments if moment.years < 0]
    return past, tuple(moment.years for moment in moments[len(past) :])


def exercise_times(given: str | GivenSchedule, timeline: Timeline) -> tuple[float, ...] | None:
    """The times of exercise to come, or None for an American. A past date is taken as not used."""
    if isinstance(given, str):
        return None if given == "american" else ()
    _, times = split(given, "contract.exercise", timeline)
    timeline.check_ends_at_expiry(times, "contract.exercise")
    return distinct(times)


def spots(past: Sequence[Moment], field: str, timeline: Timeline) -> list[float]:
    return [timeline.fixings.at(moment, field)[0] for moment in past]


def only_replayed(past: Sequence[Moment], field: str, **summaries: object) -> None:
    """Refuses the fields that sum up the past beside a schedule that holds it."""
    for name in (name for name, value in summaries.items() if past and value):
        raise refusal(
            f"contract.{name}",
            f"cannot go with past dates in {field}, which are replayed on market.fixings. "
            "Leave out one or the other.",
        )


def note_unread(field: str, counts: Callable[[float], bool], summary: str, on: Timeline) -> None:
    """Warns of a fixing that continuous monitoring would count, had it a first date."""
    past = (row for row in on.fixings.rows if row.moment.years < 0)
    if first := next((row for row in past if counts(row.spots[0])), None):
        message = (
            f"{field} is continuous from today, so the fixing of {first.spots[0]:.10g} at "
            f"{first.moment} is not counted. If the trade was live then, set contract.{summary}."
        )
        on.notices.append(Notice("fixings_not_replayed", message))


class Monitoring(NamedTuple):
    """The watch for a hit, as it stands today."""

    times: tuple[float, ...] | None
    """The times left, which are none after a hit. None stands for every moment."""
    hit: bool = False
    is_whole: bool = False
    """Whether all its dates are known, as they are from a rule or a list that has past ones."""


def watch(
    given: str | GivenSchedule,
    field: str,
    is_hit: Callable[[float], bool],
    timeline: Timeline,
    *,
    already_hit: bool,
) -> Monitoring:
    """What a level's monitoring has seen before today. Only fixings up to a hit are needed."""
    if isinstance(given, str):
        if not already_hit:
            note_unread(field, is_hit, "already_hit", timeline)
        return Monitoring(() if already_hit else None, already_hit)
    past, times = split(given, field, timeline)
    if already_hit:
        known = [timeline.fixings.find(moment, field) for moment in past]
        if past and times[:1] != (0,) and all(seen and not is_hit(seen[0]) for seen in known):
            raise refusal(
                "contract.already_hit",
                f"is true, but market.fixings show no hit on the past dates of {field}.",
            )
    hit = already_hit or any(is_hit(timeline.fixings.at(moment, field)[0]) for moment in past)
    is_whole = bool(past) or isinstance(given, schema.ScheduleRule)
    return Monitoring(() if hit else distinct(times), hit, is_whole)


def hit_today(watched: Monitoring, level: str, timeline: Timeline) -> Monitoring:
    """The watch, given that today's spot is at or beyond the level. That is a hit, unless the
    watch has all its dates and today is not among them."""
    if watched.hit or (watched.is_whole and 0 not in (watched.times or ())):
        return watched
    message = (
        f"The spot is at or beyond contract.{level}, so the contract is priced as hit. "
        "Set contract.already_hit to say so. If it is not hit, give its monitoring as a rule."
    )
    timeline.notices.append(Notice("barrier_already_breached", message))
    return Monitoring((), hit=True)


class Returns(NamedTuple):
    """Returns from date to date, as they stand today."""

    start: float
    """When the first period starts, in years."""
    past: list[float]
    """The gross returns of the periods that have ended."""
    last_fixing: float | None
    """The spot from which the next return counts, if it is known."""
    ends: tuple[float, ...]
    start_date: date | None = None


def returns(
    given: GivenSchedule,
    field: str,
    last_fixing: float | None,
    timeline: Timeline,
    **summaries: object,
) -> Returns:
    """The periods that end on a schedule's dates. The first starts at a rule's start, or at the
    first date of a list that begins today or earlier, and otherwise today."""
    past, ends = split(given, field, timeline)
    only_replayed(past, field, last_fixing=last_fixing, **summaries)
    is_dated = isinstance(given, list) and isinstance(given[0], date)
    if is_dated and not (past or ends[0] or last_fixing or any(summaries.values())) and ends[1:]:
        return Returns(0.0, [], None, ends[1:])  # today is its start, as it will be tomorrow
    if isinstance(given, schema.ScheduleRule):
        start = timeline.clock.moment(given.start, f"{field}.start")
        if start.years > (past[0].years if past else ends[0]):
            raise refusal(f"{field}.start", "comes after the first date, once that is rolled.")
    elif past:
        start = past.pop(0)
        message = (
            f"The first period starts at {start}, the first date of {field}. "
            "If it started earlier, list that date too."
        )
        timeline.notices.append(Notice("first_date_is_start", message))
    else:
        return Returns(0.0, [], last_fixing, ends)
    day = start.when if isinstance(start.when, date) else None
    if start.years >= 0:
        given_past = [*summaries.items(), ("last_fixing", last_fixing)]
        for name in (name for name, value in given_past if value and start.years):
            raise refusal(f"contract.{name}", f"has no place before {field}.start. Leave it out.")
        return Returns(timeline.snapped(start.years), [], last_fixing, ends, day)
    if last_fixing:
        if timeline.fixings.find(start, field) not in (None, (last_fixing,)):
            raise refusal("contract.last_fixing", f"is not the spot of market.fixings at {start}.")
        return Returns(start.years, [], last_fixing, ends, day)
    fixed = spots([start, *past], field, timeline)
    gross = [after / before for before, after in itertools.pairwise(fixed)]
    return Returns(start.years, gross, fixed[-1], ends, day)
