"""American puts with a strike of 1 under Black-Scholes, from the exercise boundary's integral
equation. native/formulas/american_put.hpp has the mathematics and the bound on the error."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from volkern.devices import native
from volkern.devices.device import Device, Floats, Launch, resident

MOST_NODES = 96
ORDER = 6
"""The power of the nodes with which errors fall, at the least."""
_MOST_STIFFNESS = 1e7
_CHUNK_WORK = 2e7
_NODE_WEIGHTS = (4, 2, 0)
"""The nodes are Radau's points for the weight z to one of these powers. An error in p at z moves
the price by z^4 times as much, so the first serves best. But with a yield just above the rate p has
a leap, which makes it ring among sparse nodes until the equations have no root. Then the next is
tried."""


def boundary_work(nodes: int) -> float:
    """The work of finding one boundary, in the units of `Cost`."""
    return nodes**2 * (130 + 2 * nodes)


class Puts(NamedTuple):
    """Puts, as arrays of one length."""

    rate: Floats
    dividend_yield: Floats
    vol: Floats
    expiry: Floats
    log_spot: Floats

    def at(self, places: Any) -> "Puts":
        return Puts(*(column[places] for column in self))

    @property
    def never_exercised(self) -> NDArray[np.bool_]:
        """Whether early exercise earns nothing at any spot, so that it is a European."""
        loses = (self.rate <= 0) & (self.dividend_yield >= self.rate)
        return np.asarray(loses | (self.expiry == 0))

    @property
    def stiffness(self) -> Floats:
        """The expiry over the time in which the drift outruns the vol."""
        drift = self.rate - self.dividend_yield
        return np.asarray(drift**2 * self.expiry / np.maximum(2 * self.vol**2, 1e-200))

    @property
    def solvable(self) -> NDArray[np.bool_]:
        """Whether there is one boundary, and a vol that the quadrature can resolve. With a yield
        below a negative rate there are two."""
        diffuses = (self.vol**2 * self.expiry > 1e-14) & (self.stiffness <= _MOST_STIFFNESS)
        return (self.rate >= 0) & ~self.never_exercised & diffuses

    @property
    def priceable(self) -> NDArray[np.bool_]:
        """Whether it has a boundary that can be found, or none."""
        return self.solvable | self.never_exercised

    def without_vol(self) -> Floats:
        """The values if the spot keeps to its forward. Exercise is then best now, at expiry, or
        when the interest on the strike meets the yield on the spot."""
        rate, paid = self.rate, self.dividend_yield
        with np.errstate(all="ignore"):
            meeting = np.nan_to_num((np.log(rate / paid) - self.log_spot) / (rate - paid))
        times = np.array([0 * self.expiry, self.expiry, np.clip(meeting, 0, self.expiry)])
        gains = np.exp(-rate * times) - np.exp(np.minimum(self.log_spot - paid * times, 700))
        return np.asarray(gains.max(axis=0, initial=0))

    @property
    def is_new(self) -> NDArray[np.bool_]:
        """Whether each put has other terms than the one before, and so another boundary."""
        return np.asarray(np.diff(self[:4], prepend=np.nan).any(axis=0))

    def work(self, nodes: int) -> Floats:
        """The work that each put adds, in the units of `Cost`."""
        points = 8 * nodes + 17 * np.sqrt(np.minimum(self.stiffness, _MOST_STIFFNESS))
        return np.asarray(self.is_new * boundary_work(nodes) + points * (20 + nodes / 2))


class Readings(NamedTuple):
    """What is read of each put: the fields of PutReading in the kernel's header, as arrays."""

    value: Floats
    error: Floats
    edge: Floats
    edge_error: Floats


def no_readings(count: int) -> Floats:
    """Rows for the readings of some puts, before any is read."""
    return np.full((count, len(Readings._fields)), np.nan)


def keep_better(rows: Floats, places: NDArray[np.intp], fresh: Floats) -> None:
    """Puts a chunk's readings into `rows`, but for those that are worse than what is there."""
    error, earlier = Readings(*fresh.T).error, Readings(*rows.T).error[places]
    better = np.isnan(earlier) | (error <= earlier)
    rows[places[better]] = fresh[better]


