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
    monkeypatch.setattr("volkern.methods.monte_carlo.tally._LONG_ROUNDS", 0)
    found = b.answer(contract, model, method="monte_carlo", tolerance=tolerance)
    b.assert_within_error(found.price, b.price(contract, model), tolerance)
    monkeypatch.setattr("volkern.methods.monte_carlo.damped.suit", lambda model: False)
    usual = b.answer(contract, model, method="monte_carlo", tolerance=tolerance)
    assert found.details["controls"] > usual.details["controls"]
    assert found.details["paths"] < usual.details["paths"]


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
