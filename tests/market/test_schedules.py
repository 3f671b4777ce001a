"""Rules and calendars give QuantLib's dates, and two dates with one time count twice."""

import math

import pytest
import QuantLib as ql

import volkern
from tests import builders as b
from volkern.api.calendars import rule_dates
from volkern_schema import ScheduleRule

NYSE = ql.UnitedStates(ql.UnitedStates.NYSE)
ROLLS = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "none": ql.Unadjusted,
}
BS = b.black_scholes()


def dates(**rule):
    return [day.isoformat() for day in rule_dates(ScheduleRule(**rule), "rule")]


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("NYSE", NYSE),
        ("lse", ql.UnitedKingdom(ql.UnitedKingdom.Exchange)),
        ("ECB", ql.TARGET()),
        ("JPX", ql.Japan()),
        ("TSX", ql.Canada(ql.Canada.TSX)),
        (None, ql.WeekendsOnly()),
    ],
)
def test_open_days_are_quantlibs(name, peer):
    expected = peer.businessDayList(ql.Date(1, 1, 2010), ql.Date(31, 12, 2035))
    given = dates(start="2009-12-31", end="2035-12-31", every="1B", calendar=name)
    assert given == [day.ISO() for day in expected]


@pytest.mark.parametrize("roll", ROLLS)
@pytest.mark.parametrize("every", ["10D", "1W", "1M", "3M", "1Y"])
@pytest.mark.parametrize("start", ["2024-02-29", "2025-01-31", "2025-07-04"])
def test_rolled_dates_are_quantlibs(start, every, roll):
    first, period = ql.DateParser.parseISO(start), ql.Period(every)
    last = first + ql.Period(14 * period.length(), period.units())
    terms = period, NYSE, ROLLS[roll], ROLLS[roll], ql.DateGeneration.Forward, False
    expected = [day.ISO() for day in ql.Schedule(first, last, *terms)][1:]
    assert dates(start=start, end=last.ISO(), every=every, calendar="NYSE", roll=roll) == expected


def test_open_days_are_counted_and_dates_that_meet_count_once():
    week = {"start": "2026-07-01T16:00:00-04:00", "end": "2026-07-08", "calendar": ["2026-07-03"]}
    assert dates(every="2B", **week) == [f"2026-07-0{day}T16:00:00-04:00" for day in (6, 8)]
    assert [day[9] for day in dates(every="1D", **week)] == ["2", "6", "7", "8"]


def test_a_rule_keeps_its_local_time_across_daylight_saving():
    start, end = "2027-02-10T16:00:00-05:00", "2027-05-10T16:00:00-04:00"
    rule = {"start": start, "end": end, "every": "1M"}
    local = ["2027-03-10T16:00:00-05:00", "2027-04-12T16:00:00-04:00", end]
    for zoned in (rule, rule | {"start": "2027-02-10T21:00:00Z", "end": "2027-05-10"}):
        assert dates(**zoned, zone="America/New_York") == local
    found = b.answer(b.barrier(monitoring=rule, expiry=end), BS, b.market(valuation_date=start))
    assert found.details["dates"]["contract.monitoring"][::2] == local[::2]
    assert [warning.code for warning in found.warnings] == ["zone_not_given"]


def test_a_rule_with_no_zone_is_warned_of_wherever_it_is_given():
    start, end = "2027-02-10T16:00:00-05:00", "2027-05-10T16:00:00-04:00"
    rule, market = {"start": start, "end": end, "every": "1M"}, b.market(valuation_date=start)
    paths = volkern.simulate({"model": BS, "market": market, "times": rule, "paths": 4})
    priced = b.answer(b.american(expiry=end), BS, market, boundary={"times": rule})
    for answer in (paths, priced):
        assert [warning.code for warning in answer.warnings] == ["zone_not_given"]


RULE = {"start": "2026-01-31", "end": "2026-04-30", "every": "1M", "calendar": "NYSE"}
LISTED = ["2026-03-02", "2026-03-31", "2026-04-30"]
DATED = b.market(valuation_date="2026-01-31")


@pytest.mark.parametrize(
    ("contract", "field"),
    [(b.asian(), "fixings"), (b.barrier(), "monitoring"), (b.vanilla(), "exercise")],
)
def test_a_rule_prices_as_the_dates_that_the_answer_shows(contract, field):
    contract = contract | {"expiry": "2026-04-30"}
    ruled, listed = (b.answer(contract | {field: given}, BS, DATED) for given in (RULE, LISTED))
    assert ruled.details["dates"] == {f"contract.{field}": LISTED}
    assert ruled.price == listed.price == b.ENGINE.price(ruled.request).price


