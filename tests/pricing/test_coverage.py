"""The short form of benchmarks/coverage.py, on seeds of its own."""

import pytest

from benchmarks import coverage


@pytest.mark.parametrize("seed", range(5000, 5013))
def test_the_truth_lies_within_the_error(seed):
    trials = coverage.trials(seed)
    assert [trial for trial in trials if trial.judged and not trial.holds] == []
    assert all(trial.error <= trial.tolerance for trial in trials if trial.output == "price")
