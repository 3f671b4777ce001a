"""What prices what. This one table drives `auto`, the refusals, the capabilities and the docs."""

from typing import Any

import volkern_schema as schema
from volkern.methods import conditional_pde, fourier, monte_carlo
from volkern.methods.conditional_pde import regression
from volkern.methods.method import Leg, Method
from volkern.methods.monte_carlo import exercise
from volkern_schema.problems import refusal
from volkern_schema.responses import Support

METHODS: dict[str, tuple[Method, Any]] = {
    "fourier": (fourier.METHOD, schema.Fourier.model_construct()),
    "conditional_pde": (conditional_pde.METHOD, schema.ConditionalPde.model_construct()),
    "monte_carlo": (monte_carlo.METHOD, schema.MonteCarlo.model_construct()),
}
"""Each with its default options. Validating them would slow every start."""
VARIANTS = exercise.DUAL, exercise.RULE, regression.METHOD

_F, _P, _M = METHODS
_MODELS = {
    "affine": ["black_scholes", "heston", "bates", "svcj", "double_heston"],
    "basket": ["multi_heston"],
    "commodity": ["commodity"],
}
# (contract, case): the methods in the order that `auto` tries, without and with cash dividends.
_AFFINE = {
    ("vanilla", "european"): ([_F, _P, _M], [_P, _M]),
    ("vanilla", "early exercise"): ([_P, _M], [_P, _M]),
    ("digital", "any"): ([_F, _P, _M], [_P, _M]),
    ("asian", "early exercise"): ([_M], [_M]),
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
_TABLE: dict[str, dict[tuple[str, str], tuple[list[str], list[str]]]] = {
    "affine": _AFFINE,
    "basket": {("rainbow", case): ([_M, _P], [_M]) for case in ("european", "early exercise")},
    "commodity": {key: ([_M, _P] if key[0] == "vanilla" else [_M], []) for key in _AFFINE},
}


def support() -> list[Support]:
    return [
        Support(
            models=_MODELS[family],
            contract=contract,
            case=case,
            methods=plain,
            methods_with_cash_dividends=cash,
        )
        for family, rows in _TABLE.items()
        for (contract, case), (plain, cash) in rows.items()
    ]


def variant(name: str, options: Any, leg: Leg) -> Method:
    """The form of a method that these options and this contract call for."""
    if name == _P:
        automatic = "transfer" if leg.dynamics.family == "affine" else "regression"
        chosen = automatic if options.variant == "auto" else options.variant
        return regression.METHOD if chosen == "regression" else conditional_pde.METHOD
    if name == _M and leg.contract.case == "early exercise":
        plain = schema.MonteCarlo()
        kept = {"estimate_bias": None} if options.estimate_bias else {}
        return exercise.DUAL if options.model_copy(update=kept) == plain else exercise.RULE
    return METHODS[name][0]


def choose(asked: str, kind: str, leg: Leg) -> str:
    """The method's name."""
    dynamics, market, contract, _ = leg
    plain, with_cash = _TABLE[dynamics.family][kind, contract.case]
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
