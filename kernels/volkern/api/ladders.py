"""Turns a ladder into a list of price requests, and their answers back into a ladder."""

from collections.abc import Sequence

import numpy as np

import volkern_schema as schema
from volkern.methods.valuation import Scenario
from volkern.parameters import VOLATILITY
from volkern_schema.problems import refusal


def rungs(
    ladder: schema.ScenarioRequest, scenario: Scenario
) -> list[tuple[schema.PriceRequest, float]]:
    """The rungs of a ladder: the request at each spot, paired with each shift of the volatility.
    `scenario` is that of the request with no shift."""
    base = ladder.request
    for name in ("boundary", "surface", "bounds", "real_world"):
        if getattr(base, name):
            raise refusal(
                f"request.{name}", "is not reported for a ladder. Ask in a price request."
            )
    room = scenario.model.parameters(1.0)[VOLATILITY].room_down
    for i, shift in enumerate(ladder.vol_shifts):
        if shift < -room:
            raise refusal(
                f"vol_shifts[{i}]", f"makes a volatility negative. The lowest is {-room:.6g}."
            )
    markets = [_with_spot(base, scenario, 1 + shift) for shift in ladder.spot_shifts]
    return [
        (base.model_copy(update={"market": market}), shift)
        for market in markets
        for shift in ladder.vol_shifts
    ]


def _with_spot(request: schema.PriceRequest, scenario: Scenario, factor: float) -> schema.Market:
    """The request's market with its spots multiplied by `factor`. A forward curve stands for a
    yield, which the shift holds still, as the Greeks do."""
    spot = np.multiply(request.market.spot, factor).tolist()
    market = request.market.model_copy(update={"spot": spot})
    if not market.forwards:
        return market
    implied = scenario.market.asset.dividend_yield
    points = zip(implied.times[1:], implied.integrals[1:], strict=True)
    curve = [schema.ZeroRate.model_construct(time=t, zero_rate=total / t) for t, total in points]
    return market.model_copy(update={"forwards": None, "dividend_yield": curve})


def response(
    ladder: schema.ScenarioRequest, answers: Sequence[schema.PriceResponse], seconds: float
) -> schema.ScenarioResponse:
    width = len(ladder.vol_shifts)
    rows = [answers[start : start + width] for start in range(0, len(answers), width)]
    warnings = [
        schema.Notice(
            code=notice.code, message=f"At spot {spot:+g}, vol {vol:+g}: {notice.message}"
        )
        for spot, row in zip(ladder.spot_shifts, rows, strict=True)
        for vol, answer in zip(ladder.vol_shifts, row, strict=True)
        for notice in answer.warnings
    ]
    return schema.ScenarioResponse(
        spot_shifts=ladder.spot_shifts,
        vol_shifts=ladder.vol_shifts,
        prices=[[answer.price for answer in row] for row in rows],
        greeks={
            name: [[answer.greeks[name] for answer in row] for row in rows]
            for name in answers[0].greeks
        },
        warnings=warnings,
        backend=answers[0].backend,
        version=schema.__version__,
        seconds=seconds,
    )
