"""A book's underlyings, checked, and joined into the model and the market of each trade."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.api.clock import Clock, Timeline, instant
from volkern.api.fixings import Fixings
from volkern.api.market import market_notices
from volkern.api.models import model_until
from volkern.api.resolve import market_until
from volkern.market.market import Market
from volkern.messages import Notice
from volkern.models.correlation import ROUNDING
from volkern.models.model import Model
from volkern_io.fits import joined
from volkern_schema.parsing import parse, printable, suggestion
from volkern_schema.problems import FieldError, inside, refusal
from volkern_schema.risk import Correlation

Names = tuple[str, ...]
_JOINABLE = "black_scholes", "heston", "local_vol", "slv"


def world(
    model: Any, market: schema.Market, horizon: float, dates: Sequence[float] = ()
) -> tuple[Model, Market]:
    """A model and its market up to a horizon. A dividend falls on any of `dates` that it meets."""
    clock = Clock(market.valuation_date, market.day_count)
    timeline = Timeline(clock, horizon, [horizon, *dates], Fixings(market, clock))
    resolved = market_until(model, market, timeline, horizon)
    return model_until(model, market, resolved, horizon), resolved


class Underlyings:
    def __init__(
        self, given: Mapping[str, schema.Underlying], field: str, pairs: Sequence[Correlation]
    ) -> None:
        self.given, self._field = given, field
        self._terms: dict[Names, tuple[Any, schema.Market]] = {}
        self.notices: list[Notice] = []
        for name, underlying in given.items():
            with inside(self.field(name)):
                if hasattr(underlying.model, "assets"):
                    raise refusal("model.type", "should be of one asset. Give each its own name.")
                _, market = world(underlying.model, underlying.market, 1.0)
            found = market_notices(underlying.market, market)
            self.notices += [Notice(code, f"{printable(name)}: {text}") for code, text in found]
        self.today = self._valuation_date()
        self._correlations = self._checked(pairs)

    def field(self, name: str) -> str:
        return f"{self._field}.{printable(name)}"

    def check_name(self, name: str, field: str) -> None:
        if name not in self.given:
            known = suggestion(name, map(printable, self.given))
            raise refusal(field, f'"{printable(name)}" has no market in {self._field}. {known}')

    def _valuation_date(self) -> Any:
        dates = {n: u.market.valuation_date for n, u in self.given.items()}
        dated = {name: day for name, day in dates.items() if day}
        for (first, day), (name, other) in itertools.pairwise(dated.items()):
            if instant(day) != instant(other):
                raise refusal(
                    f"{self.field(name)}.market.valuation_date",
                    f"is {other}, and that of {printable(first)} is {day}. A book is valued on one "
                    "date: set them alike. An older fit keeps its own day in `fitted_on`.",
                )
        return next(iter(dated.values()), None)

    def _checked(self, pairs: Sequence[Correlation]) -> dict[frozenset[str], float]:
        values: dict[frozenset[str], float] = {}
        for i, pair in enumerate(pairs):
            for j, name in enumerate(pair.between):
                self.check_name(name, f"correlation[{i}].between[{j}]")
            if len(names := frozenset(pair.between)) < 2:
                raise refusal(f"correlation[{i}].between", "should name two different underlyings.")
            if values.setdefault(names, pair.value) != pair.value:
                raise refusal(
                    f"correlation[{i}].value",
                    f"is not the {values[names]} that {_listed(pair.between)} have earlier in the "
                    "list. Keep one.",
                )
        for group in _cliques(list(self.given), values):
            _matrix(group, values)
        return values

    def terms(self, names: Names) -> tuple[Any, schema.Market]:
        """The model and the market of a trade on these underlyings."""
        if len(names) == 1:
            return self.given[names[0]].model, self.given[names[0]].market
        if names not in self._terms:
            self._terms[names] = self._joined(names)
        return self._terms[names]

    def _joined(self, names: Names) -> tuple[Any, schema.Market]:
        """The first one's rate discounts. Each keeps its forwards under that rate."""
        listed, first = [self.given[name] for name in names], self.given[names[0]].market
        for name, (model, market) in (
            (n, (u.model, u.market)) for n, u in zip(names, listed, strict=True)
        ):
            field, beside = self.field(name), f"for a trade that is also on {printable(names[0])}"
            if model.type not in _JOINABLE:
                raise refusal(
                    f"{field}.model.type",
                    f"should be one of {', '.join(_JOINABLE)} for a trade on several underlyings.",
                )
            if market.day_count != first.day_count:
                raise refusal(f"{field}.market.day_count", f"should be {first.day_count} {beside}.")
            has_same_days = not isinstance(first.rate, list) or market.fitted_on == first.fitted_on
            if not (market.forwards or (market.rate == first.rate and has_same_days)):
                raise refusal(
                    f"{field}.market.rate",
                    f"differs from the rate that discounts, {beside}. Give both one rate, or give "
                    "this one's forwards.",
                )
        dated = {"valuation_date": self.today} if self.today else {}
        fits = [
            {"model": u.model, "market": u.market.model_copy(update={"fixings": []} | dated)}
            for u in listed
        ]
        whole = joined(fits, self._field)
        correlation = _matrix(names, self._correlations)
        model = parse(schema.MultiAsset, whole["model"] | {"correlation": correlation})
        market = parse(schema.Market, whole["market"])
        return model, market.model_copy(update={"fixings": _shared_fixings(listed)})

    @contextlib.contextmanager
    def naming(self, names: Names, trade: str, label: str) -> Iterator[None]:
        """Names the fields of a refused price request as the book has them. `trade` is the field
        of the trade, and `label` says which one it is."""
        try:
            yield
        except schema.RequestError as refused:
            errors = [
                FieldError(
                    field=self._in_book(e.field, names, trade), message=f"{e.message} ({label})"
                )
                for e in refused.errors
            ]
            raise schema.RequestError(errors, refused.status) from None

    def _in_book(self, field: str, names: Names, trade: str) -> str:
        if field.startswith(("contract", "method")):
            return f"{trade}.{field}"
        if not field.startswith(("model", "market")):
            return field
        for place, name in enumerate(names):
            if (own := field.replace(f".assets[{place}]", "", 1)) != field or len(names) == 1:
                return f"{self.field(name)}.{own}"
        return f"{self._field}.({', '.join(map(printable, names))}).{field}"


