"""Regression's kernels against plain NumPy, on the CPU and through the CUDA back end."""

import itertools

import numpy as np
import pytest
from numpy.polynomial import chebyshev, laguerre
from scipy.interpolate import BSpline

from tests.devices import stand_in as fake
from volkern.devices import open_device
from volkern.regression import bases
from volkern.regression.fitting import Design, LeastSquares, StochasticApproximation
from volkern.regression.frames import InTheMoney, Score, find_extremes, frames


@pytest.fixture
def devices(gpu):
    return open_device("cpu"), open_device("cuda")


def drawn_in(score):
    return score / np.sqrt(4 + score**2)


def up_to(degree, scores, function):
    orders = itertools.product(range(degree + 1), repeat=len(scores))
    return [
        np.prod([np.ones(300), *map(function, scores, order)], axis=0)
        for order in orders
        if sum(order) <= degree
    ]


def chebyshevs(scores, degree):
    return up_to(degree, scores, lambda z, n: chebyshev.Chebyshev.basis(n)(drawn_in(z)))


def laguerres(scores, count):
    xs = 2.5 + 2.5 * drawn_in(scores)
    rows = [[np.exp(-x / 2) * laguerre.Laguerre.basis(n)(x) for n in range(count)] for x in xs]
    return [np.prod([np.ones(300), *factors], axis=0) for factors in itertools.product(*rows)]


def splines(scores, knots):
    place = (1 + drawn_in(scores[0])) / 2 * (knots + 1)
    bumps = BSpline.design_matrix(place, np.arange(-3.0, knots + 5), 3).toarray().T
    return [bump * rest for bump in bumps for rest in chebyshevs(scores[1:], 2)]


@pytest.mark.parametrize(
    ("terms_of", "states", "plain"),
    [
        (bases.Polynomial(None).terms, 3, lambda z: chebyshevs(z, 4)),
        (bases.Polynomial(12).terms, 1, lambda z: chebyshevs(z, 12)),
        (bases.Polynomial(3).terms, 0, lambda z: chebyshevs(z, 3)),
        (bases.parabolas, 3, lambda z: up_to(2, z, np.power)),
        (bases.Laguerre(5).terms, 3, lambda z: laguerres(z, 5)),
        (bases.Laguerre(1).terms, 2, lambda z: laguerres(z, 1)),
        (bases.Spline(0).terms, 1, lambda z: splines(z, 0)),
        (bases.Spline(4).terms, 3, lambda z: splines(z, 4)),
    ],
)
def test_a_basis_has_the_terms_of_its_formula(devices, terms_of, states, plain):
    rows = np.random.default_rng(states).normal(2, 1, (4, 300)).astype(np.float32)
    scores = [Score(3 - i, 2.0, 1 + i / 2, -3.0, 3.0) for i in range(states)]
    standard = [np.clip((rows[s.row] - 2.0) * s.scale, -3, 3) for s in scores]
    expected = np.array(plain(np.array(standard, float)))
    for device in devices:
        designer = bases.Designer(device, [bases.parabolas(scores[:1]), terms_of(scores)], 300)
        design = device.to_host(designer(1, device.xp.asarray(rows)))
        gaps = abs(design[:, None] - expected).max(axis=-1)  # the order of the terms is free
        assert sorted(gaps.argmin(axis=1)) == list(range(len(expected)))
        assert gaps.min(axis=1).max() < 2e-5


def problem(terms, paths):
    """A design with its targets as the last row, and weights."""
    random = np.random.default_rng(terms)
    values = random.normal(size=(terms + 1, paths)) * random.uniform(0.1, 3, (terms + 1, 1))
    values[-1] += random.normal(size=terms) @ values[:-1]
    return values.astype(np.float32), random.uniform(0.2, 2, paths)


def fitted(device, fitting, values, weights=None):
    xp, terms, paths = device.xp, len(values) - 1, values.shape[1]
    coefficients = xp.empty(terms, np.float32)
    design = Design(
        xp.asarray(values), terms, paths, None if weights is None else xp.asarray(weights)
    )
    fitting.solver(device, terms, paths)(design, coefficients)
    return device.to_host(coefficients)


@pytest.mark.parametrize(
    ("terms", "paths"), [(1, 9), (5, 70_001), (63, 700), (64, 700), (150, 701)]
)
def test_least_squares_is_numpys(devices, terms, paths):
    values, weights = problem(terms, paths)
    scaled = values * np.sqrt(weights)
    expected = np.linalg.lstsq(scaled[:-1].T, scaled[-1])[0]
    inverse = np.linalg.inv(values[:-1].astype(float) @ values[:-1].T)
    for device in devices:
        np.testing.assert_allclose(
            fitted(device, LeastSquares(), values, weights), expected, 1e-6, 1e-7
        )
        solver = LeastSquares().solver(device, terms, paths)
        computed = device.to_host(solver.inverse(device.xp.asarray(values[:-1])))
        np.testing.assert_allclose(computed, inverse, 1e-8, 1e-9 * abs(inverse).max())


