"""Numbers and dates, as people and spreadsheets spell them. One file has one convention."""

import functools
import math
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from volkern_schema.parsing import printable
from volkern_schema.problems import refusal

_MISSING = {"", "-", "--", "---", "\u2014", "\u2013", "n/a", "na", "n.a.", "nan", "null", "none"}
_MISSING |= {"nil", "#n/a", "#n/a n/a", "<na>", "nat"}
_CURRENCY = re.compile(r"usd|eur|gbp|chf|[$\u20ac\u00a3\u00a5\u20b9%]")
_GAP = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|(?<![\d\s])\s+|\s+(?![\d\s])")
"""A space or an apostrophe between thousands, or a space beside a sign. 116'05 has neither."""
_WIDE = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # East Asian forms of ASCII
_FORMS = {
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})?"
        rf"({point}\d*)?(e[-+]?\d{{1,3}})?"
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
_PLAIN = {mark: re.compile(rf"-?[0-9]{{1,30}}(\{mark}[0-9]+)?") for mark in ".,"}
_EXACT = re.compile(r"-?\d\.\d{15,}e[-+]?\d+")
_NUMERIC_DATE = re.compile(r"(?<![\d/.-])(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_TOTAL = re.compile(r"(?i)(grand |sub-?)?(totals?|sum|summe|gesamt)( .{0,30}|:)?")
_TENOR = re.compile(r"(\d{1,4}(?:[.,]\d+)?) ?(d(?:ays?|te)?|[wmy][a-z]*)")


def spelt(value: Any) -> str:
    """A typed value, of a workbook or of JSON, as a cell. A fraction gets a form that reads the
    same under either decimal mark."""
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else str(value).strip()


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return f"{float(cell):.15g}" if _EXACT.fullmatch(cell) else printable(cell)


def is_total(cell: str) -> bool:
    """Whether a row that starts with this cell is one of totals."""
    return bool(_TOTAL.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def number(cell: str, mark: str) -> float | None:
    """The number in a cell, with `mark` for decimals. It is NaN for a cell that holds nothing, and
    None for one that holds something else."""
    if _PLAIN[mark].fullmatch(cell):  # as most are
        return float(cell.replace(",", "."))
    if is_missing(cell):
        return math.nan
    if len(cell) > 100:
        return None
    if not cell.isascii():
        cell = cell.translate(_WIDE)
    text = _CURRENCY.sub("", cell.lower()).removeprefix("=").strip('"').removeprefix("'")
    text = _GAP.sub("", text.replace("\u2212", "-"))
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    if _EXACT.fullmatch(text):
        mark = "."
    if not (_FORMS[mark].fullmatch(text) and re.match(r"[-+]?[.,]?\d", text)):
        return None
    value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    return value / (100 if "%" in cell else 1) if math.isfinite(value) else None


def any_number(cell: str) -> float | None:
    """A cell's number under either mark, for telling what a column holds. None if it has none."""
    value = number(cell, ".")
    return None if is_missing(cell) else number(cell, ",") if value is None else value


def is_doubtful(cell: str) -> bool:
    """Whether a cell is one number under a decimal point and another under a comma, as 18.400."""
    point, comma = number(cell, "."), number(cell, ",")
    return point is not None and comma is not None and point == point and point != comma


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The file's decimal mark, going by the numbers that only one mark can read."""
    votes, doubtful = {".": 0, ",": 0}, None
    for cell in cells:
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None) != (comma is None):
            votes["," if point is None else "."] += 1
        elif point is not None and point == point and point != comma:
            doubtful = cell
    tied = votes["."] == votes[","]
    if doubtful and tied and not (delimiter == "," and "." in doubtful and not votes[","]):
        raise refusal(
            "decimal_mark",
            f'is needed: in "{printable(doubtful)}" the mark may be for decimals or for thousands. '
            'Give `decimal_mark="."` or `decimal_mark=","`',
        )
    return "," if votes[","] > votes["."] else "."


def date_order(cells: Iterable[str]) -> str | None:
    """The file's date order, "dmy" or "mdy", going by the dates that only one order can read. With
    points, the day is always first. None if no date depends on it."""
    matches = [match for cell in cells if (match := _NUMERIC_DATE.search(cell))]
    orders = {"dmy" for m in matches if int(m[1]) > 12 or m[2] == "."}
    orders |= {"mdy" for m in matches if int(m[3]) > 12}
    if len(orders) == 1 or not any(m[1] != m[3] for m in matches):
        return orders.pop() if orders else None
    raise refusal(
        "date_order",
        f'is needed: "{matches[0][0]}" may have the day or the month first. '
        'Give `date_order="dmy"` or `date_order="mdy"`.',
    )


@functools.lru_cache(maxsize=4096)
def timestamp(cell: str, order: str | None) -> datetime | None:
    """The date and time in a cell, as written and with no zone. None unless it holds a day, a month
    and a year."""
    from dateutil import parser  # slow to import

    try:
        if re.fullmatch(r"[3-9]\d{4}([.,]\d+)?|[3-9]\.\d{16}e\+04", cell):
            return _SPREADSHEET_EPOCH + timedelta(float(cell.replace(",", ".")))
        if match := re.fullmatch(r"(\d{10})(\d{3}|\d{6}|\d{9}|[.,]\d+)?", cell):
            return datetime.fromtimestamp(int(match[1]), UTC).replace(tzinfo=None)
        if _EXACT.fullmatch(cell):
            seconds = float(cell)
            return timestamp(str(int(seconds)), order) if seconds > 1e9 else None
        if re.fullmatch(r"\d{0,5}|\d*[.,]\d*", cell):
            return None
        text = re.sub(r"(?i)^(\d{1,2})[ -]?([a-z]{3,9})[ -]?(\d{2})$", r"\1 \2 20\3", cell[:80])
        text = re.sub(r"@| at |\(.*\)", " ", text)
        day_first = order == "dmy" and bool(_NUMERIC_DATE.search(text))
        one, other = (
            parser.parse(text, default=default, dayfirst=day_first, ignoretz=True)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    except (ValueError, ArithmeticError):
        return None
    return one if one == other and 1900 < one.year < 2200 else None


def is_date(cell: str) -> bool:
    """Whether a cell spells out a date. A count of days or of seconds does not."""
    return any_number(cell) is None and timestamp(cell, None) is not None


def tenor(cell: str) -> float | None:
    """The years in a tenor such as 3M, or None if the cell holds no tenor."""
    if not (match := _TENOR.fullmatch(cell.lower())):
        return None
    unit = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1}[match[2][0]]
    return float(match[1].replace(",", ".")) * unit
