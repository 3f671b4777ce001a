"""Answers as tables for a terminal."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import volkern_schema as schema
from volkern_schema.columns import ColumnResponse
from volkern_schema.parsing import printable
from volkern_schema.readable import figure
from volkern_schema.responses import Sampled
from volkern_service.cli.risk_display import show_risk
from volkern_service.cli.terminal import show_table, warn

if TYPE_CHECKING:
    from volkern_service.cli.comparison import Comparison

_SIZES = (
    "variant",
    "basis",
    "scheme",
    "sampler",
    "paths",
    "steps",
    "grid",
    "variance_nodes",
    "dates",
    "boundary_nodes",
)


def _estimate(estimate: schema.Estimate) -> str:
    return figure(estimate.value, estimate.error)


def _region(
    intervals: list[tuple[float, float | None]], spot: float | None, error: float | None
) -> str:
    if spot is None:
        return "never"
    if len(intervals) == 1 and (not intervals[0][0] or intervals[0][1] is None):
        return f"{'>' if intervals[0][0] else '<'} {figure(spot, error)}"
    ranges = (
        f"> {low:.5g}" if high is None else f"{low:.5g} to {high:.5g}" for low, high in intervals
    )
    return ", ".join(ranges)


def _show_surface(surface: schema.Surface | None) -> None:
    if not surface:
        return
    for time, values, errors in zip(surface.times, surface.values, surface.errors, strict=True):
        rows = (
            (f"{spot:.5g}", *(figure(v[i], e[i]) for v, e in zip(values, errors, strict=True)))
            for i, spot in enumerate(surface.spots)
        )
        header = "spot", *(f"v = {v:.3g}" for v in surface.variances)
        show_table(f"Value in {time:.4g} years", header, rows)


def _show_outcomes(outcomes: dict[str, schema.Outcome] | None) -> None:
    if not outcomes:
        return
    columns = [
        {name.replace("_", " "): value for name, value in outcome if isinstance(value, Sampled)}
        | {
            f"return at {float(level):.0%}": quantile
            for level, quantile in outcome.return_quantiles.items()
        }
        for outcome in outcomes.values()
    ]
    rows = (
        (name, *(figure(c[name].value, 3 * c[name].stderr) if name in c else "" for c in columns))
        for name in columns[-1]
    )
    show_table("In the real world", ("", *outcomes), rows)


def _show_flows(flows: list[schema.CashFlow] | None) -> None:
    rows = [
        (f"{f.time:.4g}", figure(f.expected, f.error), figure(f.stop_chance, f.stop_chance_error))
        for f in flows or ()
    ]
    if rows:
        show_table("Cash flows, not discounted", ("years", "expected", "chance to stop"), rows)


def _show_steps(steps: list[schema.Step] | None) -> None:
    def cells(step: schema.Step) -> tuple[str, ...]:
        state = ", ".join(f"{name} = {json.dumps(value)}" for name, value in step.state.items())
        offers = ", ".join(f"{amount:.8g}" for amount in step.offers)
        when, after = step.date or f"{step.time:.4g}", "stops" if step.stops else state
        return when, str(step.event), f"{step.pays:.8g}", offers, after

    if steps:
        show_table("Dry run", ("date", "event", "pays", "offers", "afterwards"), map(cells, steps))


def show_price(answer: schema.PriceResponse) -> None:
    details = answer.details
    rows = [
        (name, *_estimate(e).split(" ± "))
        for name, e in {"price": answer.price, **answer.greeks}.items()
    ]
    if volatility := details.get("implied_volatility"):
        rows.append(
            ("implied vol", *figure(volatility, details["implied_volatility_error"]).split(" ± "))
        )
    if bounds := answer.bounds:
        rows += [(f"{name} bound", *_estimate(bound).split(" ± ")) for name, bound in bounds]
    show_table("", ("", "value", "error"), rows)
    _show_surface(answer.surface)
    _show_outcomes(answer.real_world)
    _show_flows(answer.cash_flows)
    _show_steps(answer.dry_run)
    if boundary := answer.boundary:
        cells = zip(boundary.times, boundary.regions, boundary.spots, boundary.errors, strict=True)
        show_table(
            "Exercise when the spot is" + "".join(f", at {k} {v}" for k, v in boundary.at.items()),
            ("years", *(f"v = {v:.3g}" for v in boundary.variances)),
            ((f"{time:.4g}", *map(_region, a, b, c)) for time, a, b, c in cells),
        )
    if isinstance(details.get("dates"), dict):  # those of rules, and not a grid's count
        details = dict(details)
        for field, dates in details.pop("dates").items():
            shown = dates if len(dates) <= 6 else [*dates[:3], "...", *dates[-2:]]
            print(f"\n{field} has {len(dates)} dates: {', '.join(shown)}")
    sizes = "".join(f", {key.replace('_', ' ')} {details[key]}" for key in _SIZES if key in details)
    print(f"\n{details['method']}{sizes}; {answer.seconds:.3g} s on {answer.backend}")
    warn(answer.warnings)


def _label(result: schema.BatchAnswer | schema.BatchFailure, place: int) -> str:
    return f"#{place + 1}" if result.id is None else printable(str(result.id))


def show_batch(batch: schema.BatchResponse, remarks: dict[str, list[str]] | None = None) -> None:
    remarks = remarks or {}
    priced = {i: r for i, r in enumerate(batch.results) if isinstance(r, schema.BatchAnswer)}
    answers = [(_label(answer, i), answer) for i, answer in priced.items()]
    names = list(dict.fromkeys(name for _, answer in answers for name in answer.greeks))
    rows = (
        (
            label,
            _estimate(a.price),
            *(_estimate(a.greeks[n]) if n in a.greeks else "" for n in names),
            *(printable(column[i]) for column in remarks.values()),
        )
        for i, (label, a) in zip(priced, answers, strict=True)
    )
    show_table("", ("id", "price", *names, *map(printable, remarks)), rows)
    for label, answer in answers:
        warn(answer.warnings, f"{label}: ")


def show_comparison(result: "Comparison") -> None:
    print(f"Reference: {_estimate(result.reference)}, by {result.reference_method}")
    rows = (
        (
            r.scheme,
            str(r.steps),
            str(r.paths),
            figure(r.bias, r.noise),
            f"{r.microseconds_a_path:.3g}",
        )
        for r in result.rows
    )
    show_table("", ("scheme", "steps", "paths", "bias", "µs a path"), rows)
    for message in result.refused.values():
        print(f"Left out: {message}")
    if best := result.best:
        print(f"\nFastest within {result.tolerance / 2:.2g}: {best.scheme}, {best.steps} steps")
    else:
        print(f"\nNone is shown to be within {result.tolerance / 2:.2g}. Give more paths or steps.")


def show_scenarios(ladder: schema.ScenarioResponse) -> None:
    for name, rows in {"price": ladder.prices, **ladder.greeks}.items():
        show_table(
            name,
            ("spot", *(f"vol {shift:+g}" for shift in ladder.vol_shifts)),
            (
                (f"{100 * by:+g}%", *map(_estimate, row))
                for by, row in zip(ladder.spot_shifts, rows, strict=True)
            ),
        )
    warn(ladder.warnings)


def show_columns(answer: ColumnResponse, given: Mapping[str, Sequence[Any]] | None = None) -> None:
    """Shows an answer's rows, after any columns of its request."""
    cells = {name: list(map(str, column)) for name, column in (given or {}).items()}
    cells |= answer.cells()
    show_table("", list(cells), zip(*cells.values(), strict=True))
    warn(answer.warnings)


SHOWN: dict[type, Callable[..., None]] = {
    schema.PriceResponse: show_price,
    schema.BatchResponse: show_batch,
    schema.ScenarioResponse: show_scenarios,
    schema.ChainResponse: show_columns,
    schema.ImpliedVolResponse: show_columns,
    schema.RiskResponse: show_risk,
    schema.Calibration: print,
}
