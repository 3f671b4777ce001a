"""What prices what. This one table drives `auto`, the refusals, the capabilities and the docs."""

from volkern.methods.valuation import Scenario
from volkern.models.model import as_affine
from volkern_schema.problems import refusal
from volkern_schema.responses import Support

_F, _P, _M = "fourier", "conditional_pde", "monte_carlo"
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


def choose(asked: str, kind: str, scenario: Scenario) -> str:
    """The method's name."""
    model, market, contract, _ = scenario
    table = "affine" if as_affine(model) else "basket" if model.drivers.mixing else "commodity"
    plain, with_cash = _TABLE[table][kind, contract.case]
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
