"""What prices what. This one table drives `auto`, the refusals, the capabilities and the docs."""

from typing import Any

import volkern_schema as schema
from volkern.contracts.contract import Contract
from volkern.market.market import Market
from volkern.methods import conditional_pde, fourier, monte_carlo
from volkern.methods.method import Method
from volkern_schema.problems import refusal
from volkern_schema.responses import Support

METHODS: dict[str, tuple[Method, Any]] = {
    "fourier": (fourier.METHOD, schema.Fourier()),
    "conditional_pde": (conditional_pde.METHOD, schema.ConditionalPde()),
    "monte_carlo": (monte_carlo.METHOD, schema.MonteCarlo()),
}
"""Each with its default options."""

_F, _P, _M = METHODS

# (contract, case): the methods in the order that `auto` tries, without and with cash dividends.
_TABLE = {
    ("vanilla", "european"): ([_F, _P, _M], [_P, _M]),
    ("vanilla", "early exercise"): ([_P], [_P]),
    ("digital", "any"): ([_F, _P, _M], [_P, _M]),
    ("asian", "arithmetic"): ([_M], [_M]),
    ("asian", "geometric"): ([_F, _M], [_M]),
    ("asian", "all fixed"): ([_F, _M], [_F, _M]),
    ("barrier", "not hit"): ([_P, _M], [_P, _M]),
    ("barrier", "hit"): ([_F, _P, _M], [_P, _M]),
    ("forward_start", "any"): ([_F, _M], [_M]),
    ("lookback", "any"): ([_P, _M], [_M]),
    ("variance_swap", "any"): ([_F, _M], []),
    ("cliquet", "local limits"): ([_F, _M], [_M]),
    ("cliquet", "global limits"): ([_M], [_M]),
    ("autocallable", "any"): ([_P, _M], [_P, _M]),
}


def support() -> list[Support]:
    return [
        Support(contract=contract, case=case, methods=plain, methods_with_cash_dividends=cash)
        for (contract, case), (plain, cash) in _TABLE.items()
    ]


def choose(asked: str, kind: str, contract: Contract, market: Market) -> str:
    """The method's name."""
    plain, with_cash = _TABLE[kind, contract.case]
    offered = with_cash if market.pays_cash else plain
    if not offered:
        raise refusal(
            "market.dividends",
            f"in cash can take the spot to 0, which leaves a {kind} with no finite value. "
            "Give them as fractions.",
        )
    if asked == "auto":
        return offered[0]
    if asked not in offered:
        what = f"a {kind} contract" + f" ({contract.case})" * (contract.case != "any")
        what += " with cash dividends" * (asked in plain)
        raise refusal("method.type", f"{asked} cannot price {what}. Use {' or '.join(offered)}.")
    return asked
