import math

import numpy as np
import pytest
from scipy import stats

from volkern.api.methods import resolve_scheme
from volkern.devices import open_device
from volkern.models.jumps import Jumps
from volkern.models.model import Drivers
from volkern.models.variance import VarianceFactor
from volkern.paths import sobol
from volkern.paths import walks as bridge
from volkern.paths.draws import SCRAMBLINGS, Draws, Purpose
from volkern.paths.schemes.ou import Ou
from volkern.paths.schemes.scheme import Dimensions
from volkern.paths.simulation import Simulation
from volkern.paths.source import Sampling, Source
from volkern.paths.tile import Plane

CPU = open_device("cpu")
DRAWS = Draws(7, Purpose.PRICE)
OU = Ou("ou")


def factor(d, rho=-0.7):
    return VarianceFactor(0.05, 1.5, 0.04, math.sqrt(4 * 1.5 * 0.04 / d), rho)


def final(model, scheme="ou", steps=4, parts=1, count=2**17, draws=DRAWS, first=0):
    """x and v after a year."""
    planes = (Plane.LOG_RETURN, Plane.VARIANCE)
    run = Simulation(model, resolve_scheme(scheme, model), (1.0,), (steps,), planes, parts=parts)
    return Source(CPU, Sampling(), draws, first, count).tile(run).values[:, 0].astype(float)


