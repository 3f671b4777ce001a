"""From a result to a response."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.contracts.vanilla import Vanilla
from volkern.methods.method import Points, Result
from volkern.pricing.order import Order
from volkern.transforms import black
from volkern_schema.problems import refusal


def respond(order: Order, result: Result, backend: str, seconds: float) -> schema.PriceResponse:
    if not np.isfinite(result.values + result.errors).all():
        raise refusal(
            "method.type",
            f"{order.method_name} overflows on these inputs. Check their units.",
        )
    quantity, boundary = order.request.contract.quantity, result.boundary
    price, *greeks = (estimate(result, i, quantity) for i in range(len(result.values)))
    if points := order.job.boundary:
        boundary = boundary or _boundary_at_expiry(points, order.trade.contract)
        boundary = boundary.model_copy(update={"at": _held_still(points)})
    return schema.PriceResponse(
        price=price,
        greeks=dict(zip(order.greeks, greeks, strict=True)),
        boundary=boundary,
        surface=_surface(order, result),
        bounds=_bounds(result, price, quantity) if order.request.bounds else None,
        real_world=result.real_world,
        request=order.request.model_dump(mode="json", exclude_none=True, exclude={"id"}),
        details=_details(order, result),
        warnings=order.trade.contract.notices() + result.notices + _shortfalls(order, result),
        backend=backend,
        version=schema.__version__,
        seconds=seconds,
    )


def with_reference(order: Order, own: Result, reference: Result) -> Result:
    """The gap to the reference, and that one's error, bound every bias of an unchecked method."""
    biases, details, boundary = own.biases, own.details, own.boundary or reference.boundary
    if order.share < 1:
        biases = abs(own.values - reference.values) + reference.errors
        found = {"value": reference.values[0], "error": reference.errors[0]}
        details = details | {"reference": {name: float(x) for name, x in found.items()}}
    if own.boundary and reference.boundary:
        boundary = _checked(own.boundary, reference.boundary)
    return replace(
        own,
        biases=biases,
        details=details,
        boundary=boundary,
        bounds=reference.bounds,
        surface=own.surface or reference.surface,
        real_world=reference.real_world,
    )


def _checked(own: schema.Boundary, reference: schema.Boundary) -> schema.Boundary:
    """Where only one of them finds an edge, the reference stands."""
    merged = reference.model_copy(deep=True)
    for i, j in np.ndindex(len(own.times), len(own.variances)):
        ours, theirs, error = own.spots[i][j], reference.spots[i][j], reference.errors[i][j]
        if ours and theirs and error:
            merged.spots[i][j], merged.regions[i][j] = ours, own.regions[i][j]
            merged.errors[i][j] = error + abs(ours - theirs)
    return merged


def _held_still(points: Points) -> dict[str, Any]:
    held = points.at._asdict().items()
    return {k: list(v) if isinstance(v, tuple) else v for k, v in held if v not in (None, ())}


def _surface(order: Order, result: Result) -> schema.Surface | None:
    if not (order.job.surface and result.surface):
        return None
    points, (values, errors) = order.job.surface, result.surface
    quantity = order.request.contract.quantity
    return schema.Surface(
        times=list(points.times),
        variances=list(points.variances),
        spots=list(points.spots),
        values=(quantity * values + 0.0).tolist(),
        errors=(abs(quantity) * errors).tolist(),
        at=_held_still(points),
    )


def _bounds(result: Result, price: schema.Estimate, quantity: float) -> schema.Bounds:
    if not result.bounds:  # on the day of expiry
        return schema.Bounds(lower=price, upper=price)
    scaled = [
        schema.Estimate(**{k: x * (quantity if k == "value" else abs(quantity)) for k, x in each})
        for each in result.bounds
    ]
    lower, upper = scaled[:: 1 if quantity >= 0 else -1]
    return schema.Bounds(lower=lower, upper=upper)


def estimate(result: Result, i: int, quantity: float) -> schema.Estimate:
    stderr = abs(quantity) * float(result.stderrs[i])
    bias = None if result.biases is None else abs(quantity) * float(result.biases[i])
    error = None if bias is None else 3 * stderr + bias
    value = quantity * float(result.values[i]) + 0.0  # never -0.0
    return schema.Estimate(value=value, stderr=stderr, bias=bias, error=error)


def _shortfalls(order: Order, result: Result) -> list[schema.Notice]:
    request, allowed, errors = order.request, order.allowed(result), result.errors
    if request.tolerance is None and getattr(request.method, "paths", None):
        return []  # the user chose the size, and asked for no accuracy
    size = abs(request.contract.quantity)
    missed = [
        f"{name} has an error of {size * error:.2g}, and the aim was {size * aim:.2g}"
        for name, error, aim in zip(("price", *order.greeks), errors, allowed, strict=True)
        if size * error > size * aim
    ]
    if not missed:
        return []
    hint = "" if order.job.patient else " Setting `tolerance` raises the work limit."
    message = f"The method reached its limit: {'; '.join(missed)}.{hint}"
    return [schema.Notice(code="tolerance_not_met", message=message)]


def _details(order: Order, result: Result) -> dict[str, Any]:
    trade, (dynamics, market, contract, _) = order.trade, order.job.base
    forwards = [
        asset.forward(contract.expiry) * max(1 - asset.cash_share(contract.expiry), 0)
        for asset in market.assets
    ]
    forward = forwards[0]
    details = {
        "method": order.method_name,
        **result.details,
        "expiry": contract.expiry,
        "times": list(contract.times),
        "forward": forwards if market.others else forward,
        "discount": market.discount(trade.payment),
    }
    if dynamics.family == "commodity":  # its mean has no formula
        del details["forward"]
    elif isinstance(contract, Vanilla) and contract.case == "european" and not market.pays_cash:
        details |= _implied_volatility(contract, result, forward, details["discount"])
    return details


def _implied_volatility(
    contract: Vanilla, result: Result, forward: float, discount: float
) -> dict[str, float | None]:
    """Null where the time value is within the price's error of nothing."""
    vol = error = math.nan
    if contract.expiry and contract.strike and forward and discount:
        intrinsic, count = contract.right.payoff(forward - contract.strike, np), sum(contract.right)
        value = float(result.values[0] / discount - intrinsic) / count
        spread = float(result.errors[0]) / discount / count
        vol, error = black.implied_one(value, spread, forward, contract.strike, contract.expiry)
    return {
        "implied_volatility": float(vol) if vol > 0 else None,
        "implied_volatility_error": float(error) if vol > 0 and result.biases is not None else None,
    }


def _boundary_at_expiry(points: Points, contract: Any) -> schema.Boundary:
    if not isinstance(contract, Vanilla):
        raise refusal("boundary", "is not reported on the day of expiry. Leave it out.")
    regions: list[Any] = [(0.0, contract.strike)] * bool(contract.right.puts)
    regions += [(contract.strike, None)] * bool(contract.right.calls)
    count = len(points.variances)
    return schema.Boundary(
        times=[0.0],
        variances=list(points.variances),
        spots=[[contract.strike] * count],
        errors=[[0.0] * count],
        regions=[[regions] * count],
    )
