"""What the rows above a header say of all the quotes, and those between sections of theirs."""

import bisect
import re
from collections.abc import Iterator

from volkern.api.calibration.reader import columns
from volkern.api.calibration.reader.layout import Layout
from volkern_io.tables import cells
from volkern_io.tables.rows import Row

_DATE = re.compile(
    r"(?i)(?<![\d.])(\d{4}-\d\d-\d\d|\d{1,2}([/.-])\d{1,2}\2(20)?\d\d"
    r"|\d{1,2}[ -]?[a-z]{3,9}[ -]?(20)?\d\d|[a-z]{3,9}\.? \d{1,2},? (20|')\d\d)(?!\d)"
)
_OF_EXPIRY = re.compile(r"(?i)\b(exp\b|expir|maturit|verfall)")
_SPOT_LABEL = re.compile(r"(?i)\b(last|spot|underlying|close)( price)?\b\s*[:=]?\s*(.*)")
_NAME = re.compile(r"\^?[A-Za-z.]{1,6} \(.+\)")


def date_in(text: str) -> str:
    """The first date that is written within a text, if any."""
    return next((m[0] for m in _DATE.finditer(text[:300]) if cells.is_date(m[0])), "")


def _labelled(titles: list[Row]) -> Iterator[tuple[str, str]]:
    """Each text with what it may label: the rest of its cell, the next cell, or the one below."""
    rows = [row[:30] for _, row in titles]
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for i, cell in enumerate(row):
            label, *rest = re.split(r"\s*[:=]\s*", cell, maxsplit=1)
            if any(rest):
                yield label, rest[0]
            elif label:
                beside = "".join(row[i + 1 : i + 2])
                is_header = not any(re.search(r"\d", other) for other in row)
                yield label, "".join(below[i : i + 1]) if is_header else beside


def stated(titles: list[Row]) -> dict[str, str]:
    """The cell of each thing that the titles state, by its meaning."""
    facts: dict[str, str] = {}
    for label, cell in _labelled(titles):
        meaning = columns.heading(label).meaning
        if meaning in ("spot", "rate", "dividend_yield") and cells.any_number(cell) is not None:
            facts.setdefault(meaning, cell)
        elif meaning == "date" and cells.timestamp(cell, None):
            facts.setdefault("date", cell)
    if "spot" not in facts and (spot := _spot(titles)):
        facts["spot"] = spot
    if "date" not in facts and (stamp := _stamp(titles)):
        facts["date"] = stamp
    for _, row in titles:
        text = " ".join(row)
        if (label_found := _OF_EXPIRY.search(text)) and (day := date_in(text[label_found.end() :])):
            facts["expiry"] = day
    return facts


def _spot(titles: list[Row]) -> str | None:
    """A price that is labelled as the last, or that follows the underlying's name."""
    guesses = []
    for _, row in titles:
        for i, cell in enumerate(row[:30]):
            label = _SPOT_LABEL.search(cell)
            if label or (not i and _NAME.fullmatch(cell)):
                guesses.append((label[3] if label else "") or "".join(row[i + 1 : i + 2]))
    guesses += [cell for label, cell in _labelled(titles) if _SPOT_LABEL.fullmatch(label)]
    return next((cell for cell in guesses if (cells.any_number(cell) or 0) > 0), None)


def _stamp(titles: list[Row]) -> str | None:
    for _, row in titles:
        for before, cell in zip(["", *row[:30], ""], [*row[:30], ", ".join(row[:2])], strict=False):
            text = re.sub(r"(?i)^.*\b(date|as of|on)\b:?", "", cell[:300]).strip()
            if _OF_EXPIRY.search(cell) or (_OF_EXPIRY.search(before) and not date_in(before)):
                continue
            if not re.fullmatch(r"[\d.,]{0,7}|\d+[.,]\d+", text) and cells.timestamp(text, None):
                return text
    return None


def _right_in(text: str) -> str:
    rights = set(re.findall(r"(?i)(?<![a-z])(call|put)(?:s|(?=Exp))?(?!(?-i:[a-z]))", text))
    return rights.pop() if len({right.lower() for right in rights}) == 1 else ""


def _days_in(text: str) -> str:
    match = re.search(r"\((\d{1,4})( ?d[a-z]*)?\)", text.lower())
    return match[1] if match and date_in(text) else ""


def sections(layout: Layout) -> dict[str, tuple[list[str], int]]:
    """What the title of each row's section says: its expiry, its count of days, its right. Each
    comes with the line of the first title, which may be above the header or the sheet's name."""
    by_meaning = {}
    heads = [(-1, [layout.table.name]), *layout.titles]
    for meaning, read in (("expiry", date_in), ("days", _days_in), ("right", _right_in)):
        above, among = (
            [(line, text) for line, row in rows if (text := read(" ".join(row)))]
            for rows in (heads, layout.labels)
        )
        among = [title for title in among if title[0] < layout.rows[-1][0]]
        if not among and meaning == "expiry":
            above = [title for title in above if title[0] < 0]  # a lone date may be the quotes'
        titles = among if among and among[0][0] < layout.rows[0][0] else above[-1:] + among
        if titles and titles[0][0] < layout.rows[0][0]:
            lines = [line for line, _ in titles]
            texts = [titles[bisect.bisect(lines, line) - 1][1] for line, _ in layout.rows]
            by_meaning[meaning] = texts, lines[0]
    return by_meaning
