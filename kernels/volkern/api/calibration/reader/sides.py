"""Chooses the columns that hold a chain's quotes, and tells its calls from its puts."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from volkern.api.calibration.reader import checks, columns, sources
from volkern.api.calibration.reader.choosing import listed
from volkern.api.calibration.reader.columns import HEADER, naming
from volkern.api.calibration.reader.sheet import SIDES, Sheet
from volkern.calibration.chain import Chain
from volkern_schema.problems import refusal

FORMS = (("bid", "ask"), ("price",), ("vol",), ("bid_vol", "ask_vol"))
"""The columns that a quote may consist of. Bids and asks come before a last price, which may be
stale, and both before a vendor's vol."""
_LEAST_QUOTED = 0.05
"""A form that quotes less than this share of what the next does is empty, as after hours."""


def offered(sheet: Sheet) -> list[tuple[str, ...]]:
    """The forms that every side has, the best first."""
    return [f for f in FORMS if all(p + name in sheet for p in sheet.prefixes for name in f)]


def settle(sheet: Sheet) -> None:
    """Leaves out the columns that the request's fields replace."""
    titled = "right" in sheet and sheet["right"].rank >= sources.FROM_TITLES
    if titled and sheet.request.right and len(set(sheet.texts("right"))) == 1:
        del sheet.sources["right"]
    unwanted = [p for p in SIDES if any(map(sheet.is_named, columns.QUOTED))]
    for form in _named(sheet)[:1]:
        has = [p for p in sheet.prefixes if any(p + name in sheet for name in form)]
        unwanted += [p for p in SIDES if p not in has]
    for key in [key for key in sheet.sources if key.startswith(tuple(unwanted))]:
        if not sheet.is_named(key):
            del sheet.sources[key]


def _named(sheet: Sheet) -> list[tuple[str, ...]]:
    return [f for f in FORMS if any(sheet.is_named(p + n) for p in ("", *SIDES) for n in f)]


def lacking(sheet: Sheet) -> list[str] | None:
    """The columns that the named form lacks, or else the best that is begun. None if there is a
    whole one."""
    named = _named(sheet)[:1]
    if set(named or FORMS) & set(offered(sheet)):
        return None
    keys = ([p + name for p in sheet.prefixes for name in form] for form in named or FORMS)
    begun = next((form for form in keys if any(key in sheet for key in form)), [])
    return [key for key in begun if key not in sheet]


def _holds_prices(sheet: Sheet, common: Any) -> bool:
    """Whether a matrix holds prices. Its numbers must show it, and the user must confirm it."""
    quotes = common.copy()
    quotes["bid"] = quotes["ask"] = sheet.numbers("vol")
    if sheet.request.vol_unit or not checks.move_as_prices(quotes):
        return False
    if not sheet.request.right:
        raise refusal(
            "right",
            "is needed: the matrix's numbers move as prices do. Give "
            '`right="call"` or `right="put"`, or `vol_unit` if they are vols.',
        )
    sheet.infer("quotes", "The matrix is taken to hold prices, since they move as prices do.")
    return True


def _form(sheet: Sheet, common: Any) -> tuple[str, ...]:
    if sheet.layout.is_matrix and "vol" in sheet and _holds_prices(sheet, common):
        sheet.sources["price"] = sheet.sources.pop("vol")
    if named := _named(sheet):
        for form in named[1:]:
            sheet.infer("columns", f"The {form[0]} column is not used: {named[0][0]} comes first.")
        return named[0]
    forms = offered(sheet)
    counts = [
        sum(int((sheet.values(sheet[p + form[0]]) > 0).sum()) for p in sheet.prefixes)
        for form in forms
    ]
    filled = [f for f, n in zip(forms, counts, strict=True) if n > _LEAST_QUOTED * max(counts)]
    vols = [form for form in filled if form == ("vol",)]
    if sheet.prefixes == [""] and "right" not in sheet and not sheet.request.right and vols:
        is_volume = sheet.unit_words(vols[0][0]) == {"vol"} and vols[0] != filled[0]
        if not (is_volume and all(cell.isdigit() for cell in sheet.texts("vol") if cell)):
            return vols[0]
    return (filled or forms)[0]


