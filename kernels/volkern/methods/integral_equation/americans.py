"""Arrays of American calls and puts, and their prices and Greeks from the kernel's readings."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.market.market import Market
from volkern.methods.terms import Growth, Size, Term
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.affine import BlackScholes
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.transforms import american, black
from volkern.transforms.american import Puts, Readings

FIRST_NODES = 8
_NODES = "boundary_nodes"
_ROUNDING = 2e-15  # of a put whose strike is 1


def flat_until(market: Market) -> float:
    """The time up to which the rate and the yield are constant."""
    return min(market.rate.flat_until(), market.asset.dividend_yield.flat_until())


def flat_rates(market: Market) -> tuple[float, float]:
    """The rate and the yield that hold until `flat_until`."""
    rate, paid = market.rate, market.asset.dividend_yield
    return rate.average(*rate.times[:2]), paid.average(*paid.times[:2])


def likely_nodes(valuation: Valuation) -> int:
    """The nodes at which to weigh a valuation. The first size leaves about 1e-6 of the strike in
    hard cases, and Greeks ask for a thousandth of that."""
    aim = min(valuation.tolerance / valuation.scale, 1e-9 if len(valuation.scenarios) > 1 else 1)
    return grown(FIRST_NODES, {_NODES: max(1e-6 / max(aim, 1e-13), 1) ** (1 / american.ORDER)})


def sizes(nodes: int) -> Mapping[str, Size]:
    """The one size, while it can grow."""
    return {_NODES: Size(most=3)} if nodes < american.MOST_NODES else {}


def grown(nodes: int, growth: Growth) -> int:
    """The nodes after some growth, in whole half vectors."""
    return min(4 * math.ceil(nodes * growth.get(_NODES, 1) / 4), american.MOST_NODES)


class Americans(NamedTuple):
    """Options, as arrays of one shape."""

    side: Floats
    """1 for a call, and -1 for a put."""
    spot: Floats
    strike: Floats
    rate: Floats
    dividend_yield: Floats
    vol: Floats
    expiry: Floats

    @classmethod
    def of(cls, scenarios: Sequence[Scenario]) -> "Americans":
        def row(scenario: Scenario) -> tuple[float, ...]:
            model, market, option, _ = scenario
            assert isinstance(model, BlackScholes)
            assert isinstance(option, Vanilla)
            side, spot = option.right.calls - option.right.puts, market.asset.spot
            return side, spot, option.strike, *flat_rates(market), model.vol, option.expiry

        return cls(*np.array(list(map(row, scenarios))).T)

    def at(self, places: Any) -> "Americans":
        return Americans(*(column[places] for column in self))

    @property
    def unit(self) -> Floats:
        """How many of its `puts` each option is."""
        return np.where(self.side > 0, self.spot, self.strike)

    def puts(self) -> Puts:
        """The puts with a strike of 1 that they are multiples of, in one dimension. A call is a put
        with the spot and the strike exchanged, and the rate and the yield too."""
        is_call = self.side > 0
        rate = np.where(is_call, self.dividend_yield, self.rate)
        paid = np.where(is_call, self.rate, self.dividend_yield)
        log_spot = self.side * np.log(self.strike / self.spot)
        return Puts(*map(np.ravel, (rate, paid, self.vol, self.expiry, log_spot)))


class Priced(NamedTuple):
    """What is known of some options, as arrays of their shape."""

    held: Floats
    """The value of holding on, which is continued smoothly into the exercise region."""
    error: Floats
    european: Floats
    gain: Floats
    """What exercising brings, which may be negative."""
    rounding: Floats
    edge: Floats
    """The log of the put's boundary. It is -inf where there is none, or none was found."""
    edge_error: Floats
    room: Floats
    """By how much the put's log spot is above `edge`."""

    @classmethod
    def read(cls, options: Americans, rows: Floats) -> "Priced":
        """The prices, from the kernel's rows. A row is NaN where it found no boundary."""
        puts, readings = options.puts(), Readings(*rows.T)
        rate, paid, time = puts.rate, puts.dividend_yield, puts.expiry
        moneyness, discount = puts.log_spot + (rate - paid) * time, np.exp(-rate * time)
        waiting, _ = black.time_values(abs(moneyness), puts.vol * np.sqrt(time))
        lesser = np.exp(np.minimum(moneyness, 0))
        european = discount * (1 - lesser + lesser * waiting)
        # With no boundary, the premium lies between nothing and what exercise could ever earn.
        most = np.maximum(rate - np.minimum(paid, 0), 0) * time * np.maximum(discount, 1)
        is_solved = readings.error >= 0
        edge = np.where(is_solved, readings.edge, -np.inf)
        held = np.where(is_solved, readings.value, european + most / 2)
        error = np.where(is_solved, readings.error, most / 2)
        if (certain := puts.vol == 0).any():
            held[certain], error[certain] = puts.at(certain).without_vol(), 0
        columns = (
            held,
            error,
            european,
            -np.expm1(np.minimum(puts.log_spot, 700)),
            _ROUNDING * np.maximum(discount, 1) * (1 + abs(np.log(lesser * discount + 1e-300))),
            edge,
            np.where(is_solved, readings.edge_error, np.where(most > 0, np.inf, 0)),
            puts.log_spot - edge,
        )
        held, error, european, gain, rounding, *rest = (
            column.reshape(options.side.shape) for column in columns
        )
        unit = options.unit
        return cls(unit * held, unit * error, unit * european, unit * gain, unit * rounding, *rest)

    def at(self, places: Any) -> "Priced":
        return Priced(*(column[places] for column in self))

    @property
    def near_edge(self) -> Any:
        """Whether the spot is within the boundary's error of it."""
        return np.isfinite(self.room) & (abs(self.room) <= self.edge_error)

    @property
    def exercised(self) -> Any:
        """Whether the spot is surely in the exercise region."""
        return self.room < -self.edge_error

    def prices(self) -> tuple[Floats, Floats]:
        """The prices and their errors."""
        floor = np.maximum(self.gain, self.european)
        values = np.where(self.room < 0, self.gain, np.maximum(self.held, floor))
        return values, np.where(self.exercised, 0, self.error) + self.rounding


