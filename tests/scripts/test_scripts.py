"""Scripts against the built-in contracts and closed forms, and what they refuse."""

import math

import pytest

import volkern
from tests import builders as b

PATHS = "monte_carlo"


def script(*events, expiry=1.0, **more):
    """Each event is (at, do), or (at, do, its other fields)."""
    listed = [{"at": at, "do": do, **dict(*rest)} for at, do, *rest in events]
    return {"type": "script", "expiry": expiry, "events": listed, **more}


def at_expiry(do, **more):
    return script(("expiry", do), **more)


CALL = "pay(max(spot - 100, 0))"
NOTE = script(
    (8, "hit = hit or spot <= 75"),
    (
        4,
        "owed += 2\nif spot >= 88:\n  pay(owed)\n  owed = 0\nif spot >= 104:\n  pay(100)\n  stop()",
    ),
    ("expiry", "pay(min(spot, 100) if hit else 100)"),
    state={"hit": 0, "owed": 0},
)
RETURNS = (4, "total += min(max(spot / last - 1, -0.03), 0.05)\nlast = spot")
SQUARES = (12, "total += log(spot / last) ** 2\nlast = spot")
FROM_TODAY = {"state": {"total": 0, "last": 1}}
SAME = {
    "vanilla": (at_expiry(CALL), b.vanilla("call")),
    "bermudan": (script((4, "holder_may_stop(100 - spot)")), b.vanilla(exercise=4)),
    "digital": (at_expiry("pay(spot < 95)"), b.vanilla("put", 95, type="digital")),
    "asian": (
        script((6, "mid += spot / 6"), ("expiry", "pay(max(mid - 100, 0))"), state={"mid": 0}),
        b.asian(),
    ),
    "barrier": (script((6, "if spot <= 85: stop()"), ("expiry", CALL)), b.barrier()),
    "autocallable": (NOTE, b.autocallable(memory=True)),
    "continuous barrier": (
        at_expiry(f"if lowest > 85: {CALL}"),
        b.barrier(monitoring="continuous"),
    ),
    "lookback": (at_expiry("pay(spot - lowest)"), b.lookback(monitoring="continuous")),
    "forward start": (
        script(([0.4], "k = spot"), ("expiry", "pay(max(spot - k, 0))"), state={"k": 0}),
        {"type": "forward_start", "right": "call", "reset": 0.4, "expiry": 1.0},
    ),
    "cliquet": (
        script(([0], "last = spot"), RETURNS, ("expiry", "pay(total)"), **FROM_TODAY),
        {"type": "cliquet", "resets": 4, "expiry": 1.0, "local_floor": -0.03, "local_cap": 0.05},
    ),
    "variance swap": (
        script(([0], "last = spot"), SQUARES, ("expiry", "pay(total - 0.03)"), **FROM_TODAY),
        {"type": "variance_swap", "strike": 0.03, "fixings": 12, "expiry": 1.0},
    ),
    "rainbow": (
        at_expiry("pay(max(max(spot) - 100, 0))"),
        b.vanilla("call", type="rainbow", on="max"),
    ),
}
QUICK = ("vanilla", "bermudan", "digital", "asian", "barrier", "autocallable")


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in SAME]
)
def test_a_built_in_contract_written_as_a_script_has_its_price_and_greeks(name):
    model, market, greeks = b.STANDARD, b.market(), ["delta", "vega", "theta", "rho"]
    if name == "rainbow":
        model, market, greeks[0] = b.TWO_ASSETS, b.market(spot=[100, 90]), "delta[1]"
    tolerance = 2e-4 if name in ("digital", "cliquet", "variance swap") else 0.1
    asked = {"greeks": greeks, "tolerance": tolerance, "greek_tolerance": 0.05}
    found, expected = (b.answer(contract, model, market, **asked) for contract in SAME[name])
    b.assert_within_error(found.price, expected.price, tolerance)
    for greek, truth in expected.greeks.items():
        b.assert_within_error(found.greeks[greek], truth, 0.06 * abs(truth.value) + 10 * tolerance)
    assert (found.details["method"] != PATHS) == (name in set(QUICK) - {"asian"})
    assert not found.warnings or name in ("lookback", "continuous barrier")


