"""From JSON text or plain data to typed requests, with errors that name the field and the fix."""

import difflib
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from volkern_schema.problems import FieldError, RequestError, refusal

Parsed = TypeVar("Parsed", bound=BaseModel)

MAX_ERRORS = 20
MAX_DEPTH = 20
"""A depth that no valid request reaches. What lies below is left as it is, to be refused."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The sentence that follows a complaint about an unknown name."""
    names = list(known)
    if close := difflib.get_close_matches(word[:100].lower(), names, n=1):
        return f'Did you mean "{close[0]}"?'
    return f"Use one of: {', '.join(names)}."


def printable(text: str, limit: int = 60) -> str:
    """A user's text, made short and free of control characters."""
    clean = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])
    return f"{clean}..." if len(text) > limit else clean


def read_json(text: bytes | str) -> Any:
    """Parse JSON. A repeated key is refused, since one of its values would be ignored."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except RequestError:
        raise
    except json.JSONDecodeError as error:
        why = f"{error.msg} at line {error.lineno}, column {error.colno}"
    except UnicodeDecodeError:
        why = "it is not UTF-8 text"
    except (ValueError, RecursionError):
        why = "it is nested too deeply, or a number is too long"
    raise refusal("body", f"is not valid JSON: {why}.", status=400)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged = dict(pairs)
    if len(merged) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise refusal(printable(key), "is given twice in one object. Keep one.", status=400)
    return merged


def plain(data: Any, depth: int = 0) -> Any:
    """Typed objects, tuples and arrays, at any depth, as dicts and lists."""
    if isinstance(data, str | float | int) or depth > MAX_DEPTH:
        return data
    if isinstance(data, Mapping):
        return {key: plain(value, depth + 1) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(value, depth + 1) for value in data]
    if isinstance(data, BaseModel):
        return data.model_dump(exclude_none=True)
    if (kind := getattr(getattr(data, "dtype", None), "str", "")).endswith("8[ns]"):
        data = data.astype(
            kind.replace("ns", "us")
        )  # NumPy would list nanoseconds as whole numbers
    return data.tolist() if hasattr(data, "tolist") else data


def parse(kind: type[Parsed], data: Any) -> Parsed:
    """Validate `data` as a `kind`, or raise a RequestError."""
    try:
        return kind.model_validate(data)
    except ValidationError:
        pass  # it may only need unwrapping, which is too slow to do to every request
    try:
        return kind.model_validate(plain(data))
    except ValidationError as error:
        faults = error.errors(include_url=False)[:MAX_ERRORS]
        raise RequestError([_explain(kind, fault) for fault in faults]) from None


def _classes(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _classes(inner)


def _tags(kind: type[BaseModel]) -> tuple[str, ...]:
    return get_args(kind.model_fields["type"].annotation) if "type" in kind.model_fields else ()


def names_in(union: Any) -> tuple[str, ...]:
    """Every `type` that the members of a union take."""
    return tuple(name for kind in _classes(union) for name in _tags(kind))


def with_options(union: Any, given: str | BaseModel) -> tuple[str, dict[str, Any]]:
    """The name and the options of a choice that may have been given by its name alone."""
    if isinstance(given, str):
        given = next(kind for kind in _classes(union) if given in _tags(kind))(type=given)
    options = given.model_dump()
    return options.pop("type"), options


def _locate(root: type[BaseModel], error: ErrorDetails) -> tuple[str, list[type[BaseModel]]]:
    """The path as users write it, without union tags, and the classes expected there."""
    path, kinds, is_key = "", [root], False
    unknown = error["type"] in ("extra_forbidden", "invalid_key")
    for part in error["loc"][: -1 if unknown else None]:
        if isinstance(part, int):
            path += f"[{part}]"
        elif is_key:
            path, is_key = f"{path}.{printable(part)}", False
        elif len(kinds) > 1:
            kinds = [kind for kind in kinds if part.startswith("<") or part in _tags(kind)]
        elif kinds and part in kinds[0].model_fields:
            path += f".{part}"
            annotation = kinds[0].model_fields[part].annotation
            kinds = list(_classes(annotation))
            is_key = dict in map(get_origin, (annotation, *get_args(annotation)))
    if unknown:
        path += f".{printable(str(error['loc'][-1]))}"
    return path.removeprefix(".") or "body", kinds


def _explain(root: type[BaseModel], error: ErrorDetails) -> FieldError:
    field, kinds = _locate(root, error)
    kind, given = error["type"], error["input"]
    if kind == "extra_forbidden":
        hint = suggestion(str(error["loc"][-1]), kinds[0].model_fields)
        return FieldError(field=field, message=f"is not a known field. {hint}")
    if kind == "missing":
        return FieldError(field=field, message="is required.")
    if kind in ("union_tag_invalid", "union_tag_not_found"):
        tag = printable(error.get("ctx", {}).get("tag", ""))
        known = [name for member in kinds for name in _tags(member)]
        why = f'"{tag}" is not supported.' if tag else "is required."
        return FieldError(field=f"{field}.type", message=f"{why} {suggestion(tag, known)}")
    if kind == "literal_error" and isinstance(given, str):
        names = re.findall(r"'(.*?)'", error.get("ctx", {}).get("expected", ""))
        if len(names) > 5:
            hint = suggestion(given, names)
            return FieldError(field=field, message=f'"{printable(given)}" is not supported. {hint}')
    if kind in ("model_type", "model_attributes_type"):
        expected = "should be a JSON object"
    else:
        expected = error["msg"].removeprefix("Input ").removeprefix("Value error, ")
    return FieldError(field=field, message=f"{expected}{_got(given)}.")


def _got(given: Any) -> str:
    if isinstance(given, str):
        return f', not "{printable(given)}"'
    small = isinstance(given, float) or (isinstance(given, int) and abs(given) < 1e30)
    return f", not {json.dumps(given)}" if small or given is None else ""
