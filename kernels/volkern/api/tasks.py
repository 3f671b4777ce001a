"""Each kind of request, validated but not yet computed, so that a server can weigh it.

A request whose work is above `most_work` raises TooMuchWork, if need be before all of it is read.
"""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import volkern_schema as schema
from volkern.api import ladders
from volkern.api.batch import Batch, Results
from volkern.api.chains.implied import ImpliedVols
from volkern.api.chains.prices import ChainPrices
from volkern.api.pricing import answers, prepare
from volkern.api.respond import Pricing
from volkern.api.simulate import PathStream
from volkern.api.weighing import TooMuchWork as TooMuchWork
from volkern.api.weighing import refuse_above
from volkern.executors import Executor
from volkern.methods.method import Cost
from volkern.solve.problem import total_cost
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
        """Computes the answer. Out of memory, it starts again on smaller tiles, on which sums round
        differently."""
        while True:
            try:
                return self.compute(executor)
            except MemoryError:
                if executor.device.tile_floats <= _LEAST_TILE:
                    raise schema.BackendError(
                        "The back end is out of memory, even on its smallest tiles."
                    ) from None
            executor = executor.shrunk()


def _all(pricings: Sequence[Pricing], executor: Executor) -> list[schema.PriceResponse]:
    responses = []
    for outcome in answers(pricings, executor):
        if isinstance(outcome, schema.RequestError):
            raise outcome
        responses.append(outcome)
    return responses


def _within(
    most_work: float, cost: Callable[[], Cost], compute: Callable[[Executor], Answer]
) -> Task[Answer]:
    task = Task(functools.cache(cost) if most_work < math.inf else cost, compute)
    refuse_above(most_work, task.cost)
    return task


def price(request: Any, *, most_work: float = math.inf) -> Task[schema.PriceResponse]:
    pricing = prepare(parse(schema.PriceRequest, request))
    return _within(
        most_work,
        lambda: total_cost(pricing.problems),
        lambda executor: _all([pricing], executor)[0],
    )


def batch(request: Any, *, most_work: float = math.inf) -> Task[Results]:
    book = Batch(parse(BatchRequest, request).requests, most_work)
    return _within(most_work, book.cost, book.results)


def chain(request: Any, *, most_work: float = math.inf) -> Task[schema.ChainResponse]:
    rows = ChainPrices(parse(schema.ChainRequest, request), most_work)
    return _within(most_work, rows.cost, rows.response)


def implied_vol(request: Any, *, most_work: float = math.inf) -> Task[schema.ImpliedVolResponse]:
    rows = ImpliedVols(parse(schema.ImpliedVolRequest, request))
    return _within(most_work, rows.cost, rows.response)


def ladder(request: Any, *, most_work: float = math.inf) -> Task[schema.ScenarioResponse]:
    given = parse(schema.ScenarioRequest, request)

    def compute(executor: Executor) -> schema.ScenarioResponse:
        start = time.perf_counter()
        with inside("request"):
            responses = _all([prepare(*rung) for rung in rungs], executor)
        return ladders.response(given, responses, time.perf_counter() - start)

    def cost() -> Cost:
        """Every rung is taken to cost what the request does with no shift."""
        return total_cost([unshifted.problem], times=len(rungs))

    with inside("request"):
        unshifted = prepare(given.request)
    rungs = ladders.rungs(given, unshifted.valuation.base)
    return _within(most_work, cost, compute)


def risk(request: Any, *, most_work: float = math.inf) -> Task[schema.RiskResponse]:
    from volkern.api.risk.run import Risk  # most callers never need it

    book = Risk(request)
    return _within(most_work, book.cost, book.run)


def simulate(request: Any, executor: Executor, *, most_work: float = math.inf) -> PathStream:
    """A validated stream of paths, which are simulated only when and where they are read."""
    stream = PathStream(parse(schema.SimulateRequest, request), executor)
    refuse_above(most_work, stream.cost)
    return stream


def calibrate(request: Any, *, most_work: float = math.inf) -> Task[schema.Calibration]:
    from volkern.api.calibration.run import PreparedFit  # most callers never need it

    fit = PreparedFit(parse(schema.CalibrateRequest, request))
    return _within(most_work, fit.cost, fit.run)
