"""A batch of price requests, each of which is answered or refused, in order."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import volkern_schema as schema
from volkern.api import strips, weighing
from volkern.api.pricing import answers, prepare
from volkern.api.respond import Pricing
from volkern.executors import Executor
from volkern.methods.method import Cost
from volkern.solve.problem import total_cost
from volkern_schema.parsing import parse

Results = list[dict[str, Any] | schema.BatchAnswer | schema.BatchFailure]
"""The result of each item. A strip's answers stay plain data, since a server only writes them
out."""


class Batch:
    def __init__(self, items: Sequence[Any], most_work: float = math.inf) -> None:
        self._items, self._strips = items, strips.find(items)
        taken = {place for strip in self._strips for place in strip.places}
        self._refused: dict[int, schema.RequestError] = {}
        places = [place for place in range(len(items)) if place not in taken]
        pricings = weighing.prepared(len(places), lambda i: self._prepared(places[i]), most_work)
        self._pricings = {
            place: pricing for place, pricing in zip(places, pricings, strict=True) if pricing
        }

    def _prepared(self, place: int) -> Pricing | None:
        item = self._items[place]
        try:
            if not isinstance(item, schema.PriceRequest):
                item = parse(schema.BatchItem, item)
            return prepare(item)
        except schema.RequestError as error:
            self._refused[place] = error
            return None

    def cost(self) -> Cost:
        pricings = [*self._pricings.values(), *(strip.pricing for strip in self._strips)]
        work, memory = total_cost([part for pricing in pricings for part in pricing.problems])
        return Cost(work + 2e4 * len(self._items), memory + 4e3 * len(self._items))

    def results(self, executor: Executor) -> Results:
        priced = answers(list(self._pricings.values()), executor)
        outcomes = dict(zip(self._pricings, priced, strict=True)) | self._refused
        results: list[Any] = [None] * len(self._items)
        for place, outcome in outcomes.items():
            item_id = _id(self._items[place])
            if isinstance(outcome, schema.RequestError):
                results[place] = schema.BatchFailure(id=item_id, problem=outcome.problem)
            else:
                results[place] = schema.BatchAnswer.model_construct(id=item_id, **dict(outcome))
        for strip in self._strips:
            for place, answer in zip(strip.places, strip.answers(executor), strict=True):
                results[place] = answer
        return results


def typed(results: Results) -> schema.BatchResponse:
    return schema.BatchResponse(
        results=[schema.BatchAnswer(**r) if isinstance(r, dict) else r for r in results]
    )


def _id(item: Any) -> str | int | None:
    given = item.get("id") if isinstance(item, Mapping) else getattr(item, "id", None)
    if isinstance(given, str):
        return given.encode(errors="replace").decode()  # a lone surrogate has no UTF-8
    return given if isinstance(given, int) and not isinstance(given, bool) else None
