"""From a request's `local_vol` or `slv` to the engine's model."""

import itertools
import math
from dataclasses import replace
from datetime import date

import numpy as np

import volkern_schema as schema
from volkern.api.clock import Clock
from volkern.api.curves import since_fit
from volkern.api.market import carried_from_fit, own_terms
from volkern.market.curve import SAME_TIME
from volkern.market.market import Market
from volkern.models.affine import Affine, BlackScholes
from volkern.models.leverage import Leverage
from volkern.models.levered import Levered
from volkern.models.slices import Slice, Slices
from volkern.models.variance import VarianceFactor
from volkern_schema.problems import refusal

_CLOSEST_KNOTS = 1e-6
_HIGHEST_VOL = 10


def slice_changes(
    given: list[schema.Slice], field: str, clock: Clock, elapsed: float
) -> list[float]:
    """The years from today to each slice's time. Numbers count from `elapsed` years ago."""
    times, actual = list[float](), list[float]()
    by_days = replace(clock, day_count="ACT/365F")  # a 30/360 count can be 0 between two days
    for i, slice_ in enumerate(given):
        name, is_date = f"{field}[{i}].time", isinstance(slice_.time, date)
        years = clock.signed(slice_.time, name)
        if not is_date and years <= 0:
            raise refusal(name, "should be above 0: a slice holds up to its time.")
        times.append(years if is_date else years - elapsed)
        actual.append(by_days.signed(slice_.time, name) if is_date else math.nan)
        if i and not any(t[i] > t[i - 1] + SAME_TIME for t in (times, actual)):
            raise refusal(
                name,
                f"{slice_.time} does not come after {given[i - 1].time}. "
                "Sort the slices, and give each time once.",
            )
    return list(itertools.accumulate(times[:-1], max))


def _check(given: schema.Slice, field: str) -> None:
    if len(given.values) != len(given.log_moneyness):
        raise refusal(
            f"{field}.values",
            f"should hold one value for each of the {len(given.log_moneyness)} log_moneyness.",
        )
    for i in np.flatnonzero(np.diff(given.log_moneyness) < _CLOSEST_KNOTS).tolist():
        raise refusal(
            f"{field}.log_moneyness[{i + 1}]",
            f"should lie at least {_CLOSEST_KNOTS} above the one before. Sort them, and give each "
            "once.",
        )


def levered(
    given: schema.LocalVol | schema.Slv,
    terms: schema.Market,
    market: Market,
    horizon: float,
    place: int = 0,
) -> Levered:
    """The model of the asset at `place`, with only the slices that hold before the horizon."""
    is_local = isinstance(given, schema.LocalVol)
    field = "model.slices" if is_local else "model.leverage"
    listed = given.slices if isinstance(given, schema.LocalVol) else given.leverage
    for i, slice_ in enumerate(listed):
        _check(slice_, f"{field}[{i}]")
        if is_local and max(slice_.values) > _HIGHEST_VOL:
            raise refusal(
                f"{field}[{i}].values", f"should be at most {_HIGHEST_VOL}. 0.2 is a vol of 20%."
            )
    clock = Clock(terms.valuation_date, terms.day_count)
    changes = slice_changes(listed, field, clock, since_fit(own_terms(terms, place), clock))
    plain = tuple(Slice(tuple(slice_.log_moneyness), tuple(slice_.values)) for slice_ in listed)
    anchor = given.anchor and carried_from_fit(terms, clock, given.anchor, place)
    leverage = Leverage(Slices(tuple(changes), plain).until(horizon), anchor)
    if isinstance(given, schema.Slv):
        factor = VarianceFactor(given.v0, given.kappa, given.theta, given.sigma, given.rho)
        return Levered(Affine((factor,)), leverage.placed(market.assets[place]))
    # Its variance is that at the money today, so that sizes and reports are in the usual units.
    vol = float(leverage.slices.slices[0].at(0.0))
    shares = (Slice(k, tuple(v / vol for v in values)) for k, values in leverage.slices.slices)
    leverage = leverage._replace(slices=Slices(leverage.slices.changes, tuple(shares)))
    return Levered(BlackScholes.of(vol), leverage.placed(market.assets[place]))
