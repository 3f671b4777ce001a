"""From a vendor's file to a chain. What is ambiguous is refused, with the flag that settles it."""

import base64
import binascii
import math
import re
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from volkern.api.calibration.reader import cells, columns, timing
from volkern.api.calibration.reader.sheet import SYMBOLS, Sheet, symbol_expiry
from volkern.calibration.chain import QUOTE, Chain
from volkern.devices.device import Floats
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.parsing import printable
from volkern_schema.problems import refusal

_RIGHTS = {"c": 1, "call": 1, "calls": 1, "ce": 1, "p": -1, "put": -1, "puts": -1, "pe": -1}
_EUROPEAN_ROOTS = re.compile(r"(SPX|XSP|NDX|RUT|DJX|XEO|VIX|BTC|ETH|SOL_|XRP_).*")
_COINS = {"btc", "eth"}


def _bytes(request: CalibrateRequest) -> bytes:
    assert request.file
    if (request.file.text is None) == (request.file.base64 is None):
        raise refusal("file", "should have one of text and base64.")
    try:
        text = request.file.text
        return (
            base64.b64decode(request.file.base64 or "", validate=True)
            if text is None
            else text.encode(errors="replace")
        )
    except (binascii.Error, ValueError):
        raise refusal("file.base64", "is not base64. Or give file.text.") from None


def read(request: CalibrateRequest) -> Chain:
    sheet = Sheet(request, _bytes(request))
    chain, common = Chain(np.empty(0, QUOTE)), np.zeros(len(sheet.rows), QUOTE)
    if sheet.skipped:
        chain.infer(
            "rows_skipped",
            f"{len(sheet.skipped)} rows hold no quote, from line {sheet.skipped[0]}.",
        )
    roots = {symbol["root"] for symbol in sheet.symbols if symbol}
    if len({root.removesuffix("W").removesuffix("PM")[:4] for root in roots}) > 1 and not all(
        root[:3] == min(roots)[:3] for root in roots
    ):
        raise refusal(
            "file", f"holds options on {' and '.join(sorted(roots)[:3])}. Keep one underlying."
        )
    coin = any(root[:3].lower() in _COINS for root in roots) or any(
        _COINS & sheet.unit_words(m) for m in sheet.columns
    )
    common["line"], common["strike"] = [line for line, _ in sheet.rows], _strikes(sheet)
    common["years"] = _years(request, sheet, chain, coin)
    common["rate"], common["dividend_yield"] = (
        _decimals(sheet, chain, m, 0.25, None) for m in ("rate", "dividend_yield")
    )
    common["forward"] = _underlying(sheet, chain, common["years"])
    chain.quotes = np.concatenate(list(_sides(request, sheet, chain, common)))
    styles = {cell[:1].lower() for cell in sheet.texts("style")}
    if styles in ({"a"}, {"e"}):
        chain.american = styles == {"a"}
    elif roots:
        chain.american = not any(map(_EUROPEAN_ROOTS.fullmatch, roots))
    return chain


def _strikes(sheet: Sheet) -> Floats:
    if "strike" in sheet.columns:
        return sheet.numbers("strike")
    if not all(sheet.symbols):
        raise refusal(
            "columns.strike", "is needed: no header names it. Give --column strike=HEADER."
        )
    symbols = (symbol.groupdict() for symbol in sheet.symbols if symbol)
    return np.array(
        [float(parts.get("strike") or int(parts["thousandths"]) / 1000) for parts in symbols]
    )


