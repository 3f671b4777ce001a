"""The short form of the coverage study, on seeds of its own."""

import pytest

from benchmarks import quadrature
from benchmarks.coverage import cases, solver, trials
from benchmarks.coverage.report import Report
from tests import builders as b

# Each of these takes about a second or more. On 2028 the separate solver's own error fails too.
_SLOW = {2003, 2009, 2019, 2025, 2028, 2029, 2030, 2034, 2037, 2049, 2050, 2052, 2057, 2074}
SEEDS = [seed for seed in range(2000, 2140) if seed not in _SLOW]
SEEDS += [2178, 2184]  # barriers with early exercise, of which no judge can take the one above
SEEDS += [2387, 2436]  # uneven dates


@pytest.mark.slow
def test_a_part_of_the_study_with_every_kind_and_method_holds():
    outcomes = [trials.outcome(seed) for seed in SEEDS]
    assert [(o.seed, t) for o in outcomes for t in o.trials if t.judged and not t.holds] == []
    report = Report(outcomes)
    assert (report.refused, len(report.methods)) == (1, 6)  # one has too much variance for paths
    assert [row.name for row in (*report.methods, *report.kinds.values()) if not row.judged] == []
    assert len(report.whole.judged) >= 0.7 * len(report.whole.trials)
    prices_and_greeks = [trial for trial in report.whole.trials if trial.tolerance]
    assert sum(trial.judged for trial in prices_and_greeks) >= 0.75 * len(prices_and_greeks)


@pytest.mark.parametrize(
    ("truth", "truth_error", "judged", "holds"),
    [
        (10.05, 0.01, True, True),
        (10.11, 0.02, True, False),
        (10.11, 0.08, False, False),
        (10.5, 0.2, True, False),
    ],
)
def test_a_poor_truth_can_only_convict(truth, truth_error, judged, holds):
    trial = trials.Trial("price", 10, 0.1, 0.2, truth, truth_error, "a judge")
    assert (trial.judged, trial.holds) == (judged, holds)


def test_a_miss_and_a_thin_mix_are_missed_aims():
    wrong = trials.Trial("price", 10, 0.1, 0.2, 11, 0.01, "a judge")
    report = Report([trials.Outcome(0, {}, ["jumps"], "fourier", [], [wrong], (0, 0))])
    missed = {aim.split(":")[0] for aim in report.missed_aims()}
    assert missed == {"`fourier`", *cases.KINDS} - {cases.NEAR_BOUNDARY}


def test_the_separate_solver_agrees_with_quadrature_under_jumps():
    jumps = {"type": "bates", "jump_intensity": 0.5, "jump_mean": -0.1, "jump_std": 0.15}
    request = b.request(b.vanilla(), b.heston() | jumps)
    value, error = solver.solve(request, 4)["price"]
    assert abs(value - quadrature.european(request)) <= error <= 5e-3
