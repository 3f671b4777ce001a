"""The short form of benchmarks/coverage.py, on seeds of its own."""

import pytest

from benchmarks import coverage, coverage_cases


@pytest.mark.parametrize("seed", range(5000, 5013))
def test_the_truth_lies_within_the_error(seed):
    trials = coverage.trials(seed)
    asked = ["price", *coverage_cases.case(seed).get("greeks", ())]
    assert [trial.output for trial in trials] == asked
    assert [trial for trial in trials if not (trial.judged and trial.holds)] == []
    assert all(trial.error <= trial.tolerance for trial in trials if trial.output == "price")
