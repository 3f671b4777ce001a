"""A book's risks laid out as tables."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import volkern_schema as schema
from volkern_io.risk_tables import risk_rows
from volkern_io.text import Printout, Table, warning_lines
from volkern_schema.parsing import printable
from volkern_schema.readable import figure
from volkern_schema.risk import KnotBucket, TimeBucket, VolBucket

_MOST_ROWS = 30  # of trades or scenarios, in the whole report
_TITLES = {
    "totals": "Totals",
    "trades": "Trades",
    "scenarios": "Scenarios",
    "tail": "Losses in the worst scenarios",
    "explain": "Profit",
}


def _cell(row: dict[str, Any], name: str) -> str:
    if row[name] is None:
        return ""
    if f"{name}_error" in row:
        return figure(row[name], row[f"{name}_error"])
    return printable(str(row[name]))


def _table(name: str, rows: list[dict[str, Any]]) -> Table:
    """One of `risk_tables`, with each number and its error in one cell."""
    keys = [key for key in rows[0] if key.removesuffix("_error") not in rows[0].keys() - {key}]
    cells = ([_cell(row, key) for key in keys] for row in rows)
    return Table(_TITLES[name], [printable(key) for key in keys], cells)


def _vega(underlying: str, buckets: list[VolBucket]) -> Table:
    cells = defaultdict[float, dict[int, list[VolBucket]]](lambda: defaultdict(list))
    for bucket in buckets:
        cells[bucket.expiry][bucket.deviations].append(bucket)
    scores = sorted({bucket.deviations for bucket in buckets})

    def shown(listed: list[VolBucket]) -> str:
        return ", ".join(f"{figure(b.value, b.error)} at {b.strike:g}" for b in listed)

    rows = (
        (f"{expiry:.4g}", *(shown(row[score]) for score in scores))
        for expiry, row in cells.items()
        if any(bucket.value for listed in row.values() for bucket in listed)
    )
    header = "years", *(f"{score:+d} deviations" if score else "at the money" for score in scores)
    return Table(f"Vega of {underlying}, by the quotes' expiry and strike", header, rows)


def _buckets(answer: schema.RiskResponse) -> Iterator[Table]:
    for underlying, kinds in answer.buckets.items():
        for kind, buckets in kinds.items():
            if quoted := [bucket for bucket in buckets if isinstance(bucket, VolBucket)]:
                yield _vega(printable(underlying), quoted)
            knots = (bucket for bucket in buckets if isinstance(bucket, KnotBucket))
            cells = [
                (f"{b.time:.4g}", f"{b.log_moneyness:.4g}", figure(b.value, b.error)) for b in knots
            ]
            if cells:
                title = f"Slopes in the slices of {printable(underlying)}"
                yield Table(title, ("years", "log moneyness", "slope"), cells)
            timed = [bucket for bucket in buckets if isinstance(bucket, TimeBucket)]
            if rows := [(f"{b.time:.4g}", figure(b.value, b.error)) for b in timed if b.value]:
                yield Table(
                    f"{kind.title()} risk of {printable(underlying)}", ("years", "slope"), rows
                )


def risk_printout(answer: schema.RiskResponse, only: str | None = None) -> Printout:
    """Every table that is not too long, or `only` one, however long."""
    tables, notes = list[Table](), []
    for name in [only] if only else ["totals", "trades", "scenarios", "tail", "explain", "buckets"]:
        if name == "buckets":
            tables += _buckets(answer)
        elif len(rows := risk_rows(answer, name)) > _MOST_ROWS and not only and name != "totals":
            notes.append(f'`--table {name}` or `.to_frame("{name}")` gives those {len(rows)} rows.')
        elif rows:
            tables.append(_table(name, rows))
    notes.append(f"Value: {answer.price}")
    notes.append(f"{len(answer.trades)} trades; {answer.seconds:.3g} s on {answer.backend}")
    return Printout(tables, notes, warning_lines(answer.warnings))
