"""Every number that a book's answer needs, as a sum over what methods are asked for.

A report asks for cells, which are prices, derivatives and changes of one unit of a position, and
adds rows of weights on them. The sheet then solves them all together.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

import volkern_schema as schema
from volkern.api import fields, pricing, respond, scripts
from volkern.api.risk.book import Book, Position
from volkern.devices.device import Floats
from volkern.executors import Executor
from volkern.messages import Estimate, Notice
from volkern.methods import monte_carlo
from volkern.methods.monte_carlo import adjoint
from volkern.methods.valuation import Scenario
from volkern.risk import changes, existence
from volkern.risk.bumps import Derivative
from volkern.risk.directions import is_on_spots_side
from volkern.solve.problem import Problem
from volkern.solve.totals import Ledger, Part, Sums

_MOST_OUTPUTS = 24  # of one problem, whose methods weigh and hold all its scenarios at once
_LOOSEST = 10  # a price's error, over its share of the book's tolerance
_MOST_NAMED = 5  # of the totals that miss their aims


@dataclass(eq=False)
class _Source:
    """What one problem is asked for: a scenario's price, and derivatives or else changes."""

    position: Position
    scenario: Scenario
    detail: str
    """What a refusal says of the scenario, after the trade."""
    derivatives: list[Derivative] = field(default_factory=list)
    moved: list[Scenario] = field(default_factory=list)
    method_name: str = ""
    by_adjoints: bool = False

    @property
    def cells(self) -> int:
        return 1 + len(self.derivatives) + len(self.moved)


Cell = tuple[_Source, int]
Terms = Iterable[tuple[Cell, float]]
Aim = float | Callable[[Sums], Floats]
"""The error that some rows may have, or what gives it from their sums."""


class _Goal(NamedTuple):
    rows: list[int]
    aim: Aim
    name: str


