"""A book's risks as tables for a terminal."""

from collections import defaultdict
from typing import Any

import volkern_schema as schema
from volkern_io.risk_tables import risk_rows
from volkern_schema.parsing import printable
from volkern_schema.readable import figure
from volkern_schema.risk import KnotBucket, TimeBucket, VolBucket
from volkern_service.cli.terminal import show_table, warn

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


def _show_rows(answer: schema.RiskResponse, table: str, *, whole: bool) -> None:
    rows = risk_rows(answer, table)
    if not whole and len(rows) > _MOST_ROWS and table != "totals":
        print(f"\n--table {table} shows those {len(rows)} rows.")
    elif rows:
        names = [
            name for name in rows[0] if name.removesuffix("_error") not in rows[0].keys() - {name}
        ]
        header = [printable(name) for name in names]
        show_table(_TITLES[table], header, ([_cell(row, name) for name in names] for row in rows))


def _show_vega(underlying: str, buckets: list[VolBucket]) -> None:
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
    show_table(f"Vega of {underlying}, by the quotes' expiry and strike", header, rows)


def _show_buckets(answer: schema.RiskResponse) -> None:
    for underlying, kinds in answer.buckets.items():
        for kind, buckets in kinds.items():
            if quoted := [bucket for bucket in buckets if isinstance(bucket, VolBucket)]:
                _show_vega(printable(underlying), quoted)
            knots = (bucket for bucket in buckets if isinstance(bucket, KnotBucket))
            cells = [
                (f"{b.time:.4g}", f"{b.log_moneyness:.4g}", figure(b.value, b.error)) for b in knots
            ]
            if cells:
                title = f"Slopes in the slices of {printable(underlying)}"
                show_table(title, ("years", "log moneyness", "slope"), cells)
            timed = [bucket for bucket in buckets if isinstance(bucket, TimeBucket)]
            if rows := [(f"{b.time:.4g}", figure(b.value, b.error)) for b in timed if b.value]:
                show_table(
                    f"{kind.title()} risk of {printable(underlying)}", ("years", "slope"), rows
                )


def show_risk(answer: schema.RiskResponse, table: str | None = None) -> None:
    print(f"Value: {answer.price}")
    for name in (
        [table] if table else ["totals", "trades", "buckets", "scenarios", "tail", "explain"]
    ):
        if name == "buckets":
            _show_buckets(answer)
        else:
            _show_rows(answer, name, whole=bool(table))
    print(f"\n{len(answer.trades)} trades; {answer.seconds:.3g} s on {answer.backend}")
    warn(answer.warnings)
