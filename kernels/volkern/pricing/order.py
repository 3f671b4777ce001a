"""A request made ready for a method."""

from dataclasses import dataclass
from typing import Self

import numpy as np

import volkern_schema as schema
from volkern.devices.device import Floats
from volkern.methods.method import Job, Method, Result
from volkern.pricing import greeks, support
from volkern.pricing.resolve import Trade, boundary_points, resolve

_DEFAULT_TOLERANCE = 1e-4  # of the contract's scale


@dataclass(frozen=True)
class Order:
    request: schema.PriceRequest
    trade: Trade
    method_name: str
    method: Method
    greeks: list[str]
    units: Floats
    job: Job

    @classmethod
    def of(cls, request: schema.PriceRequest) -> Self:
        trade, timeline = resolve(request)
        name = support.choose(
            request.method.type, request.contract.type, trade.contract, trade.market
        )
        method, defaults = support.METHODS[name]
        if not trade.contract.expiry:  # nothing is left to simulate or solve
            name, method = "intrinsic", support.METHODS["fourier"][0]
        names = greeks.names(request)
        outputs = greeks.outputs(trade, names, method.bumps(request.greek_tolerance))
        scale, size = trade.contract.scale(trade.market.spot), abs(request.contract.quantity)
        job = Job(
            legs=tuple(each.leg() for each in outputs.trades),
            weights=outputs.weights,
            checks=outputs.checks,
            scales=scale / outputs.units,
            tolerance=(
                max(request.tolerance / size, 1e-18 * scale)
                if request.tolerance and size
                else _DEFAULT_TOLERANCE * scale
            ),
            patient=request.tolerance is not None or request.greek_tolerance < 0.01,
            options=defaults if request.method.type == "auto" else request.method,
            seed=request.seed,
            boundary=boundary_points(request.boundary, trade, timeline),
        )
        method.check(job)
        return cls(request, trade, name, method, names, outputs.units, job)

    def allowed(self, result: Result) -> Floats:
        """The error that each output may have. A Greek near zero is held to a hundredth of its
        natural size, or of the price if that is less."""
        price = max(abs(result.values[0]), self.job.scales[0] / 100)
        floors = price / np.maximum(self.units, 1) / 100
        allowed: Floats = self.request.greek_tolerance * np.maximum(abs(result.values), floors)
        allowed[0] = self.job.tolerance
        return allowed
