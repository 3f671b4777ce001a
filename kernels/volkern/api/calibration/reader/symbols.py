"""What an option's symbol says: its underlying, its expiry, its right and its strike."""
# ruff: noqa: E501

import calendar
import functools
import re
from datetime import date, timedelta
from typing import NamedTuple

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_PARTS = {
    "root": r"(?:[A-Z]+:|[.\-^$+])?(?P<root>[A-Z][A-Z./&]{0,11}\d??)",
    "coin": r"(?P<root>[A-Z]+(?:_[A-Z]+)?)(?:-USD[A-Z_]*)?",
    "d": r"(?P<day>\d{1,2})",
    "dd": r"(?P<day>\d\d)",
    "m": r"(?P<month>\d{1,2})",
    "mm": r"(?P<month>0[1-9]|1[012])",
    "mon": rf"(?P<month>{'|'.join(_MONTHS)})",
    "y": r"(?P<year>(?:20)?\d\d)",
    "yy": r"(?P<year>\d\d)",
    "right": r"(?P<right>[CP])(?:ALL|UT|E)?",
    "strike": r"\$?(?P<strike>\d+(?:[.D]\d+)?)",
    "letter": r"(?P<letter>[A-X])",  # Cboe's: A to L are a call's months, and M to X a put's
}
_FORMS = [
    re.compile(form.format(**_PARTS))
    for form in (
        r"(?:.*?[^A-Z])??{root} *{yy}{mm}{dd}{right}(?P<thousandths>[0-9]+)(?<=[CP]........)",  # OCC
        r"{root} *{yy}{mm}{dd}{right}{strike}",  # thinkorswim, Fidelity
        r"{root}_{mm}{dd}{yy}{right}{strike}",  # TD Ameritrade
        r"(?:.*?[^A-Z_])??{coin}-{d}{mon}{yy}-{strike}-{right}(?:-USD[A-Z]?)?",  # Deribit, Bybit
        r"{coin}-{y}{mm}{dd}-{strike}-{right}(?:-USD[A-Z]?)?",  # OKX, Binance
        r"{yy} [A-Z]+(?: \d+)? {strike} \({root}\d\d{dd}{letter}.*\)",  # Cboe, 2010 to 2018
        r"{yy} [A-Z]+ {strike} \([A-Z]+ {letter}[A-Z](?:-[A-Z])?\)",  # Cboe, before 2010
        r"{root}(?: [A-Z]+)? {m}/{d}/{y} {right} ?{strike}(?: [A-Z]+)?",  # Bloomberg
        r"{root} {m}/{d}/{y} {strike} ?{right}",  # Schwab
        r"{root} {d} ?{mon} ?{y} {strike} ?{right}",  # Interactive Brokers
        r"{root} {mon} ?{d},? ?'?{y} {strike} ?{right}",
        r"{root}{dd}{mon}{yy}{right}{strike}",  # India
        r"{root}\d\d(?:" + "|".join(_MONTHS) + r"){strike}{right}",  # India, with no day
        r"{strike} ?{right}",  # a strike with its right
        r"{right} ?{strike}",
    )
]  # fmt: skip
_INDEX = re.compile(r"(SPX|XSP|NDX|RUT|DJX|XEO|OEX|VIX)(W|P|Q|AM|PM)?\d?")
_COIN = re.compile(r"(BTC|ETH)(_USD.?)?|[A-Z]+_USD.?")


class Symbol(NamedTuple):
    root: str
    expiry: date | None
    right: str
    strike: float


@functools.lru_cache(maxsize=4096)
def parse(cell: str) -> Symbol | None:
    text = re.sub(r"(?<=\d),(?=\d{3}\.)", "", " ".join(cell[:80].upper().split()))
    match = next((match for form in _FORMS if (match := form.fullmatch(text))), None)
    if not match:
        return None
    parts = match.groupdict()
    strike = float(parts.get("strike", "0").replace("D", ".")) or (
        int(parts.get("thousandths", 0)) / 1000
    )
    if "letter" in parts:
        is_put, month = divmod(ord(parts["letter"]) - ord("A"), 12)
        parts |= {"right": "P" if is_put else "C", "month": _MONTHS[month]}
    try:
        return Symbol(parts.get("root", ""), _expiry(parts), parts["right"], strike)
    except ValueError:
        return None


def _expiry(parts: dict[str, str]) -> date | None:
    if "year" not in parts:
        return None
    year = 2000 + int(parts["year"]) % 100
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.index(parts["month"]) + 1
    if "day" in parts:
        return date(year, month, int(parts["day"]))
    earliest = date(year, month, 15)  # a monthly expires on the third Friday
    return earliest + timedelta((calendar.FRIDAY - earliest.weekday()) % 7)


def family(root: str) -> str:
    """The underlying of a root. SPXW is on SPX."""
    name = root.upper().strip("^$._ ")
    return match[1] if (match := _INDEX.fullmatch(name)) else name


def is_coin(root: str) -> bool:
    return bool(_COIN.fullmatch(root))


def is_european(root: str) -> bool:
    return is_coin(root) or "NIFTY" in root or bool(_INDEX.fullmatch(root) and root != "OEX")
