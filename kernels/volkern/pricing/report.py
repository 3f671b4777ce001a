"""From a result to a response."""

import math
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.contracts.vanilla import Vanilla
from volkern.methods.method import BoundaryPoints, Result
from volkern.pricing.order import Order
from volkern.transforms.implied import implied_deviation
from volkern_schema.problems import refusal


def respond(order: Order, result: Result, backend: str, seconds: float) -> schema.PriceResponse:
    if not np.isfinite(result.values + result.errors).all():
        raise refusal(
            "method.type",
            f"{order.method_name} overflows on these inputs. Check their units.",
        )
    quantity, boundary = order.request.contract.quantity, result.boundary
    price, *greeks = (_estimate(result, i, quantity) for i in range(len(result.values)))
    if order.job.boundary and not boundary:
        boundary = _boundary_at_expiry(order.job.boundary, order.trade.contract)
    return schema.PriceResponse(
        price=price,
        greeks=dict(zip(order.greeks, greeks, strict=True)),
        boundary=boundary,
        request=order.request.model_dump(mode="json", exclude_none=True, exclude={"id"}),
        details=_details(order, result),
        warnings=order.trade.contract.notices() + result.notices + _shortfalls(order, result),
        backend=backend,
        version=schema.__version__,
        seconds=seconds,
    )


def _estimate(result: Result, i: int, quantity: float) -> schema.Estimate:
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
    trade, contract, market = order.trade, order.trade.contract, order.trade.market
    forward = market.forward(contract.expiry) * max(1 - market.cash_share(contract.expiry), 0)
    details = {
        "method": order.method_name,
        **result.details,
        "expiry": contract.expiry,
        "times": list(contract.times),
        "forward": forward,
        "discount": market.discount(trade.payment),
    }
    if isinstance(contract, Vanilla) and contract.case == "european" and not market.pays_cash:
        details |= _implied_volatility(contract, result, forward, details["discount"])
    return details


def _implied_volatility(
    contract: Vanilla, result: Result, forward: float, discount: float
) -> dict[str, float | None]:
    """Null where the time value is within the price's error of nothing."""
    intrinsic = float(contract.right.payoff(forward - contract.strike, np))
    low, middle, high = (
        implied_deviation(
            (float(value) / discount - intrinsic) / sum(contract.right), forward, contract.strike
        )
        for value in result.values[0] + np.array([-1, 0, 1]) * result.errors[0]
    )
    if not (contract.expiry and low and middle and high):
        return {"implied_volatility": None, "implied_volatility_error": None}
    root = math.sqrt(contract.expiry)
    error = max(middle - low, high - middle, 1e-12 * middle) / root
    return {
        "implied_volatility": middle / root,
        "implied_volatility_error": None if result.biases is None else error,
    }


def _boundary_at_expiry(points: BoundaryPoints, contract: Any) -> schema.Boundary:
    regions = [(0.0, contract.strike)] * bool(contract.right.puts)
    regions += [(contract.strike, None)] * bool(contract.right.calls)
    count = len(points.variances)
    return schema.Boundary(
        times=[0.0],
        variances=list(points.variances),
        spots=[[contract.strike] * count],
        errors=[[0.0] * count],
        regions=[[regions] * count],
    )
