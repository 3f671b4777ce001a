"""What a rule brings on real-world paths (Nickleach, 5.2)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import TEAM, Device, Floats, teams_for
from volkern.executors import watch
from volkern.market.market import Market
from volkern.paths.draws import Draws, Purpose
from volkern.paths.payoffs.plain import DISCOUNT
from volkern.payoff.code import Block
from volkern.payoff.expressions import ZERO, maximum, number, real, select
from volkern.regression import ridges, steps
from volkern.regression.chain import Agenda, Chain
from volkern.regression.process import Process
from volkern.regression.running import Memory, restored
from volkern.regression.symbols import DATE
from volkern.regression.timetable import timetable_of
from volkern.regression.value import Detail, ValueFunction

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_NEVER = -1
_REWARD = real(("study", "reward"))
_STOPPED = real(("study", "date")), real(("study", "cash"))
"""The date on which a path stopped, or _NEVER, and what that brought in today's money."""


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
    """The market under which the rule is fitted. None for the risk-neutral rule."""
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
        """The outcome of exercising, and if asked of selling, which is at the risk-neutral value.
        Under that measure no date is better than another to sell on, so the risk-neutral rule sells
        where it would exercise."""
        real_world, neutral = process.in_world(self.real), fit.on(device)
        if self.assumed is None:
            dates, cash = self._follow(device, real_world, seed, hold=neutral)
            names = ("exercise", "selling") if self.selling else ("exercise",)
            return dict.fromkeys(names, _outcome(process, dates, cash, price))
        offers: dict[str, dict[str, steps.Fitted]] = {"exercise": {}}
        if self.selling:
            offers["selling"] = {"sale": neutral}
        assumed, outcomes = process.in_world(self.assumed), {}
        for name, sale in offers.items():
            rule = ValueFunction.fit(device, assumed, detail, (), seed + 1, **sale)
            dates, cash = self._follow(device, real_world, seed, hold=rule.on(device), **sale)
            outcomes[name] = _outcome(process, dates, cash, price)
        return outcomes

    def _follow(
        self, device: Device, process: Process, seed: int, **fitted: steps.Fitted
    ) -> tuple[Floats, Floats]:
        """The date on which each path stops, and its cash."""
        xp, timetable, draws = device.xp, timetable_of(process), Draws(seed, Purpose.REAL_WORLD)
        size = TEAM * min(max(device.tile_floats // 16 // TEAM, 1), teams_for(self.paths))
        linked = steps.linked(timetable, _stopping, range(len(process.dates)), "sale" in fitted)
        code = steps.runner(device, timetable.chain, linked, size, **fitted)
        batches = []
        for first in range(0, self.paths, size):
            paths = min(size, TEAM * teams_for(self.paths - first))
            before, after = xp.empty((2, len(timetable.chain.today.rows), paths), np.float32)
            stopped = xp.empty((len(_STOPPED), paths))
            for k in range(len(process.dates)):
                watch.check()
                steps.step(device, process, k, code, (before, after), draws, first, carried=stopped)
                before, after = after, before
            batches.append(device.to_host(stopped))
        dates, cash = np.concatenate(batches, axis=1)[:, : self.paths]
        return dates, cash


def _stopping(chain: Chain, agenda: Agenda, selling: bool) -> list[Block]:
    """Blocks that move a path to a date, and stop it if that brings as much as holding on."""
    state, reward = chain.arrive(agenda, steps.moved(chain, agenda))
    date, cash = (number(_NEVER), ZERO) if agenda.first else _STOPPED
    offer = _REWARD
    if selling and not agenda.first:
        offer = maximum(_REWARD, ridges.holding(Memory.SALE, agenda))
    stops = (date <= _NEVER) & ~(offer <= 0) & (offer >= ridges.holding(Memory.HOLD, agenda))
    arrival = *Memory.RESULTS.store(state.rows), *ridges.shown(chain, agenda, state)
    return [
        (*arrival, (_REWARD, reward), *restored(() if agenda.first else _STOPPED)),
        Memory.CARRIED.store([select(stops, DATE, date), select(stops, DISCOUNT * offer, cash)]),
    ]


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
