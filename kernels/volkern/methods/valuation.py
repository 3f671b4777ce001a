"""What goes into a method, and what comes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.market.market import Market
from volkern.messages import Estimate, Notice
from volkern.methods.terms import Term
from volkern.models.affine import Affine
from volkern.models.levered import Levered
from volkern.models.model import Model, as_affine
from volkern.payoff.contracts.contract import Contract
from volkern.regression.process import FixedState
from volkern.regression.real_world import Outcome, Study
from volkern.regression.slices import Boundary


class Scenario(NamedTuple):
    """One unit of a contract in one state of the world."""

    model: Model
    market: Market
    contract: Contract
    elapsed: float = 0.0
    """The years that have passed since the request's valuation date."""

    @property
    def delay(self) -> float:
        """The factor by which paying after expiry changes the contract's value."""
        discount, contract = self.market.discount, self.contract
        return discount(contract.payment) / discount(contract.expiry)

    @property
    def affine(self) -> Affine:
        """The model, for a method that is offered only where it has a transform."""
        affine = as_affine(self.model)
        assert affine
        return affine

    @property
    def diffusion(self) -> Affine | Levered:
        """The model, for a method that is offered only where a grid can hold it."""
        return self.model if isinstance(self.model, Levered) else self.affine

    @property
    def underlying(self) -> Affine:
        """That model without its leverage. It has the same variance factors."""
        return self.model.underlying if isinstance(self.model, Levered) else self.affine


class Points(NamedTuple):
    """Where a boundary or a surface is reported."""

    times: tuple[float, ...]
    variances: tuple[float, ...]
    at: FixedState
    spots: tuple[float, ...]


class Outputs(NamedTuple):
    """The price and then the Greeks, as sums over scenarios."""

    scenarios: tuple[Scenario, ...]
    """The scenarios to price. The first is the request itself, and the rest are bumped."""
    weights: Floats
    """The weight of each scenario's price in each output, [output, scenario]."""
    checks: Floats
    """The weights of sums that show by how much finite bumps miss the derivatives, [output,
    scenario]."""
    units: Floats
    """What a price is divided by to give the natural size of each output, [output]."""


@dataclass(frozen=True)
class Valuation:
    """What a method is asked for. Its first four fields are those of `Outputs`."""

    scenarios: tuple[Scenario, ...]
    weights: Floats
    checks: Floats
    units: Floats
    scale: float
    """The size of what one unit of the contract pays."""
    tolerance: float
    """The error that the price of one unit may have."""
    greek_tolerance: float
    """The error that a Greek may have, as a share of its size."""
    explicit_tolerance: bool
    """Whether the user set a tolerance, which raises the work limit."""
    options: Any
    """The options of the method, of a type that only the method knows."""
    seed: int
    boundary: Points | None = None
    surface: Points | None = None
    real_world: Study | None = None
    cash_flows: tuple[float, ...] | None = None
    """The times at which a script with choices is to report what it pays."""
    restated: Callable[[int, float], Outputs] | None = None
    """Gives the price and the Greek at one place among the outputs, with bumps so many times as
    wide."""
    aims: Floats | None = None
    """The error that each output may have, where a total sets that in place of the tolerances."""

    @property
    def base(self) -> Scenario:
        return self.scenarios[0]

    @property
    def scales(self) -> Floats:
        """The contract's scale in the units of each output, [output]."""
        return self.scale / self.units

    @property
    def reports(self) -> list[Points]:
        """The points of the boundary and of the surface, as far as those are asked for."""
        return [points for points in (self.boundary, self.surface) if points]

    def discounts(self, paid: float) -> Floats:
        """The discount factor for a payment at one of the request's times, [scenario, 1]."""
        return np.array([[s.market.discount(paid - s.elapsed)] for s in self.scenarios])

    def allowed(self, values: Floats) -> Floats:
        """The error that each output may have. A Greek near zero is held to a hundredth of its
        natural size, or of the price if that is less."""
        if self.aims is not None:
            return self.aims + np.zeros(values.shape)
        price = np.maximum(abs(values[..., :1]), self.scale / 100)
        floors = price / np.maximum(self.units, 1) / 100
        allowed: Floats = self.greek_tolerance * np.maximum(abs(values), floors)
        allowed[..., 0] = self.tolerance
        return allowed


class Noise(NamedTuple):
    """What a sum over valuations that share draws needs to know of each one's noise."""

    groups: Floats
    """By how much each independent group of paths is off, [output, group]. The length of a row is
    that output's standard error."""
    of_bias: Floats
    """The same for the noise with which each bias was measured. The error holds a row's length in
    quadrature with three standard errors."""
    works: Floats
    """The work that each output has taken."""


class Resume(NamedTuple):
    """How a valuation goes on from its work so far. Those with one `plan` go on together."""

    plan: Callable[[Sequence[Any]], Any]
    """Gives a plan for some states."""
    state: Any


@dataclass(frozen=True)
class Result:
    """A valuation's outputs, for one unit of the contract."""

    values: Floats
    stderrs: Floats
    biases: Floats | None
    details: dict[str, Any]
    """The method's own account of its sizes, which is passed on as it is."""
    boundary: Boundary | None = None
    notices: list[Notice] = field(default_factory=list)
    provisional: bool = False
    """Whether the plan must go on, whatever the errors."""
    bounds: tuple[Estimate, Estimate] | None = None
    surface: tuple[Floats, Floats] | None = None
    """The surface's values and their errors."""
    real_world: dict[str, Outcome] | None = None
    cash_flows: tuple[Floats, Floats] | None = None
    """Values and their errors, by [time, (payment, chance to stop)]."""
    backend: str = ""
    """The name of the device that computed the result."""
    terms: Sequence[Term] = ()
    """The parts of the errors, by which the controller picks the next sizes."""
    noise: Noise | None = None
    resume: Resume | None = None
    """Where a total may ask for more: gives a plan that goes on from the work that is done."""

    @property
    def errors(self) -> Floats:
        return 3 * self.stderrs + (0 if self.biases is None else self.biases)

    def estimate(self, output: int) -> Estimate:
        bias = None if self.biases is None else float(self.biases[output])
        return Estimate(float(self.values[output]), float(self.stderrs[output]), bias)
