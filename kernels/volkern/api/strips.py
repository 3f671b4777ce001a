"""Europeans of a batch that differ only in strike: validated once, and priced as one array."""

import pickle
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.api.pricing import answers, prepare
from volkern.api.respond import Pricing
from volkern.devices import open_device
from volkern.executors import Executor, watch
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.transforms import black
from volkern.transforms.options import put_values
from volkern_schema.parsing import parse

_LEAST = 8
_BLANKED = {"id": None, "contract": None}
_FIELDS = {"id", "model", "market", "contract", "method", "seed", "tolerance"}


@dataclass(frozen=True)
class Strip:
    pricing: Pricing
    """The pricing of the first member, which stands for all of them but for their strikes."""
    places: list[int]
    items: list[dict[str, Any]]

    def answers(self, executor: Executor) -> Iterator[dict[str, Any]]:
        watch.check()
        start, (_, market, contract, _) = time.perf_counter(), self.pricing.valuation.base
        assert isinstance(contract, Vanilla)
        expiry, (calls, puts) = contract.expiry, contract.right
        forward, discount = market.asset.forward(expiry), market.discount(contract.payment)
        strikes = np.array([item["contract"]["strike"] for item in self.items], float)
        model, expiries = self.pricing.valuation.base.affine, np.full(strikes.size, expiry)
        units, errors = put_values(open_device("cpu"), model, expiries, strikes / forward)
        time_values = forward * units - np.maximum(strikes - forward, 0)
        errors = forward * (errors + 1e-15 * units) + 1e-15 * calls * abs(forward - strikes)
        vols, vol_errors = black.implied(time_values, errors, forward, strikes, expiry)
        quantity = self.pricing.request.contract.quantity
        values = (calls + puts) * forward * units + calls * (forward - strikes)
        values, errors = quantity * discount * values + 0.0, (calls + puts) * discount * errors
        met = errors <= self.pricing.valuation.tolerance
        [first] = answers([self.pricing], executor)
        assert isinstance(first, schema.PriceResponse)
        shared = first.model_dump()
        shared["seconds"] = (time.perf_counter() - start) / len(strikes)
        request, details = shared["request"], shared["details"]
        terms, warnings = request["contract"], [n._asdict() for n in self.pricing.notices]
        columns = strikes, values, abs(quantity) * errors, vols, vol_errors, met
        rows = zip(self.items, *(column.tolist() for column in columns), strict=True)
        for item, strike, value, error, vol, vol_error, is_met in rows:
            yield {
                **shared,
                "price": {"value": value, "stderr": 0.0, "bias": error, "error": error},
                "request": {**request, "contract": {**terms, "strike": strike}},
                "details": {
                    **details,
                    "implied_volatility": vol if vol > 0 else None,
                    "implied_volatility_error": vol_error if vol > 0 else None,
                },
                "warnings": warnings if is_met else [*warnings, _shortfall(error)],
                "id": item.get("id"),
            }


def _shortfall(error: float) -> dict[str, str]:
    message = f"The method reached its limit: price has an error of {error:.2g}."
    return {"code": "tolerance_not_met", "message": message}


def _key(item: Any) -> bytes | None:
    """The key that the members of a strip share, or None for an item that can be in none. Equal
    keys mean equal requests, types included, but for a valid strike and id."""
    if type(item) is not dict or type(contract := item.get("contract")) is not dict:
        return None
    strike, item_id = contract.get("strike"), item.get("id")
    if (
        type(strike) in (float, int)
        and 1e-12 <= strike <= 1e12  # type: ignore[operator]
        and (
            item_id is None or (type(item_id) is str and item_id.isascii()) or type(item_id) is int
        )
        and item.keys() <= _FIELDS
    ):
        try:
            return pickle.dumps(({**item, **_BLANKED}, {**contract, "strike": None}))
        except (pickle.PicklingError, TypeError, AttributeError, RecursionError):
            return None
    return None


def find(items: Sequence[Any]) -> list[Strip]:
    families: dict[bytes | None, list[int]] = {}
    for place, key in enumerate(map(_key, items)):
        families.setdefault(key, []).append(place)
    strips = []
    for places in (family for key, family in families.items() if key and len(family) >= _LEAST):
        try:
            pricing = prepare(parse(schema.BatchItem, items[places[0]]))
        except schema.RequestError:
            continue
        _, market, contract, _ = pricing.valuation.base
        sizes = market.asset.forward(contract.expiry), market.discount(contract.payment)
        if (pricing.method_name, pricing.request.contract.type) == ("fourier", "vanilla") and all(
            1e-30 < size < 1e30 for size in sizes
        ):
            strips.append(Strip(pricing, places, [items[place] for place in places]))
    return strips
