"""Events that share a time keep their order, and a live trade keeps its terms from day to day."""

import pytest

from tests import builders as b

MODEL = b.black_scholes(0.2)


def codes(answer):
    return [notice.code for notice in answer.warnings]


def under_30(today, **more):
    return {"spot": 100, "valuation_date": today, "day_count": "30E/360", **more}


def test_a_dividend_on_the_31st_comes_after_an_expiry_on_the_30th():
    call, paid = b.vanilla("call", expiry="2026-03-30"), [{"time": "2026-03-31", "cash": 5}]
    found, plain = (b.price(call, MODEL, under_30("2026-01-15", dividends=d)) for d in (paid, []))
    assert found.value == pytest.approx(plain.value)


@pytest.mark.parametrize(
    ("market", "fixing"),
    [
        (under_30("2026-03-30"), "2026-03-31"),
        (under_30("2026-01-15", dividends=[{"time": "2026-03-31", "cash": 5}]), "2026-03-30"),
    ],
)
def test_an_order_that_the_day_count_loses_is_warned_of(market, fixing):
    asian = b.asian(fixings=[fixing, "2026-06-15"], expiry="2026-06-15")
    assert codes(b.answer(asian, MODEL, market, tolerance=0.1)) == ["dates_merged"]


def test_a_barrier_by_rule_is_not_hit_between_its_dates():
    rule = {"start": "2026-01-15", "end": "2026-07-15", "every": "1M"}
    market = {"spot": 89, "rate": 0.04, "valuation_date": "2026-01-20"}
    barrier = b.barrier(level=90, monitoring=rule, strike=80, expiry="2026-07-15")
    events = [{"at": rule, "do": "if spot <= 90: stop()"}, {"at": "expiry", "do": "pay(spot - 80)"}]
    script = {"type": "script", "expiry": "2026-07-15", "events": events}
    b.assert_within_error(b.price(barrier, MODEL, market), b.price(script, MODEL, market), 0.01)


def test_an_american_cannot_exercise_between_a_dividend_and_the_barrier_that_it_hits():
    market, still = {"spot": 100, "dividends": [{"time": 0.5, "cash": 10}]}, b.black_scholes(0.01)
    put = b.barrier(level=95, monitoring=[0.5], right="put", exercise="american")
    before_it = b.price(b.vanilla(expiry=0.5), still, {"spot": 100})
    b.assert_within_error(b.price(put, still, market), before_it, 0.01)


def test_a_variance_swaps_years_do_not_change_from_day_to_day():
    rule = {"start": "2026-03-15", "end": "2026-04-15", "every": "1M"}
    swap = {"type": "variance_swap", "strike": 0, "fixings": rule, "expiry": "2026-04-15"}
    more = {"spot": 110, "day_count": "30/360", "fixings": [{"time": "2026-03-15", "spot": 100}]}
    days = "2026-03-30", "2026-03-31"
    values = [b.price(swap, b.black_scholes(0), under_30(day) | more).value for day in days]
    assert values == pytest.approx([12 * 0.0953102**2] * 2, 1e-5)


def test_a_listed_cliquet_has_as_many_periods_on_its_first_day_as_on_the_next():
    resets = ["2026-01-15", "2026-04-15", "2026-07-15"]
    cliquet = {"type": "cliquet", "resets": resets, "expiry": resets[-1], "local_floor": 0.01}
    market = {"spot": 100, "fixings": [{"time": resets[0], "spot": 100}]}
    for today in ("2026-01-15", "2026-01-16"):
        found = b.price(cliquet, b.black_scholes(0), market | {"valuation_date": today})
        assert found.value == pytest.approx(0.02)


def test_a_baskets_error_follows_its_weights():
    def put(spots):
        terms = {"type": "rainbow", "on": "basket", "weights": [0.5 / spot for spot in spots]}
        return b.price(b.vanilla(strike=1, **terms), b.TWO_ASSETS, {"spot": spots}, tolerance=2e-3)

    b.assert_within_error(put([90_000, 250]), put([1, 1]), 2e-3)
