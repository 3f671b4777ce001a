"""Turns a ladder into a list of price requests, and their answers back into a ladder."""

import math
from collections.abc import Sequence

import volkern_schema as schema
from volkern.methods.valuation import Scenario
from volkern.models.affine import BlackScholes
from volkern.models.levered import each_levered
from volkern.parameters import VOLATILITY, Key
from volkern_schema.problems import refusal
from volkern_schema.requests import reports_asked


def lowest_shift(scenario: Scenario, key: Key = VOLATILITY) -> float:
    """A local volatility has a floor under each point, so only its level at the money limits it."""
    horizon = scenario.contract.expiry or 1.0
    flat = each_levered(
        scenario.model,
        lambda asset, _: BlackScholes.of(asset.deviation(horizon) / math.sqrt(horizon)),
    )
    return flat.parameters(1.0)[key].low


def rungs(
    ladder: schema.ScenarioRequest, scenario: Scenario
) -> list[tuple[schema.PriceRequest, float, float]]:
    """The rungs of a ladder: the request, a shift of the volatility and a factor on the spots.
    `scenario` is that of the request with no shift."""
    base = ladder.request
    for name in reports_asked(base):
        raise refusal(f"request.{name}", "is not reported for a ladder. Ask in a price request.")
    for i, shift in enumerate(ladder.vol_shifts):
        if shift < 0 and shift < (lowest := lowest_shift(scenario)):
            raise refusal(
                f"vol_shifts[{i}]", f"makes a volatility negative. The lowest is {lowest:.6g}."
            )
    return [(base, vol, 1 + spot) for spot in ladder.spot_shifts for vol in ladder.vol_shifts]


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
