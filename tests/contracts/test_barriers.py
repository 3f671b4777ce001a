"""Double barriers, rebates at the hit, and barriers with early exercise."""

import math

import pytest
import QuantLib as ql

from benchmarks.peers import TODAY
from tests import builders as b
from tests import quantlib

BS = b.black_scholes()
METHODS = "finite_difference", "conditional_pde", "monte_carlo"
PROCESS = quantlib.black_scholes_process()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("kind", "right", "lower", "upper"), [("out", "call", 80, 130), ("in", "put", 88, 115)]
)
def test_double_barriers_agree_with_the_closed_form(method, kind, right, lower, upper):
    peer = ql.DoubleBarrier.KnockOut if kind == "out" else ql.DoubleBarrier.KnockIn
    terms = lower, upper, 0, quantlib.payoff(right), quantlib.in_a_year()
    engine = ql.AnalyticDoubleBarrierEngine(PROCESS)
    expected = quantlib.value(ql.DoubleBarrierOption(peer, *terms), engine)
    contract = b.double_barrier(kind, lower, upper, "continuous", right)
    b.assert_within_error(b.price(contract, BS, method=method), expected, 0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_rebate_at_the_hit_agrees_with_the_closed_form(method):
    terms = 90, 20, quantlib.payoff("call"), quantlib.in_a_year()
    option = ql.BarrierOption(ql.Barrier.DownOut, *terms)
    expected = quantlib.value(option, ql.AnalyticBarrierEngine(PROCESS))
    contract = b.barrier("down_out", 90, "continuous", rebate=20, rebate_paid="at_hit")
    b.assert_within_error(b.price(contract, BS, method=method, tolerance=0.05), expected, 0.05)
    if method == "monte_carlo":  # paid at the end of its one step, it would lose 0.5 in interest
        found = b.answer(contract, BS, method=method, tolerance=0.5)
        assert found.details["steps"] == 1
        b.assert_within_error(found.price, expected, 0.1)


@pytest.mark.parametrize("method", ["fourier", *METHODS])
def test_a_rebate_at_the_hit_counts_today_and_not_once_it_is_paid(method):
    def price(**more):
        contract = b.double_barrier(rebate=5, rebate_paid="at_hit", **more)
        return b.price(contract, BS, b.market(spot=70), method)

    b.assert_within_error(price(), 5, 1e-4, 1e-12)
    b.assert_within_error(price(already_hit=True), 0, 1e-4)


def american_by_tree(kind, level, right, steps):
    """QuantLib's tree, which picks its steps so that a level lies just inside a row of nodes."""
    exercise = ql.AmericanExercise(TODAY, TODAY + 365)
    option = ql.BarrierOption(kind, level, 0, quantlib.payoff(right), exercise)
    return quantlib.value(option, ql.BinomialCRRBarrierEngine(PROCESS, steps))


@pytest.mark.parametrize(
    ("kind", "level", "right"), [("up_out", 115, "put"), ("down_out", 90, "call")]
)
def test_an_american_knock_out_agrees_with_a_tree(kind, level, right):
    peer = getattr(ql.Barrier, kind.title().replace("_", ""))
    contract = b.barrier(kind, level, "continuous", right, exercise="american")
    expected = american_by_tree(peer, level, right, 2000)
    b.assert_within_error(b.price(contract, BS), expected, 0.01, 3e-3)


def test_a_put_is_exercised_just_before_a_level_in_the_money_knocks_it_out():
    # The level lies above the boundary, so the holder waits for it: that is a rebate at the hit.
    american = b.barrier("down_out", 97, "continuous", "put", exercise="american")
    terms = 97, 3, quantlib.payoff("put"), quantlib.in_a_year()
    option = ql.BarrierOption(ql.Barrier.DownOut, *terms)
    process = quantlib.black_scholes_process(rate=0.02, dividend_yield=0.05)
    expected = quantlib.value(option, ql.AnalyticBarrierEngine(process))
    market = b.market(rate=0.02, dividend_yield=0.05)
    b.assert_within_error(b.price(american, BS, market), expected, 0.01)


def test_a_knock_in_can_be_exercised_only_once_in():
    # Haug (2001): with the level below the strike, a call is an American one at the mirrored spot.
    contract = b.barrier("down_in", 90, "continuous", "call", exercise="american")
    market = {"rate": 0.02, "dividend_yield": 0.1}
    mirrored = quantlib.american("call", spot=90**2 / 100, **market)
    expected = (100 / 90) ** (1 - 2 * (0.02 - 0.1) / 0.25**2) * mirrored
    b.assert_within_error(b.price(contract, BS, b.market(**market), tolerance=1e-3), expected, 1e-3)


def test_once_in_it_is_the_american():
    contract = b.double_barrier("in", right="put", exercise="american", already_hit=True)
    b.assert_within_error(b.price(contract, BS), quantlib.american("put"), 0.01)


def test_on_one_date_the_barrier_comes_before_exercise():
    contract = b.barrier("down_out", 90, [0.0, 1.0], "put", exercise=[0.0, 1.0])
    assert b.price(contract, BS, b.market(spot=90)).value == 0
    once = b.barrier("down_out", 90, 1, "put")
    b.assert_within_error(b.price(once | {"exercise": 1}, BS), b.price(once, BS), 0.01)


@pytest.mark.parametrize(("kind", "spot", "paid"), [("out", 90, 10), ("in", 90, 2), ("in", 70, 30)])
def test_an_american_on_its_day_of_expiry(kind, spot, paid):
    contract = b.double_barrier(kind, monitoring="continuous", right="put", rebate=2)
    today = contract | {"exercise": "american", "expiry": 0}
    assert b.price(today, BS, b.market(spot=spot)).value == pytest.approx(paid)


def test_knocked_in_and_out_add_up_under_heston():
    both = [(1, b.price(b.double_barrier(kind, rebate=2))) for kind in ("in", "out")]
    vanilla = b.price(b.vanilla("call"))
    expected = vanilla.model_copy(update={"value": vanilla.value + 2 * math.exp(-0.05)})
    b.assert_within_error(b.total(*both), expected, 0.02)


AMERICAN = b.barrier(exercise="american")
AT_THE_HIT = {"monitoring": "continuous", "rebate": 1, "rebate_paid": "at_hit"}


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (b.request(b.double_barrier(upper=80)), "contract.upper"),
        (b.request(b.barrier("down_in", rebate_paid="at_hit")), "contract.rebate_paid"),
        (b.request(b.barrier(rebate_paid="at_hit", payment=2)), "contract.payment"),
        (b.request(AMERICAN, method=b.paths(basis="spline")), "method"),
        (b.request(AMERICAN, method="conditional_pde"), "method.type"),
        (b.request(AMERICAN, boundary=True), "boundary"),
        (b.request(AMERICAN, surface=True), "surface"),
    ],
)
def test_what_cannot_be_priced_is_refused(body, field):
    assert b.refusal(body).field == field


@pytest.mark.parametrize("model", [BS, b.heston(sigma=0.4)], ids=["black_scholes", "heston"])
@pytest.mark.parametrize(
    "contract",
    [
        b.barrier("down_out", 97, "continuous", strike=82),
        b.double_barrier(lower=90, upper=125, strike=85, **AT_THE_HIT | {"rebate": 7}),
    ],
    ids=["single", "double"],
)
def test_on_paths_an_american_is_exercised_just_short_of_its_barrier(contract, model):
    american = contract | {"exercise": "american"}
    on_paths = b.price(american, model, method="monte_carlo", tolerance=0.25)
    b.assert_within_error(on_paths, b.price(american, model), 0.25)


def test_a_jump_across_the_barrier_leaves_no_time_to_exercise():
    """The truth is from explicit finite differences on Merton's equation."""
    merton = b.heston(0.0625, 1, 0.0625, 0, 0) | {"type": "bates", "jump_intensity": 1}
    merton |= {"jump_mean": -0.1, "jump_std": 0.1}
    put = b.barrier("down_out", 85, "continuous", "put", exercise="american")
    b.assert_within_error(b.price(put, merton, tolerance=0.4), 6.670, 0.4, 0.001)
