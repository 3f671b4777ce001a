"""Turns the engine's result for one unit into the response to a price request."""

import math
from typing import Any, NamedTuple

import numpy as np

import volkern_schema as schema
from volkern.api import cash_flows, fields, scripts, support
from volkern.devices.device import Floats
from volkern.messages import Notice
from volkern.methods.valuation import Points, Result, Valuation
from volkern.models.levered import Levered
from volkern.models.model import Marginal
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.contracts.script import Script
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.regression.slices import Boundary
from volkern.risk import existence
from volkern.risk.bumps import Derivative
from volkern.solve.problem import Problem
from volkern.transforms import black
from volkern_schema.problems import refusal


class Pricing(NamedTuple):
    """A price request that is ready to solve: its problem, and what its response needs besides the
    result."""

    request: schema.PriceRequest
    method_name: str
    greeks: dict[str, Derivative]
    notices: list[Notice]
    problem: Problem
    rule_dates: dict[str, list[str]]
    flows: tuple[cash_flows.Flow, ...] = ()
    dry_run: list[schema.Step] | None = None

    @property
    def problems(self) -> list[Problem]:
        """The problem of the price, and then those of the cash flows."""
        return [self.problem, *(part for flow in self.flows for part in flow.problems.values())]

    @property
    def valuation(self) -> Valuation:
        return self.problem.valuation

    @property
    def reporting(self) -> Valuation:
        """The valuation that gives the reports which its method cannot."""
        return (self.problem.reference or self.problem).valuation


def overflow(contract: Contract, method_name: str) -> schema.RequestError:
    """The refusal of a result that is no number."""
    if isinstance(contract, Script):
        return scripts.undefined(contract)
    return refusal("method.type", f"{method_name} overflows on these inputs. Check their units.")


def respond(pricing: Pricing, results: list[Result], seconds: float) -> schema.PriceResponse:
    """The response to a request, from the result of each of its pricing's `problems`."""
    result, of_flows = results[0], iter(results[1:])
    if not all(np.isfinite(part.values + part.errors).all() for part in results):
        raise overflow(pricing.valuation.base.contract, pricing.method_name)
    request, quantity = pricing.request, pricing.request.contract.quantity
    missing = existence.missing(pricing.valuation.base, pricing.greeks)
    estimates = {name: result.estimate(i) for i, name in enumerate(("price", *pricing.greeks))}
    estimates |= {name: estimates[name]._replace(bias=None) for name in missing}
    price, *greeks = (fields.estimate(estimate.times(quantity)) for estimate in estimates.values())
    notices = pricing.notices + result.notices + _shortfalls(pricing, result, missing)
    if missing:
        message = (
            f"The value jumps or has a kink at today's spot or variance, so there is no "
            f"{', '.join(missing)}. "
            "What is shown is only a finite difference, and its error is null."
        )
        notices.append(Notice("greek_does_not_exist", message))
    flows = [cash_flows.row(flow, of_flows, quantity) for flow in pricing.flows]
    if times := pricing.reporting.cash_flows:
        flows = cash_flows.ruled_rows(times, result, quantity)
    studies = {
        name: schema.Outcome.model_validate(outcome, from_attributes=True)
        for name, outcome in (result.real_world or {}).items()
    }
    return schema.PriceResponse(
        price=price,
        greeks=dict(zip(pricing.greeks, greeks, strict=True)),
        boundary=_boundary(pricing, result),
        surface=_surface(pricing, result),
        bounds=_bounds(result, price, quantity) if request.bounds else None,
        real_world=studies or None,
        cash_flows=flows if request.cash_flows else None,
        dry_run=pricing.dry_run,
        request=request.model_dump(mode="json", exclude_none=True, exclude={"id"}),
        details=_details(pricing, result),
        warnings=fields.warnings(notices),
        backend=result.backend,
        version=schema.__version__,
        seconds=seconds,
    )


def _boundary(pricing: Pricing, result: Result) -> schema.Boundary | None:
    if not (points := pricing.reporting.boundary or pricing.valuation.boundary):
        return None
    boundary = result.boundary or _boundary_at_expiry(points, pricing.valuation.base.contract)

    def nullable(values: Floats) -> Any:
        return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]

    return schema.Boundary(
        times=list(points.times),
        variances=list(points.variances),
        spots=nullable(boundary.spots),
        errors=nullable(boundary.errors),
        regions=boundary.regions,
        at=_held_still(points),
    )


