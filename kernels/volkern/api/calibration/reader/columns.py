"""What each column of a chain means, going by the words of its header."""
# ruff: noqa: E501

import re
from collections.abc import Mapping, Sequence

from volkern_schema.parsing import printable, suggestion
from volkern_schema.problems import refusal

QUOTED = ("bid", "ask", "price", "vol")
_SIDES = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}
_NOISE = "size|sz|qty|quantity|amount|change|chg|net|volume|interest|oi|distance|exch|exchange|delta|gamma|vega|theta|rho"
_UNIT = r"( (usd|eur|gbp|jpy|chf|btc|eth|pct|percent|eod|\d+))*"
_OF = "(underlying|und|undl|stock|index|spot|asset|share|ul)"
# Each meaning's spellings, the surest first. A header is its words, lower case, one space apart.
_SPELLINGS = {
    "strike": ["(strike|strk|exercise)( price| px| prc)?|strikes|basispreis", "k|x"],
    "expiry": ["(expiry|expiration|expire|expires|exp|ex|maturity|expiry of option) ?(date|dt|day)?|verfall", "(expir\\w+|maturity) (unix|time|timestamp|datetime)", "tenor|term|t|ttm|tau"],
    "days": ["dte|(t |calendar )?days( to (exp\\w*|maturity)| left)?|(maturity|tenor|ttm|expiry)( in)? days"],
    "years": ["(t |maturity |tenor |ttm |expiry |time )?(in )?(years|yrs|year fraction)( to (exp\\w*|maturity))?", "time to (exp\\w*|maturity)"],
    "right": ["(option|opt|contract) ?type|right|(call|c) ?(or )?(put|p)( flag)?|(put|p) ?(or )?(call|c)( flag)?|cp flag", "type|side|kind|flag"],
    "symbol": ["(contract|option|instrument|occ) ?(symbol|name|id|code)?", "symbol|ticker|root|name"],
    "style": ["(exercise |option )?style|exercise type"],
    "bid": ["(best )?bid( price| px| prc)?|px bid|geld"],
    "ask": ["(best )?(ask|offer)( price| px| prc)?|px ask|brief"],
    "price": ["(mid|midpoint|mark|market|settle|settlement|option)( price| px)?|px mid|price|premium", "(last|close)( sale| price| trade| trade price| px)?|px last|ltp"],
    "vol": ["(mid |mark |market )?(iv|ivol|(implied|impl|imp) ?(vol|volatility|vola))( mid)?", "volatility|sigma", "vol"],
    "spot": [f"{_OF}( (price|px|last|close|value|level|mid))+|spot", f"{_OF}|s ?0?"],
    "forward": ["(forward|fwd|future|futures)( price| px)?", "f"],
    "date": ["(quote|trade|trading|valuation|value|data|as of|snapshot|pricing|observation) ?date|date|as of", "(quote )?(read ?time|timestamp|datetime|unix ?time)"],
    "rate": ["(zero |interest |risk ?free )?rate|risk ?free|rf|r"],
    "dividend_yield": ["(dividend|div) yield|q"],
}  # fmt: skip
_PATTERNS = [
    (meaning, rank, re.compile(f"({spelling}){_UNIT}"))
    for meaning, spellings in _SPELLINGS.items()
    for rank, spelling in enumerate(spellings)
]


def words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200])
    return re.findall(r"[^\W_]+", spaced.lower().replace("%", " pct"))


def _squeezed(text: str) -> str:
    return text.replace(" ", "")


_JOINED = [
    (m, rank, re.compile(_squeezed(p.pattern.replace(" ?", "")))) for m, rank, p in _PATTERNS
]


def _meaning(header: str) -> tuple[str | None, str | None, int]:
    """A header's meaning, its side (call or put) and the rank of its spelling, the surest lowest.
    Its words are also tried joined, since letter case may have hidden where they end."""
    tokens = words(header)
    for patterns, text in ((_PATTERNS, " ".join(tokens)), (_JOINED, "".join(tokens))):
        for meaning, rank, pattern in patterns:
            if pattern.fullmatch(text):
                return meaning, None, rank
    if any(re.fullmatch(_NOISE, word) for word in tokens):
        return None, None, 0
    joined = re.fullmatch(r"(calls?|puts?)(\w+)|(\w+?)(calls?|puts?)", "".join(tokens))
    sides = [word for word in tokens if word in _SIDES]
    if len(sides) == 1:
        side, rest = sides[0], " ".join(word for word in tokens if word not in _SIDES)
    elif joined:
        side, rest = joined[1] or joined[4], joined[2] or joined[3]
    else:
        return None, None, 0
    inner, _, rank = _meaning(rest) if rest else ("marker", None, 0)
    return inner, _SIDES[side], rank


def is_header(cells: Sequence[str], named: Mapping[str, str]) -> bool:
    meanings = {_meaning(cell)[0] for cell in cells[:300]}
    meanings |= {
        m.removeprefix("call_").removeprefix("put_")
        for m, name in named.items()
        if name.lower() in map(str.lower, cells)
    }
    return bool(meanings & {"strike", "symbol"} and meanings & {*QUOTED, "marker"})


def recognise(
    header: Sequence[str], above: Sequence[str], named: Mapping[str, str]
) -> tuple[dict[str, int], bool]:
    """The column of each meaning, and whether calls were only assumed to stand left of puts.
    `above` is the row over the header, which may say where the calls and the puts are."""
    meanings = [_meaning(cell) for cell in header]
    markers = {i: side for i, (meaning, side, _) in enumerate(meanings) if meaning == "marker"}
    bands = {
        i: _SIDES[tokens[0]]
        for i, cell in enumerate(above)
        if len(tokens := words(cell)) in (1, 2) and tokens[0] in _SIDES
    }
    sides = [(markers or bands)[i] for i in sorted(markers or bands)]
    plain = [(m, rank) for m, side, rank in meanings if m in QUOTED and not side]
    doubled = len(plain) > len(set(plain)) and not any(m == "right" for m, _, _ in meanings)
    best: dict[str, tuple[int, int]] = {}
    seen: list[tuple[str, int]] = []
    for i, (meaning, side, rank) in enumerate(meanings):
        if meaning == "marker":  # it holds symbols or prices: the cells will tell
            meaning, rank = "price", 9
        elif meaning in QUOTED and not side and doubled:
            left, right, *_ = sides if len(set(sides)) == 2 else ["call", "put"]
            side = right if (meaning, rank) in seen else left
            seen.append((meaning, rank))
        if meaning:
            key = f"{side}_{meaning}" if side and meaning in QUOTED else meaning
            if meaning == "price" and {"btc", "eth"} & set(words(header[i])):
                rank += 3  # a price in money is preferred to one in coins
            best[key] = min(best.get(key, (99, 0)), (rank, i))
    columns = {meaning: place for meaning, (_, place) in best.items()}
    lowered = [cell.lower() for cell in header]
    for meaning, name in named.items():
        if name.lower() not in lowered:
            hint = suggestion(name, map(printable, filter(None, lowered)))
            raise refusal(f"columns.{meaning}", f'"{printable(name)}" is not a header. {hint}')
        place = lowered.index(name.lower())
        columns = {m: i for m, i in columns.items() if i != place} | {meaning: place}
    return columns, doubled and len(set(sides)) < 2
