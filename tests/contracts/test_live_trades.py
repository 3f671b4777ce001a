"""Past dates, replayed on the fixings, leave the trade that one would work out by hand."""

import math

import pytest

from tests import builders as b

BS = b.black_scholes()
PAST = {-0.75: 100, -0.5: 84, -0.25: 103}
MARKET = b.market(fixings=[{"time": time, "spot": spot} for time, spot in PAST.items()])
WHOLE, LEFT = [*PAST, 0.5, 1.0], [0.5, 1.0]
DISCOUNT = math.exp(-0.05)
CLIQUET = {"type": "cliquet", "expiry": 1.0, "local_floor": -0.1, "local_cap": 0.2}
SWAP = {"type": "variance_swap", "expiry": 1.0, "strike": 0.04}
FORWARD_START = {"type": "forward_start", "right": "call", "expiry": 1.0, "moneyness": 1.25}
SQUARES = math.log(0.84) ** 2 + math.log(103 / 84) ** 2


def note(**more):
    return b.autocallable(**{"knock_in_monitoring": 1, "memory": True, **more})


def codes(answer):
    return [warning.code for warning in answer.warnings]


@pytest.mark.parametrize(
    ("live", "by_hand"),
    [
        (b.vanilla(exercise=[-2.0, *WHOLE]), b.vanilla(exercise=LEFT)),
        (b.asian(fixings=WHOLE), b.asian(fixings=LEFT, past_fixings=[100, 84, 103])),
        (b.barrier("down_in", 84, [-0.75, -0.5, -0.1, 1.0]), b.vanilla("call")),
        (b.barrier("down_out", 83, WHOLE), b.barrier("down_out", 83, LEFT)),
        (b.barrier("down_out", 83, [*PAST]), b.vanilla("call")),
        (b.barrier("down_in", 83, [-0.1, 1.0], already_hit=True), b.vanilla("call")),
        (b.lookback("call", WHOLE), b.lookback("call", LEFT, past_extreme=84)),
        (b.lookback("put", [*PAST]), b.vanilla("put", 103)),
        (FORWARD_START | {"reset": -0.5}, b.vanilla("call", 105)),
        (
            CLIQUET | {"resets": WHOLE},
            CLIQUET | {"resets": LEFT, "accrued_return": 0.1, "last_fixing": 103},
        ),
        (
            SWAP | {"fixings": WHOLE},
            SWAP
            | {"fixings": LEFT, "last_fixing": 103}
            | {"accrued": {"variance": SQUARES / 0.75, "years": 0.75}},
        ),
        (
            note(observations=WHOLE, coupon_level=103.5, autocall_level=[120] * 3 + [104, 90]),
            note(observations=LEFT, coupon_level=103.5, autocall_level=[104, 90], missed_coupons=3),
        ),
        (
            note(observations=WHOLE, knock_in_level=85, knock_in_monitoring=WHOLE),
            note(observations=LEFT, already_hit=True),
        ),
    ],
)
def test_a_replay_leaves_the_trade_that_is_written_by_hand(live, by_hand):
    asked = {"tolerance": 0.01, "greeks": ["delta", "theta"], "greek_tolerance": 0.1}
    given, expected = b.answer(live, BS, MARKET, **asked), b.answer(by_hand, BS, **asked)
    assert given.price.value == pytest.approx(expected.price.value, rel=1e-8)
    for name, greek in expected.greeks.items():
        assert given.greeks[name].value == pytest.approx(greek.value, rel=1e-5)


@pytest.mark.parametrize(
    ("contract", "amount"),
    [
        (b.asian("call", 90, [*PAST]), 17 / 3),
        (b.barrier("down_out", 84, WHOLE, rebate=3), 3),
        (b.barrier("down_in", 83, [*PAST], rebate=3), 3),
        (b.lookback("put", [*PAST], strike=90), 6),
        (CLIQUET | {"resets": [*PAST], "global_cap": 0.08, "notional": 100}, 8),
        (SWAP | {"fixings": [*PAST]}, SQUARES / 1.75 - 0.04),
        (note(observations=[-0.75, -0.1, 1.0], autocall_level=100), 0),
    ],
)
def test_a_trade_whose_past_has_fixed_its_payment(contract, amount):
    for method in ("auto", "monte_carlo"):
        b.assert_within_error(b.price(contract, BS, MARKET, method), amount * DISCOUNT, 1e-4, 1e-13)


