"""Each kind of answer, laid out as tables."""

import functools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import volkern_schema as schema
from volkern_io.risk_printout import risk_printout
from volkern_io.text import Printout, Table, warning_lines
from volkern_schema.base import Output
from volkern_schema.calibration import Repricing
from volkern_schema.columns import ColumnResponse
from volkern_schema.parsing import printable
from volkern_schema.readable import figure
from volkern_schema.responses import Sampled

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


@functools.singledispatch
def printout(answer: Output, *beside: Any) -> Printout:
    """The printout of any answer. Some kinds take more to show `beside` it."""
    raise NotImplementedError


printout.register(schema.RiskResponse, risk_printout)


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


def _boundary(boundary: schema.Boundary) -> Table:
    cells = zip(boundary.times, boundary.regions, boundary.spots, boundary.errors, strict=True)
    return Table(
        "Exercise when the spot is" + "".join(f", at {k} {v}" for k, v in boundary.at.items()),
        ("years", *(f"v = {v:.3g}" for v in boundary.variances)),
        (
            (f"{time:.4g}", *map(_region, regions, spots, errors))
            for time, regions, spots, errors in cells
        ),
    )


def _surface(surface: schema.Surface, place: int) -> Table:
    """The values at one of a surface's times."""
    by_variance = list(zip(surface.values[place], surface.errors[place], strict=True))
    rows = (
        (f"{spot:.5g}", *(figure(values[i], errors[i]) for values, errors in by_variance))
        for i, spot in enumerate(surface.spots)
    )
    header = "spot", *(f"v = {v:.3g}" for v in surface.variances)
    return Table(f"Value in {surface.times[place]:.4g} years", header, rows)


def _outcomes(outcomes: dict[str, schema.Outcome]) -> Table:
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
    return Table("In the real world", ("", *outcomes), rows)


def _flows(flows: list[schema.CashFlow]) -> Table:
    rows = (
        (f"{f.time:.4g}", figure(f.expected, f.error), figure(f.stop_chance, f.stop_chance_error))
        for f in flows
    )
    return Table("Cash flows, not discounted", ("years", "expected", "chance to stop"), rows)


def _dry_run(steps: list[schema.Step]) -> Table:
    def cells(step: schema.Step) -> tuple[str, ...]:
        state = ", ".join(f"{name} = {json.dumps(value)}" for name, value in step.state.items())
        offers = ", ".join(f"{amount:.8g}" for amount in step.offers)
        when, after = step.date or f"{step.time:.4g}", "stops" if step.stops else state
        return when, str(step.event), f"{step.pays:.8g}", offers, after

    return Table("Dry run", ("date", "event", "pays", "offers", "afterwards"), map(cells, steps))


def _price_tables(answer: schema.PriceResponse) -> Iterator[Table]:
    figures = {name: str(e) for name, e in {"price": answer.price, **answer.greeks}.items()}
    if volatility := answer.details.get("implied_volatility"):
        figures["implied vol"] = figure(volatility, answer.details.get("implied_volatility_error"))
    figures |= {f"{name} bound": str(bound) for name, bound in answer.bounds or ()}
    rows = [(name, *text.split(" ± ")) for name, text in figures.items()]
    yield Table("", ("", "value", "error"), rows)
    if answer.real_world:
        yield _outcomes(answer.real_world)
    if answer.cash_flows:
        yield _flows(answer.cash_flows)
    if answer.dry_run:
        yield _dry_run(answer.dry_run)
    if answer.boundary:
        yield _boundary(answer.boundary)
    if surface := answer.surface:
        yield from (_surface(surface, place) for place in range(len(surface.times)))


@printout.register
def _price(answer: schema.PriceResponse) -> Printout:
    details, notes = dict(answer.details), []
    if isinstance(details.get("dates"), dict):  # those of rules, and not a grid's count
        for field, dates in details.pop("dates").items():
            shown = dates if len(dates) <= 6 else [*dates[:3], "...", *dates[-2:]]
            notes.append(f"{field} has {len(dates)} dates: {', '.join(shown)}")
    sizes = "".join(f", {key.replace('_', ' ')} {details[key]}" for key in _SIZES if key in details)
    notes.append(f"{details.get('method')}{sizes}; {answer.seconds:.3g} s on {answer.backend}")
    return Printout(_price_tables(answer), notes, warning_lines(answer.warnings))


def _label(result: schema.BatchAnswer | schema.BatchFailure, place: int) -> str:
    return f"#{place + 1}" if result.id is None else printable(str(result.id))


def refusal_lines(batch: schema.BatchResponse, origins: Sequence[str] = ()) -> list[str]:
    """Each fault of a batch's refused items, after where the item came from, or else its id."""
    return [
        f"{origins[i] if origins else _label(result, i)}, {error.field}: {error.message}"
        for i, result in enumerate(batch.results)
        if isinstance(result, schema.BatchFailure)
        for error in result.problem.errors
    ]


