"""Runs plans: compute the chunks, estimate, and refine until the tolerances are met."""

import contextvars
import time
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import volkern_schema as schema
from volkern.executors import Executor, watch
from volkern.executors.threads import Threads
from volkern.methods.method import Plan, Result
from volkern.pricing import report
from volkern.pricing.order import Order

Group = dict[int, Order]
"""Orders that share one plan, by their places."""


def answers(
    orders: Sequence[Order], executor: Executor
) -> list[schema.PriceResponse | schema.RequestError]:
    start, references = time.perf_counter(), [o.reference for o in orders if o.reference]
    results = _run_together([*orders, *references], executor)
    seconds = (time.perf_counter() - start) / max(len(orders), 1)
    found = iter(results[len(orders) :])
    outcomes: list[schema.PriceResponse | schema.RequestError] = []
    for order, result in zip(orders, results, strict=False):
        whole = report.with_reference(order, result, next(found)) if order.reference else result
        try:
            outcomes.append(report.respond(order, whole, executor.device.name, seconds))
        except schema.RequestError as error:
            outcomes.append(error)
    return outcomes


def _groups(orders: Sequence[Order]) -> Iterator[Group]:
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for place, order in enumerate(orders):
        alike[order.method.plan, order.method.sharing(order.job)].append(place)
    for places in alike.values():
        size = orders[places[0]].method.group_size
        for start in range(0, len(places), size):
            yield {place: orders[place] for place in places[start : start + size]}


def _run_together(orders: Sequence[Order], executor: Executor) -> list[Result]:
    """Groups run side by side, since one alone may have too few chunks for all the workers."""
    groups, results = list(_groups(orders)), dict[int, Result]()
    far = [group for group in groups if not next(iter(group.values())).method.on_host]
    here = Threads(executor.device, 1)
    if len(far) > 1 and executor.count > 1:
        pool = ThreadPoolExecutor(min(executor.count, 64))
        try:
            with watch.part(0, 0):
                futures = [
                    pool.submit(contextvars.copy_context().run, _refine, group, executor)
                    for group in far
                ]
            for future in futures:
                results |= future.result()
                watch.report(len(results) / len(orders))
        finally:
            pool.shutdown(cancel_futures=True)
    for group in (group for group in groups if next(iter(group)) not in results):
        on_host = next(iter(group.values())).method.on_host
        with watch.part(len(results) / len(orders), (len(results) + len(group)) / len(orders)):
            results |= _refine(group, here if on_host else executor)
            watch.report(1)
    return [results[place] for place in range(len(orders))]


def _refine(orders: Group, executor: Executor) -> dict[int, Result]:
    places, results = list(orders), {}
    first = orders[places[0]]
    plan: Plan | None = first.method.plan([o.job for o in orders.values()], executor.device)
    while plan:
        for chunks in plan.rounds():
            for outcome in executor.map(chunks):
                plan.merge(outcome)
                if watch.wants_estimate() and (found := first.method.interim(plan)):
                    _tell(first, *found, alone=len(orders) == 1)
        unmet = {}
        for i, (place, result) in enumerate(zip(places, plan.results(), strict=True)):
            results[place], allowed = result, orders[place].share * orders[place].allowed(result)
            if result.provisional or (result.errors > allowed).any():
                unmet[i] = allowed
        places = [places[i] for i in unmet]
        if plan := plan.refined(unmet) if unmet else None:
            _tell(orders[places[0]], 0, results[places[0]], alone=len(orders) == 1)
    for result in results.values():
        watch.count_paths(result.details.get("paths", 0))
    return results


def _tell(order: Order, share: float, result: Result, *, alone: bool) -> None:
    """With no sizes given, the work that is left is guessed from the error."""
    if not (result.values[0] + result.errors[0] < float("inf")):
        return
    if not getattr(order.job.options, "paths", None):
        reached = order.allowed(result)[: len(result.errors)] / (result.errors + 1e-100)
        share = max(share, 0.5 * min(float(reached.min()), 1) ** 2)
    estimate = report.estimate(result, 0, order.request.contract.quantity)
    watch.report(0.99 * share, estimate if alone else None)