def _report(sheet: Sheet, form: tuple[str, ...]) -> None:
    """Says which columns were chosen, if there was a choice. Equals that disagree are refused."""
    used = [prefix + name for prefix in sheet.prefixes for name in form]
    for key in used:
        first, *rest = sheet.sources[key]
        for other in (other for other in rest if other.rank == first.rank):
            a, b = sheet.values(first), sheet.values(other)
            units = sources.COINS & {*columns.words(first.name), *columns.words(other.name)}
            if not units and np.mean(abs(a - b) > 0.01 * a) > 0.5:
                why = f"is needed: {first.name} and {other.name} disagree."
                raise refusal(f"columns.{key}", f"{why} Give {naming(**{key: HEADER})}.")
    names = dict.fromkeys(sheet[key].name for key in used)
    every = [p + name for p in sheet.prefixes for name in columns.QUOTED]
    others = [s.name for key in every for s in sheet.sources.get(key, ()) if s.name not in names]
    if others:
        sheet.infer(
            "quotes",
            f"The quotes are read from {listed(names)}, and not from "
            f"{listed(dict.fromkeys(others))}. `columns` chooses.",
        )


def quotes(sheet: Sheet, chain: Chain, common: Any) -> Iterator[Any]:
    """The quotes of each side, or of the columns that hold both."""
    form, request = _form(sheet, common), sheet.request
    priced = not form[0].endswith("vol")
    if priced and request.vol_unit:
        raise refusal("vol_unit", "has no use: this file's vols are worked out from its prices.")
    _report(sheet, form)
    chain.spreads = form == FORMS[0]
    for prefix in sheet.prefixes:
        keys, of_side = [prefix + name for name in form], common.copy()
        of_side["bid"] = of_side["ask"] = of_side["vol"] = math.nan
        if priced:
            of_side["bid"], of_side["ask"] = sheet.numbers(keys[0]), sheet.numbers(keys[-1])
            if sources.COINS & sheet.unit_words(keys[0]):
                chain.in_underlying = True
        else:
            ends = np.array([sheet.decimals(key, 2.0, request.vol_unit) for key in keys])
            of_side["vol"] = np.where(ends > 0, ends, np.nan).mean(axis=0)
        of_side["side"] = _side(sheet, prefix, of_side, priced)
        bad = sheet.bad_numbers(keys)
        sheet.dropped["bad_cell"] += int(bad.sum())
        yield of_side[~bad]


def _side(sheet: Sheet, prefix: str, of_side: Any, priced: bool) -> Any:
    """1 for each call and -1 for each put. Where nothing says, calls get cheaper with the
    strike."""
    if prefix in ("call_", "put_"):
        return SIDES[prefix]
    if not prefix and "right" in sheet:
        sides = {cell: sources.side_of(cell) for cell in set(sheet.texts("right"))}
        return [sides[cell] for cell in sheet.texts("right")]
    if not prefix and sheet.request.right:
        return sources.side_of(sheet.request.right)
    if not priced:
        return SIDES.get(prefix, 0)
    slopes = checks.slopes(of_side)
    falling, rising = (slopes < 0).sum(), (slopes > 0).sum()
    side = int(np.sign(falling - rising)) or SIDES.get(prefix, 0)
    if not prefix and (min(falling, rising) > 0.1 * max(falling, rising) or falling + rising < 3):
        raise refusal(
            "columns.right",
            "is needed: nothing tells calls from puts, and the prices do not move one way with "
            f"the strike. Give {naming(right=HEADER)}, or `right` if all are calls or all puts.",
        )
    if not prefix and not checks.move_as_prices(of_side):
        raise refusal(
            "columns.right",
            "is needed: nothing tells calls from puts, and the quotes change as little as vols do. "
            f"Give `right` if they are prices, or {naming(vol=HEADER)}.",
        )
    name, way = ("calls", "fall") if side > 0 else ("puts", "rise")
    where = f" on the {prefix[:-1]}" if prefix else ""
    sheet.infer("right", f"The prices{where} {way} with the strike, so they are taken as {name}.")
    return side
