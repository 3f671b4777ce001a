"""From a vendor's file to a chain. What is ambiguous is refused, with the field that settles it."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from volkern.api.calibration.reader import (
    checks,
    choosing,
    columns,
    levels,
    sides,
    sources,
    symbols,
    timing,
)
from volkern.api.calibration.reader.columns import HEADER, naming
from volkern.api.calibration.reader.sheet import Sheet
from volkern.calibration.chain import QUOTE, Chain
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.parsing import printable
from volkern_schema.problems import FieldError, RequestError, refusal

_MOST_IN_COINS = 10
"""No option costs more underlyings than this, and few on a coin cost fewer dollars."""


def read(request: CalibrateRequest) -> tuple[Chain, checks.Reading]:
    sheet = choosing.sheet(request)
    timing.settle(sheet)
    sides.settle(sheet)
    if faults := [FieldError(field=field, message=why) for field, why in _missing(sheet)]:
        raise RequestError(faults)
    choosing.underlying(sheet)
    sheet.require("strike", sheet.number, sheet.a_number)
    if "right" in sheet and sheet.prefixes == [""]:
        sheet.require("right", sources.side_of, "call or put")
    roots = set(sheet.texts("root")) - {""}
    on_coin = any(map(symbols.is_coin, roots))
    in_coins = any(sources.COINS & sheet.unit_words(meaning) for meaning in sheet.sources)
    today, years = timing.years(sheet, coin=on_coin or in_coins)
    chain, common = Chain(np.empty(0, QUOTE), today=today), np.zeros(len(years), QUOTE)
    chain.spot, common["forward"] = levels.underlying(sheet, years)
    common["line"], common["years"] = sheet.lines, years
    common["strike"] = levels.strikes(sheet, request.spot or chain.spot)
    common["rate"] = sheet.decimals("rate", 0.25)
    in_percent = bool((abs(common["rate"]) < abs(sheet.numbers("rate"))).any())
    common["dividend_yield"] = sheet.decimals("dividend_yield", 0.1 if in_percent else 0.25)
    chain.quotes = np.concatenate(list(sides.quotes(sheet, chain, common)))
    reading = _reading(sheet, chain)
    checks.order(chain.quotes, reading)
    _infer_units(sheet, chain, on_coin)
    _keep_right(request, chain)
    styles = {cell[:1].lower() for cell in sheet.texts("style")}
    if styles in ({"a"}, {"e"}):
        chain.american = styles == {"a"}
    elif roots:
        chain.american = not any(map(symbols.is_european, roots))
    _report(sheet)
    chain.inferred, chain.dropped = sheet.inferred, chain.dropped + sheet.dropped
    return chain, reading


def _missing(sheet: Sheet) -> Iterator[tuple[str, str]]:
    """Each thing that the file lacks, as the field that would give it and a message."""
    request, absent = sheet.request, "is needed: no column holds it. Give"
    headers = f" The headers are: {choosing.listed(filter(None, sheet.layout.header), 30)}."
    if sheet.layout.table.name:
        headers += " Or save the chain as CSV, with a row for each option."
    if "strike" not in sheet:
        yield "columns.strike", f"{absent} {naming(strike=HEADER)}.{headers}"
    timeless = "expiry" not in sheet and not timing.has_counts(sheet)
    if timeless:
        way = f'`expiry="YYYY-MM-DD"` for a file of one, or {naming(expiry=HEADER)}'
        yield "columns.expiry", f"{absent} {way}, or likewise days or years."
    if (lacking := sides.lacking(sheet)) is not None:
        for key in lacking:
            key = key.replace("left_", "call_").replace("right_", "put_")
            yield f"columns.{key}", f"{absent} {naming(**{key: HEADER})}."
        if not lacking:
            way = f"{naming(price=HEADER)}, or likewise bid and ask, or vol."
            yield "columns.price", f"{absent} {way}{headers if 'strike' in sheet else ''}"
    needs_date = timeless or isinstance(request.expiry, date) or timing.has_dates(sheet)
    if needs_date and not (request.date or "date" in sheet or timing.has_counts(sheet)):
        yield "date", 'is not in the file. With expiry dates, give `date="YYYY-MM-DD"`.'
    paired = sheet.prefixes[1:] or len(set(map(sources.side_of, set(sheet.texts("right"))))) > 1
    has_prices = any(not form[0].endswith("vol") for form in sides.offered(sheet))
    implied = (paired and has_prices) or not sides.offered(sheet)
    if not (request.spot or "spot" in sheet or "forward" in sheet or implied):
        yield "spot", "is not in the chain, and nothing there implies it. Give `spot`."


def _reading(sheet: Sheet, chain: Chain) -> checks.Reading:
    priced = bool(np.isnan(chain.quotes["vol"]).all())
    form = ("bid", "ask") if chain.spreads else ("price",) if priced else ("vol", "bid_vol")
    keys = [prefix + name for prefix in sheet.prefixes for name in form if prefix + name in sheet]
    names = dict.fromkeys(sheet[key].name for key in keys)
    instead = ""
    if priced and ("vol",) in sides.offered(sheet):
        vols = {sheet[prefix + "vol"].name: prefix + "vol" for prefix in sheet.prefixes}
        if not all(name.lower() == "vol" for name in vols):  # beside prices, that is a volume
            keyed = {key if len(vols) > 1 else "vol": name for name, key in vols.items()}
            instead = naming(**keyed)
    return checks.Reading(choosing.listed(names), instead)


def _infer_units(sheet: Sheet, chain: Chain, on_coin: bool) -> None:
    """Notes prices in coins, and strikes in thousandths where both the spot and the prices show
    it."""
    request, quotes = sheet.request, chain.quotes
    asks, strikes = quotes["ask"][quotes["ask"] > 0], quotes["strike"]
    if not asks.size:
        return
    if on_coin and asks.max() < _MOST_IN_COINS and asks.max() < 1e-3 * np.median(strikes):
        chain.in_underlying = True
    spot, slopes = request.spot or chain.spot, abs(checks.slopes(quotes))
    if spot and slopes.size and not request.strike_scale:
        thousandths = levels.power_of_ten(spot / np.median(strikes), 0.7) == 1e-3
        if thousandths and 1e-4 < np.quantile(slopes, 0.9) < 1.2e-3:
            quotes["strike"] /= 1000
            why = "as the spot and the prices show. `strike_scale` sets it."
            sheet.infer("strike_scale", f"The strikes are taken to be in thousandths, {why}")


def _keep_right(request: CalibrateRequest, chain: Chain) -> None:
    if request.right:
        others = chain.quotes["side"] != sources.side_of(request.right)
        if others.all():
            raise refusal("right", f"is {request.right}, and the file has none. Leave it out.")
        chain.drop("other_right", others)


def _report(sheet: Sheet) -> None:
    """Says what was skipped, what came from elsewhere than a header, and which of the user's
    columns a field overrides."""
    if skipped := sheet.layout.labels:
        why = f"{len(skipped)} rows hold no quote, from line {skipped[0][0]}."
        sheet.infer("rows_skipped", why)
    for meaning in ("strike", "expiry", "right", "rate", "dividend_yield"):
        is_used = meaning != "right" or sheet.prefixes == [""]
        if meaning in sheet and is_used and sheet[meaning].rank >= sources.FROM_CELLS:
            what = meaning.replace("_", " ")
            sheet.infer(meaning, f"The {what} is read from {sheet[meaning].name}.")
    for meaning in ("spot", "rate", "dividend_yield"):
        if sheet.is_named(meaning) and getattr(sheet.request, meaning) is not None:
            sheet.infer("columns", f"`{meaning}` comes before the column {sheet[meaning].name}.")
    if sheet.is_named("dividend_yield"):
        sheet.infer("columns", "The yield is used only where the chain gives no forward.")
    for key, name in sheet.request.columns.items():
        is_unsided = key in ("right", *columns.QUOTED) and sheet.is_named(key)
        is_read = any(sheet.is_named(meaning) for meaning in sheet.sources if meaning.endswith(key))
        if not is_read or (is_unsided and sheet.prefixes != [""]):
            why = f'"{printable(name)}" cannot serve as that, beside the file\'s other columns.'
            raise refusal(f"columns.{key}", f"{why} Leave it out, or name them too.")
