"""The assembler and the interpreter, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from tests.payoff.running import values
from volkern.paths.payoffs.reading import ROW, read
from volkern.paths.tile import Plane
from volkern.payoff import expressions as e
from volkern.payoff.code import Stage, link

DATES, NAMES = 3, "abc"
SEEN = np.random.default_rng(0).normal(size=(DATES, 256)).astype(np.float32)
TERMS = {"fixed": 0.75, "dated": np.array([1.5, -0.5, 2.0]), ROW.label: np.arange(DATES)}

# Each operation as an expression, and on arrays. None can overflow or leave its domain.
OPERATIONS = {
    "add": (lambda a, b, c: a + b,) * 2,
    "subtract": (lambda a, b, c: a - b,) * 2,
    "multiply and add": (lambda a, b, c: a * b + c,) * 2,
    "divide": (lambda a, b, c: a / (b * b + 1),) * 2,
    "min": (lambda a, b, c: e.minimum(a, b), lambda a, b, c: np.minimum(a, b)),
    "max": (lambda a, b, c: e.maximum(a, b), lambda a, b, c: np.maximum(a, b)),
    "select": (
        lambda a, b, c: e.select((a >= 0.1) | ~(b <= 0.3) & (c >= -0.7), b, c),
        lambda a, b, c: np.where((a >= 0.1) | np.logical_not(b <= 0.3) & (c >= -0.7), b, c),
    ),
    "exp": (lambda a, b, c: e.exp(e.minimum(a, 1)), lambda a, b, c: np.exp(np.minimum(a, 1))),
    "log": (lambda a, b, c: e.log(a * a + 0.5), lambda a, b, c: np.log(a * a + 0.5)),
    "sqrt": (lambda a, b, c: e.sqrt(a * a + 1), lambda a, b, c: np.sqrt(a * a + 1)),
    "normal": (lambda a, b, c: e.normal(a), lambda a, b, c: special.ndtr(a)),
}
LEAVES = st.sampled_from([*NAMES, *NAMES, "seen", "seen", "fixed", "dated", 0.0, 1.0, -2.5])
TREES = st.recursive(
    LEAVES, lambda sub: st.tuples(st.sampled_from(list(OPERATIONS)), sub, sub, sub), max_leaves=9
)
BLOCKS = st.dictionaries(st.sampled_from(NAMES), TREES, min_size=1)


def built(tree, leaves, form):
    if isinstance(tree, tuple):
        return OPERATIONS[tree[0]][form](*(built(part, leaves, form) for part in tree[1:]))
    return leaves[tree] if tree in leaves else (e.number, np.float64)[form](tree)


@settings(max_examples=200)
@given(st.lists(BLOCKS, min_size=1, max_size=3))
def test_random_blocks_do_what_they_say(blocks):
    variables = {name: e.real(name) for name in NAMES}
    leaves = variables | {"seen": read(Plane.LOG_RETURN), "fixed": e.term("fixed")}
    leaves["dated"] = e.term("dated")
    stages = [Stage(tuple((variables[n], e.number(i)) for i, n in enumerate(NAMES)), -1)]
    for block in blocks:
        assignments = tuple((variables[n], built(tree, leaves, 0)) for n, tree in block.items())
        stages.append(Stage(assignments, np.arange(DATES), TERMS))
    state = {name: np.full(256, float(i)) for i, name in enumerate(NAMES)}
    for date in range(DATES):
        known = {"seen": SEEN[date].astype(float), "fixed": 0.75, "dated": TERMS["dated"][date]}
        for block in blocks:
            state |= {name: built(tree, state | known, 1) for name, tree in block.items()}
    expected = [np.broadcast_to(state[name], 256) for name in NAMES]
    computed = values(stages, list(variables.values()), {Plane.LOG_RETURN: SEEN})
    np.testing.assert_allclose(computed, expected, 1e-8, 1e-9)


def test_variables_change_together():
    a, b, c = map(e.real, "abc")
    first = Stage(((a, e.number(1)), (b, e.number(2)), (c, e.number(3))), 0)
    turned = values(
        [first, Stage(((a, b), (b, c), (c, a + b)), [1, 2])], [a, b, c], {Plane.GROWTH: SEEN}
    )
    assert turned[:, 0].tolist() == [3, 3, 5]


@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        (e.exp, np.exp, np.linspace(-600, 600, 4096)),
        (e.log, np.log, np.geomspace(1e-35, 1e35, 4096)),
        (e.normal, special.ndtr, np.linspace(-35, 9, 4096)),
    ],
)
def test_functions_are_good_to_twelve_digits(function, exact, points):
    points = points.astype(np.float32)
    [computed] = values([], [function(read(Plane.GROWTH, 0, e.ZERO))], {Plane.GROWTH: points[None]})
    np.testing.assert_allclose(computed, exact(points.astype(float)), 1e-12)


def test_what_is_the_same_on_every_path_costs_no_instruction():
    total, strike = e.real("total"), e.term("strike")
    block = ((total, total + e.exp(-strike / 7) * (e.sqrt(strike) * read(Plane.GROWTH))),)
    assert link([Stage(block, np.arange(10), {"strike": 2.0, ROW.label: 0})]).cost == 2 * 10


def test_smooth_steps_sum_a_parabola_over_whole_numbers_to_its_integral():
    x, seen = np.arange(-128.0, 128), read(Plane.GROWTH, 0, e.ZERO)
    inside = e.smooth_step(seen - 0.3) - e.smooth_step(seen - 9.85)
    [weights] = values([], [inside], {Plane.GROWTH: x[None]})
    for power in (0, 1, 2):
        integral = (9.85 ** (power + 1) - 0.3 ** (power + 1)) / (power + 1)
        assert weights @ x**power == pytest.approx(integral, rel=1e-12)
    on_host = e.evaluate(e.substitute(inside, {seen: e.term("x")}), {"x": x})
    np.testing.assert_allclose(on_host, weights, atol=1e-14)