def outputs(priced: Priced, weights: Floats, checks: Floats) -> tuple[Floats, list[Term]]:
    """The prices and Greeks, as [option, output], and the terms of their errors, from options that
    are priced as [option, scenario].

    A difference must not span a place where the price is not smooth. So every scenario takes the
    branch that the first is on: exercised, held, or never to be exercised."""
    base = priced.at(np.s_[:, :1])
    never = priced.edge_error == 0
    branch = np.where(base.room < 0, priced.gain, priced.held)
    branch = np.where(never[:, :1], priced.european, branch)
    errors = np.where(base.exercised | never[:, :1], 0, priced.error)
    values, shrinking = branch @ weights.T, errors @ abs(weights).T

    # On the boundary either branch may be the right one, and second derivatives differ on them.
    other_branch = base.near_edge * abs((priced.held - priced.gain) @ weights.T)
    # The premium is not smooth in the rate where a bump takes away all reason to exercise.
    spans = (never != never[:, :1]) @ (abs(weights) + abs(checks)).T > 0
    kinked = spans * (base.room > 0) * abs((branch - priced.european) @ weights.T)
    bumps, noise = abs(branch @ checks.T), errors @ abs(checks).T
    shrinking += other_branch + np.minimum(bumps, noise)
    lasting = np.maximum(bumps - noise, 0) + kinked + priced.rounding @ abs(weights).T

    values[:, :1], price_errors = base.prices()
    shrinking[:, :1], lasting[:, :1] = price_errors - base.rounding, base.rounding
    return values, [Term(shrinking, {_NODES: american.ORDER}), Term(lasting)]
