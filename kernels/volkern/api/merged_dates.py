"""Two days that a 30/360 count gives one time, where their order matters."""

from collections.abc import Iterator
from datetime import date

import volkern_schema as schema
from volkern.api.clock import Clock, Moment, Timeline, instant
from volkern.messages import Notice
from volkern_schema.problems import refusal


def _is_later_day(when: float | date, than: float | date | None) -> bool:
    if not (isinstance(when, date) and isinstance(than, date)):
        return False
    return (instant(when) - instant(than)).days >= 1


def _dividends(given: schema.Market, clock: Clock, asset: int | None) -> Iterator[Moment]:
    for dividend in given.dividends:
        if asset in (None, dividend.asset or 0):
            yield Moment(clock.signed(dividend.time, "market.dividends"), dividend.time)


def pays_just_after_expiry(given: schema.Market, asset: int, timeline: Timeline) -> bool:
    """Whether an asset's dividends that have the time of expiry all come on a later day."""
    if not given.day_count.startswith("30"):
        return False
    same = [
        paid for paid in _dividends(given, timeline.clock, asset) if paid.years == timeline.expiry
    ]
    return bool(same) and all(_is_later_day(paid.when, timeline.given_expiry) for paid in same)


def refuse_merged_expiry(
    given: schema.Market, clock: Clock, when: float | date, field: str
) -> None:
    """Refuses a row of a chain whose expiry has the time of today, or of a later day's dividend.
    Rows hold only years, so they could not keep the days apart."""
    if not given.day_count.startswith("30"):
        return
    years = clock.signed(when, field)
    merged = [
        f"the dividend of {paid}"
        for paid in _dividends(given, clock, None)
        if paid.years == years and _is_later_day(paid.when, when)
    ]
    if not years and _is_later_day(when, given.valuation_date):
        merged.append("today")
    if merged:
        raise refusal(
            field,
            f"has the same time as {merged[0]} under {given.day_count}. Use ACT/365F, or send "
            "this row as a price request.",
        )


def notices(given: schema.Market, timeline: Timeline) -> list[Notice]:
    """A warning where a contract's date counts as today, or as after the next day's dividend."""
    if not given.day_count.startswith("30"):
        return []
    paid = {ex_date.years: ex_date for ex_date in _dividends(given, timeline.clock, None)}
    for moment in (*timeline.moments, Moment(timeline.expiry, timeline.given_expiry or 0.0)):
        dividend = paid.get(moment.years) if 0 < moment.years < timeline.expiry else None
        if not moment.years and _is_later_day(moment.when, given.valuation_date):
            effect = "today, and reads today's spot"
        elif dividend and _is_later_day(dividend.when, moment.when):
            effect = f"coming after the dividend of {dividend}"
        else:
            continue
        message = f"Under {given.day_count}, {moment} counts as {effect}. ACT/365F would part them."
        return [Notice("dates_merged", message)]
    return []
