"""Dates to year fractions, and the checks on times and schedules."""

import bisect
import calendar
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import TYPE_CHECKING, NamedTuple

from volkern.api.calendars import changes_offset, rule_dates
from volkern.market.curve import SAME_TIME
from volkern.messages import Notice
from volkern_schema import ScheduleRule
from volkern_schema.problems import refusal

if TYPE_CHECKING:
    from volkern.api.fixings import Fixings

GivenSchedule = int | Sequence[float | date] | ScheduleRule

MAX_YEARS = 100
LEAST_EXPIRY = 1e-15  # years. Less is what rounding leaves of a difference of two equal times
_GIVE_A_TIME = 'A bare date means 00:00 UTC. Give the time of expiry, as in "2027-01-15T21:00Z".'


def _days(start: datetime, end: datetime) -> float:
    return (end - start) / timedelta(days=1)


def _actual_actual(start: datetime, end: datetime) -> float:
    def into_year(instant: datetime) -> float:
        days_in_year = 366 if calendar.isleap(instant.year) else 365
        return _days(datetime(instant.year, 1, 1), instant) / days_in_year

    return end.year - start.year + into_year(end) - into_year(start)


def _thirty_360(start: datetime, end: datetime, *, european: bool) -> float:
    first = min(start.day, 30)
    last = min(end.day, 30) if european or first == 30 else end.day
    clock_change = _days(start, datetime.combine(start, end.time()))
    days = 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first
    return (days + clock_change) / 360


DAY_COUNTS: dict[str, Callable[[datetime, datetime], float]] = {
    "ACT/365F": lambda start, end: _days(start, end) / 365,
    "ACT/360": lambda start, end: _days(start, end) / 360,
    "ACT/ACT": _actual_actual,
    "30/360": lambda start, end: _thirty_360(start, end, european=False),
    "30E/360": lambda start, end: _thirty_360(start, end, european=True),
}


def instant(when: date, field: str = "") -> datetime:
    """A date or time as an instant in UTC. A date is its midnight, and a time with no zone is taken
    to be in UTC."""
    if not 1800 <= when.year <= 2400:
        raise refusal(field, f"should lie in the years 1800 to 2400, not in {when.year}.")
    if not isinstance(when, datetime):
        return datetime.combine(when, time())
    return when.astimezone(UTC).replace(tzinfo=None) if when.tzinfo else when


class Moment(NamedTuple):
    """A time, past or future."""

    years: float
    """The years from today: negative in the past, and 0.0 today."""
    when: float | date
    """The date or the number by which the user knows it."""

    def __str__(self) -> str:
        return self.when.isoformat() if isinstance(self.when, date) else f"{self.when:.10g}"

    @property
    def rank(self) -> tuple[float, datetime]:
        """A key that also sorts the dates to which a day count gives one time."""
        return self.years, instant(self.when) if isinstance(self.when, date) else datetime.min


@dataclass(frozen=True)
class Clock:
    today: date | None
    day_count: str

    def signed(self, when: float | date, field: str) -> float:
        """The years from today to `when`, which are negative if it is in the past."""
        if not isinstance(when, date):
            return when
        if self.today is None:
            raise refusal("market.valuation_date", f"is required, because {field} is a date.")
        start, end = instant(self.today, "market.valuation_date"), instant(when, field)
        count = DAY_COUNTS[self.day_count]
        # A 30/360 count can be 0 between two days, and the earlier must still be in the past.
        return max(count(start, end), 0) if end >= start else -max(count(end, start), LEAST_EXPIRY)

    def years(
        self, when: float | date, field: str, if_past: str = "", resolution: float = SAME_TIME
    ) -> float:
        """The years from today to `when`, which must not be in the past. `if_past` tells the user
        what to do if it is. A time within `resolution` of today is today."""
        years = self.signed(when, field)
        if years < 0:
            raise refusal(field, f"{when} is in the past. {if_past}".strip())
        if years > MAX_YEARS:
            raise refusal(field, f"should be at most {MAX_YEARS} years away, not {years:.6g}.")
        return years if years > resolution else 0.0

    def moment(self, when: float | date, field: str) -> Moment:
        """A time that may be in the past."""
        years = self.signed(when, field)
        if years >= 0:
            return Moment(self.years(when, field), when)
        if years < -MAX_YEARS:
            raise refusal(field, f"should be at most {MAX_YEARS} years ago, not {-years:.6g}.")
        return Moment(years if isinstance(when, date) or years < -SAME_TIME else 0.0, when)

    def lacks_time_of_day(self, when: float | date) -> bool:
        """Whether `when` is a date with no time of day, though today has one. NumPy and pandas
        hold such a date as a midnight with no zone."""
        if not (isinstance(when, date) and isinstance(self.today, datetime)):
            return False
        is_bare = not isinstance(when, datetime) or when.timetz() == time()
        return is_bare and instant(self.today).time() != time()

    def expiry(self, when: float | date, field: str, resolution: float = SAME_TIME) -> float:
        """The years to an expiry, which must not be in the past."""
        why = _GIVE_A_TIME if self.lacks_time_of_day(when) else "It has expired."
        return self.years(when, field, why, resolution)

    def expiry_notices(self, expiries: Iterable[float | date]) -> list[Notice]:
        """A warning where the hours of today count, but not those of an expiry's own day."""
        if not (isinstance(self.today, datetime) and any(map(self.lacks_time_of_day, expiries))):
            return []
        message = f"market.valuation_date has a time of day, and an expiry has none. {_GIVE_A_TIME}"
        return [Notice("expiry_at_midnight", message)]

    def dates(self, rule: ScheduleRule, field: str) -> list[date]:
        for name, when in (("start", rule.start), ("end", rule.end)):
            self.moment(when, f"{field}.{name}")  # which bounds the days to go through
        return rule_dates(rule, field)

    def rising(
        self, times: Sequence[float | date], field: str, if_past: str, suffix: str = ""
    ) -> tuple[float, ...]:
        years = [self.years(t, f"{field}[{i}]{suffix}", if_past) for i, t in enumerate(times)]
        for i in range(1, len(years)):
            if years[i] <= years[i - 1] + SAME_TIME:
                raise refusal(
                    f"{field}[{i}]{suffix}",
                    f"{times[i]} does not come after {times[i - 1]}. "
                    "Sort the times, and give each once.",
                )
        return tuple(years)


