"""Numbers and dates, as people and spreadsheets spell them. One file has one convention."""

import functools
import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from dateutil import parser

from volkern_schema.parsing import printable
from volkern_schema.problems import refusal

_MISSING = {
    "",
    "-",
    "--",
    "---",
    "n/a",
    "#n/a",
    "na",
    "n.a.",
    "nan",
    "null",
    "none",
    "nil",
    "\u2014",
    "\u2013",
}
_DRESSING = str.maketrans(
    {"\u2212": "-"} | dict.fromkeys("$\u20ac\u00a3\u00a5 \u00a0\u202f\u2009'\u2019%+")
)
_FORMS = {
    mark: re.compile(
        rf"-?(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})?({point}\d*)?(e-?\d{{1,3}})?"
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
_EXPONENT = re.compile(r"-?\d\.\d{15,}e-?\d+")
_NUMERIC_DATE = re.compile(r"(?<!\d)(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_EPOCHS = datetime(1899, 12, 30), datetime(1970, 1, 1)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _bare(cell: str) -> str:
    text = (
        re.sub(r"usd|eur|gbp|chf", "", cell.lower())
        .removeprefix("=")
        .strip('"')
        .translate(_DRESSING)
    )
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def number(cell: str, mark: str) -> float | None:
    """The number in a cell, with `mark` for decimals. It is NaN for a cell that holds nothing, and
    None for one that holds something else."""
    if is_missing(cell):
        return math.nan
    text = _bare(cell)
    if _EXPONENT.fullmatch(text):
        mark = "."
    if not (_FORMS[mark].fullmatch(text) and re.match(r"-?[.,]?\d", text)):
        return None
    value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    return value / (100 if "%" in cell else 1) if math.isfinite(value) else None


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The file's decimal mark, going by the numbers that only one mark can read."""
    votes, doubtful = {".": 0, ",": 0}, None
    for cell in cells:
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None) != (comma is None):
            votes["," if point is None else "."] += 1
        elif point is not None and point == point and point != comma:
            doubtful = cell
    if doubtful and not any(votes.values()) and not (delimiter == "," and "." in doubtful):
        raise refusal(
            "decimal_mark",
            f'is needed: in "{printable(doubtful)}" the mark may be for decimals or for thousands. '
            "Give --decimal-mark . or --decimal-mark ,",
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
        "Give --date-order dmy or --date-order mdy.",
    )


@functools.lru_cache(maxsize=4096)
def timestamp(cell: str, order: str | None) -> datetime | None:
    """The date and time in a cell, as written and with no zone. None unless it holds a day, a month
    and a year."""
    try:
        if match := re.fullmatch(r"(\d{5})([.,]\d+)?|(\d{10})(\d{3})?", cell):
            if match[1]:  # a spreadsheet's count of days
                return _EPOCHS[0] + timedelta(float(cell.replace(",", "."))) if cell > "3" else None
            return datetime.fromtimestamp(int(match[3]), UTC).replace(tzinfo=None)
        text = re.sub(r"(?i)^(\d{1,2})[ -]?([a-z]{3,9})[ -]?(\d{2})$", r"\1 \2 20\3", cell[:80])
        text = re.sub(r"@| at |\(.*\)", " ", text)
        day_first = order == "dmy" and bool(_NUMERIC_DATE.search(text))
        one, other = (
            parser.parse(text, default=default, dayfirst=day_first, ignoretz=True)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    except (ValueError, OverflowError, ArithmeticError):
        return None
    return one if one == other and 1900 < one.year < 2200 else None


def tenor(cell: str) -> float | None:
    """The years in a tenor such as 3M, or None if the cell holds no tenor."""
    match = re.fullmatch(r"(\d{1,4}) ?([dwmy])[a-z]*", cell.lower())
    return (
        int(match[1]) * {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1}[match[2]]
        if match
        else None
    )
