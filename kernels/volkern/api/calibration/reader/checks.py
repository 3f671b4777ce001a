"""Checks what was read from a file against the quotes themselves. A few bad quotes are left to the
cleaning. When most disagree, the file was misread, and it is refused."""

import contextlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from volkern.api.calibration import carry
from volkern.api.calibration.reader.columns import HEADER, naming
from volkern.api.calibration.reader.levels import power_of_ten
from volkern.calibration import cleaning
from volkern.calibration.chain import Chain
from volkern.devices.device import Floats
from volkern.messages import Refusal
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.problems import refusal

_FEWEST = 4
"""With fewer cases than this, a share says nothing."""
_LOWEST_VOL, _HIGHEST_VOL = 0.003, 5.0
_NEAREST_PAIRS = 8
_IN_UNDERLYING = '`price_unit="underlying"`'


class Reading(NamedTuple):
    """What a refusal can say of how the quotes were read."""

    columns: str
    """The headers that they came from."""
    instead: str
    """The `columns` that take the file's vols in place of its prices, if it has any."""

    @property
    def way_out(self) -> str:
        other = f"Give {self.instead}" if self.instead else "Name other headers in `columns`"
        return f"{other}, or keep the quotes of one moment and one underlying."


def _steps(quotes: Any) -> tuple[Any, Any]:
    """Each priced quote that has a neighbour at the next strike, and that neighbour."""
    known = quotes[(quotes["bid"] > 0) & (quotes["ask"] > 0) & (quotes["strike"] > 0)]
    known = known[np.lexsort((known["strike"], known["side"], known["years"]))]
    low, high = known[:-1], known[1:]
    same = (low["years"] == high["years"]) & (low["side"] == high["side"])
    return low[same], high[same]


def slopes(quotes: Any) -> Floats:
    """The slope of the price in the strike, between neighbours. It is 0 where spreads overlap."""
    low, high = _steps(quotes)
    moves = np.maximum(high["bid"] - low["ask"], 0) - np.maximum(low["bid"] - high["ask"], 0)
    apart = high["strike"] > low["strike"]
    return np.asarray(moves[apart] / (high["strike"] - low["strike"])[apart])


def _mostly(faults: Any, share: float) -> bool:
    return len(faults) >= _FEWEST and bool(np.mean(faults) > share)


def order(quotes: Any, reading: Reading) -> None:
    """Checks that bids are below asks, that each option has one price, and that calls fall with
    the strike and puts rise."""
    quoted = quotes[(quotes["bid"] > 0) & (quotes["ask"] > 0)]
    if _mostly(quoted["bid"] > quoted["ask"], 0.5):
        raise refusal(
            "columns",
            f"are misread: most bids are above their asks, under {reading.columns}. Give "
            f"{naming(bid=HEADER, ask=HEADER)}, or call_bid and the like.",
        )
    keyed = quotes[np.lexsort((quotes["strike"], quotes["side"], quotes["years"]))]
    again = np.all([np.diff(keyed[key]) == 0 for key in ("years", "side", "strike")], axis=0)
    level = np.fmax(keyed["vol"], keyed["ask"])
    if _mostly(again & (abs(np.diff(level)) > 0.1 * level[1:]) & (keyed["side"][1:] != 0), 0.15):
        raise refusal(
            "file",
            "quotes many options twice, at prices far apart. Name the column that tells them "
            f"apart, with {naming(expiry=HEADER)}, or likewise right, underlying or date.",
        )
    for side, name in ((1, "calls"), (-1, "puts")):
        moves = side * slopes(quotes[quotes["side"] == side])
        wrong = moves[moves != 0] > 0
        if _mostly(wrong, 0.75):
            raise refusal(
                "right",
                f"is misread: the {name} under {reading.columns} {'rise' if side > 0 else 'fall'} "
                "with the strike. Give the other `right`, or name the columns, as in "
                f"{naming(right=HEADER)} or {naming(call_bid=HEADER)}.",
            )
        if _mostly(moves > 0, 0.3):
            why = f"has {name} whose prices go up and down with the strike"
            raise refusal("file", f"{why}, under {reading.columns}. {reading.way_out}")


