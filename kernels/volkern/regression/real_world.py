"""What a rule brings on real-world paths (Nickleach, 5.2)."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Floats
from volkern.market.market import Market
from volkern.paths.draws import Draws, Purpose
from volkern.paths.source import Sampling, Source
from volkern.regression.process import Process
from volkern.regression.value import Detail, Reach, ValueFunction, Worth

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


class Sampled(NamedTuple):
    value: float
    stderr: float


class Outcome(NamedTuple):
    """What following one rule brings, in today's money and for one unit."""

    chance: Sampled
    """The chance that the option is exercised or sold."""
    early_chance: Sampled
    mean_time: Sampled | None
    times: list[float]
    chance_by_time: list[Sampled]
    proceeds: Sampled
    deviation: Sampled
    mean_return: Sampled | None
    return_quantiles: dict[str, Sampled]


@dataclass(frozen=True)
class Study:
    real: Market
    assumed: Market | None
    """Under which the rule is fitted. None for the risk-neutral rule."""
    selling: bool
    paths: int

    def run(
        self,
        device: Device,
        process: Process,
        fit: ValueFunction,
        detail: Detail,
        seed: int,
        price: float,
    ) -> dict[str, Outcome]:
        """Selling is at the risk-neutral value. Under that measure no date is better than another
        to sell on, so the risk-neutral rule sells where it would exercise."""
        value: Worth = functools.partial(fit.value, device, process)
        rewards: dict[str, Worth | None] = {"exercise": None} | (
            {"selling": value} if self.selling else {}
        )
        found = {}
        for name, reward in rewards.items():
            rule, weighed = fit, None
            if self.assumed:
                assumed = replace(process, market=self.assumed)
                rule, weighed = (
                    ValueFunction.fit(device, assumed, detail, Reach(), seed + 1, reward),
                    reward,
                )
            dates, cash = self._follow(
                device, replace(process, market=self.real), rule, weighed, seed
            )
            found[name] = _outcome(process, dates, cash, price)
        return found

    def _follow(
        self, device: Device, process: Process, rule: ValueFunction, reward: Worth | None, seed: int
    ) -> tuple[Floats, Floats]:
        xp, found = device.xp, []
        size = max(device.tile_floats // 16 // TEAM, 1) * TEAM
        for first in range(0, self.paths, size):
            paths = min(size, -((first - self.paths) // TEAM) * TEAM)
            state = process.today(xp, paths)
            dates, cash = xp.zeros(paths) - 1, xp.zeros(paths)
            for k, discount in enumerate(process.discounts):
                if k:
                    source = Source(
                        device, Sampling(), Draws(seed, Purpose.REAL_WORLD, k), first, paths
                    )
                    state = process.step(device, k, state, source)
                own: Array = reward(k, state) if reward and k else state.reward
                stops = (dates < 0) & (own > 0) & (own >= rule.hold(device, process, k, state))
                dates, cash = xp.where(stops, k, dates), xp.where(stops, discount * own, cash)
            found.append(device.to_host(xp.stack([dates, cash])))
        joined = np.concatenate(found, axis=1)[:, : self.paths]
        return joined[0], joined[1]


def _mean(samples: Any) -> Sampled:
    samples = np.asarray(samples, float)
    return Sampled(value=samples.mean(), stderr=samples.std() / math.sqrt(len(samples)))


def _quantile(ordered: Floats, level: float) -> Sampled:
    spread = math.sqrt(level * (1 - level) / len(ordered))
    low, value, high = np.quantile(
        ordered, np.clip([level - 2 * spread, level, level + 2 * spread], 0, 1)
    )
    return Sampled(value=value, stderr=(high - low) / 4)


def _outcome(process: Process, dates: Floats, cash: Floats, price: float) -> Outcome:
    times, last = np.array(process.dates), len(process.dates) - 1
    deviation, used = cash.std(), dates >= 0
    squares = _mean((cash - cash.mean()) ** 2)
    returns = np.sort(cash) / price - 1 if price > 0 else None
    return Outcome(
        chance=_mean(used),
        early_chance=_mean(used & (dates < last)),
        mean_time=_mean(times[dates[used].astype(int)]) if used.any() else None,
        times=times.tolist(),
        chance_by_time=[_mean(used & (dates <= k)) for k in range(last + 1)],
        proceeds=_mean(cash),
        deviation=Sampled(value=deviation, stderr=squares.stderr / (2 * deviation + 1e-300)),
        mean_return=None if returns is None else _mean(returns),
        return_quantiles={} if returns is None else {str(q): _quantile(returns, q) for q in LEVELS},
    )
