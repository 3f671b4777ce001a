"""Matrices, with strikes along one edge and expiries along the other, unfolded to a quote a row."""

import itertools
import re
from collections.abc import Sequence

from volkern.api.calibration.reader import columns
from volkern_io.tables import cells
from volkern_io.tables.rows import Row
from volkern_schema.calibration import MAX_ROWS
from volkern_schema.problems import refusal

RELATIVE, UNSAID = "strike %", "k"
"""The headers given to strikes that are shares of the spot, and to those that may be."""
_TIMES = ("expiry", "days", "years")
_OTHER_MONEYNESS = (
    r"\b(log|ln)\b|(%|moneyness)[ (]*(of |vs.? )?(forward|fwd)|(forward|fwd) money"
    r"|\b(k|strike) ?/ ?(f|fwd|forward)\b|\b(s|spot) ?/ ?(k|strike)\b"
)
_DELTA = re.compile(r"(?i)[-+]?\d+ ?(d ?[cp]|[cp]? ?d(elta)? ?(call|put)|delta|d? ?(rr|bf)).*")


def _is_time(cell: str) -> bool:
    return cells.tenor(cell) is not None or cells.is_date(cell)


def _is_label(cell: str) -> bool:
    known = cell.upper() in ("ATM", "ATMF") or _DELTA.fullmatch(cell)
    return bool(known or cells.any_number(cell) is not None or _is_time(cell))


def width(row: Sequence[str], below: Sequence[Sequence[str]]) -> int:
    """How many columns of a matrix a row labels, if any. Such a row has a corner, and then distinct
    labels in order, with numbers below them."""
    labels = [i for i, cell in enumerate(row[:300]) if _is_label(cell)]
    if len(labels) < 2 or not labels[0] or len({row[i] for i in labels}) < len(labels):
        return 0
    together = labels == list(range(labels[0], labels[-1] + 1))
    values = [cells.any_number(row[i]) for i in labels]
    steps = [b > a for a, b in itertools.pairwise(values) if a and b]
    filled = [
        line
        for line in below
        if 2 * sum(cells.any_number(line[i]) is not None for i in labels if i < len(line))
        >= len(labels)
        and any(map(_is_label, line[: labels[0]]))
    ]
    is_header = together and len(set(steps)) < 2 and len(filled) >= min(2, len(below)) > 0
    return len(labels) if is_header else 0


def unfold(
    titles: list[Row], header: list[str], rows: list[Row]
) -> tuple[list[str], list[Row], str]:
    """The header and the rows of the same quotes as a list, and a sentence that says so."""
    places = [i for i, cell in enumerate(header) if _is_label(cell)]
    labels, rest = [header[i] for i in places], [i for i in range(len(header)) if i not in places]
    names = [header[i] for i in rest]
    said = " | ".join([*(cell for _, row in titles for cell in row), *names]).lower()
    meant = [columns.heading(re.split(r"[\\/|]", name)[0]).meaning for name in names]
    edge = next((i for i, m in enumerate(meant) if m in ("strike", *_TIMES)), places[0] - 1)
    down = [row[rest[edge]] for _, row in rows]
    if (
        "delta" in said
        or any(map(_DELTA.fullmatch, labels + down))
        or all(any(map(_is_time, side)) for side in (labels, down))
    ):
        raise refusal("file", "is a matrix by delta. Give its vols by strike or by moneyness.")
    strikes_across = _has_strikes_across(labels, down, meant[edge])
    strikes = labels if strikes_across else down
    if re.search(_OTHER_MONEYNESS, said) or (
        "ATMF" in map(str.upper, strikes)
        or any((cells.any_number(cell) or 0) < 0 for cell in strikes)
    ):
        raise refusal(
            "file", "has a moneyness other than strike over spot. Give that, or the strikes."
        )
    in_percent = any("%" in cell for cell in strikes)
    strike = "strike" if "strike" in said else UNSAID
    if in_percent or re.search(r"moneyness|\bk ?/ ?s|% ?(of )?spot|strike \(?%", said):
        strike = RELATIVE
    unit = re.search(r"\b(days|years)\b", said)
    time = unit[1] if unit and not any(map(_is_time, labels + down)) else "expiry"
    names[edge] = (names[edge] if meant[edge] in _TIMES[1:] else time) if strikes_across else strike
    whole = "100%" if in_percent else "100" if _largest(strikes) > 10 else "1"
    if len(rows) * len(places) > MAX_ROWS:
        raise refusal("file", f"is a matrix of over {MAX_ROWS:,} cells. Keep one date's.", 413)
    unfolded, earlier = [], dict[tuple[str, ...], Row]()
    for line, row in rows:
        first, same = earlier.setdefault(tuple(row[j] for j in rest), (line, row))
        if any(row[i] and same[i] and row[i] != same[i] for i in places):
            why = f"gives other values for the cells of line {first}. Keep one matrix in the file."
            raise refusal(f"line {line}", why)
        for i in (i for i in places if row[i]):
            quote = [*(row[j] for j in rest), header[i], row[i]]
            if strike == RELATIVE:
                quote = [whole if cell.upper() == "ATM" else cell for cell in quote]
            unfolded.append((line, quote))
    across, others = ("strikes", "expiries") if strikes_across else ("expiries", "strikes")
    note = f"The file is read as a matrix, with {across} across and {others} down."
    priced = re.search(r"(call|put|option) (price|premi)", said) and "vol" not in said
    value = "price" if priced else "volatility"
    return [*names, strike if strikes_across else time, value], unfolded, note


def _largest(labels: list[str]) -> float:
    return max((cells.any_number(cell) or 0 for cell in labels), default=0)


def _span(labels: list[str]) -> float:
    values = [value for cell in labels if (value := cells.any_number(cell))]
    return max(values, default=1) / min(values, default=1)


def _has_strikes_across(labels: list[str], down: list[str], meaning: str | None) -> bool:
    for side, is_across in ((down, False), (labels, True)):
        if any(map(_is_time, side)):
            return not is_across
        if any("%" in cell for cell in side):
            return is_across
    if meaning in ("strike", *_TIMES):
        return meaning != "strike"
    long_across, long_down = (_span(side) > 3 for side in (labels, down))
    if long_across != long_down:  # expiries span severalfold, and strikes do not
        return long_down
    raise refusal(
        "file",
        "is a matrix with numbers on both edges. Write strike, days or years in its corner.",
    )