def _parity(chain: Chain) -> Floats:
    """Three numbers for each expiry. The slope of put less call in the strike, which should be the
    discount factor. The scatter about that line near the money, beyond the spreads, as a share of
    the price. And the share of all strikes that are nowhere near the line."""
    lines = []
    for pairs in carry.pairs(chain.quotes):
        near = np.argsort(abs(pairs.calls - pairs.puts))[:_NEAREST_PAIRS]
        if len(near) >= _FEWEST:
            strikes, gaps = pairs.strikes[near], (pairs.puts - pairs.calls)[near]
            i, j = np.triu_indices(len(near), 1)
            slope = np.median((gaps[i] - gaps[j]) / (strikes[i] - strikes[j]))
            misses = gaps - slope * strikes
            misses = abs(misses - np.median(misses)) - pairs.weights[near] ** -0.5 / 2
            price = np.minimum(pairs.calls, pairs.puts)[near].max()
            forwards = pairs.strikes + (pairs.calls - pairs.puts)
            strays = abs(forwards - np.median(forwards)) > (0.1 + 0.1 * pairs.years) * np.maximum(
                pairs.strikes, forwards
            )
            lines.append((slope, np.quantile(misses, 0.75) / price, strays.mean()))
    return np.reshape(lines, (-1, 3)).T


def units(request: CalibrateRequest, chain: Chain, reading: Reading) -> None:
    """Checks that the strikes, the spot and the prices are in one unit, and that parity holds."""
    quotes, (discounts, scatter, strays) = chain.quotes, _parity(chain)
    forwards = quotes["forward"][quotes["forward"] > 0]
    level = request.spot or chain.spot or (np.median(forwards) if forwards.size else None)
    low, middle, high = np.quantile(quotes["strike"], [0, 0.5, 1])
    discount = float(np.median(discounts)) if discounts.size else None
    parity_holds = discount is not None and 0.5 < discount < 1.5
    given = request.strike_scale or 1
    if level and not low / 2 < level < 2 * high and (chain.in_underlying or not parity_holds):
        whole = next((x for x in (1, 100) if low <= x <= high < 4 * x), None)
        scale = level / whole if whole else power_of_ten(level / middle, 0.7)
        way = f"`strike_scale={given * scale:.10g}`" if scale else "`strike_scale`"
        raise refusal(
            "strike_scale",
            f"is needed: the strikes run from {low:g} to {high:g}, and the underlying is at "
            f"{level:g}. Give {way}, or the right `spot`.",
        )
    steepest = np.quantile(abs(steps), 0.8) if (steps := slopes(quotes)).size >= _FEWEST else 0
    # Under a wrong unit, the steepest prices agree with parity. Under a mixture, they do not.
    if strays.size and np.median(strays) > 0.25 and 0.5 < steepest < 2:
        raise refusal(
            "underlying",
            "is needed: by put-call parity the file holds options on several. Give "
            f"{naming(underlying=HEADER)} and `underlying`, or keep the quotes of one.",
        )
    if (discount is not None and not parity_holds) or steepest > 2:
        slope = steepest if discount is None else discount
        why = f"prices under {reading.columns} move by {slope:.3g} for each unit of strike"
        scale = power_of_ten(float(slope), 0.4)
        if scale and scale != 1 and not level:
            way = f"Give `strike_scale={given * scale:g}`, or `spot` and {_IN_UNDERLYING}."
            raise refusal("strike_scale", f"is needed: {why}, in place of about 1. {way}")
        way = "Prices must be for one unit of the underlying, in the money of the strikes. "
        if level and 0.5 < slope * level < 2:
            way = f"Give {_IN_UNDERLYING}. "
        raise refusal("file", f"breaks put-call parity: {why}. {way}{reading.way_out}")
    if scatter.size and np.median(scatter) > (0.05 if reading.instead else 0.25):
        raise refusal(
            "file",
            f"has prices under {reading.columns} that miss put-call parity by "
            f"{np.median(scatter):.0%} of the price at the money, as stale ones do. "
            f"{reading.way_out}",
        )


