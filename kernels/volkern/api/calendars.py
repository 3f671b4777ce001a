"""The dates of a schedule's rule, and the days on which a market is open."""

import calendar
import functools
import itertools
import zoneinfo
from collections.abc import Callable, Iterator
from datetime import date, datetime, timedelta

from dateutil.relativedelta import relativedelta

import volkern_schema as schema
from volkern_schema.base import MAX_TIMES
from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal

IsOpen = Callable[[date], bool]

_DAY = timedelta(days=1)
_LONGEST_ROLL = 31  # days. It bounds the work that a list of holidays can cause
_DAYS, _MONTHS = {"D": 1, "W": 7}, {"M": 1, "Y": 12}


def rule_dates(rule: schema.ScheduleRule, field: str) -> list[date]:
    """A rule's dates once rolled, each at the time of day of its start."""
    is_open = _calendar(rule.calendar, f"{field}.calendar")
    first, last = (_local(rule, name, field) for name in ("start", "end"))
    start, end = _day(first), _day(last)
    if isinstance(last, datetime) and last != _at_time_of(first, end) and not changes_offset(rule):
        there = f", but in its zone it is {last.isoformat()}" if rule.zone else ""
        raise refusal(f"{field}.end", f"should be a date, or have the time of day of start{there}.")
    unrolled = list(itertools.islice(_steps(start, end, rule.every, is_open), MAX_TIMES + 1))
    if not unrolled:
        raise refusal(field, f"has no dates: {rule.every} after start is already past end.")
    if len(unrolled) > MAX_TIMES:
        raise refusal(field, f"has more than {MAX_TIMES} dates.")
    rolled = sorted({_rolled(day, rule.roll, is_open, field) for day in unrolled})
    return [
        _at_time_of(last if day >= end and changes_offset(rule) else first, day) for day in rolled
    ]


def changes_offset(rule: schema.ScheduleRule) -> bool:
    """Whether a rule with no zone starts and ends at one local time, across daylight saving."""
    start, end = rule.start, rule.end
    if rule.zone or not (isinstance(start, datetime) and isinstance(end, datetime)):
        return False
    offsets = {start.utcoffset(), end.utcoffset()}
    return start.time() == end.time() and len(offsets - {None}) == 2


def _local(rule: schema.ScheduleRule, name: str, field: str) -> date:
    """A rule's start or end, on the clocks of its zone."""
    when: date = getattr(rule, name)
    if rule.zone is None:
        return when
    if rule.zone not in _zones():
        hint = 'Give a name such as "America/New_York" or "Europe/London".'
        raise refusal(f"{field}.zone", f'"{printable(rule.zone)}" is not a known zone. {hint}')
    if isinstance(when, datetime) and when.tzinfo:
        return when.astimezone(zoneinfo.ZoneInfo(rule.zone))
    if isinstance(when, datetime) or name == "start":
        raise refusal(
            f"{field}.{name}",
            'should have a time and an offset beside a zone, as in "2027-01-15T16:00:00-05:00".',
        )
    return when


@functools.cache
def _zones() -> set[str]:
    return zoneinfo.available_timezones() - {"localtime"}  # which differs from server to server


def _day(when: date) -> date:
    return when.date() if isinstance(when, datetime) else when


def _at_time_of(start: date, day: date) -> date:
    return datetime.combine(day, start.timetz()) if isinstance(start, datetime) else day


def _steps(start: date, end: date, every: str, is_open: IsOpen) -> Iterator[date]:
    """The days start + k every, for k = 1, 2, ..., up to and including the end."""
    size, unit = int(every[:-1]), every[-1]
    if unit in _MONTHS:
        step, span = size * _MONTHS[unit], 12 * (end.year - start.year) + end.month - start.month
        days = (start + relativedelta(months=months) for months in range(step, span + 1, step))
        return (day for day in days if day <= end)
    days = (start + place * _DAY for place in range(1, (end - start).days + 1))
    if unit in _DAYS:
        return itertools.islice(days, size * _DAYS[unit] - 1, None, size * _DAYS[unit])
    return itertools.islice(filter(is_open, days), size - 1, None, size)


def _rolled(day: date, roll: str, is_open: IsOpen, field: str) -> date:
    if roll == "none":
        return day
    step = -_DAY if roll == "preceding" else _DAY
    nearby = (day + place * step for place in range(_LONGEST_ROLL + 1))
    if not (rolled := next(filter(is_open, nearby), None)):
        raise refusal(f"{field}.calendar", f"has no open day within {_LONGEST_ROLL} days of {day}.")
    if roll == "modified_following" and rolled.month != day.month:
        return _rolled(day, "preceding", is_open, field)
    return rolled


def _calendar(given: str | list[date] | None, field: str) -> IsOpen:
    if not isinstance(given, str):
        closed = set(map(_day, given or ()))
        return functools.cache(lambda day: day.weekday() < calendar.SATURDAY and day not in closed)
    market = given.upper()
    if market not in _markets():
        hint = suggestion(given, [name.lower() for name in _markets()])
        raise refusal(field, f'"{printable(given)}" is not a known market. {hint}')

    def is_open(day: date) -> bool:
        if (closed := _closed_days(market, day.year)) is None:
            raise refusal(field, f"has no holidays of {market} for {day.year}. Give a list.")
        return day not in closed

    return is_open


@functools.cache
def _markets() -> list[str]:
    import holidays  # slow to import, and rarely needed

    return sorted(holidays.list_supported_financial())


@functools.lru_cache(maxsize=1024)
def _closed_days(market: str, year: int) -> frozenset[date] | None:
    """A market's weekends and holidays in a year, or None where they are not known."""
    import holidays

    known = holidays.financial_holidays(market, years=year)
    if not known.start_year <= year <= known.end_year:
        return None
    days = (date(year, 1, 1) + place * _DAY for place in range(365 + calendar.isleap(year)))
    return frozenset(known).union(filter(known.is_weekend, days))
