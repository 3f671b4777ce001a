"""Paths as JSON, .npy or Arrow, written piece by piece so that memory stays bounded."""

import importlib.util
import io
import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import orjson

from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal

if TYPE_CHECKING:  # the serving process reads only the names of the formats
    from volkern.api.simulate import PathStream


def _json(stream: "PathStream") -> Iterator[bytes]:
    """The paths as one JSON object. Each array takes a pass of its own. Simulating again costs less
    than writing the text."""
    last = next(stream.on_host())
    yield b'{"times":' + orjson.dumps(last.times.tolist())
    for name in last.arrays():
        opening = b',"%s":[' % name.encode()
        for last in stream.on_host():
            text = orjson.dumps(last.arrays()[name], option=orjson.OPT_SERIALIZE_NUMPY)
            yield opening + text[1:-1]
            opening = b","
        yield b"]"
    warnings = [notice.model_dump() for notice in last.warnings]
    yield b"," + orjson.dumps({"details": last.details, "warnings": warnings})[1:]


def _npy(stream: "PathStream") -> Iterator[bytes]:
    """The paths as a .npy file, with one record for each path."""
    import numpy as np

    for place, piece in enumerate(stream.on_host()):
        arrays = piece.arrays()
        records = np.empty(len(piece.spot), [(n, a.dtype, a.shape[1:]) for n, a in arrays.items()])
        if not place:
            header, layout = io.BytesIO(), np.lib.format.header_data_from_array_1_0(records)
            np.lib.format.write_array_header_1_0(header, layout | {"shape": (stream.count(),)})
            yield header.getvalue()
        for name, array in arrays.items():
            records[name] = array
        yield records.tobytes()


def _arrow(stream: "PathStream") -> Iterator[bytes]:
    """The paths as an Arrow IPC stream, with a row for each path and the times in its metadata."""
    import pyarrow as pa

    def column(array: Any) -> pa.Array:
        values = pa.array(array.ravel())
        for size in reversed(array.shape[1:]):
            values = pa.FixedSizeListArray.from_arrays(values, size)
        return values

    batches = (
        pa.record_batch(
            {name: column(array) for name, array in piece.arrays().items()},
            metadata={"times": orjson.dumps(piece.times.tolist())},
        )
        for piece in stream.on_host()
    )
    first, sink = next(batches), io.BytesIO()
    with pa.ipc.new_stream(sink, first.schema) as writer:
        for batch in itertools.chain([first], batches):
            writer.write_batch(batch)
            yield sink.getvalue()
            sink.seek(0)
            sink.truncate()
    yield sink.getvalue()


class Format(NamedTuple):
    media_type: str
    write: Callable[["PathStream"], Iterator[bytes]]


FORMATS = {
    "json": Format("application/json", _json),
    "npy": Format("application/x-npy", _npy),
    "arrow": Format("application/vnd.apache.arrow.stream", _arrow),
}


def format_named(name: str, field: str) -> Format:
    if name not in FORMATS:
        raise refusal(field, f'"{printable(name)}" is not a format. {suggestion(name, FORMATS)}')
    if name == "arrow" and not importlib.util.find_spec("pyarrow"):
        raise refusal(field, "arrow needs pyarrow, which comes with the extra `arrow`. Or use npy.")
    return FORMATS[name]
