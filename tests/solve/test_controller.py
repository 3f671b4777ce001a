"""The controller, against problems whose best sizes are known."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volkern.methods.terms import Size, Term
from volkern.solve.controller import Need, next_growth

FINE = Size(step=1.02, most=1e6)
SIZES = {"paths": FINE, "steps": FINE}


def work(growth):
    return math.prod(growth.values())


def need(noise, bias, lasting=0.0):
    parts = (noise, {"paths": 0.5}), (bias, {"steps": 2}), (lasting, {})
    return Need([Term(np.array([error]), orders) for error, orders in parts], np.ones(1))


def error(noise, bias, growth):
    return noise / growth.get("paths", 1) ** 0.5 + bias / growth.get("steps", 1) ** 2


@given(st.floats(1, 30), st.floats(1, 30))
def test_it_finds_the_split_that_lagrange_does(noise, bias):
    growth = next_growth([need(noise, bias)], SIZES, work, math.inf)
    reached = error(noise, bias, growth)
    assert 0.75 < reached <= 0.8
    # At the least paths times steps, noise takes four fifths of the error.
    assert work(growth) < 1.02 * (noise / (0.8 * reached)) ** 2 * math.sqrt(bias / (0.2 * reached))


def test_a_size_whose_error_is_small_stays():
    assert set(next_growth([need(2, 0.01)], SIZES, work, math.inf)) == {"paths"}


def test_it_keeps_to_the_budget_and_to_the_trusted_growth():
    assert 45 < work(next_growth([need(100, 100)], SIZES, work, 50)) <= 50
    growth = next_growth([need(100, 0.1)], dict.fromkeys(SIZES, Size()), work, math.inf)
    assert list(growth) == ["paths"] and math.isclose(growth["paths"], 4)


def test_it_stops_where_a_round_would_not_help():
    assert next_growth([need(100, 0)], SIZES, work, 1.2) is None
    assert next_growth([need(0.1, 0.1, lasting=2)], SIZES, work, math.inf) is None
    assert next_growth([need(math.nan, 0)], SIZES, work, math.inf) is None
    assert next_growth([need(5, 0)], {"steps": FINE}, work, math.inf) is None


def test_one_growth_serves_every_valuation():
    growth = next_growth([need(3, 0), need(0, 5)], SIZES, work, math.inf)
    assert error(3, 0, growth) <= 0.8 and error(0, 5, growth) <= 0.8


def test_a_round_that_adds_to_earlier_work_aims_closer_and_may_be_short():
    assert 0.9 < error(3, 0, next_growth([need(3, 0)], SIZES, work, math.inf, adding=True)) < 1
    short = {"paths": Size(step=1.2, most=1.2)}
    assert next_growth([need(3, 0)], short, work, math.inf) is None
    assert next_growth([need(3, 0)], short, work, math.inf, adding=True) == {"paths": 1.2}


def test_a_restart_that_later_rounds_would_need_comes_first():
    def growth(noise, bias):
        terms = [Term(np.array([noise]), {"paths": 0.5, "narrow": -0.5})]
        terms.append(Term(np.array([bias]), {"narrow": 2}))
        sizes = {"paths": Size(), "narrow": Size(2**0.5, restarts=True)}
        return next_growth(
            [Need(terms, np.ones(1))], sizes, lambda g: g.get("paths", 1), math.inf, adding=True
        )

    assert growth(100, 2)["narrow"] > 2
    assert growth(100, 0.01) == pytest.approx({"paths": 4})
