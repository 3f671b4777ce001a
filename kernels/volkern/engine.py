"""The engine: validate, resolve, plan, compute, estimate, respond."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import volkern_schema as schema
from volkern.devices import open_device
from volkern.executors.threads import Threads
from volkern.models import MODELS
from volkern.paths.schemes import SCHEMES
from volkern.pricing import driver, greeks, report, scenarios, settings, support
from volkern.pricing.order import Order
from volkern.pricing.simulate import MAX_VALUES, Paths, PathStream
from volkern_schema.base import MAX_TIMES
from volkern_schema.calibration import MAX_FILE_BYTES, MAX_ROWS, Chain, calibrate_request
from volkern_schema.parsing import parse
from volkern_schema.requests import MAX_BATCH, BatchRequest

Request = schema.PriceRequest | Mapping[str, Any]
_Outcome = schema.PriceResponse | schema.RequestError


class Engine:
    """Prices on one back end. It holds no state but its threads, and any thread may call it.

    `backend` and `threads` default to VOLKERN_BACKEND and VOLKERN_THREADS.
    """

    def __init__(self, backend: str | None = None, threads: int | None = None) -> None:
        self._executor = Threads(open_device(settings.backend(backend)), settings.threads(threads))

    @property
    def backend(self) -> str:
        return self._executor.device.name

    @property
    def threads(self) -> int:
        return self._executor.count

    def price(self, request: Request) -> schema.PriceResponse:
        """Raises RequestError, which names the fields at fault."""
        [outcome] = self._answers([Order.of(parse(schema.PriceRequest, request))])
        if isinstance(outcome, schema.RequestError):
            raise outcome
        return outcome

    def price_batch(self, requests: Iterable[Request]) -> schema.BatchResponse:
        """A result for each request, in order. A refused one holds a `problem`."""
        items = parse(BatchRequest, {"requests": list(requests)}).requests
        prepared = [_prepare(item) for item in items]
        answers = iter(self._answers([each for each in prepared if isinstance(each, Order)]))
        outcomes = [next(answers) if isinstance(each, Order) else each for each in prepared]
        return schema.BatchResponse(
            results=[
                schema.BatchFailure(id=_id(item), problem=outcome.problem)
                if isinstance(outcome, schema.RequestError)
                else schema.BatchAnswer.model_construct(id=_id(item), **dict(outcome))
                for item, outcome in zip(items, outcomes, strict=True)
            ]
        )

    def scenarios(
        self, request: schema.ScenarioRequest | Mapping[str, Any]
    ) -> schema.ScenarioResponse:
        """One request on a ladder of spots and volatilities."""
        start, ladder = time.perf_counter(), parse(schema.ScenarioRequest, request)
        answers = []
        try:
            Order.of(ladder.request)
        except schema.RequestError as error:
            raise error.within("request") from None
        requests = scenarios.requests(ladder)
        try:
            for outcome in self._answers([Order.of(each) for each in requests]):
                if isinstance(outcome, schema.RequestError):
                    raise outcome
                answers.append(outcome)
        except schema.RequestError as error:
            raise error.within("request") from None
        return scenarios.response(ladder, answers, time.perf_counter() - start)

    def simulate(self, request: schema.SimulateRequest | Mapping[str, Any]) -> Paths:
        """All the paths at once, on the device."""
        return self.stream_paths(request).joined()

    def stream_paths(self, request: schema.SimulateRequest | Mapping[str, Any]) -> PathStream:
        """The same paths, to be iterated over in bounded memory."""
        return PathStream(parse(schema.SimulateRequest, request), self._executor)

    def calibrate(
        self,
        chain: Chain,
        *,
        progress: Callable[[float], object] = lambda share: None,
        **options: Any,
    ) -> schema.Calibration:
        """Fit a model to a request, a file's path or a file's bytes. `options` are the request's
        fields, and `progress` is told the share that is done."""
        from volkern.calibration.run import calibrate  # most callers never need it

        request = parse(schema.CalibrateRequest, calibrate_request(chain, options))
        return calibrate(request, self._executor, self.price_batch, progress)

    def capabilities(self) -> schema.Capabilities:
        methods = [*(method for method, _ in support.METHODS.values()), *support.VARIANTS]
        limits = {k: v for method in methods for k, v in method.limits.items()}
        return schema.Capabilities(
            version=schema.__version__,
            backend=self.backend,
            greeks={
                kind.model_fields["type"].default: list(greeks.catalogue(greeks.specimen(kind)))
                for kind in MODELS
            },
            schemes=list(SCHEMES),
            support=support.support(),
            limits=limits
            | {
                "chain_bytes": MAX_FILE_BYTES,
                "chain_rows": MAX_ROWS,
                "simulated_values": MAX_VALUES,
                "batch_requests": MAX_BATCH,
                "schedule_times": MAX_TIMES,
            },
        )

    def _answers(self, orders: Sequence[Order]) -> list[_Outcome]:
        start = time.perf_counter()
        results = driver.run(orders, self._executor)
        seconds = (time.perf_counter() - start) / max(len(orders), 1)
        outcomes: list[_Outcome] = []
        for order, result in zip(orders, results, strict=True):
            try:
                outcomes.append(report.respond(order, result, self.backend, seconds))
            except schema.RequestError as error:
                outcomes.append(error)
        return outcomes


def _prepare(item: Any) -> Order | schema.RequestError:
    try:
        return Order.of(
            item if isinstance(item, schema.PriceRequest) else parse(schema.BatchItem, item)
        )
    except schema.RequestError as error:
        return error


def _id(item: Any) -> str | int | None:
    given = item.get("id") if isinstance(item, Mapping) else getattr(item, "id", None)
    if isinstance(given, str):
        return given.encode(errors="replace").decode()  # a lone surrogate has no UTF-8
    return given if isinstance(given, int) and not isinstance(given, bool) else None