def _years(request: CalibrateRequest, sheet: Sheet, chain: Chain, coin: bool) -> Floats:
    texts, expiries, given = sheet.texts("expiry"), None, None
    if "years" in sheet.columns or "days" in sheet.columns:
        given = sheet.numbers("years") if "years" in sheet.columns else sheet.numbers("days") / 365
    if texts and cells.timestamp(texts[0], sheet.order):
        expiries = sheet.timestamps("expiry")
    elif texts and given is None:
        given = _lengths(sheet, chain, texts)
    elif all(sheet.symbols):
        expiries = [
            expiry for symbol in sheet.symbols if symbol and (expiry := symbol_expiry(symbol))
        ]
    if given is None and len(expiries or ()) != len(sheet.rows):
        raise refusal(
            "columns.expiry",
            "is needed: no header names it. Give --column expiry=HEADER, or days= or years=.",
        )
    stamps = sheet.timestamps("date") if "date" in sheet.columns else _title_dates(sheet)
    return timing.years(request, chain, stamps, expiries, given, coin=coin)


def _lengths(sheet: Sheet, chain: Chain, texts: list[str]) -> Floats:
    """The years to each expiry, from an expiry column that holds tenors, days or years."""
    if all(tenors := [cells.tenor(text) for text in texts]):
        return np.array(tenors, float)
    values = sheet.numbers("expiry")
    whole, longest = bool((values % 1 == 0).all()), np.nan_to_num(values).max()
    if whole and longest <= 30:
        name = printable(sheet.header[sheet.columns["expiry"]])
        raise refusal(
            "columns",
            f"are needed: {name} may be in days or years. "
            f"Give --column days={name} or years={name}.",
        )
    unit = "days" if longest > 30 else "years"
    chain.infer("expiry_unit", f"The expiries are taken to be in {unit}.")
    return values / (365 if unit == "days" else 1)


def _title_dates(sheet: Sheet) -> list[datetime]:
    for _, row in sheet.titles:
        for cell in (*row, ", ".join(row[:2])):
            text = re.sub(r"(?i)^.*\b(date|as of|on)\b:?", "", cell).strip()
            if not re.fullmatch(r"[\d.,]{0,7}|\d+[.,]\d+", text) and (
                stamp := cells.timestamp(text, sheet.order)
            ):
                return [stamp]
    return []


def _title_spot(sheet: Sheet) -> float | None:
    """The spot from the title rows: a labelled price, or one that follows the underlying's name."""
    for _, row in sheet.titles:
        for i, cell in enumerate(row):
            label = re.search(r"(?i)\b(last|spot|underlying|close)( price)?\b\s*[:=]?\s*(.*)", cell)
            named = not i and re.search(r"^\^?[A-Za-z.]{1,6} \(.+\)$", cell)
            text = (label[3] if label else "") or (
                "".join(row[i + 1 : i + 2]) if label or named else ""
            )
            if value := next(
                (v for m in (sheet.mark, ".") if (v := cells.number(text, m)) and v > 0), None
            ):
                return value
    return None


def _underlying(sheet: Sheet, chain: Chain, years: Floats) -> Floats:
    """Sets the spot, and returns each row's forward."""
    forwards, spots = sheet.numbers("forward"), sheet.numbers("spot")
    known = (spots > 0) & np.isfinite(years)
    if not known.any():
        chain.spot = _title_spot(sheet)
        if chain.spot:
            chain.infer("spot", f"The spot, {chain.spot:g}, is read from above the header.")
        return forwards
    order = np.argsort(years[known])
    groups = np.split(spots[known][order], np.flatnonzero(np.diff(years[known][order])) + 1)
    across, within = np.ptp([np.median(g) for g in groups]), np.median([np.ptp(g) for g in groups])
    if across > max(5 * within, 1e-3 * spots[known].mean()) and "forward" not in sheet.columns:
        name = printable(sheet.header[sheet.columns["spot"]])
        chain.infer("forwards", f"{name} differs by expiry, so it is taken as each one's forward.")
        return spots
    if np.ptp(spots[known]) > 0.03 * spots[known].mean():
        raise refusal("file", "holds quotes at several spots. Keep those of one moment.")
    chain.spot = float(np.median(spots[known]))
    return forwards


