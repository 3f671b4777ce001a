"""The states on which a value function is fitted. They start spread around today's, so that the
fit also holds for bumps, slices and surfaces."""

import math
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array, Device, Floats
from volkern.executors import watch
from volkern.paths.draws import Draws, Purpose
from volkern.payoff.code import Block
from volkern.payoff.expressions import real
from volkern.payoff.rights import rights
from volkern.regression import steps
from volkern.regression.chain import Agenda, Chain
from volkern.regression.process import Process
from volkern.regression.running import Memory
from volkern.regression.timetable import Timetable

_PUSHED = 0.25  # the share of the paths that a year's period pushes


class Reach(NamedTuple):
    """What the states must cover besides today's: the first asset's spots, and its variances."""

    spots: tuple[float, ...] = ()
    variances: tuple[float, ...] = ()


def _starts(timetable: Timetable, reach: Reach, random: np.random.Generator, paths: int) -> Floats:
    """The variances and then the spots, as [row, path]: spots between today's and the strike, and
    variances around today's."""
    process, strike = timetable.process, rights(timetable.process.program).strike
    model, drivers = process.model, process.model.drivers
    spots = np.array(process.market.spots)[:, None]
    deviations = np.array([[asset.deviation(process.program.expiry)] for asset in model.marginals])
    spreads = np.minimum(0.35 * deviations, 0.5) * random.choice([0.4, 1, 2], paths) + 1e-3
    logs = spreads * random.normal(size=(len(spots), paths))
    outlook = timetable.outlook_today
    if strike > 0 and outlook > 0:
        far = np.clip(math.log(strike / outlook), -4 * deviations, 4 * deviations)
        logs += far * np.maximum(random.uniform(-1, 1, paths), 0)
    levels = np.array([[max(f.v0, f.theta / 4)] for f in drivers.factors])
    # The constant variance of a lone martingale is a parameter, and no state.
    lone = drivers.martingale and drivers.assets == 1
    still = [[lone and not (f.sigma or f.kappa or f.v0 != drivers.v0s[0])] for f in drivers.factors]
    noise = np.where(still, 0, random.normal(0, 0.25, (len(levels), paths)))
    variances = (np.sqrt(np.array(drivers.v0s))[:, None] + np.sqrt(levels) * noise) ** 2
    wide = random.random(paths) < 0.5
    if reach.spots:
        ends = np.log(np.array([min(reach.spots), max(reach.spots)]) / spots[0])
        logs[0] = np.where(wide, random.uniform(ends[0] - 0.02, ends[1] + 0.02, paths), logs[0])
    if len({*reach.variances, drivers.v0s[0]}) > 1:
        roots = random.uniform(
            0.8 * min(reach.variances) ** 0.5, 1.1 * max(reach.variances) ** 0.5, paths
        )
        variances[0] = np.where(wide, roots**2, variances[0])
    return np.concatenate([variances, spots * np.exp(logs)])


def _pushes(process: Process, k: int, random: np.random.Generator, paths: int) -> Floats:
    """What is added to the [factor, path] variances on date k. A few are pushed to high variances,
    which rare paths reach and few states would cover."""
    factors = process.model.drivers.factors
    pushed = random.random((len(factors), paths)) < _PUSHED * process.period(k) ** 0.5
    reaches = np.array([[f.sigma**2 * f.horizon(process.dates[k]) / 2] for f in factors])
    return np.where(pushed, random.exponential(size=paths) * reaches, 0)


def _settled(chain: Chain, agenda: Agenda) -> list[Block]:
    """Blocks that turn what the host drew for a date, in its results, into that date's states."""
    drawn, held = chain.state(Memory.RESULTS.load), chain.state(lambda row: real(("state", row)))
    state = steps.moved(chain, agenda)
    if agenda.first:
        state = state._replace(variances=drawn.variances, spots=drawn.spots)
    else:
        pairs = zip(state.variances, drawn.variances, strict=True)
        state = state._replace(variances=tuple(variance + push for variance, push in pairs))
    state, _ = chain.arrive(agenda, state)
    return [tuple(zip(held.rows, state.rows, strict=True)), Memory.RESULTS.store(held.rows)]


def dispersed(device: Device, timetable: Timetable, reach: Reach, seed: int, paths: int) -> Array:
    """The [date, row, path] states on every date but the last."""
    process, chain, dates = timetable.process, timetable.chain, range(len(timetable.agendas) - 1)
    random, draws = Draws(seed, Purpose.DISPERSION).generator(), Draws(seed, Purpose.FIT)
    drawn = np.zeros((len(dates), len(chain.today.rows), paths), np.float32)
    starts = _starts(timetable, reach, random, paths)
    drawn[0, : len(starts)] = starts
    for k in dates[1:]:
        drawn[k, : chain.factors] = _pushes(process, k, random, paths)
    states = device.xp.asarray(drawn)
    code = steps.runner(device, chain, steps.linked(timetable, _settled, dates), paths)
    for k in dates:
        watch.check()
        steps.step(device, process, k, code, (states[k - 1], states[k]), draws, 0)
    return states
