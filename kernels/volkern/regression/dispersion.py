"""The states on which a value function is fitted. They start spread around today's, so that the
fit also holds for bumps, and some start afresh wherever a boundary or a surface is read."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array, Device, Floats
from volkern.executors import watch
from volkern.paths.draws import Draws, Purpose
from volkern.payoff.code import Block
from volkern.payoff.expressions import exp, real
from volkern.payoff.rights import rights
from volkern.regression import steps
from volkern.regression.chain import Agenda, Chain
from volkern.regression.process import FixedState, Process
from volkern.regression.running import Memory
from volkern.regression.timetable import Timetable

_STRAYS = 4
"""One path in this many, at the end, is pushed out to where rare paths go. Without them the fit is
wild there. They weigh little, so that the fit spends its ridges where most paths are."""
_STRAY_WEIGHT = 0.01
_BLOCKS = 4  # of a patch's paths. One starts afresh on each of its dates, and the rest move on


class Patch(NamedTuple):
    """States that the fit must cover besides today's: at some times, a range of the first variance
    and of the first spot, with the rest of the state at `at`."""

    times: tuple[float, ...]
    variances: tuple[float, ...]
    spots: tuple[float, ...]
    at: FixedState


def _deviations(process: Process) -> Floats:
    return np.array(
        [[asset.deviation(process.program.expiry)] for asset in process.model.marginals]
    )


def _spreads(process: Process, random: np.random.Generator, paths: int) -> Floats:
    """How far the log prices of each path are scattered, as [asset, path]."""
    typical = np.minimum(0.35 * _deviations(process), 0.5)
    return np.asarray(typical * random.choice([0.4, 1, 2], paths) + 1e-3)


def _scattered(process: Process, random: np.random.Generator, centres: Floats) -> Floats:
    """Variances and then spots around `centres`, which are [row, path] too."""
    drivers, paths = process.model.drivers, centres.shape[1]
    variances, spots = np.split(centres, [len(drivers.factors)])
    logs = _spreads(process, random, paths) * random.normal(size=spots.shape)
    levels = np.array([[max(f.v0, f.theta / 4)] for f in drivers.factors])
    # The constant variance of a lone martingale is a parameter, and no state.
    lone = drivers.martingale and drivers.assets == 1
    still = [[lone and not (f.sigma or f.kappa or f.v0 != drivers.v0s[0])] for f in drivers.factors]
    noise = np.where(still, 0, random.normal(0, 0.25, variances.shape))
    variances = (np.sqrt(variances) + np.sqrt(np.maximum(levels, variances)) * noise) ** 2
    return np.concatenate([variances, spots * np.exp(logs)])


def _starts(timetable: Timetable, random: np.random.Generator, paths: int) -> Floats:
    """The variances and then the spots, as [row, path]: spots between today's and the strike, and
    variances around today's."""
    process, v0s = timetable.process, timetable.process.model.drivers.v0s
    centres = np.outer([*v0s, *process.market.spots], np.ones(paths))
    strike = rights(process.program).strike if timetable.chain.is_option else 0
    if strike > 0 and (outlook := timetable.outlook_today) > 0:
        farthest = 4 * _deviations(process)
        far = np.clip(math.log(strike / outlook), -farthest, farthest)
        centres[len(v0s) :] *= np.exp(far * np.maximum(random.uniform(-1, 1, paths), 0))
    return _scattered(process, random, centres)


def _planted(timetable: Timetable, patch: Patch, random: np.random.Generator, paths: int) -> Floats:
    """[Row, path] states on a patch and around it. Only an option's have their variables."""
    process, chain, at = timetable.process, timetable.chain, patch.at
    roots, logs = np.sqrt(patch.variances), np.log(patch.spots)
    centres = np.broadcast_arrays(
        random.uniform(roots.min(), roots.max(), paths) ** 2,
        *at.variances,
        np.exp(random.uniform(logs.min(), logs.max(), paths)),
        *at.spots,
    )
    rows = list(_scattered(process, random, np.array(centres)))
    spreads = _spreads(process, random, paths)[0]
    rows += [at.spike + spreads * random.normal(size=paths) for _ in range(chain.spikes)]
    for variable in chain.variables if chain.is_option else ():
        averages = at.average * np.exp(spreads * random.normal(size=paths))
        rows.append(chain.gain.value_at(variable, averages))
    return np.array(rows, np.float32)


