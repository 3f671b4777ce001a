"""A solver that shares no code with the engine, for vanillas and barriers with jumps or leverage,
and for Asians with early exercise.

It is Hundsdorfer and Verwer's splitting in the spot and the variance, with explicit jumps and
Ikonen and Toivanen's early exercise. It takes `heston`, `bates`, `slv` and `local_vol`, with flat
rates.
"""

import itertools
import math

import numpy as np
from scipy import interpolate, special
from scipy.linalg import lapack

from benchmarks.coverage.terms import HESTON_FIELDS, Figure, Figures, Json, deviation, is_flat

_SPOTS, _VARIANCES, _STEPS = (
    8,
    10,
    16,
)  # at size 1. The first is for each unit of the stretched axis
_IMPLICIT = 0.5 + math.sqrt(3) / 6
_WINDOW = np.array([0, -0.25, 0.25, -0.5, 0.5, -1, 1])
_STEADY = {"v0": 1.0, "kappa": 1.0, "theta": 1.0, "sigma": 0.0, "rho": 0.0}
_OUTPUTS = "price", "delta", "gamma"


def applies(request: Json) -> bool:
    """The jump that a barrier's date leaves rings in rows with no variance. Those count where d is
    below 1, and the sizes then agree on wrong values."""
    model, contract = request["model"], request["contract"]
    if model["type"] not in ("heston", "bates", "slv", "local_vol") or not is_flat(
        request["market"]
    ):
        return False
    if any(isinstance(contract.get(field), list) for field in ("exercise", "monitoring")):
        return False
    if contract["type"] == "asian":
        return "exercise" in contract
    if contract["type"] != "barrier":
        return contract["type"] == "vanilla"
    if _has_constant_wall(contract):
        return contract["monitoring"] == "continuous"
    is_smoothed = "slices" in model or 4 * model["kappa"] * model["theta"] >= model["sigma"] ** 2
    return is_smoothed or contract["monitoring"] == "continuous"


def _has_constant_wall(contract: Json) -> bool:
    return "exercise" in contract or "rebate_paid" in contract


def _reaches_zero(model: Json) -> bool:
    return "sigma" in model and 2 * model["kappa"] * model["theta"] < model["sigma"] ** 2


