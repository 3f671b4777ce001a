"""Every scheme against what is known exactly."""
# ruff: noqa: E501

import math

import numpy as np
import pytest
from scipy import special, stats

from tests import builders as b
from tests.paths.test_simulation import bridged
from volkern.devices import open_device
from volkern.models.model import Drivers
from volkern.models.variance import VarianceFactor
from volkern.paths.draws import Draws, Purpose
from volkern.paths.integrated_variance import IntegralLaw
from volkern.paths.schemes import SCHEMES
from volkern.paths.simulation import Simulation
from volkern.paths.source import Sampling, Source
from volkern.paths.tile import Plane

CPU, DRAWS = open_device("cpu"), Draws(3, Purpose.PRICE)
MILD = b.heston(0.09, 1.5, 0.06, math.sqrt(0.12), -0.7)  # d = 3
BEGIN = b.heston(0.04, 0.5, 0.04, 1, -0.9)  # his first case, with d = 0.08
SLOW = ("broadie_kaya", "smith")
EXACT_IN_VARIANCE = [
    name for name, scheme in SCHEMES.items() if not (scheme.gaussian or name.startswith("ou"))
]


def factor(model):
    return VarianceFactor(*(model[name] for name in ("v0", "kappa", "theta", "sigma", "rho")))


def variance_law(own, time=1):
    scale = own.sigma**2 * own.decayed_time(time) / 4
    return stats.ncx2(own.dimension, own.v0 * math.exp(-own.kappa * time) / scale, scale=scale)


def simulated(scheme, model, steps, paths, **more):
    body = {"model": model, "market": {"spot": 1}, "times": [1], "steps": steps, "paths": paths}
    return b.ENGINE.simulate(body | {"scheme": scheme} | more)


def distance(sample, law, weights=None):
    chances = np.linspace(0.02, 0.98, 49)
    return abs(np.average(sample <= law.ppf(chances), 0, weights) - chances).max()


def miss(scheme, model, contract, steps, paths, market=None, **options):
    """The price less the formula's, and its standard error."""
    market = market or {"spot": 100, "rate": 0.03}
    method = b.paths(scheme=scheme, steps=steps, paths=paths, **({"sampler": "sobol"} | options))
    found = b.price(contract, model, market, method)
    return found.value - b.price(contract, model, market).value, found.stderr


@pytest.mark.parametrize("model", [MILD, BEGIN], ids=["d=3", "d=0.08"])
@pytest.mark.parametrize("scheme", EXACT_IN_VARIANCE)
def test_the_variance_is_exact_on_long_steps(scheme, model):
    paths = 2**12 if scheme in SLOW else 2**15
    variance = simulated(scheme, model, 2, paths).variance
    law = variance_law(factor(model))
    assert distance(np.maximum(variance, 1e-37), law, None) < 1.63 / math.sqrt(paths) + law.cdf(
        1e-37
    )


@pytest.mark.parametrize("model", [MILD, b.STANDARD, b.heston(sigma=0.02)], ids=str)
def test_points_set_the_exact_variance_by_its_quantile(model):
    own, normals = factor(model), bridged(CPU, "sobol", 3, (1,), DRAWS, 0, 256)
    run = Simulation(
        Drivers((own,)), SCHEMES["broadie_kaya"]("broadie_kaya"), (1.0,), (1,), (Plane.VARIANCE,)
    )
    [variance] = Source(CPU, Sampling("sobol"), DRAWS, 0, 256).tile(run).values[0]
    np.testing.assert_allclose(
        variance_law(own).cdf(variance), special.ndtr(normals[0, 1]), 0, 2e-5
    )


@pytest.mark.parametrize("rule", ["trapezoid", "simpson", "simpson_3_8"])
@pytest.mark.parametrize("d", [1, 3, 6])
def test_a_sum_of_squared_ou_processes_has_the_exact_law(d, rule):
    model = MILD | {"sigma": math.sqrt(0.36 / d)}
    variance = simulated({"type": "ou_explicit", "rule": rule}, model, 2, 2**16).variance
    assert distance(variance, variance_law(factor(model))) < 1.63 / 2**8


@pytest.mark.parametrize("d", [4.45, 8.5])
def test_weights_turn_the_nearest_explicit_model_into_the_right_one(d):
    model = MILD | {"sigma": math.sqrt(0.36 / d)}
    found, law = simulated("ou_weighted", model, 8, 2**16), variance_law(factor(model))
    assert (
        distance(found.variance, law, found.weights) < 0.007 < 0.03 < distance(found.variance, law)
    )
    assert abs(found.weights.mean() - 1) < 3.5 * stats.sem(found.weights) < 0.01


