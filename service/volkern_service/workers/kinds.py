"""Each kind of request, from JSON to a task whose answer is JSON. Routes and jobs share them."""

import json
import math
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

_MAX_NESTING = 254
_MAX_JOB_VALUES = 20_000_000
LIMITS = {"nesting": _MAX_NESTING, "job_simulated_values": _MAX_JOB_VALUES}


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
        raise refusal("body", f"is nested over {_MAX_NESTING} deep.", 400) from None
    return read_json(body)


def _as_json(answer: BaseModel) -> bytes:
    return answer.model_dump_json().encode()


def _results(results: list[Any]) -> bytes:
    try:
        return orjson.dumps({"results": results}, lambda result: orjson.Fragment(_as_json(result)))
    except orjson.JSONEncodeError:  # an id of over 64 bits
        return json.dumps({"results": results}, default=BaseModel.model_dump).encode()


def _paths(data: Any, local: Executor) -> Task[bytes]:
    """The task that writes paths as JSON. Their number is limited, since a job's result is held
    whole."""

    def compute(executor: Executor) -> bytes:
        return b"".join(FORMATS["json"].write(stream))

    stream = tasks.simulate(data, local)
    if stream.values > _MAX_JOB_VALUES:
        raise refusal(
            "paths", f"give over {_MAX_JOB_VALUES} values. POST /v1/simulate streams any number."
        )
    return Task(lambda: Cost(2 * stream.cost().work, 1e8 + 40 * stream.values), compute)


_BUILDERS: dict[str, Callable[..., Task[Any]]] = {
    "price": tasks.price,
    "batch": tasks.batch,
    "chain": tasks.chain,
    "implied_vol": tasks.implied_vol,
    "scenarios": tasks.ladder,
    "risk": tasks.risk,
    "calibrate": tasks.calibrate,
}


def task(kind: str, data: Any, local: Executor, most_work: float = math.inf) -> Task[bytes]:
    """Raises TooMuchWork for a request that is past `most_work`."""
    if kind == "simulate":
        return _paths(data, local)
    built = _BUILDERS[kind](data, most_work=most_work)
    write: Callable[[Any], bytes] = _results if kind == "batch" else _as_json
    return Task(built.cost, lambda executor: write(built.compute(executor)))