@pytest.mark.parametrize("floor", [1e-11, 1e-30], ids=["damped", "left to rounding"])
def test_a_singular_design_still_gives_the_best_fit(devices, floor):
    values, _ = problem(80, 500)
    values[3], values[70:75], values[78] = 0, values[10:15], 2 * values[1]
    design, targets = values[:-1].astype(float), values[-1]
    best = np.linalg.lstsq(design.T, targets)[0] @ design
    for device in devices:
        coefficients = fitted(device, LeastSquares(floor), values)
        assert coefficients[3] == 0
        np.testing.assert_allclose(coefficients @ design, best, atol=1e-4)


@pytest.mark.parametrize("row", [0, 69, 70], ids=["first term", "last term", "target"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_numbers_that_are_not_finite_show_in_the_coefficients(devices, row, bad):
    values, _ = problem(70, 300)
    values[row, 77] = bad
    for device, fitting in itertools.product(
        devices, (LeastSquares(), StochasticApproximation(2, 0.3, True))
    ):
        assert not np.isfinite(fitted(device, fitting, values)).all()


@pytest.mark.parametrize(("terms", "averaging"), [(3, True), (21, False), (300, True)])
def test_stochastic_approximation_is_the_papers_loop(devices, terms, averaging):
    values, weights = problem(terms, 600)
    design, latest, average = values[:-1].T.astype(float), np.zeros(terms), np.zeros(terms)
    gains = 2 * weights / weights.mean() / (design**2).sum(axis=1).mean()
    for n, (basis, target, gain) in enumerate(zip(design, values[-1], gains, strict=True), 1):
        latest += min(gain / n**0.3, 1 / (basis @ basis)) * (target - basis @ latest) * basis
        average += 2 / (n + 1) * (latest - average)
    for device in devices:
        coefficients = fitted(device, StochasticApproximation(2, 0.3, averaging), values, weights)
        np.testing.assert_allclose(coefficients, average if averaging else latest, 1e-4, 2e-5)


def in_the_money(device, rows, weights, paths):
    on_device = device.xp.asarray(rows)
    chosen = InTheMoney.among(device, on_device, device.xp.asarray(weights), paths)
    totals, listed = map(device.to_host, chosen)
    return [row[:n].tolist() for row, n in zip(listed, totals, strict=True)], frames(
        device, on_device, chosen
    )


def test_frames_are_those_of_the_paths_in_the_money(devices):
    random, paths = np.random.default_rng(1), 20_000
    rows = random.normal(size=(3, 2, 20_224)).astype(np.float32)
    rows[:, 0] += np.array([[-9], [0], [9]])  # none, half and all of them have a reward
    weights = np.maximum(random.uniform(-0.1, 1, 20_224), 0)
    for device in devices:
        lists, placed = in_the_money(device, rows, weights, paths)
        for date, listed, frame in zip(rows, lists, placed, strict=True):
            assert listed == np.flatnonzero((date[0] * weights)[:paths] > 0).tolist()
            assert frame.paths == len(listed)
            sample = date[:, listed[:: 1 + len(listed) // 8192]] if listed else np.zeros((2, 1))
            expected = sample.mean(axis=1, dtype=float), sample.std(axis=1, dtype=float)
            np.testing.assert_allclose(frame[1:], expected, 1e-12, 1e-14)
        extremes = device.xp.empty((2, 2))
        find_extremes(device, device.xp.asarray(rows[1]), extremes)
        assert device.to_host(extremes).T.tolist() == [
            rows[1].min(1).tolist(),
            rows[1].max(1).tolist(),
        ]


@pytest.mark.parametrize("order", [1, -1])
def test_whole_blocks_give_the_bits_of_one_thread_on_large_inputs(stand_in, order):
    """These are the sizes at which work is split: several blocks, parts and batches."""
    device, rows = open_device("cuda"), np.random.default_rng(2).normal(size=(1, 1, 8448))

    def results():
        (values, weights), approximation = problem(140, 100), StochasticApproximation(2, 0.3, True)
        fits = [fitted(device, how, values, weights) for how in (LeastSquares(), approximation)]
        lists, [frame] = in_the_money(device, rows.astype(np.float32), np.ones(8448), 8400)
        return np.concatenate([*fits, *lists, *frame[1:]]).tolist()

    alone = results()
    with fake.whole_blocks(order):
        assert results() == alone
