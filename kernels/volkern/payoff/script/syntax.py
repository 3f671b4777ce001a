"""Reads a script's text as a tree. Python's parser does so, and nothing compiles or runs it."""

import ast
import re
import textwrap
from typing import NamedTuple

MAX_LINES, MAX_LINE = 500, 1000

_FOREIGN = re.compile(r"[^A-Za-z0-9_ \t.,()\[\]+\-*/<>=!:;]")
_JOINED = re.compile(r"(?<!\w)\d[\w.]{0,400}?(and|or|not|if|else|in|is|for)")
"""A number that runs into a keyword, which Python reads with a warning."""
_INSTEAD = {
    "^": "Use ** for a power.",
    "&": "Use `and`.",
    "|": "Use `or`.",
    "%": "Write a percentage as a decimal, such as 0.7.",
    **dict.fromkeys("'\"", "A script has only numbers."),
}


class Place(NamedTuple):
    """A place in one event's text. Lines and columns count from 1."""

    line: int
    column: int

    @classmethod
    def of(cls, node: ast.expr | ast.stmt) -> "Place":
        return cls(node.lineno, node.col_offset + 1)

    def __str__(self) -> str:
        return f"line {self.line}, column {self.column}"


class ScriptError(Exception):
    """A fault in one event's text. The reason is one or more whole sentences."""

    def __init__(self, place: Place, reason: str, unknown: tuple[str, list[str]] | None = None):
        """`unknown` is a name that is not known, with those that are."""
        super().__init__(place, reason, unknown)
        self.place, self.reason, self.unknown = place, reason, unknown


def statements(text: str) -> list[ast.stmt]:
    lines = [line.partition("#")[0].rstrip() for line in re.split(r"\r\n?|\n", text)]
    if len(lines) > MAX_LINES:
        raise ScriptError(Place(MAX_LINES + 1, 1), f"An event has at most {MAX_LINES} lines.")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE:
            raise ScriptError(Place(number, MAX_LINE + 1), f"A line is at most {MAX_LINE} long.")
        if foreign := _FOREIGN.search(line):
            reason = f"{foreign[0]!a} is not part of the language. {_INSTEAD.get(foreign[0], '')}"
            raise ScriptError(Place(number, foreign.start() + 1), reason.strip())
        if joined := _JOINED.search(line):
            raise ScriptError(Place(number, joined.start(1) + 1), "Put a space after the number.")
    try:
        return ast.parse(textwrap.dedent("\n".join(lines))).body
    except SyntaxError as fault:
        place = Place(fault.lineno or 1, fault.offset or 1)
        raise ScriptError(place, f"It cannot be read: {fault.msg.rstrip('.?')}.") from None
    except (RecursionError, MemoryError):
        raise ScriptError(Place(1, 1), "It is nested too deeply.") from None
