"""The dates of a schedule's rule, and the days on which a market is open."""

import calendar
import functools
import itertools
from collections.abc import Callable, Iterator
from datetime import date, datetime, timedelta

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
    start, end = _day(rule.start), _day(rule.end)
    if isinstance(rule.end, datetime) and rule.end != _at_time_of(rule.start, end):
        raise refusal(f"{field}.end", "should be a date, or have the time of day of start.")
    unrolled = list(itertools.islice(_steps(start, end, rule.every, is_open), MAX_TIMES + 1))
    if not unrolled:
        raise refusal(field, f"has no dates: {rule.every} after start is already past end.")
    if len(unrolled) > MAX_TIMES:
        raise refusal(field, f"has more than {MAX_TIMES} dates.")
    rolled = sorted({_rolled(day, rule.roll, is_open, field) for day in unrolled})
    return [_at_time_of(rule.start, day) for day in rolled]


def _day(when: date) -> date:
    return when.date() if isinstance(when, datetime) else when


def _at_time_of(start: date, day: date) -> date:
    return datetime.combine(day, start.timetz()) if isinstance(start, datetime) else day


def _steps(start: date, end: date, every: str, is_open: IsOpen) -> Iterator[date]:
    """The days start + k every, for k = 1, 2, ..., up to and including the end."""
    size, unit = int(every[:-1]), every[-1]
    if unit in _MONTHS:
        step, span = size * _MONTHS[unit], 12 * (end.year - start.year) + end.month - start.month
        days = (_months_after(start, months) for months in range(step, span + 1, step))
        return (day for day in days if day <= end)
    days = (start + place * _DAY for place in range(1, (end - start).days + 1))
    if unit in _DAYS:
        return itertools.islice(days, size * _DAYS[unit] - 1, None, size * _DAYS[unit])
    return itertools.islice(filter(is_open, days), size - 1, None, size)


def _months_after(start: date, months: int) -> date:
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    return date(year, month + 1, min(start.day, calendar.monthrange(year, month + 1)[1]))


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
