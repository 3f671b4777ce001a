"""A printout, which is an answer laid out as tables, and its short form for prompts and notebooks.
The command line shows the same printouts in full."""

import html
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from volkern_schema import Notice
from volkern_schema.parsing import printable

_MOST_TABLES, _MOST_ROWS, _WIDEST_CELL = 10, 60, 80


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Iterable[Sequence[str]]


class Printout(NamedTuple):
    """Tables and their rows may be generators, since a large answer is seldom shown whole."""

    tables: Iterable[Table]
    notes: Sequence[str] = ()
    """The lines that go under the tables."""
    warnings: Sequence[str] = ()


def warning_lines(notices: Iterable[Notice], about: str = "") -> list[str]:
    return [f"warning: {about}{notice.message}" for notice in notices]


def _short(printout: Printout) -> tuple[list[tuple[str, list[list[str]]]], list[str]]:
    """The first tables, each as its title and its first rows under their header, and the lines
    that follow them."""
    shown, cuts, tables = [], [], iter(printout.tables)
    for title, header, rows in itertools.islice(tables, _MOST_TABLES):
        first = list(itertools.islice(rows, _MOST_ROWS + 1))
        if len(first) > _MOST_ROWS:
            first[-1] = ["..."] * len(header)
        shown.append((title, [[printable(c, _WIDEST_CELL) for c in r] for r in (header, *first)]))
    if more := sum(1 for _ in tables):
        cuts.append(f"{more} more tables")
    warnings = list(printout.warnings[:_MOST_ROWS])
    if more := len(printout.warnings) - len(warnings):
        warnings.append(f"{more} more warnings")
    return shown, [*cuts, *printout.notes, *warnings]


def as_text(printout: Printout) -> str:
    tables, notes = _short(printout)
    blocks = []
    for title, rows in tables:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        blocks.append([title, *lines] if title else lines)
    return "\n\n".join("\n".join(lines) for lines in (*blocks, notes) if lines)


def as_html(printout: Printout) -> str:
    def tagged(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    tables, notes = _short(printout)
    marked = ""
    for title, (header, *rows) in tables:
        cells = [tagged("th", header), *(tagged("td", row) for row in rows)]
        caption = tagged("caption", [title] if title else [])
        marked += f"<table>{caption}{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
    return f"{marked}<p>{'<br>'.join(map(html.escape, notes))}</p>"
