"""A lower and an upper bound on the same paths (Rogers, 2002; Haugh and Kogan, 2004).

The changes of the fitted value, less their means over fresh successors, make a martingale M
however poor the fit is. The reward less M, at the rule's stopping date, has the rule's price as
its mean and almost no variance. Its largest value over the dates has a mean above the true price.
"""

import functools

import numpy as np

from volkern.devices.device import Array, Device
from volkern.paths.draws import Draws, Purpose
from volkern.paths.source import Sampling, Source
from volkern.regression.process import Process
from volkern.regression.value import ValueFunction, expected

LOW, GAP, DATES, STEPS = range(4)
_ROOT_ORDER = 1 / (2**0.5 - 1)


def bounds(
    device: Device,
    process: Process,
    fit: ValueFunction,
    seed: int,
    first: int,
    paths: int,
    successors: int,
) -> Array:
    """[part, path]: the lower bound, its gap to the upper, what exercise between an American's
    dates could add to that, and the bias of the time steps."""
    xp, discounts, american = device.xp, process.discounts, process.option.continuous
    worth = functools.partial(fit.value, device, process)
    state = before = process.today(xp, paths)
    martingale, low, sparse_low, steps = xp.zeros((4, paths))
    high = generous = xp.zeros(paths) - np.inf
    alive = sparse_alive = xp.zeros(paths) + 1
    model = process.model
    exact = model.drivers.constant_volatility
    for k, discount in enumerate(discounts):
        if k:
            mean = functools.partial(expected, device, process, k, before, worth)
            martingale = martingale - discount * mean(Draws(seed, Purpose.INNER), first, successors)
            if not exact:
                probe, parts = (
                    (Draws(seed, Purpose.BIAS), first, successors // 4),
                    process.scheme.probe,
                )
                gap = mean(*probe, parts=parts) - mean(
                    *probe, counts=(parts * process.counts[k - 1],)
                )
                steps = steps + alive * discount * gap * (parts / (parts - 1))
            source = Source(device, Sampling(), Draws(seed, Purpose.OUTER, k), first, paths)
            state = process.step(device, k, before, source)
        hold = fit.hold(device, process, k, state)
        if k:
            martingale = martingale + discount * xp.maximum(state.reward, hold)
        net, last = discount * state.reward - martingale, k == len(discounts) - 1
        stops = 1.0 if last else ((state.reward > 0) & (state.reward >= hold)) * 1.0
        low, alive = low + alive * stops * net, alive * (1 - stops)
        # A date with no reward is never better than the last, so it can be left out of the maximum.
        high = xp.maximum(high, xp.where((state.reward > 0) | last, net, -np.inf))
        if american and process.has_upper_bound_payoff:
            reward = process.upper_bound_payoff(xp, k, before, state) if k else state.reward
            own = xp.where((reward > 0) | last, discount * reward - martingale, -np.inf)
            generous = xp.maximum(generous, own)
        elif american and (last or not k % 2):
            sparse_low, sparse_alive = (
                sparse_low + sparse_alive * stops * net,
                sparse_alive * (1 - stops),
            )
        before = state
    if not american:
        between = 0 * low
    elif process.has_upper_bound_payoff:
        between = generous - high
    else:  # no bound is known, so it is extrapolated from every second date, at an order of 1/2
        between = _ROOT_ORDER * (low - sparse_low)
    return xp.stack([low, high - low, between, steps])
