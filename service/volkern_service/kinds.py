"""Each kind of request, from JSON to a task whose answer is JSON. Routes and jobs share them."""

import json
from collections.abc import Callable
from typing import Any

import orjson
from pydantic import BaseModel

from volkern.api import tasks
from volkern.api.tasks import Task
from volkern.executors import Executor
from volkern.methods.method import Cost
from volkern_schema.parsing import read_json
from volkern_schema.problems import refusal
from volkern_service.path_files import FORMATS

MAX_NESTING = 254
MAX_JOB_VALUES = 20_000_000


def loads(body: bytes) -> Any:
    """Parses JSON as `read_json` does, but quickly where it is plain that no key is repeated:
    written out again, the data has as many colons."""
    try:
        again = orjson.dumps(data := orjson.loads(body))
        if b"\\u003" not in body and again.count(b":") == body.count(b":"):
            return data
    except orjson.JSONDecodeError:
        pass
    except orjson.JSONEncodeError:
        raise refusal("body", f"is nested over {MAX_NESTING} deep.", 400) from None
    return read_json(body)


def instant(data: Any) -> bool:
    """Whether a price request is a bare European, which takes less than a trip to a thread."""
    try:
        return bool(
            data.keys() <= {"model", "market", "contract", "tolerance"}
            and data["model"]["type"] in ("heston", "black_scholes")
            and data["contract"]["type"] == "vanilla"
            and data["contract"].get("exercise", "european") == "european"
            and "dividends" not in data["market"]
        )
    except (AttributeError, LookupError, TypeError):
        return False


def _as_json(answer: BaseModel) -> bytes:
    return answer.model_dump_json().encode()


def _results(results: list[Any]) -> bytes:
    try:
        return orjson.dumps({"results": results}, lambda result: orjson.Fragment(_as_json(result)))
    except orjson.JSONEncodeError:  # an id of over 64 bits
        return json.dumps({"results": results}, default=BaseModel.model_dump).encode()


def _written(task: Task[Any], write: Callable[[Any], bytes]) -> Task[bytes]:
    return Task(task.cost, lambda executor: write(task.compute(executor)))


def _paths(data: Any, local: Executor) -> Task[bytes]:
    """The task that writes paths as JSON. Their number is limited, since a job's result is held
    whole."""

    def compute(executor: Executor) -> bytes:
        return b"".join(FORMATS["json"].write(stream))

    stream = tasks.simulate(data, local)
    if stream.values > MAX_JOB_VALUES:
        raise refusal(
            "paths", f"give over {MAX_JOB_VALUES} values. POST /v1/simulate streams any number."
        )
    return Task(lambda: Cost(2 * stream.cost().work, 1e8 + 40 * stream.values), compute)


KINDS: dict[str, Callable[[Any, Executor], Task[bytes]]] = {
    "price": lambda data, local: _written(tasks.price(data), _as_json),
    "batch": lambda data, local: _written(tasks.batch(data), _results),
    "chain": lambda data, local: _written(tasks.chain(data), _as_json),
    "implied_vol": lambda data, local: _written(tasks.implied_vol(data), _as_json),
    "scenarios": lambda data, local: _written(tasks.ladder(data), _as_json),
    "calibrate": lambda data, local: _written(tasks.calibrate(data), _as_json),
    "simulate": _paths,
}