def bridged(device, sampler, count, counts, draws, first, paths):
    walks = np.empty((count, sum(counts) + 1, paths), np.float32)
    device.run(paths // 256, bridge.launch(device, walks, sampler, counts, draws, first, paths))
    return walks


@pytest.mark.parametrize("d", [0.1, 0.375, 0.8, 1, 1.3, 2.65, 400, 1e7])
@pytest.mark.parametrize("steps", [1, 16])
def test_ou_has_the_exact_law_of_the_variance(d, steps):
    own = factor(d)
    scale = own.sigma**2 * own.decayed_time(1) / 4
    law = stats.ncx2(d, own.v0 * math.exp(-own.kappa) / scale, scale=scale)
    _, v = final(Drivers((own,)), steps=steps)
    chances = np.linspace(0.02, 0.98, 49)
    seen = (v[:, None] <= law.ppf(chances)).mean(axis=0)
    assert abs(seen - chances).max() < 1.63 / math.sqrt(len(v))  # Kolmogorov's, at 1%


def test_bumps_across_a_dimension_of_one_keep_their_paths_together():
    runs = (
        Simulation(
            Drivers((factor(d),)), OU, (1.0,), (8,), dimensions=(Dimensions(1, below_one=True),)
        )
        for d in (0.99, 1.01)
    )
    below, above = (Source(CPU, Sampling(), DRAWS, 0, 2**17).tile(run).values[0, 0] for run in runs)
    assert np.corrcoef(below, above)[0, 1] > 0.995
    assert (
        stats.ks_2samp(above, final(Drivers((factor(1.01),)), steps=8, first=2**20)[0]).pvalue
        > 0.01
    )


@pytest.mark.parametrize("scheme", ["ou", "qe"])
@pytest.mark.parametrize("d", [0.05, 0.375, 3])
@pytest.mark.parametrize("jumps", [Jumps(), Jumps(2, -0.1, 0.1, 0.05, -0.5)])
def test_the_spot_is_a_martingale_even_on_long_steps(scheme, d, jumps):
    growth = np.exp(final(Drivers((factor(d),), jumps), scheme, steps=2, count=2**19)[0])
    assert abs(growth.mean() - 1) < 3.5 * stats.sem(growth) < 0.003


@pytest.mark.parametrize("d", [0.1, 0.375, 3])
def test_qe_matches_two_moments_of_the_variance(d):
    own = factor(d)
    scale = own.sigma**2 * own.decayed_time(1) / 4
    mean, variance = stats.ncx2(d, own.v0 * math.exp(-own.kappa) / scale, scale=scale).stats()
    _, v = final(Drivers((own,)), "qe", count=2**19)
    for sample, expected in ((v, mean), ((v - mean) ** 2, variance)):
        assert abs(sample.mean() - expected) < 3.5 * stats.sem(sample) < 0.1 * expected


@pytest.mark.parametrize("scheme", ["ou", "qe"])
def test_a_run_driven_by_finer_draws_keeps_its_own_law(scheme):
    """The measure of step bias rests on this."""
    model = Drivers((factor(0.375),), Jumps(1, -0.1, 0.1, 0.05, -0.5))
    plain, _ = final(model, scheme, 1, count=2**20, draws=Draws(8, Purpose.PRICE))
    coupled, _ = final(model, scheme, 1, parts=8, count=2**20)
    fine, _ = final(model, scheme, 8, count=2**20)
    assert stats.ks_2samp(plain, coupled).pvalue > 0.01
    assert stats.ks_2samp(plain, fine).pvalue < 1e-6
    assert np.corrcoef(coupled, fine)[0, 1] > 0.7


def test_a_draw_depends_on_its_address_alone():
    model = Drivers((factor(0.375),))
    whole = final(model, count=1024)[0]
    assert (final(model, count=256, first=512)[0] == whole[512:768]).all()
    others = [
        final(model, count=1024, first=2**32)[0],
        final(model, count=1024, draws=Draws(7 + 2**32, Purpose.PRICE))[0],
        final(model, count=1024, draws=Draws(7, Purpose.BIAS))[0],
        final(model, count=1024, draws=Draws(7, Purpose.PRICE, 1))[0],
    ]
    assert abs(np.corrcoef([whole, *others]) - np.eye(5)).max() < 0.12


def test_the_sobol_directions_are_those_of_scipy():
    points = stats.qmc.Sobol(64, scramble=False, bits=32).random(2**12)
    for bit in range(12):  # in Gray code order, point 2^(bit + 1) - 1 is one direction number
        ours = [int(f"{word:032b}"[::-1], 2) / 2**32 for word in sobol.directions()[:, bit]]
        assert ours == points[2 ** (bit + 1) - 1].tolist()


@pytest.mark.parametrize(("sampler", "points"), [("sobol", 1024), ("faure", 13**3), ("philox", 0)])
def test_walks_have_independent_unit_steps_and_stratified_ends(sampler, points):
    walks = bridged(CPU, sampler, 3, (3, 10, 7), DRAWS, 0, 70_400).astype(float)
    steps = np.diff(walks, axis=1).reshape(60, -1)
    assert abs(np.cov(steps) - np.eye(60)).max() < 0.02
    one_scrambling = stats.norm.cdf(walks[1, -1, 5::SCRAMBLINGS][:points] / math.sqrt(20))
    assert (abs(np.sort(one_scrambling) * points - np.arange(points) - 0.5) < 0.502).all()


@pytest.mark.parametrize("steady", [False, True])
def test_a_bridge_in_time_has_unit_steps_and_stratifies_the_end_of_the_term(steady):
    counts, times = (12, 2, 3), (0.03, 0.03 + 1e-9, 1.03)
    walks, steering = np.empty((2, 18, 2**15), np.float32), bridge.Steering(times, steady)
    CPU.run(128, bridge.launch(CPU, walks, "sobol", counts, DRAWS, 0, 2**15, steering))
    steps = np.diff(walks.astype(float), axis=1)
    assert abs(np.cov(steps.reshape(34, -1)) - np.diag([not steady] * 17 + [1] * 17)).max() < 0.03
    ends = np.sqrt(np.repeat(np.diff(times, prepend=0) / counts, counts)) @ steps[1]
    means = (ends**2).reshape(-1, SCRAMBLINGS).mean(axis=0)
    assert means.std() < 0.2 * math.sqrt(2 / 1024)  # which is what plain draws give


def test_faure_points_fill_every_box_of_a_net():
    ends = stats.norm.cdf(bridged(CPU, "faure", 3, (1,), DRAWS, 0, 4096)[:, 1, 3::SCRAMBLINGS])
    for sides in ((5, 5, 5), (25, 1, 5), (1, 5, 25)):
        assert (np.histogramdd(ends[:, :125].T, sides, [(0, 1)] * 3)[0] == 1).all()


def test_panel_points_are_a_product_grid():
    ends = bridged(CPU, "panel", 3, (1,), DRAWS, 0, 512 * SCRAMBLINGS)[:, 1, 3::SCRAMBLINGS]
    assert [len(set(walk)) for walk in ends] == [8, 8, 8]
    assert (np.histogramdd(stats.norm.cdf(ends).T, 8, [(0, 1)] * 3)[0] == 1).all()