def distinct(times: Iterable[float]) -> tuple[float, ...]:
    """Rising times, with each once."""
    return tuple(dict.fromkeys(times))


def _follows(moment: Moment, before: Moment) -> bool:
    if isinstance(moment.when, date) and isinstance(before.when, date):
        days = _days(instant(before.when), instant(moment.when))
        if days >= 1 and moment.years == before.years:  # as on the 30th and 31st under 30/360
            return True
    return moment.years > before.years + SAME_TIME or before.years < 0 <= moment.years


@dataclass
class Timeline:
    """The times of one contract. Those that differ only by rounding are made one, so that the
    order of events at a time never hangs on a last digit."""

    clock: Clock
    expiry: float
    known: list[float]
    fixings: "Fixings"
    given_expiry: float | date | None = None
    rule_dates: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    """The dates that each rule has given, by its field."""
    notices: list[Notice] = dataclasses.field(default_factory=list)
    """Warnings of how the contract and its past were read."""
    moments: list[Moment] = dataclasses.field(default_factory=list)
    """The times that the contract lists, besides its expiry."""
    _rising: list[float] = dataclasses.field(default_factory=list)

    def snapped(self, years: float) -> float:
        if len(self._rising) != len(self.known):
            self._rising = sorted(self.known)
        place = bisect.bisect_left(self._rising, years - SAME_TIME)
        return next((t for t in self._rising[place : place + 1] if t <= years + SAME_TIME), years)

    def moment(self, when: float | date, field: str) -> Moment:
        """A time up to expiry, which may be in the past."""
        moment = self.clock.moment(when, field)
        self.moments.append(moment)
        return moment if moment.years < 0 else Moment(self._until_expiry(moment.years, field), when)

    def listed(
        self, given: Sequence[float | date] | ScheduleRule, field: str
    ) -> Sequence[float | date]:
        """A list of times as it is, or the dates of a rule, which the answer then shows."""
        if not isinstance(given, ScheduleRule):
            return given
        dates = self.clock.dates(given, field)
        self.rule_dates[field] = [day.isoformat() for day in dates]
        if changes_offset(given):
            message = (
                f"{field} starts and ends at different offsets from UTC, and the dates between "
                'keep that of its start. For their local time, give its zone, as "Europe/London".'
            )
            self.notices.append(Notice("zone_not_given", message))
        return dates

    def whole_schedule(self, given: GivenSchedule, field: str) -> tuple[Moment, ...]:
        """A schedule with its past dates. Two dates may have one time, under some day counts."""
        if isinstance(given, int):
            if self.expiry < 2 * given * SAME_TIME and given > 1:
                raise refusal(
                    field, f"{given} times do not fit between today and expiry. Give their dates."
                )
            times = (self.snapped(self.expiry * i / given) for i in range(1, given + 1))
            return tuple(Moment(years, years) for years in times)
        if not (listed := self.listed(given, field)):
            raise refusal(field, "is empty. Give at least one time.")
        if isinstance(given, ScheduleRule) and self._is_after_expiry(listed[-1], field):
            raise refusal(
                field,
                f"ends on {self.rule_dates[field][-1]} once rolled, which is after expiry. "
                "Change its end or its roll, or the expiry.",
            )
        moments: list[Moment] = []
        for i, when in enumerate(listed):
            moment = self.moment(when, f"{field}[{i}]")
            if moments and not _follows(moment, moments[-1]):
                raise refusal(
                    f"{field}[{i}]",
                    f"{when} does not come after {moments[-1].when}. "
                    "Sort the times, and give each once.",
                )
            moments.append(moment)
        return tuple(moments)

    def schedule(self, given: GivenSchedule, field: str, if_past: str) -> tuple[float, ...]:
        """The times of a schedule that may have no past dates."""
        moments = self.whole_schedule(given, field)
        if moments[0].years < 0:
            raise refusal(f"{field}[0]", f"{moments[0]} is in the past. {if_past}".strip())
        return tuple(moment.years for moment in moments)

    def check_ends_at_expiry(self, times: Sequence[float], field: str) -> None:
        if not times or times[-1] != self.expiry:
            last = f"at {times[-1]:.10g}" if times else "in the past"
            last = f"on {self.rule_dates[field][-1]}" if field in self.rule_dates else last
            raise refusal(field, f"should end at expiry ({self.expiry:.10g}), not {last}.")

    def _is_after_expiry(self, when: float | date, field: str) -> bool:
        if isinstance(when, date) and isinstance(self.given_expiry, date):
            return instant(when, field) > instant(self.given_expiry)
        return self.clock.signed(when, field) > self.expiry + SAME_TIME

    def _until_expiry(self, years: float, field: str) -> float:
        years = self.snapped(years)
        if years > self.expiry:
            raise refusal(field, f"at {years:.10g} years is after expiry ({self.expiry:.10g}).")
        return years