@pytest.mark.parametrize("scheme", [name for name, each in SCHEMES.items() if each.gaussian])
def test_a_gaussian_scheme_tends_to_the_law_of_the_variance(scheme):
    law = variance_law(factor(MILD))
    coarse, fine = (distance(simulated(scheme, MILD, n, 2**17).variance, law) for n in (1, 128))
    assert fine < 0.006 < coarse


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_spot_is_a_martingale_with_jumps(scheme):
    paths, steps = (2**12, 4) if scheme in SLOW else (2**15, 16)
    spot = simulated(scheme, b.SVCJ | MILD | {"type": "svcj"}, steps, paths, sampler="sobol").spot
    assert abs(spot.mean(dtype=float) - 1) < 3 * stats.sem(spot[:, 0]) < 0.02


@pytest.mark.parametrize("scheme", SCHEMES)
def test_fourier_prices_and_a_forward_start_hold_within_a_small_error(scheme):
    start = {"type": "forward_start", "right": "put", "reset": 0.5, "expiry": 1}
    for contract, model in ((b.vanilla(), MILD), (start, b.BATES | MILD | {"type": "bates"})):
        found = b.price(contract, model, method=b.paths(scheme=scheme), tolerance=0.25)
        # Its error comes from the gap to `ou`, so it holds by design. Its size is the test.
        b.assert_within_error(found, b.price(contract, model), at_most=0.25)


@pytest.mark.parametrize(
    ("scheme", "paths"),
    [("broadie_kaya", 2**12), ({"type": "gamma_expansion", "terms": 10}, 2**16)],
    ids=str,
)
def test_an_exact_scheme_takes_ten_years_in_one_step(scheme, paths):
    gap, stderr = miss(scheme, BEGIN, b.vanilla("call", 100, 10), 1, paths)
    assert abs(gap) < 3 * stderr < 0.1
    assert abs(miss("drift_interpolation", BEGIN, b.vanilla("call", 100, 10), 1, 2**12)[0]) > 1


@pytest.mark.parametrize(
    ("scheme", "order", "steps"),
    [(name, 1, 16) for name in ("euler", "milstein", "ijk", "zhu", "tg")]
    + [("ou", 2, 4), ("drift_interpolation", 2, 4), ("smith", 1, 1), ("mcmc_smith", 1, 1)]
    + [({"type": name, "substeps": 1}, 2, 4) for name in ("ou_explicit", "ou_weighted")],
    ids=str,
)
def test_the_bias_falls_at_its_order(scheme, order, steps):
    model = b.heston(
        0.6, 3, 0.16, 0.8, -0.7
    )  # d = 3, and far from its mean, so that every bias shows
    paths = 2**13 if scheme in SLOW else 2**17
    (coarse, _), (fine, noise) = (
        miss(scheme, model, b.vanilla(), n, paths) for n in (steps, 2 * steps)
    )
    assert abs(fine) > 5 * noise
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.45)


@pytest.mark.parametrize(
    "scheme", ["inverse_gaussian", "gamma_approximation", "gamma_expansion", "mcmc"]
)
def test_two_moments_of_the_integral_beat_the_trapezoid(scheme):
    trapezoid, _ = miss("drift_interpolation", b.SPX_2020, b.vanilla(), 4, 2**15)
    gap, stderr = miss(scheme, b.SPX_2020, b.vanilla(), 4, 2**17)
    assert abs(gap) + 3 * stderr < abs(trapezoid) / 4


@pytest.mark.parametrize(
    ("scheme", "reported"),
    [({"type": "milstein", "fix": "absorption"}, 1.13), ("zhu", 1.15)],
    ids=str,
)
def test_the_bias_that_begin_reports_far_from_feller(scheme, reported):
    """His table 5.3, at 100 steps a year."""
    options = {"sampler": "philox", "variance_reduction": False}
    gap, _ = miss(scheme, BEGIN, b.vanilla("call", 100, 10), 1000, 2**15, {"spot": 100}, **options)
    assert gap / 13.08467 == pytest.approx(reported, abs=0.1)


def test_eulers_fixes_have_the_biases_of_lord_koekkoek_and_van_dijk():
    """Full truncation is 2.05 off at four steps a year in Andersen's table, and is their best."""
    fixes = ("full_truncation", "partial_truncation", "absorption", "higham_mao", "reflection")
    contract, market = b.vanilla("call", 100, 10), {"spot": 100}
    raw = {"sampler": "philox", "variance_reduction": False}  # a control would change their biases
    schemes = ({"type": "euler", "fix": fix} for fix in fixes)
    gaps = [miss(scheme, BEGIN, contract, 40, 2**18, market, **raw)[0] for scheme in schemes]
    assert gaps[0] == pytest.approx(2.05, abs=0.1)
    assert gaps == sorted(gaps)


def test_the_integral_approximation_improves_with_its_substeps():
    schemes = ({"type": "drift_interpolation", "substeps": n} for n in (2, 4, 32))
    two, four, many = (miss(scheme, MILD, b.vanilla(), 1, 2**17) for scheme in schemes)
    assert two[0] / four[0] == pytest.approx(4, rel=0.3)
    assert abs(many[0]) < 3 * many[1] < abs(four[0])


