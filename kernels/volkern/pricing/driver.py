"""Runs plans: compute the chunks, estimate, and refine until the tolerances are met."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from volkern.executors import Executor
from volkern.methods.method import Plan, Result
from volkern.pricing import report
from volkern.pricing.order import Order


def run(orders: Sequence[Order], executor: Executor) -> list[Result]:
    """A result for each order."""
    references = [order.reference for order in orders if order.reference]
    results = _run_together([*orders, *references], executor)
    found = iter(results[len(orders) :])
    return [
        report.with_reference(order, result, next(found)) if order.reference else result
        for order, result in zip(orders, results, strict=False)
    ]


def _run_together(orders: Sequence[Order], executor: Executor) -> list[Result]:
    """Those that can share work do."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for place, order in enumerate(orders):
        groups[order.method.plan, order.method.sharing(order.job)].append(place)
    results: dict[int, Result] = {}
    for places in groups.values():
        size = orders[places[0]].method.group_size
        for start in range(0, len(places), size):
            results |= _refine({i: orders[i] for i in places[start : start + size]}, executor)
    return [results[place] for place in range(len(orders))]


def _refine(orders: dict[int, Order], executor: Executor) -> dict[int, Result]:
    places, results = list(orders), {}
    plan: Plan | None = orders[places[0]].method.plan(
        [order.job for order in orders.values()], executor.device
    )
    while plan:
        for chunks in plan.rounds():
            for outcome in executor.map(chunks):
                plan.merge(outcome)
        unmet = {}
        for i, (place, result) in enumerate(zip(places, plan.results(), strict=True)):
            results[place], allowed = result, orders[place].share * orders[place].allowed(result)
            if result.provisional or (result.errors > allowed).any():
                unmet[i] = allowed
        places = [places[i] for i in unmet]
        plan = plan.refined(unmet) if unmet else None
    return results