def _listed(names: Sequence[str]) -> str:
    *others, last = map(printable, names)
    return f"{', '.join(others)} and {last}"


def _matrix(names: Sequence[str], values: Mapping[frozenset[str], float]) -> list[list[float]]:
    for pair in (p for p in itertools.combinations(names, 2) if frozenset(p) not in values):
        raise refusal("correlation", f'lacks {_listed(pair)}. Add it as {{"between", "value"}}.')
    rows = [[values.get(frozenset((one, other)), 1.0) for other in names] for one in names]
    if (lowest := np.linalg.eigvalsh(rows)[0]) < -ROUNDING:
        raise refusal(
            "correlation",
            f"is not consistent among {_listed(names)}: their matrix has an eigenvalue of "
            f"{lowest:.3g}. Multiplying theirs by {np.floor(1e4 / (1 - lowest)) / 1e4} would "
            "mend it.",
        )
    return rows


def _cliques(names: list[str], values: Mapping[frozenset[str], float]) -> Iterator[list[str]]:
    """Groups within which every correlation is given. Each pair is in one of them."""
    covered = set[frozenset[str]]()
    for pair in (pair for pair in values if pair not in covered):
        members = [name for name in names if name in pair]
        for name in names:
            if all(frozenset((name, member)) in values for member in members):
                members.append(name)
        covered.update(map(frozenset, itertools.combinations(members, 2)))
        yield members


def _shared_fixings(listed: Sequence[schema.Underlying]) -> list[schema.Fixing]:
    """The fixings on the dates that all the underlyings have."""
    tables: list[dict[Any, Any]] = [{f.time: f.spot for f in u.market.fixings} for u in listed]
    times = (time for time in tables[0] if all(time in table for table in tables))
    return [schema.Fixing(time=time, spot=[table[time] for table in tables]) for time in times]