def test_a_boundary_takes_a_rule():
    put = b.american(expiry="2026-04-30")
    answer = b.answer(put, BS, DATED, boundary={"times": RULE})
    assert answer.boundary.times == pytest.approx([30 / 365, 59 / 365, 89 / 365])


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"every": "3m"}, ".every", '"3M"'),
        ({"every": "1Y"}, "", "no dates"),
        ({"calendar": "NYSEE"}, ".calendar", "nyse"),
        ({"calendar": "XETR", "start": "2010-01-01"}, ".calendar", "2010"),
        ({"start": "2026-02-01", "end": "2026-05-01"}, "", "2026-05-01 once rolled"),
        ({"start": "1980-01-01", "every": "1B"}, "", "10000"),
        ({"end": "2300-01-01"}, ".end", "100 years"),
        ({"end": "2026-04-30T16:00:00"}, ".end", "time of day"),
        ({"calendar": [f"2026-03-{day:02}" for day in range(1, 32)]}, ".calendar", "2026-02-28"),
        ({"zone": "America/New York"}, ".zone", "America/New_York"),
        ({"zone": "localtime"}, ".zone", "America/New_York"),
        ({"zone": "Europe/London"}, ".start", "a time and an offset"),
        ({"calender": "NYSE"}, ".calender", "calendar"),
    ],
)
def test_a_faulty_rule_is_refused(changes, field, words):
    fault = b.refusal(b.request(b.asian(fixings=RULE | changes, expiry="2026-04-30"), BS, DATED))
    assert fault.field == f"contract.fixings{field}" and words in fault.message


# Under 30E/360, the 30th and the 31st have one time. They are the limit of two close times.
THIRTY = b.market(valuation_date="2026-01-30", day_count="30E/360")
TIED = ["2026-03-30", "2026-03-31", "2026-07-30", "2026-07-31"]
CLOSE = [1 / 6 - 1e-8, 1 / 6, 0.5 - 1e-8, 0.5]


def test_two_dates_with_one_time_are_two_fixings():
    contract = b.asian(fixings=TIED[:3], expiry=0.5, average="geometric")
    # The average is that of a lognormal, with weights 2/3 at 1/6 and 1/3 at 1/2.
    variance = 0.25**2 * (1 / 6 + (0.5 - 1 / 6) / 9)
    forward = 100 * math.exp((0.03 - 0.25**2 / 2) * (2 / 18 + 1 / 6) + variance / 2)
    expected = ql.blackFormula(ql.Option.Call, 100, forward, variance**0.5, math.exp(-0.025))
    b.assert_within_error(b.price(contract, BS, THIRTY, "fourier"), expected, 1e-2, 1e-12)
    b.assert_within_error(b.price(contract, BS, THIRTY, "monte_carlo"), expected, 1e-2)


@pytest.mark.parametrize(
    ("contract", "field", "methods"),
    [
        (b.asian(past_fixings=[90]) | {"strike": 95}, "fixings", ["monte_carlo"]),
        ({"type": "variance_swap", "strike": 0.04}, "fixings", ["fourier", "monte_carlo"]),
        (
            {"type": "cliquet", "local_floor": 0.01, "notional": 100},
            "resets",
            ["fourier", "monte_carlo"],
        ),
        (
            b.autocallable(memory=True, autocall_level=[120, 105, 110, 100], coupon_level=95),
            "observations",
            ["conditional_pde", "finite_difference", "monte_carlo"],
        ),
    ],
)
def test_two_dates_with_one_time_are_the_limit_of_close_ones(contract, field, methods):
    contract = contract | {"expiry": 0.5}
    close = b.price(contract | {field: CLOSE}, BS, THIRTY, methods[-1])
    for method in methods:
        tied = b.price(contract | {field: TIED}, BS, THIRTY, method)
        b.assert_within_error(tied, close, 1e-2 if close.value > 1 else 1e-5, 1e-4 * close.value)


def test_a_simulation_has_a_column_for_each_date_of_its_rule():
    rule = {"start": "2026-03-27", "end": "2026-04-01", "every": "1B"}
    paths = b.ENGINE.simulate({"model": BS, "market": THIRTY, "times": rule, "paths": 8})
    assert paths.details["dates"] == {"times": [*TIED[:2], "2026-04-01"]}
    assert paths.times.tolist() == pytest.approx([60 / 360, 60 / 360, 61 / 360])
    first, second, third = paths.spot.T
    assert (first == second).all() and (second != third).all()
