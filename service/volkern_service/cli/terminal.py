"""Printouts and warnings on a terminal. Users' text is never read as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

import volkern_schema as schema
from volkern_io.text import Printout, warning_lines


def _show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for i, name in enumerate(header):
        table.add_column(Text(name), justify="right" if i else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    if not console.is_terminal:
        console.width = 10_000  # a pipe wants whole rows
    if title:
        console.print(Text(f"\n{title}", style="bold"))
    console.print(table)


def _show_warnings(lines: Iterable[str]) -> None:
    for line in lines:
        Console(stderr=True).print(Text(line, style="yellow"), soft_wrap=True)


def show(printout: Printout) -> None:
    for table in printout.tables:
        _show_table(*table)
    if printout.notes:
        print("", *printout.notes, sep="\n")
    _show_warnings(printout.warnings)


def warn(notices: Iterable[schema.Notice]) -> None:
    _show_warnings(warning_lines(notices))
