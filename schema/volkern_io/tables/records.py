"""The lists of records in JSON, as tables. A nested field is a column with a dotted name."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from volkern_io.tables.cells import spelt
from volkern_schema.parsing import MAX_DEPTH

Record = dict[str, Any]
KEY = "(key)"
"""The name of the column that holds a key such as 2026-06-19, under which records were listed."""
_MOST_COLUMNS = 300


class _List(NamedTuple):
    path: tuple[str, ...]
    shared: Record
    """The fields of the objects around it."""
    records: list[Record]


def lists(data: Any) -> dict[str, Iterator[list[str]]]:
    """The rows of each table by its name, the header first. Lists that differ only in an index or
    a dated key are one table."""
    by_name: dict[str, list[_List]] = {}
    for part in _walk(data, (), {}):
        by_name.setdefault(".".join(part.path) or "records", []).append(part)
    return {name: _rows(parts) for name, parts in by_name.items()}


def _rows(parts: list[_List]) -> Iterator[list[str]]:
    in_records = dict.fromkeys(name for part in parts for record in part.records for name in record)
    header = list(in_records | dict.fromkeys(name for part in parts for name in part.shared))
    del header[_MOST_COLUMNS:]
    yield header
    for _, shared, records in parts:
        for record in records:
            yield [spelt((record if name in in_records else shared).get(name)) for name in header]


def _fields(data: Record, prefix: str = "", depth: int = 0) -> Record:
    """An object's plain values, with those of the objects in it."""
    fields: Record = {}
    for key, value in data.items():
        if isinstance(value, dict) and depth < 3:
            fields |= _fields(value, f"{prefix}{key}.", depth + 1)
        elif not isinstance(value, dict | list):
            fields[f"{prefix}{key}"] = value
    return fields


def _by_column(data: Record) -> list[Record] | None:
    """The records of an object that holds columns, in the forms that pandas writes."""
    names, rows = data.get("columns"), data.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        return [dict(zip(map(str, names), r, strict=False)) for r in rows if isinstance(r, list)]
    columns = {
        key: list(value.values()) if isinstance(value, dict) else value
        for key, value in data.items()
        if isinstance(value, list) or (isinstance(value, dict) and all(map(str.isdigit, value)))
    }
    nested = any(isinstance(x, dict | list) for column in columns.values() for x in column)
    if nested or len(columns) < 2 or len(set(map(len, columns.values()))) > 1:
        return None
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _holds_records(data: Any, depth: int = 0) -> bool:
    if isinstance(data, dict) and depth < 3:
        return any(_holds_records(value, depth + 1) for value in data.values())
    return isinstance(data, list) and bool(data) and isinstance(data[0], dict)


def _walk(data: Any, path: tuple[str, ...], shared: Record) -> Iterator[_List]:
    if len(path) > MAX_DEPTH:
        return
    if isinstance(data, list):
        objects = [item for item in data if isinstance(item, dict)]
        if objects:
            yield _List(path, shared, [_fields(item) for item in objects])
        elif data and all(isinstance(item, list) for item in data):
            yield _List(path, shared, _by_column({"columns": data[0], "data": data[1:]}) or [])
        for item in filter(_holds_records, objects):
            yield from _walk(item, path, shared)
    elif isinstance(data, dict):
        prefix = f"{path[-1]}." if path else ""
        if len(fields := _fields(data, prefix)) < _MOST_COLUMNS:
            shared = shared | fields
        elif len(plain := _fields(data, prefix, depth=3)) < _MOST_COLUMNS:
            shared = shared | plain
        if records := _by_column(data):
            yield _List(path, shared, records)
            return
        for key, value in data.items():
            if isinstance(value, dict | list) and len(re.findall(r"\d", key)) > 1:
                yield from _walk(value, (*path, "*"), {KEY: key} | shared)
            elif isinstance(value, dict | list):
                yield from _walk(value, (*path, key), shared)