@pytest.mark.parametrize("method", ["conditional_pde", "finite_difference", "monte_carlo"])
def test_a_note_that_is_observed_today(method):
    def today(spot):
        contract = note(observations=[-0.5, 0.0, *LEFT])
        return b.price(contract, BS, MARKET | {"spot": spot}, method)

    def later(spot, **more):
        return b.price(note(observations=LEFT, **more), BS, b.market(spot=spot))

    b.assert_within_error(today(104), 100 + 2 + 2, 1e-2, 1e-12)
    paid = later(95).model_copy(update={"value": later(95).value + 2 + 2})
    b.assert_within_error(today(95), paid, 1e-2)
    b.assert_within_error(today(80), later(80, missed_coupons=2), 1e-2)


def test_only_todays_levels_take_a_notes_greeks_away():
    contract = note(observations=[0.0, *LEFT], autocall_level=[104, 100, 100])
    assert not b.answer(contract, BS, greeks=["delta"]).warnings
    on_the_level = b.answer(contract, BS, b.market(spot=104), greeks=["delta"])
    assert "greek_does_not_exist" in codes(on_the_level)


def test_between_the_dates_of_a_replay_the_spot_is_no_hit():
    contract, beyond = b.barrier("down_out", 83, [-0.5, 1.0]), MARKET | {"spot": 80}
    expected = b.price(b.vanilla("call"), BS, beyond)
    b.assert_within_error(b.price(contract, BS, beyond), expected, 1e-2)
    assert b.price(contract | {"monitoring": [-0.5, 0.0, 1.0]}, BS, beyond).value == 0


@pytest.mark.parametrize("method", ["fourier", "monte_carlo"])
@pytest.mark.parametrize("today", ["2025-10-01", "2026-01-01", "2026-02-15", "2026-05-15"])
def test_returns_count_from_the_start_of_their_rule(method, today):
    days = {"2025-10-01": -92, "2026-01-01": 0, "2026-02-15": 45, "2026-05-15": 134}[today]
    fixed = [("2026-01-01", 95), ("2026-04-01", 108)][: (days > 0) + (days > 90)]
    market = b.market(valuation_date=today, fixings=[{"time": t, "spot": s} for t, s in fixed])
    rule = {"start": "2026-01-01", "end": "2026-07-01", "every": "3M"}
    periods = [(end - max(start, days)) / 365 for start, end in ((0, 90), (90, 181)) if end > days]
    moves = [math.log(100 / fixed[-1][1]) if fixed else 0.0, 0.0]
    past = [math.log(108 / 95)] * (days > 90)
    means = [move + (0.03 - 0.25**2 / 2) * t for move, t in zip(moves, periods, strict=False)]
    squares = sum(x * x for x in means + past) + 0.25**2 * sum(periods)
    growths = [math.exp(move + 0.03 * t) for move, t in zip(moves, periods, strict=False)]
    returns = sum(growth - 1 for growth in [*growths, *map(math.exp, past)])
    discount, terms = math.exp(-0.05 * (181 - days) / 365), {"expiry": "2026-07-01"}
    swap = b.price(SWAP | terms | {"fixings": rule}, BS, market, method)
    b.assert_within_error(swap, discount * (squares / (181 / 365) - 0.04), 1e-5, 1e-12)
    cliquet = b.price({"type": "cliquet", "resets": rule} | terms, BS, market, method)
    b.assert_within_error(cliquet, discount * returns, 1e-4, 1e-12)


@pytest.mark.parametrize(
    ("contract", "field"),
    [
        (b.asian(fixings=WHOLE, past_fixings=[99]), "contract.past_fixings"),
        (b.lookback("call", WHOLE, past_extreme=84), "contract.past_extreme"),
        (b.barrier("down_out", 83, WHOLE, already_hit=True), "contract.already_hit"),
        (CLIQUET | {"resets": WHOLE, "last_fixing": 103}, "contract.last_fixing"),
        (CLIQUET | {"resets": WHOLE, "accrued_return": 0.1}, "contract.accrued_return"),
        (SWAP | {"fixings": WHOLE, "accrued": {"variance": 0.1, "years": 1}}, "contract.accrued"),
        (note(observations=WHOLE, missed_coupons=1), "contract.missed_coupons"),
        (b.asian(fixings=[-0.6, 1.0]), "market.fixings"),
        (b.vanilla(exercise=[*PAST]), "contract.exercise"),
    ],
)
def test_a_past_that_is_given_twice_or_not_at_all_is_refused(contract, field):
    assert b.refusal(b.request(contract, BS, MARKET)).field == field