class Sheet:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._sources: list[_Source] = []
        self._cells: dict[Hashable, Cell] = {}
        self._open: dict[Hashable, _Source] = {}
        """For each position and kind of output, the source that takes the next."""
        self._rows: list[dict[Cell, float]] = []
        self._constants: list[float] = []
        self._goals: list[_Goal] = []
        self._adjoints: dict[Position, bool] = {}
        self._unknown: set[Cell] = set()
        """The cells that have no error."""
        self.notices: list[Notice] = []

    def _new(self, position: Position, scenario: Scenario, detail: str = "") -> _Source:
        self._sources.append(_Source(position, scenario, detail))
        return self._sources[-1]

    def price(self, position: Position, scenario: Scenario | None = None, detail: str = "") -> Cell:
        """A position's price, today or in another scenario."""
        key = position, scenario or position.scenario
        if key not in self._cells:
            self._cells[key] = self._new(*key, detail), 0
        return self._cells[key]

    def _with_room(self, position: Position, kind: str) -> _Source:
        if kind == "greeks":
            self._open.setdefault((position, kind), self.price(position)[0])
        source = self._open.get((position, kind))
        if not source or (source.cells > _MOST_OUTPUTS and not source.by_adjoints):
            source = self._open[position, kind] = self._new(position, position.scenario)
            source.by_adjoints = kind == "adjoints"
        return source

    def _has_adjoints(self, position: Position) -> bool:
        if position not in self._adjoints:
            problem = self._book.solved_by(position, position.scenario)[1]
            on_paths = problem.method is monte_carlo.METHOD
            self._adjoints[position] = on_paths and adjoint.suits(problem.valuation)
        return self._adjoints[position]

    def derivative(self, position: Position, orders: Derivative, kind: str = "greeks") -> Cell:
        """Derivatives of one kind go to a method together, and Greeks go with the price. On paths,
        adjoints give the buckets on the spot's side, and under leverage any such Greeks too."""
        key, model = (position, frozenset(orders.items())), position.scenario.model
        if key not in self._cells:
            is_free = self._book.request.buckets and model.drivers.leverage
            gains = kind != "greeks" or is_free or adjoint.beat_bumps(model)
            if (
                gains
                and is_on_spots_side(position.scenario, orders)
                and self._has_adjoints(position)
            ):
                kind = "adjoints"
            source = self._with_room(position, kind)
            self._cells[key] = source, source.cells
            source.derivatives.append(orders)
            if existence.missing(position.scenario, {"": orders}):
                self._unknown.add(self._cells[key])
        return self._cells[key]

    def exists(self, cell: Cell) -> bool:
        return cell not in self._unknown

    def change(self, position: Position, moved: Scenario) -> Cell:
        """The change to a scenario that can run on the same paths."""
        key = position, "change", moved
        if key not in self._cells:
            source = self._with_room(position, "changes")
            self._cells[key] = source, source.cells
            source.moved.append(moved)
        return self._cells[key]

    def row(self, terms: Terms, constant: float = 0.0) -> int:
        weights = defaultdict[Cell, float](float)
        for cell, weight in terms:
            weights[cell] += weight
        self._rows.append({cell: weight for cell, weight in weights.items() if weight})
        self._constants.append(constant)
        return len(self._rows) - 1

    def aim(self, rows: Sequence[int], aim: Aim, name: str) -> None:
        """Rows with no aim have whatever error the others leave them."""
        self._goals.append(_Goal(list(rows), aim, name))

    def problem(self, source: _Source, outputs: Sequence[int] | None = None) -> Problem:
        """The problem for a source's price and some of its other cells, or all."""
        position, scenario = source.position, source.scenario
        places = [output - 1 for output in (range(1, source.cells) if outputs is None else outputs)]
        derivatives = [source.derivatives[place] for place in places if source.derivatives]
        bumped = [] if source.by_adjoints else derivatives
        name, problem = self._book.solved_by(position, scenario, bumped, source.detail)
        source.method_name = source.method_name or name
        if source.by_adjoints:
            return pricing.by_adjoints(self._book.request_of(position), problem, derivatives)
        if not source.moved:
            return problem
        moved = [source.moved[place] for place in places]
        restated = functools.partial(changes.one_output, scenario, moved)
        outputs_of_changes: dict[str, Any] = changes.outputs(scenario, moved)._asdict()
        valuation = replace(problem.valuation, **outputs_of_changes, restated=restated)
        with self._book.naming(position), fields.naming_refusals():
            problem.method.check(valuation)
        return replace(problem, valuation=valuation)

    def method_name(self, position: Position) -> str:
        source, _ = self.price(position)
        if not source.method_name:
            self.problem(source)
        return source.method_name

    def _part(self, source: _Source) -> Part:
        book, position = self._book, source.position
        most = _LOOSEST * book.looseness * position.default_tolerance
        most = min(most, book.tolerance / abs(position.quantity)) if position.quantity else most
        is_read = self._cells.get((position, source.scenario)) == (source, 0)
        problem = functools.partial(self.problem, source)
        return Part(source.cells, problem, most if is_read else math.inf)

    def solve(self, executor: Executor) -> "Solved":
        sources = self._sources
        starts = np.cumsum([0, *(source.cells for source in sources)]).tolist()
        first = dict(zip(sources, starts, strict=False))
        columns = [first[source] + output for row in self._rows for source, output in row]
        ends = np.cumsum([0, *map(len, self._rows)])
        values = [weight for row in self._rows for weight in row.values()]
        weights = sparse.csr_array((values, columns, ends), (len(self._rows), starts[-1]))
        ledger = Ledger([self._part(source) for source in sources])
        with np.errstate(all="ignore"):  # a script that overflows is refused below
            sums = ledger.solve(weights, np.array(self._constants), self._aims, executor)
        for source in (sources[place] for place in ledger.overflowed()):
            with self._book.naming(source.position, source.detail):
                raise respond.overflow(source.scenario.contract, source.method_name)
        for source, result in zip(sources, ledger.results, strict=True):
            on_paths = source.method_name == "monte_carlo"
            source.position.notices += result.notices
            source.position.notices += scripts.doubts(source.scenario) if on_paths else []
            if result.biases is None:
                self._unknown.update((source, output) for output in range(source.cells))
        known = [self._unknown.isdisjoint(row) for row in self._rows]
        self.notices += self._shortfalls(sums, known)
        return Solved(sums, known, ledger.results[0].backend)

    def _aims(self, sums: Sums) -> Floats:
        aims = np.full(len(self._rows), math.inf)
        for rows, aim, _ in self._goals:
            aims[rows] = aim(Sums(*(column[rows] for column in sums))) if callable(aim) else aim
        return aims

    def _shortfalls(self, sums: Sums, known: list[bool]) -> list[Notice]:
        aims, missed = self._aims(sums), []
        for rows, _, name in self._goals:
            if over := [row for row in rows if known[row] and sums.errors[row] > aims[row]]:
                worst = max(over, key=lambda row: sums.errors[row] - aims[row])
                error, aim = sums.errors[worst], aims[worst]
                missed.append(f"{name} has an error of {error:.2g}, and the aim was {aim:.2g}")
        if not missed:
            return []
        more = [f"and so on for {len(missed) - _MOST_NAMED} more"] if missed[_MOST_NAMED:] else []
        hint = "" if self._book.request.tolerance else " Setting `tolerance` raises the work limit."
        listed = "; ".join([*missed[:_MOST_NAMED], *more])
        return [Notice("tolerance_not_met", f"The methods reached their limits: {listed}.{hint}")]


class Solved(NamedTuple):
    sums: Sums
    known: list[bool]
    """Whether each row has an error."""
    backend: str

    def estimate(self, row: int) -> schema.Estimate:
        value, stderr, error = (float(column[row]) for column in self.sums[:3])
        bias = max(error - 3 * stderr, 0.0) if self.known[row] else None
        return fields.estimate(Estimate(value + 0.0, stderr, bias))

    def named(self, rows: Mapping[str, int]) -> dict[str, schema.Estimate]:
        return {name: self.estimate(row) for name, row in rows.items()}


class Report(Protocol):
    """Rows on a sheet, and the fields of the answer that they give."""

    def answer(self, solved: Solved) -> dict[str, object]: ...
