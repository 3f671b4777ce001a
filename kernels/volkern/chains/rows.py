"""Vanillas as columns, and the scenarios that give the Greeks of many at once."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.market.market import Market
from volkern.methods.method import Bumps
from volkern.methods.valuation import Outputs, Scenario
from volkern.models.affine import Affine, BlackScholes
from volkern.payoff.contracts.option import RIGHTS
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.risk import bumps
from volkern.risk.bumps import Derivative

Places: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


class Rows(NamedTuple):
    """Vanillas, as arrays of one length."""

    side: Floats
    """1 for a call, -1 for a put, and 0 for a straddle."""
    strike: Floats
    expiry: Floats
    american: Mask
    vol: Floats
    """The vol under Black-Scholes. Other models leave it at 0."""

    def at(self, places: Any) -> "Rows":
        return Rows(*(column[places] for column in self))

    def moved(self, base: Scenario, scenario: Scenario) -> "Rows":
        """The rows after the bumps in time and vol that lead from `base` to `scenario`."""
        vol = self.vol
        if isinstance(base.model, BlackScholes) and isinstance(scenario.model, BlackScholes):
            vol = vol + (scenario.model.vol - base.model.vol)
        return self._replace(expiry=self.expiry - scenario.elapsed, vol=vol)


def forwards(market: Market, times: Floats) -> tuple[Floats, Floats]:
    """`Asset.forward` and `Market.discount` for a whole column, where a call for each row would
    cost more than its price."""
    asset, interest = market.asset, market.rate.integrals_at(times)
    kept = np.cumprod([1.0, *(1 - dividend.fraction for dividend in asset.dividends)])
    paid = np.searchsorted([dividend.time for dividend in asset.dividends], times, "right")
    growth = np.exp(interest - asset.dividend_yield.integrals_at(times))
    return asset.spot * kept[paid] * growth, np.exp(-interest)


def rounding(market: Market, rows: Rows, forward: Floats, discount: Floats) -> Floats:
    """What rounding does to the value of each row's forward contract."""
    exponents = 1 + abs(np.log(discount)) + abs(np.log(forward / market.asset.spot))
    return np.asarray(1e-15 * exponents * discount * np.maximum(forward, rows.strike))


def split_by(keys: Floats) -> list[Places]:
    """The places that have each key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if keys.size else []


def bumped(
    model: Affine, market: Market, rows: Rows, greeks: Sequence[Derivative], sizes: Bumps
) -> Iterator[tuple[Places, Outputs]]:
    """Groups of rows, each with the scenarios of its Greeks. A bump's size follows the expiry and
    the vol, so rows whose expiries and vols lie in one octave take those of the least."""
    octaves = [np.frexp(np.maximum(column, 1e-9))[1] for column in (rows.expiry, rows.vol)]
    for places in split_by((100.0 * octaves[0] + octaves[1]) * bool(greeks)):
        least = model
        if isinstance(model, BlackScholes):
            least = BlackScholes.of(float(rows.vol[places].min()))
        option = Vanilla(float(rows.expiry[places].min()), RIGHTS["put"], market.asset.spot)
        yield places, bumps.outputs(Scenario(least, market, option), greeks, sizes)
