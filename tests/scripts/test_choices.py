"""Choices on paths, against grids and published prices."""

import math

import pytest
from scipy import optimize, special

from tests import builders as b

PATHS = {"type": "monte_carlo"}
QUARTERS = [0.25, 0.5, 0.75]


def script(*events, expiry=1, **more):
    listed = [{"at": at, "do": do, **(rest[0] if rest else {})} for at, do, *rest in events]
    return {"type": "script", "expiry": expiry, "scale": 100, "events": listed, **more}


def note(worst="spot / 100"):
    """The issuer may call it. Its coupons are lost once the worst performance is below 0.85."""
    return script(
        (4, f"hit = hit or {worst} < 0.85\nif not hit: pay(2.5)"),
        (QUARTERS, "issuer_may_stop(call)", {"each": {"call": [101, 100.5, 100]}}),
        ("expiry", f"pay(100 * (min({worst}, 1) if hit else 1))", {"paid": [1.1]}),
        state={"hit": 0},
    )


GAME = script((3, "holder_may_stop(100 - spot)\nissuer_may_stop(max(100 - spot, 0) + 4)"))
CONVERTIBLE = script(
    (3, "pay(1)\nif spot >= 110: issuer_may_stop(max(115, spot))\nholder_may_stop(spot)"),
    ("expiry", "pay(100)"),
)
DAILY = script(
    (40, "hit = hit or spot < level", {"each": {"level": [95] * 10 + [80] * 30}}),
    (2, "pay(5)\nif not hit: issuer_may_stop(100)"),
    ("expiry", "pay(min(spot, 100) if hit else 100)"),
    state={"hit": 0},
)
AUTOCALL = script(
    (4, "if spot > 110:\n  pay(103)\n  stop()\nif spot < 95: holder_may_stop(90)"),
    ("expiry", "pay(min(spot, 100))"),
)


@pytest.mark.parametrize(
    "contract",
    [
        note(),
        GAME,
        CONVERTIBLE,
        AUTOCALL,
        DAILY,
        b.barrier("down_out", 80, 4, "put", exercise=2, rebate=1),
        b.barrier("up_out", 110, "continuous", "put", exercise=2),
        pytest.param(
            b.barrier("down_in", 85, 4, "put", exercise="american"), marks=pytest.mark.slow
        ),
    ],
    ids=[
        "note",
        "game",
        "convertible",
        "autocall",
        "daily",
        "bermudan out",
        "watched",
        "american in",
    ],
)
def test_bounds_on_paths_enclose_the_grids_price(contract):
    market = b.market(dividends=[{"time": 0.5, "cash": 2}])
    truth = b.price(contract, market=market)
    answer = b.answer(contract, b.STANDARD, market, PATHS, tolerance=0.3, bounds=True)
    b.assert_within_error(answer.price, truth, 0.3)
    lower, upper = answer.bounds.lower, answer.bounds.upper
    assert lower.value - lower.error < truth.value < upper.value + upper.error


def test_a_worst_of_note_is_one_on_the_only_asset_that_can_be_worst():
    local = {"type": "local_vol", "slices": [{"time": 1, "log_moneyness": [-0.3, 0.3]}]}
    local["slices"][0]["values"] = [0.35, 0.15]
    pair = {"type": "multi_asset", "assets": [b.black_scholes(), local]}
    pair["correlation"] = [[1, 0.5], [0.5, 1]]
    market = b.market(spot=[2000, 100], dividend_yield=[0, 0.02])
    price = b.price(note("min(spot / 100)"), pair, market, tolerance=0.4)
    b.assert_within_error(price, b.price(note(), local), 0.4)


@pytest.mark.parametrize("method", [PATHS, b.paths(basis="polynomial")], ids=["ridges", "rule"])
def test_a_bermudan_rainbow_under_flat_slices_has_quantlibs_price(method):
    """QuantLib's Fd2dBlackScholesVanillaEngine gives 13.8915 on 200 x 200 x 100 points."""
    slices = ([{"time": 1, "log_moneyness": [0], "values": [vol]}] for vol in (0.2, 0.3))
    pair = {"type": "multi_asset", "assets": [{"type": "local_vol", "slices": s} for s in slices]}
    pair["correlation"] = [[1, 0.4], [0.4, 1]]
    contract = b.vanilla(type="rainbow", on="min", exercise=4)
    price = b.price(contract, pair, {"spot": [100, 95], "rate": 0.05}, method, tolerance=0.4)
    b.assert_within_error(price, 13.8915, 0.4, 0.003)


def test_the_lowest_spot_is_that_of_a_barrier():
    contract = script(
        (2, "holder_may_stop(100 - spot if min(low, lowest) < 85 else 0)"),
        (2, "low = min(low, lowest)"),
        state={"low": 100},
    )
    truth = b.price(b.barrier("down_in", 85, "continuous", "put", exercise=2), b.black_scholes())
    b.assert_within_error(b.price(contract, b.black_scholes(), tolerance=0.15), truth, 0.15)


def test_an_issuers_choice_is_a_holders_negated():
    """Andersen and Broadie (2004), table 2: the Bermudan call on the best of two assets."""
    pair = {"type": "multi_asset", "assets": [b.black_scholes(0.2)] * 2}
    pair["correlation"] = [[1, 0], [0, 1]]
    contract = script((9, "issuer_may_stop(100 - max(spot))"), expiry=3)
    market = b.market(spot=[100, 100], dividend_yield=[0.1, 0.1])
    b.assert_within_error(b.price(contract, pair, market, tolerance=0.2), -13.902, 0.2, 0.001)


