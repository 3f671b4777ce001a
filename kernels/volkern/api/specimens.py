"""The support table that users see. It comes from trying the rules of api/support.py on a specimen
of each model and each case of a contract."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.api.contract_kinds import CONTRACTS
from volkern.api.models import KINDS
from volkern.api.resolve import resolve
from volkern.api.support import case_of, offered
from volkern.methods.valuation import Scenario
from volkern_schema.responses import Support

_SCRIPTS = (
    "pay(spot[0] > 100)",
    "pay(spot[0] ** 2)",
    "holder_may_stop(100 - spot[0])",
    "issuer_may_stop(100 - spot[0])",
    "issuer_may_stop(100 - spot[0] ** 2)",
)
_SPECIMENS = (
    *({"type": name} | fields for name, kind in CONTRACTS.items() for fields in kind.specimens),
    *({"type": "script", "events": [{"at": 2, "do": text}]} for text in _SCRIPTS),
)
_AMERICAN = {"type": "vanilla", "right": "call", "strike": 100, "exercise": "american"}


def specimen(kind: type[Any]) -> Any:
    """A plain model of this kind, with two factors or assets where it takes several."""

    def filled(kind: type[Any]) -> Any:
        values = {"correlation": np.eye(4).tolist(), "level": 1.0, "jump_intensity": 1.0}
        flat = [schema.Slice(time=1.0, log_moneyness=[0.0], values=[1.0])]
        values |= {"slices": flat, "leverage": flat, "anchor": None}
        for name, part in (("factors", schema.Factor), ("assets", schema.Asset)):
            values |= {name: [filled(part)] * 2} if name in kind.model_fields else {}
        if kind is schema.MultiAsset:
            values |= {"assets": [filled(schema.Heston)] * 2, "correlation": np.eye(2).tolist()}
        names = (name for name in kind.model_fields if name != "type")
        return kind.model_construct(**{name: values.get(name, 0.0) for name in names})

    return filled(kind)


def _tried(model: Any, contract: dict[str, Any], dividends: list[Any]) -> Scenario | None:
    """A specimen's scenario, or None where its parts do not go together."""
    several = hasattr(model, "assets")
    paid = [dividend | ({"asset": 0} if several else {}) for dividend in dividends]
    market = {"spot": [100, 100] if several else 100, "dividends": paid}
    request = {"model": model, "market": market, "contract": contract | {"expiry": 1}}
    try:
        return resolve(schema.PriceRequest.model_validate(request))[0]
    except schema.RequestError:
        return None


def _rows(
    model: Any, specimens: Any = _SPECIMENS
) -> Iterator[tuple[str, str, tuple[str, ...], tuple[str, ...]]]:
    for contract in specimens:
        if plain := _tried(model, contract, []):
            paying = _tried(model, contract, [{"time": 0.5, "cash": 1}])
            methods = tuple(offered(plain)), tuple(offered(paying) if paying else ())
            if methods[0]:
                yield contract["type"], case_of(contract["type"], plain), *methods


@functools.cache
def support_table() -> list[Support]:
    """A row for each case. Models that have all their rows in common share them."""
    alike: dict[tuple[Any, ...], list[str]] = {}
    for model in map(specimen, KINDS):
        alike.setdefault(tuple(_rows(model)), []).append(model.type)
    [(contract, _, *methods)] = _rows(specimen(schema.BlackScholes), [_AMERICAN])
    alike[((contract, "American call or put, flat curves", *methods),)] = ["black_scholes"]
    return [
        Support(
            models=models,
            contract=contract,
            case=case,
            methods=list(plain),
            methods_with_cash_dividends=list(with_cash),
        )
        for rows, models in alike.items()
        for contract, case, plain, with_cash in rows
    ]