@pytest.mark.parametrize("model", [b.heston(v0=0.09), b.SVCJ, b.DOUBLE])
def test_the_expected_variance_is_the_mean_of_what_is_then_integrated(model):
    ahead = script(([0.5], "pay(0.5 * expected_variance(0.5))"), expiry=0.5)
    realised = script(([0.5], "pay(-integrated_variance)"), ("expiry", "pay(integrated_variance)"))
    now = script(([0], "pay(expected_variance(1) - 0.5 * expected_variance(0.5))"))
    first, *others = (
        b.price(c, model, {"spot": 1}, tolerance=4e-4) for c in (now, ahead, realised)
    )
    for other in others:
        b.assert_within_error(other, first, 4e-4)


def test_the_range_has_the_joint_law_of_both_extremes():
    """Parkinson's: the mean square of a Brownian range is 4 log 2 times its variance."""
    contract, market = (
        at_expiry("pay(log(highest / lowest) ** 2)"),
        {"spot": 1, "dividend_yield": -0.005},
    )
    found = b.price(contract, b.black_scholes(0.1), market, tolerance=2e-4)
    b.assert_within_error(found, 4 * math.log(2) * 0.01, 2e-4)


def test_the_past_counts_in_the_extreme_that_is_running():
    contract = script(([-1], "pay(0)"), ("expiry", "pay(highest - spot)"))
    fixings = [{"time": -2, "spot": 150}, {"time": -0.5, "spot": 120}]
    found = b.answer(contract, b.black_scholes(), b.market(fixings=fixings), tolerance=0.1)
    built_in = b.lookback("put", "continuous", past_extreme=120)
    b.assert_within_error(found.price, b.price(built_in, b.black_scholes()), 0.1)
    assert [notice.code for notice in found.warnings] == ["extremes_from_fixings"]


@pytest.mark.parametrize("expiry", [-0.1, 1.0])
def test_a_trade_that_has_ended_is_worth_what_it_has_still_to_pay(expiry):
    event = ([-0.3, -0.1], "pay(spot)\nif spot > 100: stop()", {"paid": [-0.2, 0.5]})
    contract = script(event, ("expiry", "pay(1000)"), expiry=expiry)
    fixings = [{"time": -0.3, "spot": 90}, {"time": -0.1, "spot": 110}]
    found = b.answer(contract, market=b.market(fixings=fixings), greeks=["delta", "rho", "theta"])
    value = 110 * math.exp(-0.025)
    numbers = [each.value for each in (found.price, *found.greeks.values())]
    assert numbers == pytest.approx([value, 0, -0.5 * value, 0.05 * value], abs=1e-5)


def test_payments_take_a_rule_too():
    rule = {"start": "2027-01-04", "end": "2027-03-04", "every": "1M"}
    later = {"paid": rule | {"start": "2027-01-08", "end": "2027-03-08"}}
    contract = script((rule, "pay(1)", later), expiry="2027-03-04")
    found = b.price(contract, market=b.market(valuation_date="2027-01-04"))
    assert found.value == pytest.approx(sum(math.exp(-0.05 * days / 365) for days in (35, 63)))


def test_two_dates_that_a_day_count_merges_both_pay():
    contract = script((["2027-03-30", "2027-03-31"], "pay(1)"), expiry="2027-03-31")
    market = {"spot": 1, "valuation_date": "2027-01-30", "day_count": "30/360"}
    assert b.price(contract, market=market).value == pytest.approx(2)


@pytest.mark.parametrize("method", ["auto", PATHS])
def test_a_spot_on_a_level_today_counts_as_the_comparison_says(method):
    do = "pay((spot / 300 >= 1 / 3) + 2 * (spot > 100) + 4 * (spot <= 100) + 8 * (spot < 100))"
    assert b.price(script(([0], do)), method=method).value == pytest.approx(5)


@pytest.mark.parametrize("method", ["conditional_pde", "finite_difference", PATHS])
def test_a_script_that_always_stops_today_pays_only_today(method):
    contract = script(([0], "pay(spot)\nstop()"), ("expiry", CALL))
    found = b.answer(contract, method=method, greeks=["delta"], tolerance=0.1)
    assert (found.price.value, found.greeks["delta"].value) == pytest.approx((100, 1))


def test_a_bump_stays_short_of_a_kink_of_todays():
    def delta(strike):
        contract = script(([0], f"pay(max(spot - {strike}, 0))"), ("expiry", "pay(sqrt(spot))"))
        return b.answer(contract, b.black_scholes(0), {"spot": 100}, greeks=["delta"]).greeks[
            "delta"
        ]

    b.assert_within_error(delta(100.001), 0.05, 1e-3)
    assert delta(100).error is None