@pytest.mark.parametrize("coupon", [1, 8], ids=["held", "called"])
def test_a_choice_today_has_the_grids_delta(coupon):
    call, last = f"pay({coupon})\nissuer_may_stop(100)", f"pay({coupon} + min(spot / 0.9, 100))"
    contract, asked = script(([0, 0.5], call), ("expiry", last)), {"greeks": ["delta"]}
    truth = b.answer(contract, b.black_scholes(), **asked)
    loose = {"tolerance": 0.2, "greek_tolerance": 0.2}
    answer = b.answer(contract, b.black_scholes(), method=PATHS, **asked, **loose)
    b.assert_within_error(answer.price, truth.price, 0.2)
    b.assert_within_error(answer.greeks["delta"], truth.greeks["delta"], 0.06)


def test_rho_holds_beside_the_rate_at_which_a_sure_choice_turns():
    contract = script(([0.5], "holder_may_stop(96)"), ("expiry", "pay(max(spot - 20, 96))"))
    asked = {"model": b.black_scholes(), "market": b.market(rate=0.002), "greeks": ["rho"]}
    answer = b.answer(contract, method=PATHS, tolerance=1, greek_tolerance=0.5, **asked)
    b.assert_within_error(answer.greeks["rho"], b.answer(contract, **asked).greeks["rho"], 20)


def test_a_call_has_the_boundary_and_the_cash_flows_of_blacks_formula():
    def held(spot):
        d1 = math.log(spot * math.exp(0.015) / 100) / deviation + deviation / 2
        low, high = special.ndtr([-d1, d1 - deviation])
        return math.exp(-0.025) * (6 + spot * math.exp(0.015) * low + 100 * high)

    deviation = 0.25 * math.sqrt(0.5)
    edge = optimize.brentq(lambda spot: held(spot) - 100 * math.exp(-0.005), 50, 200)
    chance = special.ndtr((math.log(100 / edge) + 0.015) / deviation - deviation / 2)
    call = [0.5], "issuer_may_stop(100)", {"paid": [0.6]}
    contract = script(call, ("expiry", "pay(6 + min(spot, 100))"), quantity=-2)
    answer = b.answer(contract, b.black_scholes(), boundary=True, cash_flows=True, tolerance=0.1)
    [[spot]], [[error]] = answer.boundary.spots, answer.boundary.errors
    assert abs(spot - edge) <= error < 2
    assert answer.boundary.regions == [[[(spot, None)]]]
    called, last = answer.cash_flows
    assert (called.time, last.time, last.stop_chance) == (0.6, 1, 0)
    assert abs(called.stop_chance - chance) <= called.stop_chance_error < 0.02
    assert abs(called.expected + 200 * chance) <= called.error < 4
    worth = sum(flow.expected * math.exp(-0.05 * flow.time) for flow in answer.cash_flows)
    assert worth == pytest.approx(answer.price.value, abs=0.3)


@pytest.mark.parametrize(("dates", "total"), [(2, 1 / 32), (40, 210 / 640)])
def test_a_boundary_is_that_of_a_path_whose_variance_has_accrued(dates, total):
    def boundary(*events, **more):
        contract = script(*events, ("expiry", "pay(6 + min(spot, 100))"), **more)
        return b.answer(contract, b.black_scholes(), boundary=True, tolerance=0.1).boundary

    plain = boundary(([0.5], "issuer_may_stop(100)"))
    call = [0.5], f"issuer_may_stop(100 + 1000 * (total - {total}))"
    found = boundary((dates, "total += integrated_variance"), call, state={"total": 0})
    assert abs(found.spots[0][0] - plain.spots[0][0]) <= found.errors[0][0] < 2


def test_a_put_that_is_written_three_ways_has_one_boundary():
    truth = b.answer(b.vanilla(exercise=2), b.black_scholes(), boundary=True).boundary
    for offer in "100 - spot", "max(100 - spot, 0)", "100 - spot if spot < 100 else -1":
        contract = script((2, f"holder_may_stop({offer})"))
        found = b.answer(contract, b.black_scholes(), boundary=True, tolerance=0.1).boundary
        [[first], [last]], [[error], _] = found.spots, found.errors
        assert abs(first - truth.spots[0][0]) <= error + truth.errors[0][0] < 1.5
        assert last == pytest.approx(100, abs=0.3)


def test_a_variable_keeps_every_digit_from_date_to_date():
    contract = script(
        (QUARTERS, "total += 0.7\nholder_may_stop(-spot)"),
        ("expiry", "pay(100 if total == 2.1 else 0)"),
        state={"total": 0},
    )
    price = b.price(contract, b.black_scholes(), b.market(rate=0), PATHS, tolerance=1)
    b.assert_within_error(price, 100, 1)


def test_a_choice_that_is_never_taken_leaves_the_price_of_the_variances():
    last = "expiry", "pay(1000 * (integrated_variance + expected_variance(0.5)))"
    model = b.heston(v0=0.09)
    price = b.price(script((2, "holder_may_stop(-1)"), last), model, tolerance=2)
    b.assert_within_error(price, b.price(script(last), model, tolerance=0.5), 2)


def test_a_large_offer_that_no_path_meets_is_in_the_error():
    contract = script((4, "if spot < 40: holder_may_stop(1e6)"), ("expiry", "pay(spot)"))
    answer = b.answer(contract, b.black_scholes(0.2), method=PATHS, tolerance=1e4)
    b.assert_within_error(answer.price, b.price(contract, b.black_scholes(0.2)), 1e4)
    assert "rare_payment" in [warning.code for warning in answer.warnings]


def test_an_undefined_operation_after_a_choice_is_refused():
    contract = script((2, "holder_may_stop(1)"), ("expiry", "pay(log(spot - 90))"))
    assert b.refusal(b.request(contract, tolerance=1)).field == "contract.events[1].do"