def _decimals(sheet: Sheet, chain: Chain, meaning: str, most: float, unit: str | None) -> Floats:
    """A column that may be in percent, as decimals. `most` is the largest likely median."""
    values, signed = sheet.numbers(meaning), any("%" in cell for cell in sheet.texts(meaning))
    present = abs(values[np.isfinite(values) & (values != 0)])
    if signed or not present.size:
        return values
    if unit is None and {"pct", "percent"} & sheet.unit_words(meaning):
        unit = "percent"
    if unit is None:
        middle = float(np.median(present))
        if meaning.endswith("vol") and most < middle < 2 * most:
            raise refusal(
                "vol_unit",
                f"is needed: vols near {middle:.3g} may be in percent or not. Give --vol-unit.",
            )
        unit = "percent" if middle > most else "decimal"
        if unit == "percent":
            chain.infer(
                "percent",
                f"{printable(sheet.header[sheet.columns[meaning]])} is taken to be in percent.",
            )
    return values / (100 if unit == "percent" else 1)


def _rights(sheet: Sheet) -> list[int] | None:
    if texts := sheet.texts("right"):
        for cell in (cell for cell in dict.fromkeys(texts) if cell.lower() not in _RIGHTS):
            raise sheet.fault("right", cell, "call or put")
        return [_RIGHTS[cell.lower()] for cell in texts]
    return [_RIGHTS[s["right"].lower()] for s in sheet.symbols if s] if all(sheet.symbols) else None


def _sides(
    request: CalibrateRequest, sheet: Sheet, chain: Chain, common: np.ndarray
) -> Iterator[np.ndarray]:
    """The quotes in the calls' columns, then the puts', or in columns that hold both. Bids and asks
    come before a last price, which may be stale, and both before a vendor's vol."""
    for prefix, side in (("call_", 1), ("put_", -1), ("", 0)):
        bid, ask, price, vol = (prefix + name for name in columns.QUOTED)
        if price in sheet.columns and any(
            form.search(sheet.texts(price)[0].upper()) for form in SYMBOLS
        ):
            sheet.symbols  # noqa: B018 (read from this column before it is forgotten)
            del sheet.columns[price]
        quotes, two_sided = common.copy(), bid in sheet.columns and ask in sheet.columns
        rights = side or _rights(sheet)
        priced = two_sided or price in sheet.columns
        if not (priced or vol in sheet.columns) and (lone := {bid, ask} & sheet.columns.keys()):
            [missing] = {bid, ask} - lone
            raise refusal(
                f"columns.{missing}",
                f"is needed beside {min(lone)}. Give --column {missing}=HEADER.",
            )
        if not (priced or vol in sheet.columns) or (
            not side and {"call_bid", "call_price", "call_vol"} & set(sheet.columns)
        ):
            continue
        quotes["side"], quotes["bid"], quotes["ask"], quotes["vol"] = (
            rights or 0,
            math.nan,
            math.nan,
            math.nan,
        )
        if priced and (rights or vol not in sheet.columns):
            if not rights:
                raise refusal(
                    "columns.right",
                    "is needed: nothing tells calls from puts. Give --column right=HEADER.",
                )
            if request.vol_unit:
                raise refusal(
                    "vol_unit", "has no use: this file's vols are worked out from its prices."
                )
            quotes["bid"], quotes["ask"] = (
                sheet.numbers(m) for m in ((bid, ask) if two_sided else (price, price))
            )
            chain.spreads |= two_sided
            if _COINS & sheet.unit_words(bid if two_sided else price):
                chain.in_underlying = True
        else:
            quotes["vol"] = _decimals(sheet, chain, vol, 2.0, request.vol_unit)
        if sheet.sides_assumed and side:
            quotes["side"] = _side_by_slope(quotes, side)
        yield quotes


def _side_by_slope(quotes: np.ndarray, assumed: int) -> int:
    """The side, 1 for calls or -1 for puts, of quotes whose header does not say. Calls get cheaper
    as the strike rises."""
    ordered = np.sort(quotes[np.isfinite(quotes["ask"])], order=["years", "strike"])
    slope = np.sign(np.diff(ordered["ask"]))[np.diff(ordered["years"]) == 0].sum()
    return -int(np.sign(slope)) or assumed
