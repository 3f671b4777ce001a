"""What each column of a chain may mean, going by the words of its header."""
# ruff: noqa: E501

import functools
import json
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

QUOTED = ("bid", "ask", "price", "vol", "bid_vol", "ask_vol")
NAMED = -1
"""The rank of a column that the user named."""
HEADER = "HEADER"
"""Stands in a message for a header that only the user knows."""
_SIDES = dict.fromkeys(("c", "call", "calls", "ce"), "call")
_SIDES |= dict.fromkeys(("p", "put", "puts", "pe"), "put")
_NOISE = "size|sz|qty|quantity|amount|change|chg|net|volume|interest|oi|distance|exch|exchange|delta|gamma|vega|theta|rho"
_UNIT = r"( (usd|eur|gbp|jpy|chf|inr|btc|eth|pct|percent|eod|\d+))*"
_OF = "(underlying|und|undl|undrlyg|stock|index|spot|asset|share|ul)"
_IV = "(iv|ivm|ivol|(implied|impl|imp) ?(vol|volatility|vola))"
_PRICE = "( price| px| prc| pr| pric)?"
# Each meaning's spellings, the surest first. A header is its words, lower case, one space apart.
_SPELLINGS = {
    "strike": [f"(option )?(strike|strk|exercise){_PRICE}|strikes|basispreis", "k|x"],
    "expiry": ["(option )?(expiry|expiration|expire|expires|exp|ex|xpry|maturity|expiry of option) ?(date|dt|day)?|verfall", "(expir\\w+|maturity) (unix|time|timestamp|datetime)|expiries|maturities|last trade date or contract month", "tenor|term|t|ttm|tau"],
    "days": ["dte|(t |calendar )?days( to (exp\\w*|maturity)| left)?|(maturity|tenor|ttm|expiry)( in)? days"],
    "years": ["(t |maturity |tenor |ttm |expiry |time )?(in )?(years|yrs|year fraction)( to (exp\\w*|maturity))?", "time to (exp\\w*|maturity)"],
    "right": ["(option|opt|optn|contract) ?(type|typ|tp)|right|(call|c) ?(or )?(put|p)( flag)?|(put|p) ?(or )?(call|c)( flag)?|cp flag", "type|side|kind|flag"],
    "symbol": ["(contract|option|instrument|occ|local|trading) ?(symbol|name|id|code|ticker)?", "symbol|ticker|root|name|security"],
    "underlying": [f"({_OF}|act|root|base|option) (symbol|ticker|name|id|code|root|currency)|tckr symb|underlier|sym|company|issuer", "sec id"],
    "style": ["(exercise |option )?style|exercise type"],
    "bid": [f"(best )?bid( 1)?{_PRICE}|px bid|geld"],
    "ask": [f"(best )?(ask|offer)( 1)?{_PRICE}|px ask|brief"],
    "price": [f"(mid|midpoint){_PRICE}|px mid", f"(mark|market){_PRICE}", f"option{_PRICE}|price", f"(settle|settlement|sttlm){_PRICE}|px settle", f"last( sale| trade| traded)?{_PRICE}|px last|ltp", f"(close|closing|cls){_PRICE}", "(option )?premium"],
    "vol": [f"(mid|mark|market) {_IV}|{_IV} mid", _IV, "volatility|sigma", "(mid )?vol"],
    "bid_vol": [f"bid ({_IV}|vol)|{_IV} bid"],
    "ask_vol": [f"ask ({_IV}|vol)|{_IV} ask"],
    "spot": [f"{_OF}( asset)?( (price|pric|px|last|close|value|level|mid))+|spot", f"{_OF}|s ?0?", "current price|regular market price|estimated delivery price"],
    "forward": ["(impl |implied )?(forward|fwd|future|futures)( price| px)?", "f"],
    "date": ["(quote|trade|trad|trading|valuation|value|data|as of|snapshot|pricing|observation|act) ?(date|dt)|date|as of", "(quote |creation |snapshot )?(read ?time|timestamp|datetime|unix ?time)"],
    "rate": ["(zero |interest |risk ?free )?rate|risk ?free|rf|r"],
    "dividend_yield": ["(dividend|div|impl|implied) (yield|yld)|q"],
}  # fmt: skip
_PATTERNS = [
    (meaning, rank, re.compile(f"({spelling}){_UNIT}"))
    for meaning, spellings in _SPELLINGS.items()
    for rank, spelling in enumerate(spellings)
]
_JOINED = [
    (meaning, rank, re.compile(pattern.pattern.replace(" ?", "").replace(" ", "")))
    for meaning, rank, pattern in _PATTERNS
]


class Heading(NamedTuple):
    meaning: str | None
    """A key of the spellings, or "marker" for a header that says only Calls or Puts."""
    side: str | None = None
    rank: int = 0
    """How sure the spelling is. The surest is lowest."""


def words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200])
    return re.findall(r"[^\W_]+", spaced.lower().replace("%", " pct "))


