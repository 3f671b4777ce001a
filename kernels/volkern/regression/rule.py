"""An exercise rule from a regression of cash flows on the state (Longstaff and Schwartz, 2001)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from volkern.devices.device import Array, Device, Floats
from volkern.regression.bases import Basis, Frame
from volkern.regression.fitting import Fitting
from volkern.regression.process import Process, State

_PATHS_A_TERM = 4  # with fewer in the money, a date's rule is to hold


class Decision(NamedTuple):
    frame: Frame
    coefficients: Floats
    """Of what holding is worth beyond the reward."""


def _rows(xp: Any, process: Process, basis: Basis, k: int, states: list[State]) -> Array:
    """The coordinates on date k, whose state is the last of `states`."""
    now = states[-1]
    rows = process.coordinates(xp, k, now, dispersed=False)
    if not basis.lags:
        return rows
    if not getattr(basis, "variance", True) and not process.model.drivers.known_variance:
        rows = xp.concatenate([rows[: len(now.spots)], rows[len(now.spots) + len(now.variances) :]])
    past = (xp.log(each.spots / now.spots) for each in states[-1 - basis.lags : -1])
    return xp.concatenate([rows, *past])


@dataclass(frozen=True)
class Rule:
    basis: Basis
    decisions: dict[int, Decision]
    value: float
    """On the paths that it was fitted to, which flatter it."""
    at_once: bool

    @classmethod
    def fit(
        cls,
        device: Device,
        process: Process,
        basis: Basis,
        fitting: Fitting,
        states: list[State],
        weights: Array | None,
    ) -> Self:
        xp, discounts, decisions = device.xp, process.discounts, {}
        cash = discounts[-1] * states[-1].reward
        for k in reversed(process.periods[:-1]):
            reward = states[k].reward
            chosen = xp.flatnonzero(reward > 0 if weights is None else reward * weights > 0)
            if len(chosen) < 2 * _PATHS_A_TERM:
                continue
            rows = xp.take(_rows(xp, process, basis, k, states[: k + 1]), chosen, axis=1)
            reward = xp.take(reward, chosen)
            frame = Frame.of(device, rows)
            design, held = basis(xp, rows, frame), xp.take(cash, chosen)
            if len(chosen) < _PATHS_A_TERM * len(design):
                continue
            own = None if weights is None else weights[chosen]
            coefficients = fitting(device, design, held / discounts[k] - reward, own)
            decisions[k] = Decision(frame, coefficients.astype(np.float32))
            stops = xp.asarray(decisions[k].coefficients) @ design <= 0
            cash[chosen] = held + stops * (discounts[k] * reward - held)
        weights = xp.zeros_like(cash) + 1 if weights is None else weights
        mean = (cash * weights).sum(dtype=np.float64) / weights.sum(dtype=np.float64)
        value, today = device.to_host(xp.stack([mean, states[0].reward[0]])).tolist()
        return cls(basis, decisions, max(value, today), today > value)

    def cash(self, xp: Any, process: Process, states: Iterable[State]) -> Array:
        """What following it pays on each path, in today's money."""
        recent: list[State] = []
        for k, state in enumerate(states):
            recent = [*recent[-self.basis.lags - 1 :], state]
            if not k:
                if self.at_once:
                    return state.reward
                cash = xp.zeros_like(state.reward)
            if k in self.decisions:
                frame, coefficients = self.decisions[k]
                design = self.basis(xp, _rows(xp, process, self.basis, k, recent), frame)
                stops = (xp.asarray(coefficients) @ design <= 0) & (cash <= 0)
                cash += process.discounts[k] * state.reward * stops
        return xp.where(cash > 0, cash, process.discounts[-1] * state.reward)