def _held_still(points: Points) -> dict[str, Any]:
    held = points.at._asdict().items()
    return {k: list(v) if isinstance(v, tuple) else v for k, v in held if v not in (None, ())}


def _surface(pricing: Pricing, result: Result) -> schema.Surface | None:
    if not (pricing.valuation.surface and result.surface):
        return None
    points, (values, errors) = pricing.valuation.surface, result.surface
    quantity = pricing.request.contract.quantity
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
    scaled = [fields.estimate(bound.times(quantity)) for bound in result.bounds]
    lower, upper = scaled[:: 1 if quantity >= 0 else -1]
    return schema.Bounds(lower=lower, upper=upper)


def _shortfalls(pricing: Pricing, result: Result, missing: list[str]) -> list[Notice]:
    request, allowed, errors = (
        pricing.request,
        pricing.valuation.allowed(result.values),
        result.errors,
    )
    if request.tolerance is None and getattr(request.method, "paths", None):
        return []  # the user chose the size, and asked for no accuracy
    size = abs(request.contract.quantity)
    missed = [
        f"{name} has an error of {size * error:.2g}, and the aim was {size * aim:.2g}"
        for name, error, aim in zip(("price", *pricing.greeks), errors, allowed, strict=True)
        if size * error > size * aim and name not in missing
    ]
    if not missed:
        return []
    hint = (
        ""
        if pricing.valuation.explicit_tolerance
        else " Setting `tolerance` raises the work limit."
    )
    if request.method.type == "monte_carlo":
        first = next(support.candidates("auto", request.contract.type, pricing.valuation.base))
        hint += f" Try {first}, which is usually quicker." if first != "monte_carlo" else ""
    message = f"The method reached its limit: {'; '.join(missed)}.{hint}"
    return [Notice("tolerance_not_met", message)]


def _slices(asset: Marginal) -> str | None:
    """What an asset's slices do when its spot moves, if it has any."""
    if not isinstance(asset, Levered):
        return None
    return "stay at the anchor" if asset.leverage.anchor else "move with the spot"


def _details(pricing: Pricing, result: Result) -> dict[str, Any]:
    model, market, contract, _ = pricing.valuation.base
    forwards = [
        asset.forward(contract.expiry) * max(1 - asset.cash_share(contract.expiry), 0)
        for asset in market.assets
    ]
    forward = forwards[0]
    details = {
        "method": pricing.method_name,
        **result.details,
        "expiry": contract.expiry,
        "times": list(contract.times),
        "forward": forwards if len(forwards) > 1 else forward,
        "discount": market.discount(contract.payment),
    }
    if pricing.rule_dates:
        details["dates"] = pricing.rule_dates
    if model.drivers.leverage:
        places = list(map(_slices, model.marginals))
        details["slices"] = places if len(places) > 1 else places[0]
    if not model.drivers.martingale:  # its mean has no formula
        del details["forward"]
    elif isinstance(contract, Vanilla) and contract.has_formula(market):
        details |= _implied_volatility(contract, result, forward, details["discount"])
    return details


def _implied_volatility(
    contract: Vanilla, result: Result, forward: float, discount: float
) -> dict[str, float | None]:
    """The implied volatility and its error, for `details`. Both are null where the time value is
    within the price's error of nothing."""
    vol = error = math.nan
    if contract.expiry and contract.strike and forward and discount:
        (calls, puts), gain = contract.right, forward - contract.strike
        intrinsic, count = calls * max(gain, 0) + puts * max(-gain, 0), calls + puts
        value = float(result.values[0] / discount - intrinsic) / count
        value_error = float(result.errors[0]) / discount / count
        [vol], [error] = black.implied(
            np.array([value]), value_error, forward, contract.strike, contract.expiry
        )
    return {
        "implied_volatility": float(vol) if vol > 0 else None,
        "implied_volatility_error": float(error) if vol > 0 and result.biases is not None else None,
    }


def _boundary_at_expiry(points: Points, contract: Any) -> Boundary:
    if not isinstance(contract, Vanilla):
        raise refusal("boundary", "is not reported on the day of expiry. Leave it out.")
    regions: list[Any] = []
    if contract.right.puts:
        regions.append((0.0, contract.strike))
    if contract.right.calls:
        regions.append((contract.strike, None))
    spots = np.full((1, len(points.variances)), contract.strike)
    return Boundary(spots, 0 * spots, [[regions] * spots.size])