@functools.lru_cache(maxsize=4096)
def heading(header: str) -> Heading:
    """What a header means. Its words are also tried joined, since letter case may have hidden where
    they end. A nested field, such as details.strike, goes by its last part."""
    tokens = words(header)
    for patterns, text in ((_PATTERNS, " ".join(tokens)), (_JOINED, "".join(tokens))):
        for meaning, rank, pattern in patterns:
            if pattern.fullmatch(text):
                return Heading(meaning, None, rank)
    if any(re.fullmatch(_NOISE, word) for word in tokens):
        return Heading(None)
    joined = re.fullmatch(r"(calls?|puts?)(\w+)|(\w+?)(calls?|puts?)", "".join(tokens))
    sides = [word for word in tokens if word in _SIDES]
    parent, _, last = header[:200].rpartition(".")
    if parent and " " not in header and (inner := heading(last)).meaning:
        if re.search(r"(?i)underlying", parent) and inner.meaning in QUOTED:
            return Heading("spot" if inner.meaning == "price" else None, None, 10 + inner.rank)
        return Heading(inner.meaning, _SIDES[sides[0]] if sides else inner.side, 10 + inner.rank)
    if len(sides) == 1:
        side, rest = sides[0], " ".join(word for word in tokens if word not in _SIDES)
    elif joined:
        side, rest = joined[1] or joined[4], joined[2] or joined[3]
    else:
        return Heading(None)
    return (heading(rest) if rest else Heading("marker"))._replace(side=_SIDES[side])


def headings(header: Sequence[str], named: Mapping[str, str]) -> list[Heading]:
    """What each cell of a header means, where the user's names come first. Calls and puts that are
    given one name take its two columns in turn."""
    meant = [heading(cell) for cell in header]
    for name in {name.strip().lower() for name in named.values()}:
        keys = [key for key in sorted(named) if named[key].strip().lower() == name]
        places = [i for i, cell in enumerate(header) if cell.lower() == name]
        if len(keys) == 1 and keys[0].startswith(("call_", "put_")):
            places = places[:1] if keys[0].startswith("call_") else places[-1:]
        for turn, i in enumerate(places):
            key = keys[min(turn, len(keys) - 1)]
            side, _, rest = key.partition("_")
            if side in _SIDES:
                meant[i] = Heading(rest, side, NAMED)
            else:
                meant[i] = Heading(key, meant[i].side if key in QUOTED else None, NAMED)
    return meant


def sided(header: Sequence[str], named: Mapping[str, str], above: Sequence[str]) -> list[Heading]:
    """What each cell of a header means, with the side of each quote. A side that the user names for
    one column holds for those beside it."""
    unsided = {key: name for key, name in named.items() if not key.startswith(("call_", "put_"))}
    guessed, given = _by_side(header, headings(header, unsided), above), headings(header, named)
    told = {i: h for i, h in enumerate(given) if h.rank == NAMED and h.side}
    sides: dict[str | None, str] = {}
    for i, h in told.items():
        if guessed[i].side in ("left", "right"):
            calls_left = (guessed[i].side == "left") == (h.side == "call")
            sides = (
                {"left": "call", "right": "put"} if calls_left else {"left": "put", "right": "call"}
            )
    return [told.get(i, h._replace(side=sides.get(h.side, h.side))) for i, h in enumerate(guessed)]


def _by_side(header: Sequence[str], meant: list[Heading], above: Sequence[str]) -> list[Heading]:
    """Gives a side to quotes whose headers come twice, once for calls and once for puts. `above` is
    the row over the header, which may say which come first. If nothing does, they are "left" and
    "right"."""
    markers = [h.side for h in meant if h.meaning == "marker"]
    bands = [_SIDES.get(tokens[0]) for cell in above if len(tokens := words(cell)) in (1, 2)]
    told = list(dict.fromkeys(filter(None, markers or bands)))
    strike = next((i for i, h in enumerate(meant) if h.meaning == "strike"), -1)
    places: dict[Heading, list[int]] = {}
    for i, h in enumerate(meant):
        if h.meaning in QUOTED and not h.side:
            places.setdefault(h, []).append(i)

    def stem(i: int) -> list[str]:
        return [word for word in words(header[i]) if not word.isdigit()]

    if not any(
        others and (len(told) == 2 or i < strike < others[-1] or stem(i) == stem(others[0]))
        for i, *others in places.values()
    ):
        return meant
    first, second = told if len(told) == 2 else ("left", "right")
    pairs = [both for both in places.values() if len(both) > 1]
    boundary = max(both[0] for both in pairs)
    if all(both[0] < strike < both[-1] for both in pairs):
        boundary = strike
    placed = list(meant)
    for h, both in places.items():
        apart = both[0] <= boundary < both[-1] or len(both) == 1
        for turn, i in enumerate(both):
            placed[i] = h._replace(side=second if (i > boundary if apart else turn) else first)
    return placed


def naming(**headers: str) -> str:
    """How a message writes the field `columns` that gives these headers their meanings."""
    return f"`columns={json.dumps(headers, ensure_ascii=False)}`"
