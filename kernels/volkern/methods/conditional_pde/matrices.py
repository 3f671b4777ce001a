"""Transfer matrices: one period of the conditional PDE, averaged over variance paths.

Given a variance path, the PDE in log spot is solved by a Fourier multiplier (Farahany, ch. 2), and
the regression of the result on variance is linear. Together they are one small matrix a frequency,
[start node, end node], which serves every date and contract. By Feynman and Kac the average over
all paths is exp(period * generator), so no scenarios are drawn, and no edge needs a special case.

native/grid/matrices.hpp builds them. This says which, how large, and where they go.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volkern.devices import native
from volkern.devices.device import Floats
from volkern.grids.room import WIDTH, padded
from volkern.methods.conditional_pde.generator import generator
from volkern.methods.conditional_pde.nodes import Nodes
from volkern.models.affine import Affine

Integers = NDArray[np.int64]

_BANDS = (1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)  # where they end, as shares of the frequencies
_MANY_ENTRIES = 50_000  # in one period's matrices. With fewer, every other band will do
_DEAD = -10  # the logarithm of a damping that leaves nothing
# Taylor's series to the ninth power misses by norm^10 / 10! at most. The norm of a matrix comes
# from modes that die within the period, but a lone node has only the one that counts.
_LARGEST_NORM, _LARGEST_NORM_OF_A_NUMBER = 1.5, 0.1


@functools.lru_cache(maxsize=4096)
def period_key(period: float) -> float:
    """Periods that differ only by rounding have one key."""
    return float(f"{period:.11e}")


def distinct(periods: Floats) -> tuple[Floats, Integers]:
    """The keys of some periods, in rising order, and the place of each period among them."""
    exact, places = np.unique(periods, return_inverse=True)
    keys, merged = np.unique([period_key(period) for period in exact.tolist()], return_inverse=True)
    return keys, merged[places]


class Matrices:
    """One factor's matrices for some periods. Where it can, it squares those of half the period.

    A high frequency does not survive a period at high variance. So the frequencies are kept
    in bands, and each band's matrices cover only the lowest nodes, where it does."""

    def __init__(
        self, model: Affine, nodes: Nodes | None, omega: Floats, periods: Floats, *, outer: bool
    ) -> None:
        """`periods` are distinct, and rise. With no nodes, the variance is constant. An `outer`
        factor's matrices are transposed, since they multiply from the right."""
        self._outer = outer
        self._model, self._nodes, self._omega, self._periods = model, nodes, omega, periods
        self.count, self.frequencies = nodes.count if nodes else 1, len(omega)
        shares = _BANDS if len(omega) * self.count**2 > _MANY_ENTRIES else _BANDS[1::2]
        self._ends = [1 + int(share * (len(omega) - 1)) for share in shares]
        self._firsts = np.array([0, *self._ends[:-1]])
        self.rows = self._live_nodes()
        """The rows of each [period, band] of matrices."""
        self._band_doubles = 2 * self.rows * padded(self.rows) * (self._ends - self._firsts)
        self.doubles: Integers = self._band_doubles.sum(axis=1)
        """What each period's matrices take."""

    @property
    def scratch_doubles(self) -> int:
        """What one team needs while it builds."""
        return native.constant("kSpareMatrices") * 2 * self.count * padded(self.count)

    def _live_nodes(self) -> Integers:
        """How many nodes each band survives each period at. Given the variance path, a frequency is
        damped by exp(-(1 - rho^2) omega^2 I / 2), whose mean is the price of a bond in the CIR
        model."""
        if not self._nodes or self._model.jumps.variance_inflow:  # a jump gets there undamped
            return np.full((len(self._periods), len(self._ends)), self.count)
        factor = self._model.factor
        rates = (1 - factor.rho**2) * self._omega[self._firsts] ** 2
        root = np.sqrt(factor.kappa**2 + factor.sigma**2 * rates) + 1e-100
        damping = -rates / (factor.kappa + root / np.tanh(np.outer(self._periods, root / 2)))
        live = np.count_nonzero(damping[..., None] * self._nodes.variances > _DEAD, axis=-1)
        return np.asarray(np.minimum(live + 2, self.count))

    def bands(self, periods: Integers, starts: Integers) -> dict[str, Any]:
        """The kernels' struct Bands for these periods, whose matrices are at `starts` in the pool.
        A negative start says that they are not kept."""
        sizes = self._band_doubles[periods]
        places = (starts[:, None] + sizes.cumsum(axis=1) - sizes) // (2 * WIDTH)
        table = native.layout("Band").columns(
            first=self._firsts,
            rows=self.rows[periods],
            start=np.where(starts[:, None] < 0, -1, places),
        )
        unused = [self.frequencies] * (native.constant("kMostBands") - len(self._ends))
        return {"table": table, "count": len(self._ends), "ends": self._ends + unused}

    def fields(self, periods: Integers, starts: Integers) -> dict[str, Any]:
        """The fields of the kernels' struct Matrices that build these periods at `starts`."""
        kept = dict(zip(periods.tolist(), starts.tolist(), strict=True))
        rungs = np.array(list(self._rungs(periods.tolist())))
        rung_starts = np.array([kept.pop(period, -1) for period in rungs.tolist()])
        return self._generator | {
            "periods": np.where(self._halves[rungs] < 0, self._periods[rungs], 0.0),
            "period_count": len(rungs),
            "bands": self.bands(rungs, rung_starts),
        }

    @functools.cached_property
    def _generator(self) -> dict[str, Any]:
        terms, coefficients = generator(self._model, self._nodes, self._omega)
        by_column = np.zeros((len(terms), self.count, padded(self.count)))
        by_column[..., : self.count] = terms if self._outer else terms.transpose(0, 2, 1)
        groups = by_column.reshape(len(terms), -1, WIDTH)
        return {
            "terms": np.ascontiguousarray(groups.transpose(1, 0, 2)),
            "coefficients": coefficients,
            "largest_norm": _LARGEST_NORM if self._nodes else _LARGEST_NORM_OF_A_NUMBER,
            "nodes": self.count,
            "term_count": len(terms),
            "frequencies": self.frequencies,
        }

    @functools.cached_property
    def _halves(self) -> Integers:
        """The place of the period that is half of each, or -1."""
        periods = self._periods
        nearest = periods.searchsorted(periods / 2 * (1 - 1e-10))
        return np.where(abs(2 * periods[nearest] / periods - 1) < 1e-10, nearest, -1)

    def _rungs(self, periods: list[int]) -> Iterator[int]:
        """An order in which to build the periods. Each that has a half comes right after it."""
        halves, ladders = self._halves.tolist(), [[period] for period in periods]
        for ladder in ladders:
            while halves[ladder[0]] >= 0:
                ladder.insert(0, halves[ladder[0]])
        last: list[int] = []
        for ladder in sorted(ladders):
            yield from ladder[len(last) :] if ladder[: len(last)] == last else ladder
            last = ladder
