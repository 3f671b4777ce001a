import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import builders as b
from volkern.api.methods import resolve_resampling
from volkern.paths.resampling import RESAMPLINGS, Particles

MODEL = b.heston(0.11, 6, 0.64 * 4.45 / 24, 0.8, -0.75)  # d = 4.45, so that the weights matter


def method(resampling, **more):
    scheme = {"type": "ou_weighted", "substeps": 2}
    return b.paths(scheme=scheme, steps=12, paths=2**15, resampling=resampling) | more


@pytest.mark.parametrize("name", RESAMPLINGS)
@given(st.lists(st.floats(0.01, 5) | st.just(0.0), min_size=8, max_size=8).filter(any))
def test_every_path_keeps_its_expected_weight(name, weights):
    rows = 4000
    uniforms = np.random.default_rng(0).random((2, rows, 8))
    particles = Particles(np, np.tile(weights, (rows, 1)), np.full((rows, 1), 6), uniforms)
    counts, children = resolve_resampling(name).offspring(particles)
    np.testing.assert_allclose(
        (counts * children).mean(axis=0), weights, atol=0.1 * sum(weights) / 6
    )
    assert not counts[:, np.equal(weights, 0)].any()


def test_strata_keep_the_population_steadier():
    random = np.random.default_rng(0)
    weights = np.tile(random.lognormal(0, 0.1, 500), (400, 1))
    particles = Particles(np, weights, np.full((400, 1), 500), random.random((2, 400, 500)))
    plain, stratified, whole = (
        resolve_resampling(name).offspring(particles)[0].sum(axis=1).std()
        for name in ("residual", "combined", "bootstrap")
    )
    assert whole == 0 < stratified < plain


@pytest.mark.parametrize("name", ["none", *RESAMPLINGS])
def test_a_path_payoff_and_its_greeks_need_the_whole_ancestry(name):
    contract, asked = b.asian(average="geometric"), {"greeks": ["delta", "vega"]}
    found = b.answer(contract, MODEL, method=method(name, steps=24), **asked)
    exact = b.answer(contract, MODEL, **asked)
    for own, true in zip(*([a.price, *a.greeks.values()] for a in (found, exact)), strict=True):
        assert (
            abs(own.value - true.value)
            < 3.5 * own.stderr
            < (0.5 if name == "bootstrap" else 0.25) * true.value
        )
    assert found.details["particles"] == pytest.approx(2**15, rel=0.05)
    assert ("population_sizes" in found.details) == (name != "none")
    even = found.details["effective_sample_size"] / found.details["particles"]
    assert (even > 0.96) == (name != "none")


def test_the_error_of_dependent_paths_is_their_spread_over_seeds():
    options = method("bootstrap", paths=2048, variance_reduction=False)
    prices = [b.price(model=MODEL, method=options, seed=seed) for seed in range(40)]
    spread = np.std([price.value for price in prices], ddof=1)
    assert np.mean([price.stderr for price in prices]) == pytest.approx(spread, rel=0.35)
    assert spread > 1.5 * b.price(model=MODEL, method=options | {"resampling": "none"}).stderr


def test_children_share_their_parents_past():
    body = {"model": MODEL, "market": b.market(), "times": 4, "expiry": 1, "paths": 4096}
    found = b.ENGINE.simulate(body | {"scheme": "ou_weighted", "resampling": "effective"})
    distinct = [len(set(column)) for column in found.variance.T]
    assert distinct == sorted(distinct)
    assert distinct[0] < 0.8 * distinct[-1]
    assert len(set(zip(found.variance[:, 0], found.population, strict=True))) <= distinct[0] + 2