def vols(request: CalibrateRequest, chain: Chain, reading: Reading) -> None:
    """Checks that the quotes make smiles of a plausible height and shape."""
    priced = bool(np.isnan(chain.quotes["vol"]).all())
    terms = carry.estimate(request, chain).at(chain.quotes["years"])
    smiles, dropped = cleaning.smiles(chain, *terms, np.zeros(len(chain.quotes)), 6)
    if priced and not (request.price_unit or chain.in_underlying):
        _not_in_coins(chain, *terms, smiles)
    check = "Check `spot`, `date` and `expiry`"
    if dropped["arbitrage"] > max(_FEWEST, 2 * len(smiles.vols)):
        why = f"has prices under {reading.columns} that mostly no vol can give"
        raise refusal("file", f"{why}. {check}, `rate`, `right` and `price_unit`.")
    middle, years = float(np.median(smiles.vols)), smiles.quotes["years"]
    # Days that were read as years give low vols at long expiries.
    if not (0.04 if years.min() > 6 and priced else _LOWEST_VOL) < middle < _HIGHEST_VOL:
        way = f"{_IN_UNDERLYING} or {naming(days=HEADER)}" if priced else "`vol_unit`"
        raise refusal(
            "file",
            f"gives vols near {middle:.2%} at {np.median(years):.3g} years, under "
            f"{reading.columns}, which is not plausible. {check}, or give {way}.",
        )
    by_expiry = np.split(np.arange(len(years)), np.flatnonzero(np.diff(years)) + 1)
    zigzags = np.concatenate(
        [_zigzags(smiles.quotes["strike"][i], smiles.vols[i]) for i in by_expiry]
    )
    if _mostly(zigzags > (0.03 if reading.instead and not chain.spreads else 0.2), 0.3):
        why = f"gives vols that jump from strike to strike, under {reading.columns}"
        raise refusal("file", f"{why}. {reading.way_out}")


def _not_in_coins(chain: Chain, forwards: Floats, discounts: Floats, read: cleaning.Smiles) -> None:
    """Checks prices that are all under 1. Read as money, prices in units of the underlying give
    vols that grow with the distance from the money, where read rightly they give a smile."""
    if (chain.quotes["ask"] >= 1).any() or (roughness := np.log(read.vols).std()) < 0.3:
        return
    quotes = chain.quotes.copy()
    quotes["bid"] *= forwards * discounts
    quotes["ask"] *= forwards * discounts
    with contextlib.suppress(Refusal):  # no quote is left, so they were money
        other, _ = cleaning.smiles(
            replace(chain, quotes=quotes), forwards, discounts, 0 * forwards, 6
        )
        if len(other.vols) >= len(read.vols) and np.log(other.vols).std() < 0.7 * roughness:
            raise refusal(
                "price_unit",
                "is needed: these prices make a smile only as units of the underlying. Give "
                f'{_IN_UNDERLYING} or `price_unit="money"`.',
            )


def _zigzags(strikes: Floats, vols: Floats) -> Floats:
    """How far each vol and the next lie on opposite sides of their neighbours, as a share of the
    vol. A smooth smile bends one way, and has none."""
    strikes, first = np.unique(strikes, return_index=True)
    vols = vols[first]
    share = (strikes[1:-1] - strikes[:-2]) / (strikes[2:] - strikes[:-2])
    bends = 1 - ((1 - share) * vols[:-2] + share * vols[2:]) / vols[1:-1]
    return np.where(bends[1:] * bends[:-1] < 0, np.minimum(abs(bends[1:]), abs(bends[:-1])), 0)


def move_as_prices(quotes: Any) -> bool:
    """Whether numbers only fall or only rise with the strike, and change severalfold across the
    strikes or grow so with the expiry. Vols do not."""
    low, high = _steps(quotes)
    moves, times = np.log(high["ask"] / low["ask"]), np.unique(low["years"])
    if not (_mostly(moves < 0, 0.95) or _mostly(moves > 0, 0.95)):
        return False
    least = np.minimum(low["ask"], high["ask"])
    first, last = (least[low["years"] == years].min() for years in times[[0, -1]])
    return bool(abs(moves.sum()) > np.log(3.5) * len(times) or last > 3 * first)
