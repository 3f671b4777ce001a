"""A risk request: checked, weighed and answered."""

import time
from collections import defaultdict
from typing import Any

import volkern_schema as schema
from volkern.api import fields
from volkern.api.risk import buckets, explain, scenarios, totals, weighing
from volkern.api.risk.book import Book, parsed
from volkern.api.risk.sheet import Report, Sheet
from volkern.executors import Executor, watch
from volkern.messages import Notice
from volkern.methods.method import Cost
from volkern.parameters import VOLATILITY

_MOST_NAMED = 3  # of the trades that share a warning


class Risk:
    """Its trades are resolved at once, so that their faults are refused before any wait."""

    def __init__(self, request: Any) -> None:
        start = time.perf_counter()
        self._book = Book(parsed(request))
        for report in (totals, buckets, scenarios):
            report.check(self._book)
        self._later = explain.later_underlyings(self._book)
        self._seconds = time.perf_counter() - start

    def cost(self) -> Cost:
        return weighing.cost(self._book)

    def _add_volatilities(self) -> None:
        book = self._book
        shifted = {name for scenario in book.request.scenarios for name in scenario.vol}
        for position in (position for position in book.positions if not position.is_stock):
            watch.check()
            moved = {
                key.name for *_, orders in totals.derivatives(book, position) for key in orders
            }
            if VOLATILITY.name in moved or not shifted.isdisjoint(position.on):
                book.add_volatility(position)

    def run(self, executor: Executor) -> schema.RiskResponse:
        start, book = time.perf_counter() - self._seconds, self._book
        self._add_volatilities()
        sheet = Sheet(book)
        reports: list[Report] = [
            totals.Totals(book, sheet),
            buckets.Buckets(book, sheet),
            scenarios.Scenarios(book, sheet),
            *([explain.Explanation(book, sheet, self._later)] if self._later else []),
        ]
        solved = sheet.solve(executor)
        answer = {name: part for report in reports for name, part in report.answer(solved).items()}
        notices = [*sheet.notices, *book.underlyings.notices, *_of_trades(book)]
        return schema.RiskResponse(
            **answer,
            warnings=fields.warnings(notices),
            backend=solved.backend,
            version=schema.__version__,
            seconds=time.perf_counter() - start,
        )


def _of_trades(book: Book) -> list[Notice]:
    """The positions' warnings, each once, with the trades that draw it."""
    labels = defaultdict[Notice, dict[str, None]](dict)
    for position in book.positions:
        for notice in position.notices:
            labels[notice][position.label] = None
    notices = []
    for (code, message), listed in labels.items():
        more = f" and {len(listed) - _MOST_NAMED} more" if len(listed) > _MOST_NAMED else ""
        notices.append(
            Notice(code, f"For {', '.join(list(listed)[:_MOST_NAMED])}{more}: {message}")
        )
    return notices
