import ctypes
import platform
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from volkern.paths import chi_square

ROOT = Path(__file__).parents[2]
NATIVE = ROOT / "kernels/volkern/native"
WORDS = np.random.default_rng(1).integers(0, 2**32, 400_000, dtype=np.uint32)


@pytest.fixture(scope="module")
def probes(tmp_path_factory):
    library = tmp_path_factory.mktemp("probes") / "probes.so"
    source = Path(__file__).with_name("probes.cpp")
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", f"-I{NATIVE}"]
    subprocess.run(["c++", *flags, source, "-o", library], check=True)
    return ctypes.CDLL(library)


def mapped(function, values, table=(0,)):
    out, table = np.empty(len(values), np.float32), np.array(table, np.float32)
    function(values.ctypes, out.ctypes, len(values), table.ctypes)
    return out.astype(float)


@pytest.mark.parametrize(
    ("counter_and_key", "expected"),
    [  # the known answers of Random123
        ([0] * 6, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 6, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_its_known_answers(probes, counter_and_key, expected):
    words = np.array([*counter_and_key, 0, 0], np.uint32)
    probes.probe_philox(words.ctypes)
    assert words.tolist() == expected * 2


def test_written_out_functions_are_good_to_float32(probes):
    x = np.geomspace(1e-30, 1e30, 10_001, dtype=np.float32)
    np.testing.assert_allclose(mapped(probes.probe_log, x), np.log(x.astype(float)), 3e-7, 1e-7)
    x = np.linspace(-10, 10, 10_001, dtype=np.float32)
    np.testing.assert_allclose(mapped(probes.probe_exp, x), np.exp(x.astype(float)), 1e-6)
    x = np.linspace(-7, 7, 10_001, dtype=np.float32)
    np.testing.assert_allclose(
        mapped(probes.probe_tail, x), special.log_ndtr(-x.astype(float)), 1e-6, 1e-6
    )


def test_the_normal_quantile_reaches_both_tails(probes):
    words = np.append(WORDS, np.array([0, 1, 1000, 2**31, 2**32 - 1], np.uint32))
    exact = special.ndtri((words + 0.5) / 2**32)
    np.testing.assert_allclose(mapped(probes.probe_quantile, words), exact, 2e-6, 3e-7)


def test_a_pair_is_two_independent_normals(probes):
    x, y = mapped(probes.probe_pair, WORDS).reshape(-1, 2).T
    for sample in (x, y, (x + y) / 2**0.5, (x - 2 * y) / 5**0.5):
        assert stats.kstest(sample, "norm").pvalue > 0.01


@pytest.mark.parametrize("degrees", [0.024, 0.375, 1.375, 7.5, 3000])
def test_the_chi_square_table_has_the_right_moments(probes, degrees):
    words = np.arange(0, 2**32, 256, dtype=np.uint32)  # every value that it can take
    values = mapped(probes.probe_look_up, words, chi_square.table(degrees))
    assert values.mean() == pytest.approx(degrees, rel=1e-6, abs=1e-7)
    assert values.var() == pytest.approx(2 * degrees, rel=1e-5, abs=3e-6)


@pytest.mark.parametrize(
    ("kind", "parameter", "law"),
    [(0, shape, stats.gamma(shape)) for shape in (0.04, 0.9, 1, 7.5, 1e5)]
    + [(1, mean, stats.poisson(mean)) for mean in (0.3, 9.9, 10.1, 60, 1e6)]
    + [(2, variance, stats.invgauss(variance, scale=1 / variance)) for variance in (0.01, 4)],
)
def test_variates_have_their_laws(probes, kind, parameter, law):
    sample = np.empty(100_000)
    probes.probe_variates(sample.ctypes, len(sample), kind, ctypes.c_double(parameter))
    points = law.ppf(np.linspace(0.01, 0.99, 50))
    seen = np.searchsorted(np.sort(sample), points, "right") / len(sample)
    assert abs(seen - law.cdf(points)).max() < 1.63 / len(sample) ** 0.5


@pytest.mark.skipif(platform.machine() != "x86_64" or not shutil.which("g++"), reason="g++ on x86")
@pytest.mark.slow
def test_the_hot_loops_vectorise():
    """g++ drops to scalar code without a word, at a fraction of the speed."""
    cmake = (ROOT / "CMakeLists.txt").read_text()
    flags = [*re.findall(r"-O3|-f[a-z=-]+", cmake), "-mavx2", "-mfma", "-mtune=haswell"]
    command = ["g++", "-std=c++17", *flags, "-fopt-info-vec", "-S", "-o-", "launch_cpu.cpp"]
    report = subprocess.run(command, cwd=NATIVE, capture_output=True, text=True, check=True).stderr
    for header, call, least in (
        ("advance.hpp", "Scheme::advance(", 9),
        ("advance.hpp", "Scheme::absorb(", 3),
        ("advance.hpp", "Scheme::finish(", 3),
        ("advance.hpp", "exp_of(", 19),
        ("advance.hpp", "lane.apply(i, {drift", 9),
        ("block.hpp", "squared_radius(", 19),
        ("leverage.hpp", "at = places[i]", 1),
        ("leverage.hpp", "shock = lane.x[i] + variance / 2", 1),
        ("adjoints.hpp", "is_floored =", 1),
        ("adjoints.hpp", "float intercept = values[i]", 1),
        ("block.hpp", "on_circle(", 19),
        ("random/normal.hpp", "= tail_exponent(z[i]", 19),
        ("random/quantile_table.hpp", "place_of(first_cell(", 4),
        ("schemes/ou.hpp", "= 2 * log_of(", 2),
        ("formulas/filon.hpp", "phase_of(-k[i]", 1),
        ("formulas/put_boundary.hpp", "held[i] = weight[i]", 1),
        ("formulas/american_put.hpp", "sums[i] += weights[i]", 1),
        ("program.hpp", "to[i] = value(i)", 50),
        ("regression/basis.hpp", "x[i] = drawn_in(", 3),
        ("regression/rule.hpp", "sums[i] += coefficient", 1),
        ("regression/ridges.hpp", "= scored(", 2),
        ("random/bridge.hpp", "sum[i] += scale", 1),
        ("random/bridge.hpp", "normal_quantile(", 1),
        ("random/bridge.hpp", "on_circle(", 1),
        ("schemes/qe.hpp", "Draw draw =", 2),
        ("schemes/qe.hpp", "Move made =", 2),
        ("schemes/ou_sum.hpp", "normal_pair(", 2),
        ("schemes/drift_interpolation.hpp", "move<BelowOne>", 2),
    ):
        lines = (NATIVE / header).read_text().splitlines()
        inside = next(i for i, line in enumerate(lines) if call in line)
        loop = next(i for i in range(inside, 0, -1) if re.search(r"EACH_|for \(", lines[i])) + 1
        assert len(re.findall(rf"{header}:{loop}:.*loop vectorized", report)) >= least, call
