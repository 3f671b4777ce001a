"""Rules for resampling weighted paths (Hu, 3.3; Kouritzin and MacKay, 3).

Arrays are [population, slot]. An empty slot has no weight. Every rule leaves each path's expected
weight as it was, so that none adds a bias.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from volkern.devices.device import Array

_TINY = 1e-300


class Particles(NamedTuple):
    """Populations at a resampling date."""

    xp: Any
    weights: Array
    sizes: Array
    """The number of paths that each population began with, [population, 1]."""
    uniforms: Array
    """Two uniform draws for each slot, [2, population, slot]."""

    @property
    def average(self) -> Array:
        """Each population's total weight over its first size. Dividing by that size draws the
        number of paths back toward it."""
        return self.weights.sum(axis=1, keepdims=True) / self.sizes + _TINY

    def mean(self, values: Array) -> Array:
        """The mean of `values` over the living paths of each population."""
        alive = self.weights > 0
        return (values * alive).sum(axis=1, keepdims=True) / (
            alive.sum(axis=1, keepdims=True) + _TINY
        )


@dataclass(frozen=True)
class Resampling:
    """A rule for resampling, whose fields are the request's options."""

    population: int

    def offspring(self, particles: Particles) -> tuple[Array, Array]:
        """How many children each path has, and their weight."""
        raise NotImplementedError


class Bootstrap(Resampling):
    def offspring(self, particles: Particles) -> tuple[Array, Array]:
        xp, (populations, slots) = particles.xp, particles.weights.shape
        row = xp.arange(populations)[:, None]
        edges = xp.cumsum(particles.weights, axis=1)
        edges = edges / (edges[:, -1:] + _TINY) + 2 * row
        drawn = xp.where(xp.arange(slots) < particles.sizes, particles.uniforms[0], 1.5) + 2.0 * row
        below = xp.searchsorted(xp.sort(drawn.reshape(-1)), edges) - slots * row
        counts = below - xp.concatenate([0 * row, below[:, :-1]], axis=1)
        return counts, particles.average + 0 * particles.weights


class _Branching(Resampling):
    """A rule under which only a path whose weight is far from the average branches, into children
    of that average."""

    def limit(self, particles: Particles) -> Array:
        raise NotImplementedError

    def uniforms(self, particles: Particles, branching: Array) -> Array:
        """A uniform for each branching path: one from each stratum, in a random order."""
        xp = particles.xp
        ranks = xp.argsort(
            xp.argsort(xp.where(branching, particles.uniforms[1], 2), axis=1), axis=1
        )
        return (ranks + particles.uniforms[0]) / (branching.sum(axis=1, keepdims=True) + 1e-9)

    def offspring(self, particles: Particles) -> tuple[Array, Array]:
        xp, average, limit = particles.xp, particles.average, self.limit(particles)
        ratio = particles.weights / average
        branching = ((ratio * limit <= 1) | (ratio >= limit)) & (particles.weights > 0)
        whole = xp.floor(ratio)
        counts = whole + (self.uniforms(particles, branching) <= ratio - whole)
        return (
            xp.where(branching, counts, particles.weights > 0).astype(int),
            xp.where(branching, average, particles.weights),
        )


@dataclass(frozen=True)
class Combined(_Branching):
    threshold: float

    def limit(self, particles: Particles) -> Array:
        return self.threshold


class Residual(Combined):
    def uniforms(self, particles: Particles, branching: Array) -> Array:
        return particles.uniforms[0]


@dataclass(frozen=True)
class Dynamic(_Branching):
    scale: float
    power: float

    def limit(self, particles: Particles) -> Array:
        xp = particles.xp
        logs = xp.log(particles.weights + _TINY)
        variance = particles.mean((logs - particles.mean(logs)) ** 2)
        return xp.exp(xp.minimum(self.scale * variance ** (self.power / 2), 50))


@dataclass(frozen=True)
class Effective(_Branching):
    effective: float
    ineffective: float

    def limit(self, particles: Particles) -> Array:
        share = particles.mean(particles.weights) ** 2 / (
            particles.mean(particles.weights**2) + _TINY
        )
        return self.ineffective + (self.effective - self.ineffective) * share


RESAMPLINGS: dict[str, type[Resampling]] = {
    "bootstrap": Bootstrap,
    "residual": Residual,
    "combined": Combined,
    "dynamic": Dynamic,
    "effective": Effective,
}
