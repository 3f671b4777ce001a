"""Drops the quotes that cannot be fitted, and counts each by its reason."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.calibration.chain import Chain
from volkern.devices.device import Floats
from volkern.messages import Input, Refusal
from volkern.transforms import black

_WIDEST = 0.5  # of the vol, from bid to ask
_HIGHEST_VOL = 8


class Smiles(NamedTuple):
    """The quotes to fit, by expiry and then strike."""

    quotes: NDArray[Any]
    forwards: Floats
    vols: Floats
    bid_vols: Floats
    ask_vols: Floats
    scores: Floats
    """Each strike's distance from the forward, in its expiry's at-the-money deviations."""


def screen(chain: Chain, min_days: float) -> None:
    """Drops what can be judged with no forward, and sorts the rest by expiry, side and strike."""
    chain.drop("incomplete", ~((chain.quotes["strike"] > 0) & (abs(chain.quotes["years"]) <= 100)))
    chain.drop("expired", chain.quotes["years"] <= 1e-9)
    chain.drop("too_short", chain.quotes["years"] < min_days / 365 - 1e-9)
    if np.isfinite(chain.quotes["vol"]).any():
        chain.drop("no_vol", ~((chain.quotes["vol"] > 1e-3) & (chain.quotes["vol"] < _HIGHEST_VOL)))
    else:
        chain.drop("zero_bid" if chain.spreads else "no_price", ~(chain.quotes["bid"] > 0))
        chain.drop("no_ask", ~(chain.quotes["ask"] > 0))
        chain.drop("crossed", chain.quotes["bid"] > chain.quotes["ask"])
    quotes = chain.quotes
    keys = (
        quotes["vol"],
        quotes["bid"],
        quotes["ask"] - quotes["bid"],
        quotes["strike"],
        quotes["side"],
        quotes["years"],
    )
    quotes = chain.quotes = quotes[np.lexsort(keys)]
    repeated = np.zeros(len(quotes), bool)
    repeated[1:] = np.all(
        [np.diff(quotes[name]) == 0 for name in ("years", "side", "strike")], axis=0
    )
    chain.drop("duplicate", repeated)  # the quote with the tightest spread stays
    require_quotes(len(chain.quotes), chain.dropped)


def require_quotes(count: int, dropped: Counter[str]) -> None:
    if not count:
        reasons = (
            ", ".join(f"{n} {reason}" for reason, n in dropped.most_common()) or "none were given"
        )
        raise Refusal(
            Input.QUOTES, f"are all dropped ({reasons}). Check the date, the spot and min_days."
        )


def smiles(
    chain: Chain, forwards: Floats, discounts: Floats, premiums: Floats, max_deviations: float
) -> tuple[Smiles, Counter[str]]:
    """The out-of-the-money vols, and the counts of what was dropped on the way. `premiums` are the
    quotes' early exercise premiums."""
    quotes, dropped = chain.quotes, Counter(chain.dropped)
    strikes, root_years = quotes["strike"], np.sqrt(quotes["years"])
    distances, kept = abs(np.log(strikes / forwards)), np.ones(len(quotes), bool)

    def drop(reason: str, where: NDArray[np.bool_]) -> None:
        dropped.update({reason: count} if (count := int((where & kept).sum())) else {})
        kept[where] = False

    drop("no_forward", ~np.isfinite(distances))
    in_the_money = quotes["side"] == np.where(strikes < forwards, 1, -1)
    both_sides = len(set(quotes["side"].tolist())) > 1
    drop("in_the_money", in_the_money & both_sides)
    vols, bid_vols, ask_vols = quotes["vol"], *np.full((2, len(quotes)), np.nan)
    if priced := np.isnan(vols).all():
        intrinsic = np.maximum(quotes["side"] * (forwards - strikes), 0)
        bids, asks = ((quotes[end] - premiums) / discounts for end in ("bid", "ask"))
        prices = np.array([(bids + asks) / 2, bids, asks])
        ends = np.where(kept, (prices - intrinsic) / np.minimum(strikes, forwards), 0)
        vols, *both = black.deviations(np.nan_to_num(distances), ends) / root_years
        bid_vols, ask_vols = both if chain.spreads else (bid_vols, ask_vols)
        drop("arbitrage", ~(vols < _HIGHEST_VOL))
        drop("arbitrage", _inconsistent(quotes, bids, asks, kept))
        drop("wide_spread", ask_vols - np.nan_to_num(bid_vols) > _WIDEST * vols)
    order = np.flatnonzero(kept)[np.lexsort((strikes[kept], root_years[kept]))]
    central = np.full(len(quotes), np.nan)
    for smile in np.split(order, np.flatnonzero(np.diff(root_years[order])) + 1):
        if smile.size:
            central[smile] = np.interp(1, strikes[smile] / forwards[smile], vols[smile])
    # The least tick gives a far wing a high vol, by which it would admit itself. A vol that is
    # given as such has no tick.
    widths = (central if priced else vols) * root_years
    drop("far_from_the_money", distances > max_deviations * widths)
    drop("one_tick", _at_one_tick(quotes["bid"]))
    require_quotes(int(kept.sum()), dropped)
    scores = distances / (central * root_years)
    columns = quotes, forwards, vols, bid_vols, ask_vols, scores
    return Smiles(*(column[order[kept[order]]] for column in columns)), dropped


def _at_one_tick(bids: Floats) -> NDArray[np.bool_]:
    """A mask of the bids that are the least that can be quoted, and so only bound their worth. The
    lowest bid counts as that if several share it, and no two bids differ by less."""
    levels, counts = np.unique(bids, return_counts=True)
    is_tick = counts[0] > 1 and len(levels) > 1 and levels[0] < 1.001 * np.diff(levels).min()
    return np.asarray((bids == levels[0]) & is_tick)


def _inconsistent(
    quotes: NDArray[Any], bids: Floats, asks: Floats, kept: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """A mask of the quotes to drop because a call spread or a butterfly could be traded for a sure
    gain. Within one such trade, the quote that is in the most of them goes first."""
    alive = kept.copy()
    slack = 0.02 * bids * (bids == asks)  # a lone price stands for a spread that is not known
    for _ in range(12):
        places = np.flatnonzero(alive)
        k, bid, ask, side = (
            quotes["strike"][places],
            (bids - slack)[places],
            (asks + slack)[places],
            quotes["side"][places],
        )
        same = (np.diff(quotes["years"][places]) == 0) & (np.diff(side) == 0)
        spread = same & np.where(side[1:] > 0, bid[1:] > ask[:-1], bid[:-1] > ask[1:])
        triple = same[1:] & same[:-1]
        share = (k[1:-1] - k[:-2]) / np.where(triple, k[2:] - k[:-2], 1)
        fly = triple & (bid[1:-1] > ((1 - share) * ask[:-2] + share * ask[2:]) * (1 + 1e-9))
        blame = np.zeros(len(places) + 2)
        for start, faults, weight in (
            (1, spread, 1),
            (2, spread, 1.01),
            (1, fly, 1),
            (2, fly, 1.5),
            (3, fly, 1),
        ):
            blame[start : start + len(faults)] += weight * faults
        worst = (blame[1:-1] > 0) & (blame[1:-1] > blame[:-2]) & (blame[1:-1] >= blame[2:])
        if not worst.any():
            break
        alive[places[worst]] = False
    return kept & ~alive
