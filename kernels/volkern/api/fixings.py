"""The spots of the past, on which a live trade is replayed."""

import bisect
import itertools
from datetime import date
from typing import NamedTuple

import volkern_schema as schema
from volkern.api.clock import Clock, Moment, instant
from volkern.market.curve import SAME_TIME
from volkern.messages import Notice
from volkern_schema.problems import refusal

Spots = tuple[float, ...]


class Fixing(NamedTuple):
    moment: Moment
    spots: Spots
    """The spot of each asset."""


class Fixings:
    """A market's fixings, in order of time."""

    def __init__(self, given: schema.Market, clock: Clock) -> None:
        self._today = _listed(given.spot)
        rows = [_fixing(row, i, clock, len(self._today)) for i, row in enumerate(given.fixings)]
        order = sorted(range(len(rows)), key=lambda i: rows[i].moment.rank)
        for before, after in itertools.pairwise(order):
            if _same(rows[before].moment, rows[after].moment):
                raise refusal(
                    f"market.fixings[{max(before, after)}].time",
                    f"is that of market.fixings[{min(before, after)}]. Give each time once.",
                )
        self.rows = [rows[i] for i in order]
        self._years = [row.moment.years for row in self.rows]

    def at(self, moment: Moment, field: str) -> Spots:
        """The spots at a past moment, which `field` reads."""
        if spots := self.find(moment, field):
            return spots
        raise refusal(
            "market.fixings",
            f'has no spot for {moment}, a past date of {field}. Add it as {{"time", "spot"}}.',
        )

    def find(self, moment: Moment, field: str) -> Spots | None:
        near = self._within(moment.years, moment.years)
        matches = [row.spots for row in near if _same(row.moment, moment)]
        if len(matches) > 1:
            raise refusal(field, f"{moment} is the time of several fixings. Give it as a date.")
        return matches[0] if matches else None

    def between(self, start: float, end: float) -> list[Spots]:
        """The past spots from one time in years to another, both included."""
        return [row.spots for row in self._within(start, end) if row.moment.years < 0]

    def notices(self) -> list[Notice]:
        if all(row.moment.years or row.spots == self._today for row in self.rows):
            return []
        message = "Today's dates read market.spot, so today's entry in market.fixings is not used."
        return [Notice("fixing_today_unused", message)]

    def _within(self, start: float, end: float) -> list[Fixing]:
        first = bisect.bisect_left(self._years, start - SAME_TIME)
        return self.rows[first : bisect.bisect_right(self._years, end + SAME_TIME)]


def _listed(spots: float | list[float]) -> Spots:
    return tuple(spots) if isinstance(spots, list) else (spots,)


def _same(one: Moment, other: Moment) -> bool:
    """Dates are told apart even where a day count gives them one time."""
    if isinstance(one.when, date) and isinstance(other.when, date):
        return instant(one.when) == instant(other.when)
    return abs(one.years - other.years) <= SAME_TIME


def _fixing(given: schema.Fixing, place: int, clock: Clock, assets: int) -> Fixing:
    field = f"market.fixings[{place}]"
    spots = _listed(given.spot)
    if len(spots) != assets:
        wanted = f"a list of {assets} spots, one for each asset" if assets > 1 else "one number"
        raise refusal(f"{field}.spot", f"should be {wanted}, as market.spot is.")
    moment = clock.moment(given.time, f"{field}.time")
    if moment.years > 0:
        raise refusal(
            f"{field}.time",
            f"{moment} is not in the past. A past time is an earlier date or a negative number.",
        )
    return Fixing(moment, spots)
