"""Books as tables: a row a request or an answer. pandas is an extra, imported only when asked."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime, time
from typing import TYPE_CHECKING, Any

from volkern_schema.parsing import plain, printable
from volkern_schema.problems import VolkernError, refusal

if TYPE_CHECKING:
    from volkern_schema.responses import BatchAnswer, BatchFailure

EXTRAS = ("boundary", "surface", "bounds", "real_world")


def merged(base: Any, own: Any) -> Any:
    """`own` over `base`, field by field. An object of another type replaces the base's."""
    if not (isinstance(base, dict) and isinstance(own, dict)):
        return own
    if own.get("type", base.get("type")) != base.get("type", own.get("type")):
        return own
    return base | {key: merged(base.get(key), value) for key, value in own.items()}


def requests_of(book: Iterable[Any], base: Mapping[str, Any] | None) -> list[Any]:
    """From requests or a DataFrame, each over `base`."""
    requests = list(_rows(book) if hasattr(book, "columns") else book)
    if not base:
        return requests
    shared = plain(base)
    return [merged(shared, plain(each)) for each in requests]


def check_columns(names: Sequence[str]) -> None:
    """No field may have two columns, or one of its own beside those of its parts."""
    for name, count in Counter(names).items():
        if count > 1 or any(other.startswith(f"{name}.") for other in names):
            raise refusal(f"column {printable(name)}", "is given twice. Keep one.")


def set_field(request: dict[str, Any], column: str, value: Any) -> None:
    """For a column named like contract.strike."""
    *parents, field = column.split(".")
    for parent in parents:
        request = request.setdefault(parent, {})
    request[field] = value


def estimate_columns(names: Iterable[str]) -> list[str]:
    return [column for name in names for column in (name, f"{name}_error")]


def _rows(frame: Any) -> Iterator[dict[str, Any]]:
    """Columns are named like contract.strike. The index is the id, where no column is."""
    names = list(map(str, frame.columns))
    check_columns(names)
    rows = frame.astype(object).to_numpy().tolist(), frame.isna().to_numpy().tolist()
    for label, cells, gaps in zip(frame.index.tolist(), *rows, strict=True):
        request: dict[str, Any] = {"id": label if isinstance(label, int) else str(label)}
        for name, cell, missing in zip(names, cells, gaps, strict=True):
            if not missing:
                set_field(request, name, _cell(plain(cell)))
        yield request


def _cell(value: Any) -> Any:
    """pandas holds dates as timestamps, and whole numbers beside gaps as floats."""
    if isinstance(value, datetime) and value.time() == time() and not value.tzinfo:
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if whole else value


def answer_rows(results: Sequence["BatchAnswer | BatchFailure"]) -> list[dict[str, Any]]:
    """Every row has every column."""
    answers: list[Any] = [each for each in results if hasattr(each, "price")]
    names = dict.fromkeys(["price", *(name for answer in answers for name in answer.greeks)])
    extras = [name for name in EXTRAS if any(getattr(answer, name) for answer in answers)]
    blank = dict.fromkeys(
        ["id", *estimate_columns(names), *extras, "method", "warnings", "problem"]
    )

    def row(result: Any) -> dict[str, Any]:
        if hasattr(result, "problem"):
            return {"problem": result.problem.detail.replace("\n", " ")}
        found = result.model_dump(include=set(extras)) if extras else {}
        for name, each in {"price": result.price, **result.greeks}.items():
            found |= {name: each.value, f"{name}_error": each.error}
        codes = " ".join(notice.code for notice in result.warnings)
        return found | {"method": result.details["method"], "warnings": codes}

    return [blank | row(result) | {"id": result.id} for result in results]


def data_frame(rows: list[dict[str, Any]], index: str | None = None) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise VolkernError("DataFrames need pandas, which comes with the extra `pandas`.") from None
    frame = pd.DataFrame(rows)
    return frame.set_index(index) if index and rows else frame
