"""Least squares on implied vols, from several starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volkern.calibration.cleaning import Smiles
from volkern.calibration.vols import Vols
from volkern.devices.device import Device, Floats
from volkern.executors import watch
from volkern.messages import Input, Refusal

_MOST_EVALUATIONS = 400
_FELLER_WEIGHT = 30.0
_FELLER_MARGIN = 1e-4  # in the gap. The penalty starts this far inside, so that it ends inside
_LEAST_SPREAD = 0.002  # in vol, so that no one quote takes all the weight


class Fitted(NamedTuple):
    values: dict[str, float]
    cost: float
    converged: bool
    evaluations: int
    free: list[str]
    jacobian: Floats
    """The derivatives of the weighted residuals, [quote, free parameter]."""


def weights(smiles: Smiles, kind: str) -> Floats:
    if kind == "equal":
        return np.ones(len(smiles.vols))
    if np.isnan(smiles.ask_vols).all():
        raise Refusal(
            Input.WEIGHTS, 'by spread need bids and asks, which these quotes lack. Use "equal".'
        )
    spreads = np.nan_to_num(smiles.ask_vols - smiles.bid_vols, nan=1.0)
    inverses = 1 / np.maximum(spreads, _LEAST_SPREAD)
    return np.asarray(inverses / math.sqrt(np.mean(inverses**2)))


def feller_gaps(values: Mapping[str, float]) -> dict[str, float]:
    """Each factor's log(sigma^2 / (2 kappa theta)), by the prefix of its parameters' names. The
    Feller condition holds where it is not above 0."""
    prefixes = (name.removesuffix("sigma") for name in values if name.endswith("sigma"))
    return {
        p: math.log(
            values[p + "sigma"] ** 2 / (2 * values[p + "kappa"] * values[p + "theta"] + 1e-300)
        )
        for p in prefixes
    }


@dataclass(frozen=True)
class Search:
    """The chunk of work that runs least squares from one start."""

    smiles: Smiles
    weights: Floats
    bounds: dict[str, tuple[float, float]]
    start: dict[str, float]
    feller: bool
    least_gain: float = 1e-7
    """It ends at a step that takes less than this share off its cost."""

    def free(self) -> tuple[list[str], Floats, Floats]:
        """The names of the parameters that are not fixed, and their lower and upper bounds."""
        names = [name for name, (low, high) in self.bounds.items() if low < high]
        lows, highs = np.array([self.bounds[name] for name in names]).reshape(-1, 2).T
        return names, lows, highs

    def __call__(self, device: Device) -> Fitted:
        return self.fitted()

    def fitted(self) -> Fitted:
        from scipy.optimize import least_squares  # slow to import

        free, lows, highs = self.free()
        residuals, latest = Residuals(self, free), list[Floats]()

        def rows(x: Floats) -> Floats:
            values, slopes = residuals(x)
            latest[:] = [slopes]
            return values

        if not free:
            cost = float(np.sum(rows(np.empty(0)) ** 2))
            return Fitted(residuals.start, cost, True, 1, free, latest[0])
        room = 1e-6 * (highs - lows)
        solution = least_squares(
            rows,
            np.clip([residuals.start[name] for name in free], lows + room, highs - room),
            lambda x: latest[0],
            (lows, highs),
            x_scale="jac",
            ftol=self.least_gain,
            xtol=1e-9,
            gtol=1e-12,
            max_nfev=_MOST_EVALUATIONS,
        )
        return Fitted(
            residuals.start | dict(zip(free, solution.x.tolist(), strict=True)),
            2 * float(solution.cost),
            solution.status > 0,
            solution.nfev,
            free,
            solution.jac[: len(self.weights)],
        )


def feller_penalties(
    search: Search, values: Mapping[str, float], free: list[str]
) -> list[tuple[float, Floats]]:
    """For each factor that is held to the Feller condition, a residual that counts where it is
    above 0, and its slopes in the free parameters."""
    weight, penalties = _FELLER_WEIGHT * math.sqrt(len(search.weights)), []
    for prefix, gap in feller_gaps(values).items() if search.feller else ():
        powers = {prefix + "sigma": 2, prefix + "kappa": -1, prefix + "theta": -1}
        slopes = np.array([powers.get(name, 0) / (values[name] or 1e-300) for name in free])
        penalties.append((weight * (gap + _FELLER_MARGIN), weight * slopes))
    return penalties


class Residuals:
    """What a search takes the squares of, as a function of some of its parameters."""

    def __init__(self, search: Search, free: list[str]) -> None:
        self._search, self._free, self._vols = search, free, Vols(search.smiles)
        self.start = {n: float(np.clip(x, *search.bounds[n])) for n, x in search.start.items()}

    def __call__(self, x: Floats, binding: Sequence[bool] = ()) -> tuple[Floats, Floats]:
        """The residuals and their slopes. `binding` may say which Feller penalties count."""
        watch.check()
        free, weights = self._free, self._search.weights
        values = self.start | dict(zip(free, x.tolist(), strict=True))
        with np.errstate(all="ignore"):  # wild trial points overflow, and are then rejected
            model_vols, slopes = self._vols(values, free)
        rows, slopes = (model_vols - self._search.smiles.vols) * weights, slopes * weights[:, None]
        for place, (excess, row) in enumerate(feller_penalties(self._search, values, free)):
            binds = binding[place] if binding else excess > 0
            rows = np.append(rows, excess if binds else 0.0)
            slopes = np.vstack([slopes, row if binds else np.zeros(len(free))])
        return rows, slopes
