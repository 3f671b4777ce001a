"""A request made ready for a method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

import volkern_schema as schema
from volkern.devices.device import Floats
from volkern.executors import watch
from volkern.methods.method import Cost, Job, Method, Result
from volkern.methods.monte_carlo.exercise import DUAL
from volkern.methods.monte_carlo.sizes import measures_bias
from volkern.pricing import greeks, points, support
from volkern.pricing.resolve import Trade, resolve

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
    reference: "Order | None" = None
    """Bounds by duality, for what the method itself cannot give."""
    share: float = 1.0
    """Of the tolerances, that it may take."""

    @classmethod
    def of(cls, request: schema.PriceRequest) -> Self:
        watch.check()
        trade, timeline = resolve(request)
        name = support.choose(request.method.type, request.contract.type, trade.leg())
        options: Any = support.METHODS[name][1] if request.method.type == "auto" else request.method
        method = support.variant(name, options, trade.leg())
        if not trade.contract.expiry:  # nothing is left to simulate or solve
            name, method = "intrinsic", support.METHODS["fourier"][0]
        if request.bounds:
            points.early(trade, "bounds")
        asked: dict[str, Any] = {
            "boundary": points.points(request.boundary, "boundary", trade, timeline),
            "surface": points.points(request.surface, "surface", trade, timeline),
            "real_world": points.study(request.real_world, trade),
        }
        order = cls._by(request, trade, name, method, options, greeks.names(request), asked)
        measured = method.unchecked and (name != "monte_carlo" or measures_bias(options))
        if not method.unchecked:  # the grid gives these itself
            asked |= {"boundary": None, "surface": None}
        wanted = request.bounds or any(asked.values())
        if method is DUAL or name == "intrinsic" or not (measured or wanted):
            return order
        names = order.greeks if measured else []
        if trade.contract.case == "early exercise":
            reference = cls._by(
                request, trade, "monte_carlo", DUAL, schema.MonteCarlo(), names, asked
            )
        else:
            reference = cls.of(request.model_copy(update={"method": schema.Auto()}))
        if not measured:
            return replace(order, reference=reference)
        return replace(order, reference=replace(reference, share=0.3), share=0.35)

    @classmethod
    def _by(
        cls,
        request: schema.PriceRequest,
        trade: Trade,
        name: str,
        method: Method,
        options: Any,
        names: list[str],
        asked: dict[str, Any],
    ) -> Self:
        outputs = greeks.outputs(trade, names, method.bumps(request.greek_tolerance))
        spot = max(asset.spot for asset in trade.market.assets)
        scale, size = trade.contract.scale(spot), abs(request.contract.quantity)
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
            options=options,
            seed=request.seed,
            **asked,
        )
        method.check(job)
        return cls(request, trade, name, method, names, outputs.units, job)

    def cost(self) -> Cost:
        work, memory = self.method.cost(self.job)
        more = self.reference.cost() if self.reference else Cost(0, 0)
        return Cost(work + more.work, max(memory, more.memory))

    def allowed(self, result: Result) -> Floats:
        """The error that each output may have. A Greek near zero is held to a hundredth of its
        natural size, or of the price if that is less."""
        price = max(abs(result.values[0]), self.job.scales[0] / 100)
        floors = price / np.maximum(self.units, 1) / 100
        allowed: Floats = self.request.greek_tolerance * np.maximum(abs(result.values), floors)
        allowed[0] = self.job.tolerance
        return allowed


def total_cost(orders: Sequence[Order]) -> Cost:
    """Work adds up, as if none were shared. Of memory, only what the answers take does."""
    costs = [order.cost() for order in orders]
    points = (p for order in orders for p in (order.job.boundary, order.job.surface) if p)
    cells = sum(len(p.times) * len(p.variances) * max(len(p.spots), 4) for p in points)
    held = 100 * cells + sum(2e3 * len(order.job.legs) for order in orders)
    return Cost(sum(c.work for c in costs), held + max((c.memory for c in costs), default=0))
