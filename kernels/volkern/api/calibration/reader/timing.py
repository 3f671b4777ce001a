"""The valuation date of a chain, and the years to each expiry."""

from datetime import date, datetime, time, timedelta

import numpy as np

from volkern.api.calibration.reader import sources
from volkern.api.calibration.reader.choosing import listed
from volkern.api.calibration.reader.columns import naming
from volkern.api.calibration.reader.sheet import Sheet
from volkern.devices.device import Floats
from volkern_io.tables import cells
from volkern_schema.problems import refusal

_DAY = timedelta(days=1)
_SATURDAY, _SUNDAY = 5, 6
_OPENING = time(9)


def _day(moment: date | None) -> date | None:
    return moment.date() if isinstance(moment, datetime) else moment


def settle(sheet: Sheet) -> None:
    """Leaves the sheet with at most one source of expiry dates, and one of counts. What the user
    gives comes first."""
    times, given = ("years", "days", "expiry"), sheet.request.expiry
    if named := [meaning for meaning in times if sheet.is_named(meaning)]:
        for meaning in {"years", "days"} - set(named):
            sheet.sources.pop(meaning, None)
        if "expiry" not in named and (sheet.request.date or "date" in sheet):
            sheet.sources.pop("expiry", None)
    if "expiry" in sheet and not has_dates(sheet):
        dated = [s for s in sheet.sources["expiry"] if s.rank == sources.FROM_SYMBOLS]
        if has_counts(sheet) and not sheet.is_named("expiry"):
            sheet.sources["expiry"] = dated
    if "expiry" in sheet and (not sheet.sources["expiry"] or _gives_way(sheet)):
        del sheet.sources["expiry"]
    if given is not None and "expiry" not in sheet and not has_counts(sheet):
        column = [cells.spelt(_day(given) if isinstance(given, date) else given)] * len(sheet.lines)
        meaning = "expiry" if isinstance(given, date) else "years"
        sheet.sources[meaning] = [sources.Source(0, "`expiry`", column)]


def _gives_way(sheet: Sheet) -> bool:
    """Whether a lone date, in a title or a sheet's name, gives way to something surer. It may be
    the day of the quotes, or the first of their expiries."""
    if sheet["expiry"].rank < sources.FROM_TITLES or len(set(sheet.texts("expiry"))) > 1:
        return False
    counts = [sheet[m] for m in ("days", "years") if m in sheet]
    return sheet.request.expiry is not None or any(c.rank < sources.FROM_TITLES for c in counts)


def has_dates(sheet: Sheet) -> bool:
    return sources.holds(sheet.texts("expiry"), sources.is_stamp)


def has_counts(sheet: Sheet) -> bool:
    return "years" in sheet or "days" in sheet


def years(sheet: Sheet, *, coin: bool) -> tuple[date | None, Floats]:
    """The date, and the years to each row's expiry. It keeps the rows of one moment."""
    request = sheet.request
    dated = has_dates(sheet)
    if dated:
        sheet.require("expiry", lambda cell: cells.timestamp(cell, sheet.order), "a date")
    if isinstance(request.expiry, date):
        _keep_expiry(sheet, request.expiry if dated else None)
    # Listed options expired on Saturdays until 2015.
    weekend = dated and any(
        e.weekday() >= (_SATURDAY if e.year > 2015 else _SUNDAY) for e in set(_expiries(sheet))
    )
    weekend &= not (sheet.layout.is_matrix or (dated and sheet["expiry"].name == "`expiry`"))
    always = request.calendar == "always" or (not request.calendar and (coin or weekend))
    if always and not request.calendar:
        sheet.infer("calendar", "The market is taken never to close.")
    stamp = _moment(sheet, always)
    if not dated and not (has_counts(sheet) and not sheet.is_named("expiry")):
        counts: Floats | None = _lengths(sheet)
    elif has_counts(sheet):
        counts = sheet.numbers("years") if "years" in sheet else sheet.numbers("days") / 365
    else:
        counts = None
    expiries = _expiries(sheet) if dated else []
    today = _day(request.date) or (stamp and _trading_day(sheet, stamp, expiries, counts, always))
    if dated and not today:
        today = _implied_date(expiries, counts)
        sheet.infer("date", f"The date, {today}, is worked out from the expiries and their times.")
    elif dated and today:
        # Dates win over a vendor's own count of days, which is often stale. A count that is finer
        # than a day is kept, where the dates bear it out.
        days = np.array([(expiry.date() - today).days for expiry in expiries], float)
        if counts is None or not always or not (abs(365 * counts - days) < 1).all():
            counts = days / 365
            for meaning in filter(sheet.is_named, ("days", "years")):
                sheet.infer("columns", f"The expiry dates come before the {meaning} column.")
    assert counts is not None
    if isinstance(request.expiry, float | int):
        same = abs(counts - request.expiry) < 0.5 / 365
        if not same.any():
            raise refusal("expiry", "matches none in the file, which has its own. Leave it out.")
        sheet.keep(same, "other_expiry")
        counts = counts[same]
    return today, counts


def _expiries(sheet: Sheet) -> list[datetime]:
    return [stamp for c in sheet.texts("expiry") if (stamp := cells.timestamp(c, sheet.order))]


