"""The library's front door."""

from collections.abc import Iterable, Mapping
from typing import Any

import volkern_schema as schema
from volkern.api import batch, settings, tasks
from volkern.api.capabilities import capabilities
from volkern.api.crossovers import crossovers
from volkern.api.simulate import Paths, PathStream
from volkern.devices import open_device
from volkern.executors.threads import Threads
from volkern_io.books import requests_of, with_listed_trades
from volkern_io.chains import Chain, calibrate_request

Request = schema.PriceRequest | Mapping[str, Any]
Book = Iterable[Request] | Mapping[str, Any]


class Engine:
    """Prices on one back end. It holds no state but its threads, and any thread may call it.

    `backend` and `threads` default to VOLKERN_BACKEND and VOLKERN_THREADS.
    """

    def __init__(self, backend: str | None = None, threads: int | None = None) -> None:
        device = open_device(asked := settings.backend(backend))
        count = settings.threads(threads)
        self._executor = Threads(device, count, crossovers(asked, device, count))

    @property
    def backend(self) -> str:
        return self._executor.device.name

    @property
    def threads(self) -> int:
        return self._executor.count

    def price(self, request: Request) -> schema.PriceResponse:
        """Prices one request, or raises RequestError, which names the fields at fault."""
        return tasks.price(request).run(self._executor)

    def price_batch(
        self, requests: Book, *, base: Mapping[str, Any] | None = None
    ) -> schema.BatchResponse:
        """Prices many requests, and gives a result for each, in order. A refused one holds a
        `problem`. `requests` may be a DataFrame or {"requests": [...]}, and `base` holds what they
        leave out."""
        return batch.typed(
            tasks.batch({"requests": requests_of(requests, base)}).run(self._executor)
        )

    def price_chain(self, request: schema.ChainRequest | Mapping[str, Any]) -> schema.ChainResponse:
        """Prices vanillas that are given as columns, which may be NumPy arrays."""
        return tasks.chain(request).run(self._executor)

    def implied_vol(
        self, request: schema.ImpliedVolRequest | Mapping[str, Any]
    ) -> schema.ImpliedVolResponse:
        """The Black-Scholes volatilities of prices that are given as columns."""
        return tasks.implied_vol(request).run(self._executor)

    def scenarios(
        self, request: schema.ScenarioRequest | Mapping[str, Any]
    ) -> schema.ScenarioResponse:
        """Prices one request on a ladder of spots and volatilities."""
        return tasks.ladder(request).run(self._executor)

    def risk(self, request: schema.RiskRequest | Mapping[str, Any]) -> schema.RiskResponse:
        """The value and the risks of a book. Its `trades` may be a DataFrame."""
        return tasks.risk(with_listed_trades(request)).run(self._executor)

    def simulate(self, request: schema.SimulateRequest | Mapping[str, Any]) -> Paths:
        """Simulates all the paths at once, and leaves them on the device."""
        return self.stream_paths(request).joined()

    def stream_paths(self, request: schema.SimulateRequest | Mapping[str, Any]) -> PathStream:
        """The paths that `simulate` gives, in pieces, to be iterated over in bounded memory."""
        return tasks.simulate(request, self._executor)

    def calibrate(self, chain: Chain, **options: Any) -> schema.Calibration:
        """Fit a model to a request, a file's path or a file's bytes. `options` are the request's
        fields."""
        return tasks.calibrate(calibrate_request(chain, options)).run(self._executor)

    def capabilities(self) -> schema.Capabilities:
        return capabilities(self.backend)
