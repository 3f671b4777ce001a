"""Markdown tables, and the marked places in the docs that hold them."""

import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1] / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def timed(run: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run(*arguments)
    return time.perf_counter() - start, result


def publish(page: str, name: str, text: str, *, write: bool) -> None:
    """Prints it. With `write`, it also replaces what stands between the page's marks."""
    print(f"{name}\n\n{text}\n", flush=True)
    if write:
        file, start, end = DOCS / page, f"<!-- {name} -->\n", "<!-- end -->"
        marked = re.compile(f"{re.escape(start)}.*?{end}", re.DOTALL)
        changed, count = marked.subn(lambda _: f"{start}{text}\n{end}", file.read_text("utf-8"))
        assert count == 1, f"{page} has no place for {name}"
        file.write_text(changed, "utf-8")