@pytest.mark.parametrize("step", [0.01, 1, 10])
def test_the_integrals_density_has_its_closed_form_moments(step):
    own = factor(b.STANDARD)
    law = IntegralLaw.of(own, step)
    mean, variance = law.moments(np.array(0.03), np.array(0.08))
    spread = math.sqrt(math.log1p(variance / mean**2))
    x = mean * np.exp(spread * np.linspace(-7, 6, 400))
    mass = law.density(own.kappa, 0.03, 0.08, x) * x * math.log(x[1] / x[0])
    np.testing.assert_allclose(
        [mass.sum(), mass @ x, mass @ (x - mean) ** 2], [1, mean, variance], 2e-3
    )


def test_no_scheme_is_an_alias():
    model = MILD | {"sigma": 0.3}  # d = 4
    ends = {
        simulated(name, model, 2, 256).spot.tobytes() for name in SCHEMES if name != "ou_weighted"
    }
    assert len(ends) == len(SCHEMES) - 1


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        ("ou_weighted", {"rule": "simpson", "substeps": 4, "stopping_level": 0.02}),
        ("smith", {"omega": 0.9}),
        ("gamma_expansion", {"terms": 1}),
        ("mcmc", {"burn_in": 9, "cache_size": 3}),
        ("mcmc_smith", {"omega": 0.9}),
    ],
)
def test_every_option_changes_the_price(scheme, options):
    def value(**own):
        method = b.paths(scheme={"type": scheme, **own}, steps=2, paths=2048)
        return b.price(model=b.KOURITZIN, method=method | {"variance_reduction": False}).value

    assert len({value(), *(value(**{name: own}) for name, own in options.items())}) == 1 + len(
        options
    )


@pytest.mark.parametrize(
    ("model", "method", "more", "field", "words"),
    [
        (b.STANDARD, {"scheme": "ou_explicit"}, {}, "method.scheme", "whole number, and it is 0.375"),
        (MILD, {"scheme": "ou_explicit"}, {"greeks": ["vega"]}, "greeks", "cannot follow"),
        (b.STANDARD, {"scheme": "ou_weighted"}, {}, "method.scheme", "insist"),
        (b.black_scholes(), {"scheme": "smith"}, {}, "method.scheme", "divides by sigma"),
        (MILD, {"scheme": "eular"}, {}, "method.scheme", 'mean "euler"'),
        (MILD, {"scheme": {"type": "qe", "fix": "absorption"}}, {}, "method.scheme.fix", "not a known"),
        (MILD, {"scheme": {"type": "mcmc", "burnin": 3}}, {}, "method.scheme.burnin", '"burn_in"'),
        (MILD, {"scheme": {"type": "ou_explicit", "rule": "simpson", "substeps": 3}}, {}, "method.scheme.substeps", "multiple of 2"),
        (MILD, {"resampling": "combined"}, {}, "method.resampling", "ou_weighted"),
        (MILD, {"scheme": "ou_weighted", "resampling": "residual", "sampler": "sobol"}, {}, "method.sampler", "philox"),
        (MILD, {"scheme": "broadie_kaya", "steps": 100, "paths": 10**7}, {}, "method.paths", "at most"),
    ],
)  # fmt: skip
def test_refusals(model, method, more, field, words):
    error = b.refusal(b.request(model=model, method=b.paths(**method), **more))
    assert error.field == field
    assert words in error.message


def test_a_bias_that_no_step_removes_is_in_the_error():
    model = b.heston(sigma=math.sqrt(0.24 / 1.6))
    method = b.paths(scheme={"type": "ou_weighted", "insist": True}, variance_reduction=False)
    answer = b.answer(
        model=model, method=method | {"paths": 2**14, "steps": 16, "estimate_bias": True}
    )
    b.assert_within_error(answer.price, b.price(model=model), at_most=2)
    assert answer.price.bias > 8 * answer.price.stderr
    assert {notice.code for notice in answer.warnings} == {"weights_unreliable", "paths_stopped"}


@pytest.mark.parametrize("scheme", ["euler", "inverse_gaussian", "ou_weighted"])
def test_a_continuous_barrier_and_its_greeks_agree_with_the_grid(scheme):
    contract, model = b.barrier(monitoring="continuous"), MILD | {"sigma": 0.28}
    asked = {"greeks": ["delta"], "greek_tolerance": 0.1}
    found = b.answer(contract, model, method=b.paths(scheme=scheme), tolerance=0.3, **asked)
    grid = b.answer(contract, model, tolerance=0.05, **asked)
    b.assert_within_error(found.price, grid.price, at_most=0.3)
    b.assert_within_error(found.greeks["delta"], grid.greeks["delta"], at_most=0.075)