def test_a_bump_stays_short_of_a_level_that_is_watched_at_every_moment():
    events = ("expiry", "least = lowest"), ("expiry", f"if least > 99: {CALL}")
    asked = {"greeks": ["delta"], "greek_tolerance": 0.05, "tolerance": 0.05}
    found, expected = (
        b.answer(contract, b.black_scholes(), **asked).greeks["delta"]
        for contract in (
            script(*events, state={"least": 0}),
            b.barrier(level=99, monitoring="continuous"),
        )
    )
    b.assert_within_error(found, expected, 0.06)


def test_theta_keeps_a_period_that_began_in_the_past():
    events = ([-0.5], "since = time"), ("expiry", "pay(100 * (time - since))")
    found = b.answer(script(*events, state={"since": 0}), greeks=["theta"])
    b.assert_within_error(found.greeks["theta"], 0.05 * 150 * math.exp(-0.05), 0.08)


def test_a_rare_payment_sets_the_scale_where_nothing_else_is_paid():
    found = b.price(
        at_expiry("pay(1e6 * (log(spot / 100) > 1.2))"), b.black_scholes(), {"spot": 100}
    )
    b.assert_within_error(found, 1e6 * math.erfc((1.2 + 0.25**2 / 2) / 0.25 / 2**0.5) / 2, 100)


@pytest.mark.parametrize("last", ["pay(1)", "pay(variance)"])
@pytest.mark.parametrize("time", [-0.1, 0])
def test_a_touched_level_counts_alike_today_and_tomorrow(time, last):
    contract = script(([time], "if spot >= 1.1 * 100: stop()"), ("expiry", last))
    market = {"spot": 110, "fixings": [{"time": time, "spot": 110}]}
    assert b.price(contract, market=market).value == pytest.approx(0, abs=1e-9)


def test_a_rules_first_period_starts_with_the_rule():
    rule = {"start": "2025-11-05", "end": "2026-11-05", "every": "3M"}
    contract = script((rule, "if lowest < 60: stop()"), ("expiry", "pay(100)"), expiry="2026-11-05")
    market = b.market(valuation_date="2026-01-05", fixings=[{"time": "2025-11-20", "spot": 50}])
    assert b.price(contract, b.black_scholes(), market).value == pytest.approx(0, abs=1e-9)


def test_a_script_that_takes_long_to_read_is_refused():
    events = [("expiry", "x = spot / spot ** 1.5 / spot ** 1.5\n" * 499)] * 50
    assert "too long" in b.refusal(b.request(script(*events))).message


def test_a_bump_stays_short_of_a_condition_of_todays():
    contract = script(([0], "if min(spot) > 90.05: pay(50)"), ("expiry", "pay(spot[1])"))
    found = b.answer(contract, b.TWO_ASSETS, {"spot": [100, 90]}, greeks=["delta[1]"], tolerance=1)
    b.assert_within_error(found.greeks["delta[1]"], 1, 0.02)


@pytest.mark.parametrize(
    ("do", "warns"),
    [
        ("pay(spot)", False),
        ("pay(spot ** 3)", True),
        ("pay(min(spot ** 3, 1e6))", False),
        ("pay(1e4 / spot ** 2)", True),
        ("pay(1 / (spot - 100.1))", True),
        ("pay(exp(variance))", True),
        ("pay(log(spot) ** 2 + sqrt(variance))", False),
    ],
)
def test_a_payoff_whose_variance_may_be_infinite_is_warned_of(do, warns):
    found = b.answer(at_expiry(do), b.heston(sigma=1, rho=0), method=b.paths(paths=256, steps=4))
    assert ("unbounded_variance" in [notice.code for notice in found.warnings]) == warns


def test_what_a_condition_or_a_stop_guards_may_be_undefined():
    guarded = at_expiry("pay(sqrt(spot - 100) if spot > 100 else 0)")
    stopped = script(("expiry", "if spot < 100: stop()"), ("expiry", "pay(sqrt(spot - 100))"))
    few = {"method": b.paths(paths=4096, steps=4, variance_reduction=False)}
    first, second = (b.price(contract, **few).value for contract in (guarded, stopped))
    assert first == pytest.approx(second) and first > 1


def test_a_payment_whose_square_overflows_is_refused():
    request = b.request(at_expiry("pay(1e200 * lowest)", scale=10), b.black_scholes())
    assert "overflow" in b.refusal(request).message


def test_a_name_that_nothing_reads_is_warned_of():
    [warning] = b.answer(at_expiry("owde = 1\npay(1)", terms={"cap": 1})).warnings
    assert "contract.terms.cap, owde (contract.events[0].do, line 1, column 1)" in warning.message