@printout.register
def _batch(
    batch: schema.BatchResponse,
    remarks: Mapping[str, list[str]] | None = None,
    origins: Sequence[str] = (),
) -> Printout:
    """`remarks` are further columns, with a text for each result."""
    results, remarks = batch.results, remarks or {}
    priced = {i: r for i, r in enumerate(results) if isinstance(r, schema.BatchAnswer)}
    names = list(dict.fromkeys(name for answer in priced.values() for name in answer.greeks))

    def row(i: int) -> tuple[str, ...]:
        price, greeks = (priced[i].price, priced[i].greeks) if i in priced else ("refused", {})
        figures = map(str, (price, *(greeks.get(name, "") for name in names)))
        return _label(results[i], i), *figures, *(printable(c[i]) for c in remarks.values())

    table = Table(
        "", ("id", "price", *names, *map(printable, remarks)), map(row, range(len(results)))
    )
    warnings = refusal_lines(batch, origins)
    for i, answer in priced.items():
        warnings += warning_lines(answer.warnings, f"{_label(answer, i)}: ")
    return Printout([table], warnings=warnings)


@printout.register
def _ladder(ladder: schema.ScenarioResponse) -> Printout:
    header = "spot", *(f"vol {shift:+g}" for shift in ladder.vol_shifts)
    spots = [f"{100 * shift:+g}%" for shift in ladder.spot_shifts]
    tables = (
        Table(name, header, [(spot, *map(str, row)) for spot, row in zip(spots, rows, strict=True)])
        for name, rows in {"price": ladder.prices, **ladder.greeks}.items()
    )
    return Printout(tables, warnings=warning_lines(ladder.warnings))


@printout.register
def _columns(answer: ColumnResponse, given: Mapping[str, Sequence[Any]] | None = None) -> Printout:
    """Each row starts with the `given` columns of its request, or else with its number."""
    columns = answer.columns()
    names = [name for name in columns if not name.endswith("_error")]
    count = len(columns[names[0]])
    labels = given or {"row": range(count)}

    def cell(name: str, row: int) -> str:
        value, errors = columns[name][row], columns.get(f"{name}_error")
        return "" if value is None else figure(value, errors[row]) if errors else value

    rows = (
        (*(str(column[row]) for column in labels.values()), *(cell(name, row) for name in names))
        for row in range(count)
    )
    return Printout([Table("", (*labels, *names), rows)], warnings=warning_lines(answer.warnings))


def _repriced(misses: Repricing) -> str:
    return (
        f"Fresh paths miss the local vol's surface by {100 * misses.rmse_vol:.2f} vol points "
        f"(RMSE) and at most {100 * misses.largest_miss:.2f}, with a noise of "
        f"{100 * misses.stderr:.2f}"
    )


def _fitted_model(fit: schema.Calibration) -> Table:
    """A local volatility's range in each slice, or any other model's parameters."""
    if slices := fit.model.get("slices"):
        ends = (s["time"] for s in slices)
        labels = (
            f"to {end[:10]}" if isinstance(end, str) else f"to {end:.4g} years" for end in ends
        )
        ranges = ((f"{min(s['values']):.1%}", f"{max(s['values']):.1%}") for s in slices)
        rows = [(label, *vols) for label, vols in zip(labels, ranges, strict=True)]
        return Table("", (fit.model["type"], "lowest", "highest"), rows)
    rows = [
        (name, f"{fitted.value:.5g}", f"{fitted.stderr:.2g}" if fitted.stderr else "")
        for name, fitted in fit.parameters.items()
    ]
    return Table("", (fit.model["type"], "value", "stderr"), rows)


@printout.register
def _fit(fit: schema.Calibration) -> Printout:
    quality = f"{100 * fit.rmse_vol:.2f} vol points (RMSE)"
    if fit.rmse_near_money is not None:
        quality += f", {100 * fit.rmse_near_money:.2f} near the money"
    if fit.inside_spread is not None:
        quality += f", {fit.inside_spread:.0%} inside the spread"
    dropped = ", ".join(f"{count} {why}" for why, count in fit.quotes.dropped.items())
    notes = [
        f"Fit: {quality}; {fit.seconds:.2g} s",
        *([_repriced(fit.repricing)] if fit.repricing else []),
        f"Used: {fit.quotes.used} quotes on {fit.details.get('expiries')} expiries",
        f"Dropped: {dropped.replace('_', ' ') or 'none'}",
        f"Spot: {fit.market['spot']:.8g} on {fit.market.get('valuation_date', 'no date')}",
        *(notice.message for notice in fit.inferred),
    ]
    return Printout([_fitted_model(fit)], notes, warning_lines(fit.warnings))
