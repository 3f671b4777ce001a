"""The spots of the past, on which a live trade is replayed."""

import bisect
import itertools
from datetime import date
from typing import NamedTuple

import volkern_schema as schema
from volkern.api.clock import RESOLUTION, Clock, Moment, instant
from volkern_schema.problems import refusal

Spots = tuple[float, ...]


class Fixing(NamedTuple):
    moment: Moment
    spots: Spots
    """One for each asset."""


class Fixings:
    """A market's fixings, in order of time."""

    def __init__(self, given: schema.Market, clock: Clock) -> None:
        assets = len(given.spot) if isinstance(given.spot, list) else 1
        rows = [_fixing(row, i, clock, assets) for i, row in enumerate(given.fixings)]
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
        near = self._within(moment.years, moment.years)
        matches = [row.spots for row in near if _same(row.moment, moment)]
        if len(matches) > 1:
            raise refusal(field, f"{moment} is the time of several fixings. Give it as a date.")
        if not matches:
            raise refusal(
                "market.fixings",
                f'has no spot for {moment}, a past date of {field}. Add it as {{"time", "spot"}}.',
            )
        return matches[0]

    def between(self, start: float, end: float) -> list[Spots]:
        """The spots from one time in years to another, both included."""
        return [row.spots for row in self._within(start, end)]

    def _within(self, start: float, end: float) -> list[Fixing]:
        first = bisect.bisect_left(self._years, start - RESOLUTION)
        return self.rows[first : bisect.bisect_right(self._years, end + RESOLUTION)]


def _same(one: Moment, other: Moment) -> bool:
    """Dates are told apart even where a day count gives them one time."""
    if isinstance(one.when, date) and isinstance(other.when, date):
        return instant(one.when) == instant(other.when)
    return abs(one.years - other.years) <= RESOLUTION


def _fixing(given: schema.Fixing, place: int, clock: Clock, assets: int) -> Fixing:
    field = f"market.fixings[{place}]"
    spots = tuple(given.spot) if isinstance(given.spot, list) else (given.spot,)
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