@pytest.mark.parametrize(
    ("do", "words"),
    [
        ("pay(1)\npay(max(spto, 1))", 'line 2, column 9: spto is not defined.*mean "spot"'),
        ("pay(1if spot else 0)", "column 6: Put a space"),
        ("pya(1)", 'mean "pay"'),
        ("pay(maximum(spot, 1))", 'mean "max"'),
        ("pay(spot ^ 2)", r"column 10: .*Use \*\*"),
        ("if spot > 1\n  pay(1)", "line 1, column 12: It cannot be read"),
        ("if spot > 1:\n  x = 1\npay(x)", "line 3, column 5: x may have no value"),
        ("for i in spot: pay(1)", "no loops"),
        ("import os", "not part of the language"),
        ("pay(__import__(spot))", "not a function"),
        ("pay(spot.real)", "not part of the language"),
        ("spot = 1", "cannot be assigned"),
        ("stop()\npay(1)", "never runs"),
        ("pay(spot[1])", "from 0 to 0"),
        ("pay(1 / 0)", "undefined"),
        ("pay(9 ** 9 ** 9)", "too large"),
        ("pay(min(log(1 + exp(9 * spot)), 1e4))", "On some paths this overflows"),
        ("pay(1)\npay(max(log(spot - 100), 0))", "line 2, column 9: On some paths"),
        ("pay(" + "-(" * 90 + "spot" + ")" * 91, "nested"),
        ("x = spot\n" + "x = x * x + 1\n" * 40, "too intricate"),
        ("pay(1)\n" * 501, "at most 500 lines"),
    ],
)
def test_a_fault_names_its_event_its_place_and_its_cause(do, words):
    with pytest.raises(volkern.RequestError, match=rf"^contract.events\[1\].do: (?=line).*{words}"):
        b.answer(script((2, "pay(1)"), ("expiry", do)))


LOCAL = {"type": "local_vol", "slices": [{"time": 1, "log_moneyness": [0], "values": [0.2]}]}
CALLABLE = script((2, "issuer_may_stop(100)"), ("expiry", "pay(spot)"))


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (b.request(at_expiry(CALL, terms={"spot": 1})), "contract.terms.spot"),
        (b.request(at_expiry(CALL, terms={"k": 1}, state={"k": 1})), "contract.state.k"),
        (b.request(at_expiry(CALL, terms={"k": [1, 2]})), "contract.terms.k"),
        (b.request(script((2, CALL, {"paid": [0.4, 1]}))), "contract.events[0].paid[0]"),
        (b.request(script(([1.5], CALL))), "contract.events[0].at[0]"),
        (b.request(script(([-0.5], "if spot > 1: stop()"))), "market.fixings"),
        (b.request(script(([-0.5], "if variance > 1: stop()"))), "contract.events[0].do"),
        (b.request(script(([-0.5], "pay(1)"), expiry=-0.5)), "contract.expiry"),
        (b.request(at_expiry(CALL, payment=2)), "contract.payment"),
        (b.request(at_expiry(CALL, exercise="american")), "contract.exercise"),
        (
            b.request(script((10_000, "".join(f"pay(spot * {i})\n" for i in range(50))))),
            "contract.events[0].do",
        ),
        (b.request(at_expiry("pay(expected_variance(1))"), LOCAL), "contract.events[0].do"),
        (b.request(CALLABLE, method=b.paths(paths=1000)), "method"),
        (b.request(CALLABLE, surface=True), "surface"),
        (
            b.request(CALLABLE, method={"type": "conditional_pde", "variant": "regression"}),
            "method.variant",
        ),
    ],
)
def test_refusals_name_the_field(request_, field):
    assert b.refusal(request_).field == field


def test_a_note_that_may_be_called_tomorrow_has_its_greeks():
    calls = {"at": [1 / 365, 0.5], "do": "if spot >= 100:\n  pay(102)\n  stop()"}
    events = [calls, {"at": "expiry", "do": "pay(min(spot, 100))"}]
    note = {"type": "script", "expiry": 1, "scale": 100, "events": events}
    model = b.heston(v0=0.04, kappa=2, theta=0.05, sigma=0.3, rho=-0.7)
    found = b.answer(note, model, greeks=["delta", "gamma"], greek_tolerance=0.05)
    assert not found.warnings
    stepped = b.answer(note, model, greeks=["delta"], method={"type": "finite_difference"})
    b.assert_within_error(found.greeks["delta"], stepped.greeks["delta"], 0.05)
