"""The valuation date of a chain, and the years to each expiry."""

from datetime import date, datetime, time, timedelta

import numpy as np

from volkern.calibration.chain import Chain
from volkern.devices.device import Floats
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.problems import refusal

_DAY = timedelta(days=1)
_SATURDAY, _SUNDAY = 5, 6


def years(
    request: CalibrateRequest,
    chain: Chain,
    stamps: list[datetime],
    expiries: list[datetime] | None,
    given: Floats | None,
    *,
    coin: bool,
) -> Floats:
    """The years to each quote's expiry. It also sets the chain's date. Dates win over a vendor's
    own count of days, which is often stale. A count that is finer than a day is kept, where the
    dates bear it out."""
    # Listed options expired on Saturdays until 2015.
    weekend = any(
        e.weekday() >= (_SATURDAY if e.year > 2015 else _SUNDAY) for e in set(expiries or ())
    )
    always = request.calendar == "always" or (not request.calendar and (coin or weekend))
    if always and not request.calendar:
        chain.infer("calendar", "The market is taken never to close.")
    today: date | None = request.date.date() if isinstance(request.date, datetime) else request.date
    if not today and stamps:
        dates = {stamp.date() for stamp in stamps}
        most_dates = 2 if always else 1  # in a market that never closes, quotes may span midnight
        if (max(stamps) - min(stamps)).days >= 1 or len(dates) > most_dates:
            raise refusal(
                "file",
                f"holds quotes from {min(stamps).date()} to {max(stamps).date()}. Keep one date.",
            )
        today = max(stamps).date()
        if today.weekday() >= _SATURDAY and not always:
            stamped, today = today, today - _DAY * (today.weekday() - 4)
            chain.infer(
                "date", f"The stamp, {stamped}, is a weekend. Quotes are taken as of {today}."
            )
    if expiries is None:
        assert given is not None
        chain.today = today
        return given
    if not today:
        today = chain.today = _implied_date(expiries, given)
        chain.infer("date", f"The date, {today}, is worked out from the expiries and their times.")
        assert given is not None
        return given
    chain.today = today
    days = np.array([(expiry.date() - today).days for expiry in expiries], float)
    if given is not None and always and (abs(365 * given - days) < 1).all():
        return given
    return np.asarray(days / 365)


def _implied_date(expiries: list[datetime], given: Floats | None) -> date:
    if given is not None and np.isfinite(given).all() and abs(given).max() < 200:
        # An expiry with no time of day is taken at noon, so that rounding cannot change the date.
        starts = sorted(
            (datetime.combine(e, time(12)) if e.time() == time() else e) - 365 * float(t) * _DAY
            for e, t in zip(expiries, given, strict=True)
        )
        if starts[-1] - starts[0] < 2 * _DAY:
            return starts[len(starts) // 2].date()
    raise refusal("date", "is not in the file, and its expiries are dates. Give --date YYYY-MM-DD.")
