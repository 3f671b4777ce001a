"""Implied vols where Black's formula does not price the option: a search, for all rows at once.

A price rises with the vol. So a vol whose price is below the quote by more than its own error is
surely too low, and one above is too high. The answer's error reaches to one of each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volkern.chains.rows import Places
from volkern.devices.device import Floats
from volkern.executors import watch
from volkern.transforms import black

MOST_VOL = 5.0
USUAL_PRICES = 7
"""How often a row is priced, as a rule."""
_MOST_STEPS, _MOST_WIDENINGS = 40, 12
_PRICE_SHARE = 1 / 8  # of the tolerance on the vol, for the error of the prices

Pricer = Callable[[Places, Floats, Floats], tuple[Floats, Floats]]
"""Gives the prices and errors of some rows, at a vol and to a tolerance for each."""


class Quotes(NamedTuple):
    """Prices that lie strictly between their limits, as arrays of one length."""

    price: Floats
    floor: Floats
    ceiling: Floats
    distance: Floats
    """|log(strike / forward)|."""
    expiry: Floats

    def black_vols(self, places: Places, prices: Floats) -> Floats:
        """The vols of Europeans whose prices lie as far between their limits, and 0 for a price at
        the floor. They are almost linear in the true vol, which suits the secant method."""
        shares = (prices - self.floor[places]) / (self.ceiling - self.floor)[places]
        deviations = black.deviations(self.distance[places], np.minimum(shares, 1 - 1e-15))
        return np.asarray(np.nan_to_num(deviations) / np.sqrt(self.expiry[places]))


class Bracket(NamedTuple):
    vol: Floats
    low: Floats
    """A vol that is surely too low. It is 0 if none was found."""
    high: Floats
    """A vol that is surely too high. It is infinite if none was found."""


class _Search:
    def __init__(self, quotes: Quotes, pricer: Pricer, tolerance: float) -> None:
        self._quotes, self._pricer, self._tolerance = quotes, pricer, tolerance
        count, root = quotes.price.size, np.sqrt(quotes.expiry)
        self._aims = quotes.black_vols(np.arange(count), quotes.price)
        _, slopes = black.time_values(quotes.distance, self._aims * root)
        self._black_vegas = (quotes.ceiling - quotes.floor) * slopes * root + 1e-300
        self._slopes = np.ones(count)  # of the Black vol in the true one
        self.bracket = Bracket(
            np.clip(self._aims, 1e-3, MOST_VOL), np.zeros(count), np.full(count, np.inf)
        )
        self._reach = np.zeros(count)  # how far from its vol a row's root may be

    def _priced(self, places: Places, vols: Floats) -> tuple[Floats, Floats]:
        """The prices and their errors, by which the sure bounds move in."""
        vegas = (self._black_vegas * self._slopes)[places]
        prices, errors = self._pricer(places, vols, _PRICE_SHARE * self._tolerance * vegas)
        excess, (_, low, high) = prices - self._quotes.price[places], self.bracket
        np.maximum.at(low, places, np.where(excess < -errors, vols, 0))
        np.minimum.at(high, places, np.where(excess > errors, vols, np.inf))
        return prices, errors

    def approach(self) -> None:
        """The secant method, which halves the bracket where a step would leave it."""
        vol, low, high = self.bracket
        places, before = np.arange(vol.size), np.full((2, vol.size), np.nan)
        for step in range(_MOST_STEPS):
            now = vol[places]
            prices, errors = self._priced(places, now)
            reached = self._quotes.black_vols(places, prices)
            reached[prices - self._quotes.floor[places] <= errors] = np.nan  # it shows no slope
            with np.errstate(all="ignore"):
                secants = (reached - before[1, places]) / (now - before[0, places])
            slopes = self._slopes[places] = np.where(secants > 0, secants, self._slopes[places])
            before[:, places] = np.where(reached > 0, [now, reached], before[:, places])

            under, over = low[places], high[places]
            then = np.minimum(now + (self._aims[places] - reached) / slopes, MOST_VOL)
            halved = np.where(over < np.inf, (under + over) / 2, np.minimum(2 * now, MOST_VOL))
            then = np.where((under < then) & (then < over), then, halved)
            on_quote = abs(prices - self._quotes.price[places]) <= errors
            vol[places] = then = np.where(on_quote, now, then)
            noise = errors / (self._black_vegas[places] * slopes)
            self._reach[places] = abs(then - now) + 3 * noise + 1e-12 * then
            places = places[abs(then - now) > self._tolerance / 8]
            watch.report(min(step / USUAL_PRICES, 0.7))
            if not places.size:
                return

    def enclose(self) -> None:
        """Prices each side of every vol, and further out until that side is sure."""
        vol, low, high = self.bracket
        reach = np.minimum(self._reach, vol / 4)
        for _ in range(_MOST_WIDENINGS):
            below = np.flatnonzero(low < vol - reach)
            above = np.flatnonzero((high > vol + reach) & (vol + reach / 3 < MOST_VOL))
            if not below.size + above.size:
                return
            trials = np.append((vol - reach)[below], np.minimum(vol + reach, MOST_VOL)[above])
            self._priced(np.append(below, above), trials)
            reach *= 3


def search(quotes: Quotes, rows: Places, pricer: Pricer, tolerance: float) -> Bracket:
    """The vol of each quote, between two that are surely too low and too high. `rows` are
    the places by which the pricer knows the quotes."""
    searching = _Search(quotes, lambda places, *terms: pricer(rows[places], *terms), tolerance)
    searching.approach()
    searching.enclose()
    return searching.bracket
