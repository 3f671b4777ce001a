"""Each kind of request, validated but not yet computed, so that a server can weigh it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import volkern_schema as schema
from volkern.executors import Executor
from volkern.methods.method import Cost
from volkern.pricing import driver, scenarios
from volkern.pricing.batch import Batch, Results
from volkern.pricing.order import Order, total_cost
from volkern.pricing.simulate import PathStream
from volkern_schema.parsing import parse
from volkern_schema.problems import inside
from volkern_schema.requests import BatchRequest

Answer = TypeVar("Answer", covariant=True)
_LEAST_TILE = 2**14


@dataclass(frozen=True)
class Task(Generic[Answer]):
    cost: Callable[[], Cost]
    compute: Callable[[Executor], Answer]

    def run(self, executor: Executor) -> Answer:
        """Out of memory, it starts again on smaller tiles. Sums then round differently."""
        executor = executor.suited(lambda: self.cost().work)
        while True:
            try:
                return self.compute(executor)
            except MemoryError:
                if executor.device.tile_floats <= _LEAST_TILE:
                    raise schema.BackendError(
                        "The back end is out of memory, even on its smallest tiles."
                    ) from None
            executor = executor.shrunk()


def _all(orders: Sequence[Order], executor: Executor) -> list[schema.PriceResponse]:
    answers = []
    for outcome in driver.answers(orders, executor):
        if isinstance(outcome, schema.RequestError):
            raise outcome
        answers.append(outcome)
    return answers


def price(request: Any) -> Task[schema.PriceResponse]:
    order = Order.of(parse(schema.PriceRequest, request))
    return Task(order.cost, lambda executor: _all([order], executor)[0])


def batch(request: Any) -> Task[Results]:
    book = Batch(parse(BatchRequest, request).requests)
    return Task(book.cost, book.results)


def ladder(request: Any) -> Task[schema.ScenarioResponse]:
    given = parse(schema.ScenarioRequest, request)

    def compute(executor: Executor) -> schema.ScenarioResponse:
        start = time.perf_counter()
        with inside("request"):
            answers = _all(orders, executor)
        return scenarios.response(given, answers, time.perf_counter() - start)

    with inside("request"):
        Order.of(given.request)
    shifted = scenarios.requests(given)
    with inside("request"):
        orders = list(map(Order.of, shifted))
    return Task(lambda: total_cost(orders), compute)


def simulate(request: Any, executor: Executor) -> PathStream:
    """Paths are made as they are read, and where they are read."""
    return PathStream(parse(schema.SimulateRequest, request), executor)


def calibrate(request: Any) -> Task[schema.Calibration]:
    from volkern.calibration.run import Fit  # most callers never need it

    fit = Fit(parse(schema.CalibrateRequest, request))
    return Task(fit.cost, fit.run)