def _replanted(
    timetable: Timetable, patches: Sequence[Patch], k: int, paths: int
) -> Iterator[tuple[Patch, slice]]:
    """The paths that start afresh on date k. The patches share half of all the paths."""
    for place, patch in enumerate(patches):
        dates = sorted(set(map(timetable.date, patch.times)))
        if k in dates:
            size, turn = paths // (2 * _BLOCKS * len(patches)), dates.index(k)
            first = size * (_BLOCKS * place + turn % _BLOCKS)
            yield patch, slice(first, first + size * (1 if turn else _BLOCKS))


def usual_paths(paths: int) -> int:
    """How many of the paths are no strays. They come first."""
    return paths - paths // _STRAYS


def weights(paths: int) -> Floats:
    """The weight of each path's states in the fit."""
    return np.where(np.arange(paths) < usual_paths(paths), 1, _STRAY_WEIGHT)


def _pushes(process: Process, k: int, random: np.random.Generator, paths: int) -> Floats:
    """What date k adds to the strays' variances, and then to their log spots, as [row, path]. Some
    variances leap up and take their spots along, and every spot gets as much noise again."""
    drivers, share = process.model.drivers, process.period(k) / process.dates[-1]
    pushed = random.random((len(drivers.factors), paths)) < math.sqrt(process.period(k))
    reaches = np.array([[f.sigma * f.decayed_time(process.dates[k]) / 2] for f in drivers.factors])
    shocks = np.where(pushed, random.exponential(size=paths) * reaches, 0)
    sigmas, rhos = np.transpose([(f.sigma, f.rho) for f in drivers.factors])[..., None]
    deviations = np.minimum(_deviations(process), 1) * math.sqrt(share)
    logs = deviations * random.normal(size=(len(deviations), paths))
    logs += np.clip(rhos * shocks, -1, 1).reshape(len(logs), -1, paths).sum(axis=1)
    return np.concatenate([sigmas * shocks, logs])


def _settled(chain: Chain, agenda: Agenda) -> list[Block]:
    """Blocks that turn what the host drew for a date, in its results, into that date's states."""
    drawn, held = chain.state(Memory.RESULTS.load), chain.state(lambda row: real(("state", row)))
    state = steps.moved(chain, agenda)
    if agenda.first:
        state = state._replace(variances=drawn.variances, spots=drawn.spots)
    else:
        pairs = zip(state.variances, drawn.variances, strict=True)
        state = state._replace(variances=tuple(variance + push for variance, push in pairs))
        pairs = zip(state.spots, drawn.spots, strict=True)
        state = state._replace(spots=tuple(price * exp(push) for price, push in pairs))
    arrival = chain.arrival(agenda, state)
    holding = zip(held.rows, arrival.state.rows, strict=True)
    return [*arrival.blocks(*holding), Memory.RESULTS.store(chain.stored(held))]


def dispersed(
    device: Device, timetable: Timetable, patches: Sequence[Patch], seed: int, paths: int
) -> Array:
    """The [date, row, path] states on every date but the last."""
    process, chain, dates = timetable.process, timetable.chain, range(len(timetable.agendas) - 1)
    random, draws = Draws(seed, Purpose.DISPERSION).generator(), Draws(seed, Purpose.FIT)
    drawn = np.zeros((len(dates), chain.stored_rows, paths), np.float32)
    starts = _starts(timetable, random, paths)
    drawn[0, : len(starts)] = starts
    for k in dates[1:]:
        drawn[k, : len(starts), -(paths // _STRAYS) :] = _pushes(
            process, k, random, paths // _STRAYS
        )
    states = device.xp.asarray(drawn)
    code = steps.runner(device, chain, steps.linked(timetable, _settled, dates), paths)
    for k in dates:
        watch.check()
        steps.step(device, process, k, code, (states[k - 1], states[k]), draws, 0)
        for patch, columns in _replanted(timetable, patches, k, paths):
            planted = _planted(timetable, patch, random, columns.stop - columns.start)
            states[k, : len(planted), columns] = device.xp.asarray(planted)
    return states
