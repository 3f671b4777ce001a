"""Random scripts, against Python's own reading of them."""

import functools
import math
import os

import numpy as np
import pytest

import volkern
from tests import builders as b
from tests.scripts import plain_python
from tests.scripts.plain_python import Writer

MORE = int(os.environ.get("SCRIPT_EXAMPLES", "1"))
RATE, METHODS = 0.05, ("monte_carlo", "conditional_pde", "finite_difference")


def offered(script, model, market, methods=METHODS, **more):
    """The price by each method that takes the script."""
    for method in methods:
        try:
            yield b.price(script, model, market, method, **more)
        except volkern.RequestError as error:
            assert "cannot price" in str(error) or "only a grid" in str(error), error


@pytest.mark.parametrize("kind", ["any", "linear", "choices"])
@pytest.mark.parametrize("seed", range(12 * MORE))
def test_a_known_path_pays_what_python_says(seed, kind):
    dates = [-0.4, -0.1, 0.0, 0.2, 0.6, 1.0]
    script = Writer(seed, linear=kind != "any", choices=kind == "choices").script(dates)
    path = dict(zip(dates, np.random.default_rng(seed).uniform(82, 118, 6).tolist(), strict=True))
    market = {"spot": path[0], "rate": RATE}
    market["fixings"] = [{"time": time, "spot": path[time]} for time in dates[:2]]
    market["forwards"] = [{"time": time, "forward": path[time]} for time in dates[3:]]
    expected = plain_python.value(script, path, RATE)
    for found in offered(script, b.black_scholes(0), market, METHODS[:2]):
        assert found.value == pytest.approx(expected, rel=1e-6, abs=found.error + 1e-9)


@pytest.mark.parametrize("seed", range(10 * MORE))
def test_lists_work_asset_by_asset(seed):
    dates, spots, yields = [-0.2, 0.0, 0.5, 1.0], np.array([103.0, 91.0]), np.array([0.3, -0.2])
    script = Writer(seed, assets=2).script(dates)
    path = {time: spots * np.exp((RATE - yields) * time) for time in dates}
    market = {"spot": spots.tolist(), "rate": RATE, "dividend_yield": yields.tolist()}
    market["fixings"] = [{"time": -0.2, "spot": path[-0.2].tolist()}]
    model = {"type": "multi_asset", "assets": [b.black_scholes(0)] * 2}
    found = b.price(script, model | {"correlation": [[1, 0], [0, 1]]}, market)
    assert found.value == pytest.approx(plain_python.value(script, path, RATE), 1e-6, 1e-6)


def by_lattice(script, vol, dates, points=1201):
    """Backward induction over a fine lattice of spots, with Python running each event."""
    places = np.linspace(-1.5, 1.5, points)
    spots, turns = (100 * np.exp(places)).tolist(), plain_python.turns(script)

    @functools.cache
    def chances(years):
        moves = places - places[:, None] - (RATE - vol**2 / 2) * years
        weights = np.exp(-(moves**2) / (2 * vol**2 * years))
        return weights / weights.sum(axis=1, keepdims=True)

    @functools.cache
    def ahead(place, state):
        """The value just after the turn before, at each spot."""
        if place == len(turns):
            return np.zeros(points)
        values = []
        for i, spot in enumerate(spots):
            done, after = plain_python.take(script, turns[place], dict(state), spot, RATE)
            later = ahead(place + 1, tuple(after.items()))[i] if after else 0.0
            values.append(plain_python.before(done, later))
        years = turns[place][0] - (turns[place - 1][0] if place else 0)
        return chances(years) @ values if years else np.array(values)

    return ahead(0, tuple(script["state"].items()))[points // 2]


@pytest.mark.slow
@pytest.mark.parametrize("choices", [False, True])
@pytest.mark.parametrize("seed", range(8 * MORE))
def test_every_method_agrees_with_a_lattice(seed, choices):
    dates = [0.3, 0.6, 1.0]
    script = Writer(seed, linear=True, choices=choices).script(dates)
    expected, market = by_lattice(script, 0.2, dates), {"spot": 100, "rate": RATE}
    rough = 0.06  # a jump of 10 that is off by half a point of the lattice, on a few dates
    for found in offered(script, b.black_scholes(0.2), market, tolerance=0.03):
        b.assert_within_error(found, expected, 0.03, rough)


@pytest.mark.slow
@pytest.mark.parametrize("choices", [False, True])
@pytest.mark.parametrize("seed", range(100, 100 + 8 * MORE))
def test_the_methods_agree_where_feller_fails(seed, choices):
    script = Writer(seed, linear=True, choices=choices).script([0.0, 0.25, 0.5, 1.0])
    market = b.market(dividends=[{"time": 0.5, "cash": 3}] * (seed % 2))
    found = list(
        offered(script, b.STANDARD, market, METHODS[:1], tolerance=0.15 if choices else 0.02)
    )
    found += offered(script, b.STANDARD, market, METHODS[1:], tolerance=0.02)
    for other in found[:-1]:
        assert math.isclose(other.value, found[-1].value, abs_tol=other.error + found[-1].error)
