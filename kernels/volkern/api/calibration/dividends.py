"""The discrete dividends of a calibration request."""

from datetime import date

from volkern.api.clock import Clock
from volkern.calibration.chain import Chain
from volkern.market.curve import SAME_TIME
from volkern.market.market import Dividend
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.problems import refusal


def attach(request: CalibrateRequest, chain: Chain) -> None:
    """Gives the chain those that are still to come, in order."""
    clock, coming = Clock(chain.today, "ACT/365F"), list[Dividend]()
    for i, given in enumerate(request.dividends):
        field = f"dividends[{i}]"
        if (given.cash is None) == (given.fraction is None) or given.asset:
            raise refusal(field, "should have a time, and one of cash and fraction.")
        if isinstance(given.time, date) and not chain.today:
            raise refusal("date", f"is required, because {field}.time is a date.")
        if clock.signed(given.time, f"{field}.time") > SAME_TIME:
            years = clock.years(given.time, f"{field}.time")
            if any(abs(years - other.time) <= SAME_TIME for other in coming):
                raise refusal(f"{field}.time", f"{given.time} is given twice. Add the two up.")
            coming.append(Dividend(years, given.cash or 0.0, given.fraction or 0.0))
    if paid := len(request.dividends) - len(coming):
        chain.infer("dividends", f"Dividends up to the day of the quotes are left out: {paid}.")
    chain.dividends = tuple(sorted(coming))
