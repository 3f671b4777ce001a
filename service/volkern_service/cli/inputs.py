"""Reads the files that commands take: requests, books, chains and saved fits."""

import contextlib
import sys
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from volkern_io.books import merged
from volkern_io.fits import joined
from volkern_io.tables.rows import decode, is_json, json_value, text_of
from volkern_schema.calibration import FIT_FORMAT, anchored
from volkern_schema.parsing import printable, read_json
from volkern_schema.problems import refusal
from volkern_service.cli import flags


def read_bytes(file: str, most: int = -1) -> bytes:
    try:
        with (
            contextlib.nullcontext(sys.stdin.buffer) if file == "-" else Path(file).open("rb") as f
        ):
            return f.read(most)
    except OSError as error:
        raise refusal(printable(file, 200), f"cannot be read: {error.strerror}.") from None


def read_data(file: str) -> Any:
    """The value of a file of JSON, in any encoding."""
    return read_json(decode(read_bytes(file)))


def as_chain(raw: bytes) -> Any:
    """A JSON object as data, and any other file as it is."""
    text = text_of(raw) or ""
    return data if is_json(text) and isinstance(data := json_value(text), dict) else raw


def read_trades(
    file: str, kind: type[BaseModel], sheet: str | None, mark: str | None, order: str | None
) -> tuple[Any, list[int], dict[str, list[str]]]:
    """A book in JSON, as it is, or in a table, as a list with an object of that kind for each row.
    With it come a table's line numbers and its columns of remarks."""
    from volkern_io.tables.fields import Spelling, read_book

    text = text_of(raw := read_bytes(file))
    if text and text.lstrip().startswith(("{", "[")):
        for flag, given in (("--sheet", sheet), ("--decimal-mark", mark), ("--date-order", order)):
            if given is not None:
                raise refusal(flag, "is for a table, and the file is JSON. Leave it out.")
        return read_json(text), [], {}
    with flags.in_refusals():
        book = read_book(text or raw, Spelling.of(mark, order), sheet, kind)
    sys.stderr.writelines(f"{note}\n" for note in book.notes)
    return book.requests, book.lines, book.remarks


def read_base(file: str | None) -> dict[str, Any]:
    shared = read_data(file) if file else {}
    if not isinstance(shared, dict):
        raise refusal("--base", "should hold one JSON object.")
    return shared


def saved_fit(files: list[str] | None) -> dict[str, Any]:
    """The model and the market of one saved fit, or of one for each asset."""
    fits = list(map(_read_fit, files or ()))
    if len(fits) < 2:
        return fits[0] if fits else {}
    return joined(fits, "--calibration")


def _read_fit(file: str) -> dict[str, Any]:
    fit = read_data(file)
    if not (
        isinstance(fit, dict) and all(isinstance(fit.get(n), dict) for n in ("model", "market"))
    ):
        raise refusal("--calibration", "should be what `volkern calibrate --json` printed.")
    if fit.get("format", FIT_FORMAT) != FIT_FORMAT:
        raise refusal("--calibration", "has a format from a newer volkern. Upgrade.")
    return {"model": fit["model"], "market": anchored(fit["market"])}


def with_fit(request: Any, fit: dict[str, Any]) -> Any:
    if fit and isinstance(request, dict):
        model, several = request.get("model"), fit["model"].get("type") == "multi_asset"
        if several and not (isinstance(model, dict) and model.keys() - {"type"} == {"correlation"}):
            raise refusal(
                "model",
                'should hold only the spots\' "correlation". The rest is given by --calibration.',
            )
        if not several and "model" in request:
            raise refusal("model", "is also given by --calibration. Leave one out.")
    return merged(fit, request)