def _keep_expiry(sheet: Sheet, wanted: date | None) -> None:
    if wanted is None:
        raise refusal("expiry", "is a date, and the file has its own times. Leave it out.")
    days = [expiry.date() for expiry in _expiries(sheet)]
    if _day(wanted) not in days:
        known = listed(map(str, sorted(set(days))))
        raise refusal("expiry", f"is not in the file, which has {known}. Give one, or none.")
    sheet.keep([day == _day(wanted) for day in days], "other_expiry")


def _lengths(sheet: Sheet) -> Floats:
    """The years to each expiry, from an expiry column that holds tenors, days or years."""
    if sources.holds(sheet.texts("expiry"), cells.tenor):
        sheet.require("expiry", cells.tenor, "a tenor such as 3M")
        return np.array([cells.tenor(text) for text in sheet.texts("expiry")], float)
    sheet.require("expiry", sheet.number, "a date, a tenor or a number")
    values, name = sheet.numbers("expiry"), sheet["expiry"].name
    if (values % 1 == 0).all() and values.max() <= 30:
        way = f"Give {naming(days=name)} or {naming(years=name)}."
        if sheet.layout.is_matrix:
            way = "Write days or years in the corner, or tenors such as 3M."
        raise refusal("columns", f"are needed: {name} may be in days or years. {way}")
    unit = "days" if values.max() > 30 else "years"
    sheet.infer("expiry_unit", f"The expiries are taken to be in {unit}.")
    return values / (365 if unit == "days" else 1)


def _options(sheet: Sheet) -> list[tuple[str, ...]]:
    """What tells each row's option from the others."""
    when = next(meaning for meaning in ("expiry", "days", "years") if meaning in sheet)
    keys = [key for key in (when, "strike", "right", "root") if key in sheet]
    return list(zip(*map(sheet.texts, keys), strict=True))


def _moment(sheet: Sheet, always: bool) -> datetime | None:
    """The latest stamp of the quotes. In a history it keeps the day that was asked for, and each
    option's last quote of that day."""
    wanted = _day(sheet.request.date)
    if "date" not in sheet or (wanted and len(set(sheet.texts("date"))) == 1):
        return None

    def stamps() -> list[datetime | None]:
        return [cells.timestamp(cell, sheet.order) for cell in sheet.texts("date")]

    sheet.unreadable("date", lambda cell: cells.timestamp(cell, sheet.order), "a date")
    known = sorted(set(filter(None, stamps())))
    if len(known) < 2:
        return next(iter(known), None)
    days = sorted({stamp.date() for stamp in known})
    # In a market that never closes, quotes may span midnight.
    if (known[-1] - known[0]).days >= 1 or len(days) > (2 if always else 1):
        if not wanted:
            why = f"is needed: the file holds quotes from {days[0]} to {days[-1]}."
            raise refusal("date", f'{why} Give `date="{days[-1]}"`, or another of its days.')
        keys = [key for key in ("strike", "right") if key in sheet]
        options = _options(sheet) if has_dates(sheet) else zip(*map(sheet.texts, keys), strict=True)
        if len(set(options)) > 0.9 * len(sheet.lines):
            name = sheet["date"].name
            sheet.infer("date", f"{name} is taken as each option's last trade, and not used.")
            return None
        if wanted not in days:
            why = f"is not among the file's days: {listed(map(str, days))}. Give one of them."
            raise refusal("date", why)
        sheet.keep([stamp and stamp.date() == wanted for stamp in stamps()], "other_date")
    dated = [(o, stamp or known[0]) for o, stamp in zip(_options(sheet), stamps(), strict=True)]
    latest = dict(sorted(dated, key=lambda pair: pair[1]))
    if 0.9 * len(dated) > len(latest) and len(set(dated)) > len(latest):
        sheet.infer("date", "Options that are quoted at several times keep their last quote.")
        sheet.keep([stamp == latest[option] for option, stamp in dated], "earlier_quote")
    return known[-1]


def _trading_day(
    sheet: Sheet, stamp: datetime, expiries: list[datetime], counts: Floats | None, always: bool
) -> date:
    """The day of quotes that were saved at `stamp`, when the market may have been closed."""
    today = stamp.date()
    if sheet["date"].rank >= sources.FROM_TITLES:
        sheet.infer("date", f"The file's stamp, {today}, is read from the titles.")
    if always:
        return today
    if expiries and counts is not None and time() < stamp.time() < _OPENING:
        days = np.array([(expiry.date() - today).days for expiry in expiries])
        if np.mean(abs(365 * counts - days - 1) < 0.1) > 0.5:
            today -= _DAY
            why = f"The file was saved at {stamp:%H:%M}, and counts its days from {today}."
            sheet.infer("date", f"{why} Quotes are taken as of then.")
    if today.weekday() >= _SATURDAY:
        stamped, today = today, today - _DAY * (today.weekday() - 4)
        sheet.infer("date", f"The stamp, {stamped}, is a weekend. Quotes are taken as of {today}.")
    return today


def _implied_date(expiries: list[datetime], given: Floats | None) -> date:
    if given is not None and (abs(given) < 200).any():
        # An expiry with no time of day is taken at noon, so that rounding cannot change the date.
        starts = sorted(
            (datetime.combine(e, time(12)) if e.time() == time() else e) - 365 * float(t) * _DAY
            for e, t in zip(expiries, given, strict=True)
            if abs(t) < 200
        )
        if starts[-1] - starts[0] < 2 * _DAY:
            return starts[len(starts) // 2].date()
    why = "is not in the file, and its expiries are dates."
    raise refusal("date", f'{why} Give `date="YYYY-MM-DD"`.')