def solve(request: Json, finest: int) -> Figures:
    """Extrapolates from three sizes. The error is the gap between the two extrapolations, and no
    less than a quarter of the last one's own step. A gap can vanish by luck, most of all beside an
    exercise boundary, so a vanilla's is the largest within a coarse cell of today's spot."""
    spots = np.array([float(request["market"]["spot"])])
    if request["contract"]["type"] == "vanilla":
        coarsest = _Grid(request, finest // 4).spots
        spots = spots + np.interp(spots, coarsest, np.gradient(coarsest)) * _WINDOW
    coarse, middle, fine = (_contract(request, finest // part, spots) for part in (4, 2, 1))
    before, last = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    errors = np.maximum(abs(last - before), abs(last - fine) / 4).max(axis=0)
    if request["contract"].get("monitoring") == "continuous" and _reaches_zero(request["model"]):
        # The value jumps where the barrier meets a variance of zero, so its slopes are of order 1.
        errors[1:] = np.maximum(errors, abs(fine - middle).max(axis=0))[1:]
    found = dict(zip(_OUTPUTS, map(Figure, last[0].tolist(), errors.tolist()), strict=True))
    # Slices with no anchor move with the spot, which the curve across one grid does not show.
    return found if request["model"].get("anchor", True) else {"price": found["price"]}


def _contract(request: Json, size: int, spots: np.ndarray) -> np.ndarray:
    contract = request["contract"]
    if contract["type"] == "vanilla":
        return _Grid(request, size).value(spots)
    if contract["type"] == "asian":
        return _Grid(request, size).value_of_average(spots)
    if _has_constant_wall(contract):
        return _Grid(request, size, watched=True).value_to_wall(spots)
    rebate = contract["rebate"]
    survivor = _Grid(request, size, watched=True).value(spots, less=rebate)
    if contract["kind"].endswith("in"):
        return _Grid(request, size).value(spots) - survivor
    survivor[:, 0] += rebate * math.exp(-request["market"]["rate"] * contract["expiry"])
    return survivor


def _stencils(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and second derivative, [neighbour, point]. At the ends a function is a line."""
    gaps = np.diff(points)
    a, b = gaps[:-1], gaps[1:]
    first, second = np.zeros((2, 3, len(points)))
    first[:, 1:-1] = -b / (a * (a + b)), (b - a) / (a * b), a / (b * (a + b))
    second[:, 1:-1] = 2 / (a * (a + b)), -2 / (a * b), 2 / (b * (a + b))
    first[1:, 0], first[:2, -1] = (-1 / gaps[0], 1 / gaps[0]), (-1 / gaps[-1], 1 / gaps[-1])
    return first, second


def _applied(stencil: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A stencil along the last axis."""
    total = stencil[1] * values
    total[..., 1:] += stencil[0][..., 1:] * values[..., :-1]
    total[..., :-1] += stencil[2][..., :-1] * values[..., 1:]
    return total


def _turned(values: np.ndarray) -> np.ndarray:
    return values.swapaxes(-1, -2)


def _inverse(stencil: np.ndarray, step: float):
    """Solves (1 - step * stencil) x = values, with all the lines as one tridiagonal system."""
    below, middle, above = -step * stencil.reshape(3, -1)
    *factors, _ = lapack.dgttrf(below[1:], 1 + middle, above[:-1])

    def solved(values: np.ndarray) -> np.ndarray:
        return lapack.dgttrs(*factors, values.reshape(-1, len(middle)).T)[0].T.reshape(values.shape)

    return solved


def _after_a_jump(spots: np.ndarray, mean: float, std: float) -> np.ndarray:
    """The mean after a jump, [from, to], of the broken line through values: a sum of calls."""
    forwards, strikes = spots[:, None] * math.exp(mean + std**2 / 2), spots[1:-1]
    d = np.log(forwards / strikes) / std + std / 2
    calls = forwards * special.ndtr(d) - strikes * special.ndtr(d - std)
    calls = np.hstack([forwards - spots[0], calls, 0 * forwards])
    shares = -np.diff(calls) / np.diff(spots)
    return -np.diff(shares, prepend=1, append=0)


class _Grid:
    """Values are [..., variance, spot]. Spots are dense at the level, or else at the strike."""

    def __init__(self, request: Json, size: int, *, watched: bool = False) -> None:
        self.model, self.market, self.contract = (
            request[p] for p in ("model", "market", "contract")
        )
        model, contract, self.size, expiry = (
            self.model,
            self.contract,
            size,
            self.contract["expiry"],
        )
        self.slices = model.get("slices") or model.get("leverage") or []
        heston = _STEADY if "slices" in model else model
        v0, kappa, theta, sigma, rho = (heston[name] for name in HESTON_FIELDS)
        self.v0 = v0
        self.intensity = model.get("jump_intensity", 0)
        mean, std = model.get("jump_mean", 0), model.get("jump_std", 0)

        tail = sigma**2 * -math.expm1(-kappa * expiry) / (2 * kappa)
        top = (math.sqrt(1.2 * max(v0, theta)) + math.sqrt(14 * tail)) ** 2
        bend = math.asinh(math.sqrt(top / min(v0, theta)))
        stretched = np.sinh(np.linspace(0, bend, _VARIANCES * size + 1)) / math.sinh(bend)
        self.variances = top * stretched**2 if sigma else v0 * np.array([0.5, 1, 1.5])
        highest = max((max(each["values"]) for each in self.slices), default=1)

        centre, dense = contract["level" if watched else "strike"], 0.4 * deviation(model, expiry)
        reach = min(3.5 * highest * math.sqrt(top * expiry), 8) + 3 * abs(mean) + 6 * std
        reach += abs(math.log(centre / self.market["spot"])) + 0.1 * expiry
        half = size * math.ceil(_SPOTS * math.asinh(reach / dense))
        places = np.arange(-half, half + 1)
        self.spots = spots = centre * np.exp(dense * np.sinh(places / (_SPOTS * size)))

        self.kept, self.alive, self.dates = np.ones(len(spots)), 1.0, contract.get("exercise", 1)
        if watched:
            side, self.dates = -1 if "up" in contract["kind"] else 1, contract["monitoring"]
            self.kept = np.heaviside(side * places, 0 if self.dates == "continuous" else 0.5)
            self.alive = self.kept if self.dates == "continuous" else 1.0

        v, rate = self.variances, self.market["rate"]
        drift = (
            rate - self.market["dividend_yield"] - self.intensity * math.expm1(mean + std**2 / 2)
        )
        (self.slope, bends), (self.rise, curls) = _stencils(spots), _stencils(v)
        self.diffusion = v[:, None] * (spots**2 / 2 * bends)[:, None]
        self.carry = (drift * spots * self.slope)[:, None] - rate * np.eye(3)[1][:, None, None]
        in_variance = sigma**2 * v / 2 * curls + kappa * (theta - v) * self.rise
        self.in_variance = np.repeat(in_variance[:, None], len(spots), axis=1)
        self.cross = rho * sigma * np.outer(v, spots)
        self.cross[-1] = self.cross[:, 0] = self.cross[:, -1] = 0
        self._lever(1.0)
        self.jump = _after_a_jump(spots, mean, std).T if self.intensity else None

    def _lever(self, leverage: np.ndarray | float) -> None:
        self.in_spot = (leverage**2 * self.diffusion + self.carry) * self.alive
        self.mixed = leverage * self.cross

    def _leverage(self, time: float) -> np.ndarray:
        """Each spot's mean over its cell."""
        held = next((each for each in self.slices if time <= each["time"]), self.slices[-1])
        growth = math.exp((self.market["rate"] - self.market["dividend_yield"]) * time)
        places = np.log(self.spots / (growth * (self.model["anchor"] or self.market["spot"])))
        within = places + np.outer(np.linspace(-7, 7, 8) / 16, np.gradient(places))
        return np.interp(within, held["log_moneyness"], held["values"]).mean(axis=0)

    def _times(self, end: float, length: float, steps: int) -> np.ndarray:
        """The times of a period, back from its end. They are dense there, and meet each slice's.
        There are at least `steps` for each unit of size."""
        shares = ((end - each["time"]) / length for each in self.slices[:-1])
        cuts = np.sqrt([0, *sorted(share for share in shares if 0 < share < 1), 1])
        counts = self.size * np.ceil(steps * np.diff(cuts)).astype(int)
        roots = [
            np.linspace(*each, endpoint=False) for each in zip(cuts, cuts[1:], counts, strict=False)
        ]
        return end - length * np.concatenate([*roots, [1]]) ** 2

    def _parts(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The generator in all, along the spot, and along the variance."""
        rest = self.mixed * _turned(_applied(self.rise, _turned(_applied(self.slope, values))))
        if self.intensity:
            rest += self.intensity * (values @ self.jump - values)
        along = _applied(self.in_spot, values)
        across = _turned(_applied(self.in_variance, _turned(values)))
        return self.alive * rest + along + across, along, across

    def _step(
        self, values: np.ndarray, dt: float, source: np.ndarray, *, damped: bool
    ) -> np.ndarray:
        weight = dt if damped else _IMPLICIT * dt
        by_spot, by_variance = _inverse(self.in_spot, weight), _inverse(self.in_variance, weight)

        def corrected(start: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
            return _turned(by_variance(_turned(by_spot(start - weight * along) - weight * across)))

        before, *parts = self._parts(values)
        guess = corrected(values + dt * (before + source), *parts)
        if damped:
            return guess
        after, *parts = self._parts(guess)
        return corrected(values + dt * ((before + after) / 2 + source), *parts)

    def _back(
        self, values: np.ndarray, period: int, periods: int, payoff: np.ndarray | None
    ) -> np.ndarray:
        """The values at the start of one of some equal periods, counted back from expiry. Any
        payoff can be taken at every moment."""
        expiry, earned = self.contract["expiry"], np.zeros_like(values)
        steps, length = (
            max(math.ceil(_STEPS * max(expiry, 1) ** 0.25 / periods**0.5), 2),
            expiry / periods,
        )
        times = self._times((periods - period) * length, length, steps)
        for step, (end, start) in enumerate(itertools.pairwise(times)):
            if self.slices:
                self._lever(self._leverage((start + end) / 2))
            values = self._step(values, end - start, earned, damped=step < 2)
            if payoff is not None:
                held = values - (end - start) * earned
                values = np.maximum(held, payoff)
                earned = (values - held) / (end - start)
        return values

    def value_of_average(self, at: np.ndarray) -> np.ndarray:
        """The same for an arithmetic Asian, whose rights are on its equally spaced fixings or at
        any moment from the first. Values are [average, variance, spot]."""
        contract, spots, count = self.contract, self.spots, self.contract["fixings"]
        averages = spots[len(spots) // 2 % 2 :: 2]  # the strike is among them
        gain = (averages - contract["strike"]) * (1 if contract["right"] == "call" else -1)
        payoff = np.maximum(gain, 0)[:, None, None]
        values = np.tile(payoff, (1, len(self.variances), len(spots)))
        for taken in range(count, 0, -1):
            before = averages if taken > 1 else np.zeros(1)
            after = ((taken - 1) * before[:, None, None] + spots) / taken
            below = np.clip(averages.searchsorted(after) - 1, 0, len(averages) - 2)
            share = (after - averages[below]) / np.diff(averages)[below]
            low, high = (
                np.take_along_axis(np.maximum(values, payoff), below + i, 0) for i in (0, 1)
            )
            values = low + share * (high - low)
            if is_open := self.dates == "american" and taken > 1:
                values = np.maximum(values, payoff)
            values = self._back(values, count - taken, count, payoff if is_open else None)
        return self._today(values[0], at)

    def value(self, at: np.ndarray, less: float = 0.0) -> np.ndarray:
        """The price, delta and gamma of the payoff less a constant, [spot, output]."""
        contract, spots = self.contract, self.spots
        gain = (spots - contract["strike"]) * (1 if contract["right"] == "call" else -1)
        payoff, cell = np.maximum(gain, 0), np.gradient(spots)
        averaged = payoff + np.maximum(cell / 2 - abs(gain), 0) ** 2 / (2 * cell)
        values = np.tile(averaged - less, (len(self.variances), 1))
        periods = 1 if isinstance(self.dates, str) else self.dates
        anytime = payoff if self.dates == "american" else None
        for period in range(periods):
            values = np.maximum(values, payoff) if period and "exercise" in contract else values
            values = self._back(values * self.kept, period, periods, anytime)
        return self._today(values, at)

    def value_to_wall(self, at: np.ndarray) -> np.ndarray:
        """The same for a knock-out that pays its rebate at the hit, and may be American."""
        contract, spots = self.contract, self.spots
        gain = (spots - contract["strike"]) * (1 if contract["right"] == "call" else -1)
        payoff, cell = np.maximum(gain, 0), np.gradient(spots)
        averaged = payoff + np.maximum(cell / 2 - abs(gain), 0) ** 2 / (2 * cell)
        is_american, wall = "exercise" in contract, np.full(len(spots), float(contract["rebate"]))
        wall = np.maximum(wall, payoff * (spots == contract["level"])) if is_american else wall
        values = np.tile(np.where(self.kept, averaged, wall), (len(self.variances), 1))
        anytime = np.where(self.kept, payoff, wall) if is_american else None
        return self._today(self._back(values, 0, 1, anytime), at)

    def _today(self, values: np.ndarray, at: np.ndarray) -> np.ndarray:
        row = interpolate.CubicSpline(self.variances, values)(self.v0)
        return np.array([self._read(row, spot) for spot in at])

    def _read(self, row: np.ndarray, spot: float) -> np.ndarray:
        nearest = np.argsort(abs(self.spots - spot))
        if self.dates == "continuous":
            is_usable = (self.kept > 0) | (self.spots == self.contract["level"])
            nearest = nearest[is_usable[nearest]]
        curve = interpolate.KroghInterpolator(self.spots[nearest[:5]], row[nearest[:5]])
        return curve.derivatives(spot, 3)