def _lag_rule(device: Device, clocks: Floats, lags: int) -> dict[str, Any]:
    """Gauss's rule after a change of variable that is quadratic at no lag, where the integrands
    have a square root, and quartic at the full lag, where the boundary is singular."""
    points, weights = special.roots_sh_legendre(lags)
    rests = (1 - points) ** 4 * (1 + 4 * points)
    columns = {
        "clocks": np.tile(clocks, lags),
        "shares": special.betainc(2, 4, points).repeat(len(clocks)),
        "rests": rests.repeat(len(clocks)),
        "weights": (20 * points * (1 - points) ** 3 * weights).repeat(len(clocks)),
    }
    on_device = {name: device.xp.asarray(column) for name, column in columns.items()}
    return on_device | {"times": len(clocks), "lags": lags}


@functools.lru_cache(maxsize=32)
def _tables(device: Device, count: int, weight: int) -> dict[str, Any]:
    nodes = np.append((special.roots_jacobi(count - 1, 1, weight)[0] + 1) / 2, 1)
    between = (nodes + np.append(nodes[0] / 4, nodes[:-1])) / 2
    lags, fine = count + 4, 3 * count // 2 + 6
    rows = native.constant("kPointRows")
    return {
        "nodes": device.xp.asarray(nodes),
        "factors": device.xp.asarray(1 / (nodes[:, None] - nodes + np.eye(count)).prod(axis=1)),
        "solving": _lag_rule(device, nodes, lags),
        "checking": _lag_rule(device, np.append(between, nodes), fine),
        "scratch_size": rows * 2 * count * fine + count**2 * (1 + lags),
    }


def _read(device: Device, puts: Puts, nodes: int, weight: int) -> Floats:
    """A row of PutReading's fields for each put. Like neighbours share a boundary."""
    xp, tables = device.xp, _tables(device, nodes, weight)
    starts = np.flatnonzero(puts.is_new)
    rate, dividend_yield, vol, expiry, _ = puts.at(starts)
    flat_puts = native.layout("FlatPut").columns(
        rate=rate,
        dividend_yield=dividend_yield,
        vol=vol,
        expiry=expiry,
        first=starts,
        count=np.diff(starts, append=len(puts.expiry)),
    )
    readings = xp.empty((len(puts.expiry), len(Readings._fields)), np.float64)
    scratches = resident(device, len(starts))
    arguments = tables | {
        "puts": xp.asarray(flat_puts),
        "log_spots": xp.asarray(puts.log_spot),
        "readings": readings,
        "scratch": xp.empty(scratches * tables["scratch_size"], np.float64),
        "scratches": scratches,
    }
    device.run(len(starts), Launch("american_puts", arguments))
    return device.to_host(readings)


@dataclass(frozen=True)
class Boundaries:
    """The chunk of work that finds some boundaries and reads them. It gives its places, and a row
    of the fields of `Readings` for each."""

    places: NDArray[np.intp]
    puts: Puts
    nodes: int

    def __call__(self, device: Device) -> tuple[NDArray[np.intp], Floats]:
        first, *others = _NODE_WEIGHTS
        rows = _read(device, self.puts, self.nodes, first)
        for weight in others:
            if (unsolved := np.isnan(Readings(*rows.T).error)).any():
                rows[unsolved] = _read(device, self.puts.at(unsolved), self.nodes, weight)
        return self.places, rows


def chunks(puts: Puts, nodes: int) -> Iterator[Boundaries]:
    """The chunks that read all the solvable puts."""
    places = np.flatnonzero(puts.solvable)
    places = places[np.lexsort([column[places] for column in puts[:4]])]
    spent = np.cumsum(puts.at(places).work(nodes))
    for members in np.split(places, np.flatnonzero(np.diff(spent // _CHUNK_WORK)) + 1):
        if members.size:
            yield Boundaries(members, puts.at(members), nodes)
