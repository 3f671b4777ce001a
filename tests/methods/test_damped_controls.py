import pytest

from tests import builders as b

FORWARD_START = {"type": "forward_start", "right": "put", "reset": 0.4, "expiry": 1.0}
SWAP = {"type": "variance_swap", "strike": 0.04, "fixings": 4, "expiry": 1.0}


@pytest.mark.parametrize(
    ("contract", "model", "tolerance"),
    [
        (b.vanilla(), b.STANDARD, 3e-3),
        (b.vanilla(), b.SVCJ, 0.02),
        (FORWARD_START, b.DOUBLE, 0.025),
    ],
)
def test_they_keep_the_mean_and_save_paths(contract, model, tolerance, monkeypatch):
    def answers():
        """Two of them, since one can stop early by luck."""
        asked = {"method": "monte_carlo", "tolerance": tolerance}
        return [b.answer(contract, model, seed=seed, **asked) for seed in range(2)]

    monkeypatch.setattr("volkern.methods.monte_carlo.tally._LONG_ROUNDS", 0)
    found = answers()
    for answer in found:
        b.assert_within_error(answer.price, b.price(contract, model), tolerance)
    monkeypatch.setattr("volkern.methods.monte_carlo.damped.suit", lambda model: False)
    usual = answers()
    assert found[0].details["controls"] > usual[0].details["controls"]
    assert sum(a.details["paths"] for a in found) < sum(a.details["paths"] for a in usual)


def test_their_bias_takes_two_gaps_where_feller_fails(monkeypatch):
    """Here the first gap can be a fraction of the second."""
    monkeypatch.setattr("volkern.methods.monte_carlo.tally._LONG_ROUNDS", 0)
    model = b.heston(0.12, 1.5, 0.057, 4, 0.56)
    contract = {"type": "forward_start", "expiry": 0.2, "right": "call", "reset": 0.14}
    found = b.answer(contract, model, method="monte_carlo", tolerance=0.05)
    assert found.details["finest_steps"] >= 4 * found.details["steps"]
    b.assert_within_error(found.price, b.price(contract, model), 0.05)


def test_small_powers_of_its_returns_hedge_a_variance_swap():
    found = b.price(SWAP, method=b.paths(paths=2**15, steps=16, sampler="philox"))
    plain = b.price(SWAP, method=b.paths(paths=2**15, steps=16, variance_reduction=False))
    assert found.stderr < plain.stderr / 20
    b.assert_within_error(b.price(SWAP, method="monte_carlo"), b.price(SWAP), 1e-4)


def test_controls_that_no_bump_moves_still_hedge_a_greek():
    found = b.answer(SWAP, method="monte_carlo", greeks=["rho"], tolerance=1e-3).greeks["rho"]
    truth = b.answer(SWAP, greeks=["rho"]).greeks["rho"]
    b.assert_within_error(found, truth, at_most=0.01 * abs(truth.value))
    assert found.stderr < 2e-6


def test_a_scripts_limited_returns_are_hedged_by_puts_on_them():
    terms = {"resets": 4, "local_floor": -0.05, "local_cap": 0.03, "global_floor": -0.1}
    added = "total += min(max(spot / last - 1, -0.05), 0.03)\nlast = spot"
    events = [{"at": 4, "do": added}, {"at": "expiry", "do": "pay(max(total, -0.1))"}]
    script = {"type": "script", "state": {"total": 0, "last": 100}, "events": events}
    method = b.paths(paths=2**14, steps=8)
    built_in, written = (
        b.price(contract | {"expiry": 1}, method=method)
        for contract in ({"type": "cliquet", **terms}, script)
    )
    plain = b.price(script | {"expiry": 1}, method=method | {"variance_reduction": False})
    assert written.stderr < plain.stderr / 5
    assert abs(written.value - built_in.value) < 3 * built_in.stderr


@pytest.mark.parametrize(
    ("terms", "model"),
    [
        ({"last_fixing": 80, "expiry": 0.05, "fixings": 13}, b.STANDARD),
        ({"expiry": 3, "strike": 0.1}, b.heston(0.12, 1.4, 0.06, 2.7, -0.6)),
    ],
    ids=["a return that is partly past", "long returns with heavy tails"],
)
def test_a_variance_swap_meets_its_tolerance_on_few_paths(terms, model):
    found = b.answer(SWAP | terms, model, method="monte_carlo")
    assert found.details["paths"] < 1e6 and not found.warnings
    b.assert_within_error(found.price, b.price(SWAP | terms, model), 1e-5)
