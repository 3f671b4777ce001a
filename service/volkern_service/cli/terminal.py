"""Tables and warnings on a terminal. Users' text is never read as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

import volkern_schema as schema


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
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


def warn(notices: Iterable[schema.Notice], about: str = "") -> None:
    for notice in notices:
        Console(stderr=True).print(
            Text(f"warning: {about}{notice.message}", style="yellow"), soft_wrap=True
        )
