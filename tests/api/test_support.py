"""Walks the support table. No input may be ignored."""

import copy
import itertools
import typing

import pytest

import volkern
from tests import builders as b
from tests.api.every_contract import (
    CONTRACTS,
    DIVIDENDS,
    RARE_ROWS,
    ROWS,
    SUPPORT,
    model_for,
    offered,
    supported,
)
from volkern.api.contract_kinds import CONTRACTS as KINDS
from volkern.api.models import KINDS as MODEL_KINDS
from volkern.methods.conditional_pde import sizes
from volkern.methods.conditional_pde.layout import Layout, Sizes
from volkern.paths.schemes import SCHEMES
from volkern_schema import PriceRequest
from volkern_schema.contracts import Contract
from volkern_schema.models import Model
from volkern_schema.schemes import SchemeName

METHODS = ("fourier", "conditional_pde", "finite_difference", "monte_carlo")
OTHER = {
    "call": "put",
    "put": "call",
    "european": "american",
    "american": "european",
    "arithmetic": "geometric",
    "geometric": "arithmetic",
    "down_out": "down_in",
    "down_in": "down_out",
    "up_in": "up_out",
    "continuous": 3,
    "at_expiry": "at_hit",
    "max": "min",
    "basket": "max",
}
# What truly cannot move a price, as prefixes of fields.
INVARIANT = {
    "fixed asian": ("model", "market.spot", "market.dividend"),
    "hit barrier": ("contract.level", "contract.monitoring", "contract.rebate"),
    "swap": ("market.spot",),
}
# The changes that take a contract to a row of the table that `fourier` does not price.
BEYOND_FOURIER = {
    ("european", False): ("contract.exercise",),
    ("geometric", False): ("contract.exercise", "contract.average"),
    ("fixed asian", False): ("contract.exercise",),
    ("fixed asian", True): ("contract.exercise",),
    ("hit barrier", False): ("contract.already_hit", "contract.exercise"),
}


def test_the_tables_of_the_schema_and_of_the_engine_name_the_same_things():
    contracts, models = (typing.get_args(typing.get_args(u)[0]) for u in (Contract, Model))
    assert {kind.model_fields["type"].default for kind in contracts} == {*KINDS, "script"}
    assert {row.contract for row in b.ENGINE.capabilities().support} == {*KINDS, "script"}
    assert set(models) == set(MODEL_KINDS)
    assert set(typing.get_args(SchemeName)) == {*SCHEMES, "auto"}


def test_every_row_has_a_contract_here():
    rows = {(row.contract, row.case) for row in SUPPORT if row.contract != "script"}
    assert rows == {row[:2] for row in ROWS.values()} | RARE_ROWS.keys()


@pytest.mark.slow
@pytest.mark.parametrize(("key", "cash"), list(itertools.product(RARE_ROWS, (False, True))))
def test_methods_agree_on_the_rarer_rows(key, cash):
    [row] = [row for row in SUPPORT if (row.contract, row.case) == key]
    market = b.market(dividends=DIVIDENDS[cash])
    asked = {"greeks": ["delta"], "greek_tolerance": 0.2, "tolerance": 0.1}
    first, *others = (
        b.answer(RARE_ROWS[key], b.heston(sigma=0.4), market, method, **asked)
        for method in (row.methods_with_cash_dividends if cash else row.methods)
    )
    assert others
    for other in others:
        b.assert_within_error(other.price, first.price, 0.1)
        b.assert_within_error(other.greeks["delta"], first.greeks["delta"], 0.15)


@pytest.mark.parametrize(("name", "cash"), list(itertools.product(ROWS, (False, True))))
def test_methods_agree_or_are_refused_by_name(name, cash):
    model = b.SVCJ | {"sigma": 0.5}
    body = b.request(CONTRACTS[name], model, b.market(dividends=DIVIDENDS[cash]))
    body["tolerance"] = tolerance = {"swap": 4e-4, "digital": 0.5}.get(name, 0.2)
    methods = offered(name, cash, "svcj")
    for method in set(METHODS) - set(methods):
        fault = b.refusal(body | {"method": {"type": method}})
        assert fault.field == ("method.type" if methods else "market.dividends")
    answers = [b.ENGINE.price(body | {"method": {"type": m}}) for m in methods]
    assert [answer.details["method"] for answer in answers] == methods
    for other in answers:
        b.assert_within_error(other.price, answers[0].price, tolerance)


def changes(node, path=()):
    """Each leaf of a request, with another value for it."""
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            if key != "type":
                yield from changes(child, (*path, key))
    elif isinstance(node, bool):
        yield path, not node
    elif isinstance(node, int | float):
        yield path, node + 1 if isinstance(node, int) else node * 0.93
    elif isinstance(node, str):
        yield path, OTHER[node]


def expected_refusals(name, method, cash):
    """Each field whose change is refused, with the field that the refusal names."""
    kind, case, _ = ROWS[name]
    expected = {}
    if kind not in ("vanilla", "asian", "barrier"):
        expected["contract.exercise"] = "contract.exercise"
    elif (kind, case) == ("barrier", "not hit") and method != "finite_difference":
        # With the model's jumps it needs paths, and those pick their own sizes.
        expected["contract.exercise"] = "method" if method == "monte_carlo" else "method.type"
    if ROWS[name][2].get("kind", "").endswith("in"):
        expected["contract.rebate_paid"] = "contract.rebate_paid"
    if case == "early exercise" or kind == "autocallable":
        expected["contract.payment"] = "contract.payment"
    if kind == "autocallable":
        expected["contract.memory"] = "contract.missed_coupons"
    if method == "fourier":
        expected |= dict.fromkeys(BEYOND_FOURIER.get((name, cash), ()), "method.type")
    return expected


@pytest.mark.parametrize(("name", "method", "cash"), supported())
def test_every_input_moves_the_price_or_is_refused(name, method, cash, monkeypatch):
    small = Sizes(
        dx=0.04, nodes=14, subdivision=2 * (name in ("american", "continuous")), chance=0.05
    )
    monkeypatch.setattr(sizes, "first_layout", lambda jobs: Layout.of(jobs, small))
    options = (
        b.paths(paths=4000, steps=16, variance_reduction=False)
        if method == "monte_carlo"
        else method
    )
    curve = [{"time": 0.6, "zero_rate": 0.03}, {"time": 2.0, "zero_rate": 0.05}]
    market = b.market(rate=curve, dividends=DIVIDENDS[cash])
    body = b.request(CONTRACTS[name], model_for(method, b.SVCJ), market, options, tolerance=100)
    filled = PriceRequest.model_validate(body).model_dump(exclude_none=True)
    parts = {part: filled[part] for part in ("market", "contract") + ("model",) * (not cash)}
    del parts["market"]["day_count"]  # it acts on dates, which tests/market covers
    base = b.ENGINE.price(body).price.value
    still, refused = [], {}
    for path, value in [*changes(parts), (("contract", "payment"), 1.5)]:
        changed = place = copy.deepcopy(filled)
        for key in path[:-1]:
            place = place[key]
        place[path[-1]] = value
        field = ".".join(map(str, path))
        try:
            if abs(b.ENGINE.price(changed).price.value - base) < 1e-9:
                still.append(field)
        except volkern.RequestError as error:
            refused[field] = error.errors[0].field
    assert refused == expected_refusals(name, method, cash)
    invariant = INVARIANT.get(name, ())
    if not cash:  # between two of a contract's dates, a proportional dividend is the same anywhere
        invariant += ("market.dividends.0.time",)
    assert [field for field in still if not field.startswith(invariant)] == []