@pytest.mark.parametrize(
    ("fixings", "field"),
    [
        ([{"time": 0.1, "spot": 1}], "[0].time"),
        ([{"time": -1, "spot": [1, 2]}], "[0].spot"),
        ([{"time": -1, "spot": 1}, {"time": -2, "spot": 1}, {"time": -1, "spot": 2}], "[2].time"),
    ],
)
def test_faulty_fixings_are_refused(fixings, field):
    assert b.refusal(b.request(market=b.market(fixings=fixings))).field == f"market.fixings{field}"


def test_past_dates_with_one_time_have_their_own_fixings():
    fixings = [{"time": "2026-03-31", "spot": 130}, {"time": "2026-03-30", "spot": 110}]
    market = {"spot": 100, "valuation_date": "2026-04-15", "day_count": "30E/360"}
    contract = b.asian(fixings=["2026-03-30", "2026-03-31"])
    assert b.price(contract, BS, market | {"fixings": fixings}).value == pytest.approx(20)
    fault = b.refusal(b.request(contract, BS, market | {"fixings": fixings[1:]}))
    assert "2026-03-31" in fault.message


@pytest.mark.parametrize(
    ("contract", "market", "expected"),
    [
        (b.barrier("down_out", 85, "continuous"), MARKET, ["fixings_not_replayed"]),
        (b.barrier("down_out", 83, "continuous"), MARKET, []),
        (b.lookback("call", "continuous", past_extreme=90), MARKET, ["fixings_not_replayed"]),
        (b.lookback("call", "continuous", past_extreme=84), MARKET, []),
        (SWAP | {"fixings": WHOLE}, MARKET, ["first_date_is_start"]),
        (note(observations=WHOLE, autocall_level=103), MARKET, ["trade_has_ended"]),
        (b.vanilla(), b.market(fixings=[{"time": 0, "spot": 99}]), ["fixing_today_unused"]),
    ],
)
def test_the_answer_says_how_it_read_the_past(contract, market, expected):
    assert codes(b.answer(contract, BS, market)) == expected


@pytest.mark.parametrize(
    ("contract", "amount"),
    [
        (b.vanilla("call"), 3),
        (b.asian("put", fixings=list(PAST)), 100 - 287 / 3),
        (b.barrier(monitoring=list(PAST), rebate=2), 2),
        (b.lookback(monitoring=list(PAST)), 103 - 84),
        (FORWARD_START | {"reset": -0.5, "moneyness": 1.2}, 103 - 1.2 * 84),
        (CLIQUET | {"resets": list(PAST), "notional": 1}, 0.2 - 0.1),
        (SWAP | {"fixings": list(PAST)}, SQUARES / 0.5 - 0.04),
    ],
)
def test_an_expired_contract_is_worth_the_payment_that_is_still_to_come(contract, amount):
    market = MARKET | {"spot": 50, "fixings": [*MARKET["fixings"], {"time": -0.1, "spot": 60}]}
    found = b.answer(contract | {"expiry": -0.25, "payment": 1.0}, BS, market, greeks="all")
    value, greeks = amount * DISCOUNT, found.greeks
    numbers = [each.value for each in (found.price, *map(greeks.get, ("delta", "rho", "theta")))]
    assert numbers == pytest.approx([value, 0, -value, 0.05 * value], abs=1e-6)


def test_an_expired_contract_needs_its_last_fixing_and_a_payment_to_come():
    call = b.vanilla("call", expiry="2027-03-05", payment="2027-03-09")
    market = b.market(valuation_date="2027-03-09")
    assert "no spot for 2027-03-05" in b.refusal(b.request(call, BS, market)).message
    market["fixings"] = [{"time": "2027-03-05", "spot": 107}]
    assert b.price(call, BS, market).value == pytest.approx(7)
    assert "expired" in b.refusal(b.request(call | {"payment": "2027-03-08"}, BS, market)).message
