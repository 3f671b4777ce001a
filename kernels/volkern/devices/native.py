"""What Python reads from the C++ headers: the table of kernels, and the layout of their structs.

The headers are thus the only place that says what a kernel takes. A struct that Python fills has
only fields: numbers, pointers, fixed arrays of numbers, and other such structs.
"""

import functools
import re
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

FOLDER = Path(__file__).parents[1] / "native"
KERNEL_LINE = re.compile(r"^(PATH|TEAM)_KERNEL\((\w+),\s+(\w+),[^()]*\)\n", re.MULTILINE)

_NUMBERS = {"int": "i", "u32": "I", "u64": "Q", "float": "f", "double": "d"}
_DECLARATION = re.compile(r"(?:const |volatile )*(\w+)(\*?) ?(.+)")

Address = Callable[[Any], int]
"""Gives the address of an array on a device."""


@functools.cache
def source(file: str = "kernels.hpp") -> str:
    """A file with its includes written out, each once."""
    seen: set[Path] = set()

    def expanded(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda m: expanded((path.parent / m[1]).resolve()), text)

    return expanded((FOLDER / file).resolve())


@functools.cache
def kernels() -> dict[str, str]:
    """The struct that each kernel takes."""
    return {name: arguments for _, name, arguments in KERNEL_LINE.findall(source())}


@functools.cache
def _constants() -> list[tuple[str, str]]:
    return re.findall(r" (k[A-Z]\w*) = (-?\d+)(?=[,;]| })", source())


def constant(name: str) -> int:
    """A whole number that a header defines."""
    [value] = (value for defined, value in _constants() if defined == name)
    return int(value)


class Field(NamedTuple):
    name: str
    kind: str
    pointer: bool
    length: int | None


class Layout:
    """Packs a mapping of fields into the bytes of a struct."""

    def __init__(self, name: str) -> None:
        self.name, self.fields = name, list(_fields(name))
        self._names = {field.name for field in self.fields}
        self.alignment, self.format = 1, ""
        for field in self.fields:
            if field.pointer or field.kind in _NUMBERS:
                code = "Q" if field.pointer else _NUMBERS[field.kind]
                form, alignment = code * (field.length or 1), struct.calcsize(code)
            else:
                form, alignment = layout(field.kind).format, layout(field.kind).alignment
            self._pad(alignment)
            self.format, self.alignment = self.format + form, max(self.alignment, alignment)
        self._pad(self.alignment)
        self._struct = struct.Struct(f"={self.format}")
        self.size = self._struct.size

    def _pad(self, alignment: int) -> None:
        self.format += "x" * (-struct.calcsize(f"={self.format}") % alignment)

    def pack(self, values: Mapping[str, Any], address: Address) -> bytes:
        """A pointer takes a contiguous array of its type, or None. A struct takes a mapping."""
        return self._struct.pack(*self._numbers(values, address))

    def _numbers(self, values: Mapping[str, Any], address: Address) -> Iterator[Any]:
        if values.keys() != self._names:
            raise TypeError(f"{self.name} has other fields: {sorted(values.keys() ^ self._names)}")
        for name, kind, pointer, length in self.fields:
            value = values[name]
            if not pointer:
                if kind not in _NUMBERS:
                    yield from layout(kind)._numbers(value, address)
                else:
                    yield from value if length else (value,)
            elif value is None:
                yield 0
            elif value.flags.c_contiguous and value.dtype == _POINTEES.get(kind, value.dtype):
                yield address(value)
            else:
                raise TypeError(f"{self.name}.{name} takes a contiguous array of {kind}")

    def table(self, rows: Iterable[Mapping[str, Any]], address: Address) -> NDArray[np.uint8]:
        """An array of these structs, as bytes."""
        return np.frombuffer(bytearray().join(self.pack(row, address) for row in rows), np.uint8)

    def columns(self, **columns: ArrayLike) -> NDArray[np.uint8]:
        """An array of a struct that holds only numbers, as bytes, from an array for each field."""
        if columns.keys() != self._names:
            raise TypeError(f"{self.name} has other fields: {sorted(columns.keys() ^ self._names)}")
        table = np.zeros(np.broadcast(*columns.values()).shape, self._record)
        for name, column in columns.items():
            table[name] = column
        return table.reshape(-1).view(np.uint8)

    @functools.cached_property
    def _record(self) -> np.dtype[np.void]:
        return np.dtype([(field.name, _NUMBERS[field.kind]) for field in self.fields], align=True)


_POINTEES = {kind: np.dtype(code) for kind, code in _NUMBERS.items()}
layout = functools.cache(Layout)


def _fields(name: str) -> Iterator[Field]:
    [body] = re.findall(rf"^struct {name} {{(.*?)^}};", source(), re.MULTILINE | re.DOTALL)
    for declaration in re.sub(r"//.*", "", body).split(";")[:-1]:
        parsed = _DECLARATION.fullmatch(" ".join(declaration.split()))
        assert parsed, declaration
        kind, star, declarators = parsed.groups()
        for declarator in declarators.split(", "):
            field, _, size = declarator.lstrip("*").rstrip("]").partition("[")
            length = (int(size) if size.isdigit() else constant(size)) if size else None
            yield Field(field, kind, bool(star) or declarator.startswith("*"), length)
