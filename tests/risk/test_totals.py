"""A book's totals are the sums of its trades, with errors that hold."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import builders as b
from tests.risk.books import alone, book, refusal, risk, underlying
from volkern.solve.totals import shrinking

GREEKS = ["delta", "gamma", "vega", "theta"]
TWO = {"A": underlying(b.black_scholes(0.2)), "B": underlying(b.black_scholes(0.3), spot=90)}
PAIR = [{"between": ["A", "B"], "value": 0.4}]
EXCHANGE = b.vanilla("call", 0, type="rainbow", on="basket", weights=[1, -1])


def on_paths(contracts, **more):
    request = book(*contracts, **more)
    return request | {"trades": [t | {"method": b.paths()} for t in request["trades"]]}


def test_totals_are_the_sums_of_the_trades_priced_alone():
    contracts = [b.vanilla(quantity=3), b.american(quantity=-2), b.barrier(quantity=0.5)]
    answer, singles = (
        risk(*contracts, greeks=GREEKS),
        [alone(c, underlying(), greeks=GREEKS) for c in contracts],
    )
    assert not answer.warnings
    b.assert_within_error(answer.price, b.total(*((1, s.price) for s in singles)), 0.055)
    for name in GREEKS:
        truth = b.total(*((1, s.greeks[name]) for s in singles))
        b.assert_within_error(
            answer.greeks["X"][name], truth, 0.03 * abs(singles[0].greeks[name].value)
        )
        assert answer.greeks["X"][name].value == pytest.approx(
            sum(t.greeks["X"][name].value for t in answer.trades)
        )
    for trade, single in zip(answer.trades, singles, strict=True):
        b.assert_within_error(trade.price, single.price, 0.1)


def test_shared_draws_cancel_in_a_spread_and_add_up_in_a_strip():
    def geometric(strike, quantity):
        return b.asian(strike=strike, average="geometric", quantity=quantity)

    fixed = b.paths(paths=8192, variance_reduction=False)
    for quantity, low, high in ((-1, 0, 0.1), (1, 0.95, 1.001)):
        contracts = geometric(100, 1), geometric(100.5, quantity)
        request = book(*contracts)
        answer = b.ENGINE.risk(
            request | {"trades": [t | {"method": fixed} for t in request["trades"]]}
        )
        apart = sum(trade.price.stderr for trade in answer.trades)
        assert low < answer.price.stderr / apart < high
        b.assert_within_error(answer.price, risk(*contracts).price, 1.0)


def test_a_tolerance_on_the_total_goes_to_the_trade_that_matters():
    contracts = b.asian(average="geometric", quantity=100), b.asian("put", average="geometric")
    answer = b.ENGINE.risk(on_paths(contracts, tolerance=0.8))
    b.assert_within_error(answer.price, risk(*contracts).price, 0.8)
    large, small = answer.trades
    assert large.price.error / 100 < small.price.error


def test_a_trade_and_its_opposite_net_to_exactly_nothing():
    answer = risk(b.asian(quantity=2), b.asian(quantity=-2), greeks=["delta"])
    assert answer.price.value == answer.price.error == answer.greeks["X"]["delta"].error == 0
    assert answer.trades[0].price.value > 5


def test_an_exchange_option_has_margrabes_greeks_under_each_underlying():
    names = ["delta", "gamma", "vega", "cross_gamma", "d_correlation", "theta"]
    trades = [{"on": ["A", "B"], "contract": EXCHANGE}]
    answer = b.ENGINE.risk(
        {
            "underlyings": TWO,
            "correlation": PAIR,
            "trades": trades,
            "greeks": names,
            "greek_tolerance": 0.05,
        }
    )
    vol = (0.2**2 + 0.3**2 - 2 * 0.4 * 0.2 * 0.3) ** 0.5
    call = alone(b.vanilla("call", 90), underlying(b.black_scholes(vol), rate=0.02), greeks=GREEKS)
    price, (delta, gamma, vega, theta) = call.price.value, (g.value for g in call.greeks.values())
    truths = {
        ("A", "delta"): delta,
        ("B", "delta"): (price - 100 * delta) / 90,
        ("B", "gamma"): gamma * (100 / 90) ** 2,
        ("A", "cross_gamma[B]"): -gamma * 100 / 90,
        ("B", "vega"): vega * (0.3 - 0.4 * 0.2) / vol,
        ("B", "d_correlation[A]"): -vega * 0.2 * 0.3 / vol,
        ("A", "theta"): theta,
    }
    for (name, greek), truth in truths.items():
        b.assert_within_error(answer.greeks[name][greek], truth, 0.05 * abs(truth) + 1e-3)
    assert "theta" not in answer.greeks["B"]


def test_a_greek_that_does_not_exist_leaves_the_total_with_no_error():
    answer = risk(b.vanilla(expiry=0), b.vanilla(), greeks=["gamma"])
    assert answer.greeks["X"]["gamma"].error is None
    assert answer.trades[1].greeks["X"]["gamma"].error < 1e-4
    assert [w.code for w in answer.warnings] == ["greek_does_not_exist"]


def test_a_data_frames_cell_may_list_several_underlyings():
    contract = b.vanilla(type="rainbow", on="max")
    request = {
        "underlyings": dict.fromkeys("AB", underlying(b.black_scholes())),
        "correlation": [{"between": ["A", "B"], "value": 0.5}],
        "trades": pd.DataFrame([{"on": "B, A", "contract": contract}]),
        "tolerance": 1,
    }
    assert b.ENGINE.risk(request).trades[0].on == ["B", "A"]


def test_trades_may_be_a_data_frame_and_the_answer_gives_frames():
    frame = pd.DataFrame(
        {
            "contract.type": "vanilla",
            "contract.right": "put",
            "contract.expiry": 1,
            "contract.strike": [90, 100],
        },
        index=["a", "b"],
    )
    answer = b.ENGINE.risk(book(greeks=["delta"], buckets=["rate"]) | {"trades": frame})
    assert answer.to_frame().loc["b", "price"] == pytest.approx(b.price().value)
    assert answer.to_frame("totals")["delta"].item() == answer.greeks["X"]["delta"].value
    assert answer.to_frame("buckets")["value"].item() < 0


THREE = TWO | {"C": underlying()}
_TRADE = {"id": "mine", "on": "A", "contract": b.vanilla()}
_SPREAD = {"id": "mine", "on": ["A", "B"], "contract": EXCHANGE}
_IMPOSSIBLE = [{"between": list(pair), "value": -0.9} for pair in ("AB", "BC", "AC")]


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"trades": [_TRADE | {"on": "D"}]}, "trades[0].on", '"D" has no market'),
        ({"trades": [_TRADE | {"on": None}]}, "trades[0].on", "mine"),
        ({"trades": [_TRADE, _TRADE]}, "trades[1].id", "trades[0]"),
        (
            {"trades": [_TRADE | {"contract": b.vanilla(expiry=-1)}]},
            "trades[0].contract.expiry",
            "mine",
        ),
        (
            {"trades": [_TRADE | {"contract": b.vanilla(strike=-1)}]},
            "trades[0].contract.strike",
            "mine",
        ),
        (
            {"trades": [_TRADE | {"contract": b.asian(fixings=[-1, 1])}]},
            "underlyings.A.market.fixings",
            "mine",
        ),
        ({"trades": [_SPREAD]}, "correlation", "lacks A and B"),
        ({"correlation": _IMPOSSIBLE}, "correlation", "among A, B and C"),
        (
            {"correlation": [*PAIR, {"between": ["B", "A"], "value": 0.5}]},
            "correlation[1].value",
            "0.4",
        ),
        ({"greeks": ["detla"]}, "greeks[0]", '"delta"'),
        ({"buckets": ["vol"]}, "underlyings.A.residuals", "saved fit"),
        ({"scenarios": [{"spot": {"D": 0.1}}]}, "scenarios[0].spot", '"D"'),
        ({"scenarios": [{"vol": {"A": -0.3}}]}, "scenarios[0].vol.A", "-0.2"),
        ({"explain": {"B": TWO["B"]}}, "explain", '"A"'),
        ({"underlyings": {"A": underlying(sopt=1)}}, "underlyings.A.market.sopt", '"spot"'),
        (
            {
                "underlyings": {
                    n: underlying(valuation_date=f"2026-01-0{d}")
                    for n, d in zip("AB", "12", strict=True)
                }
            },
            "underlyings.B.market.valuation_date",
            "2026-01-01",
        ),
        (
            {
                "underlyings": TWO | {"B": underlying(rate=0.01)},
                "correlation": PAIR,
                "trades": [_SPREAD],
            },
            "underlyings.B.market.rate",
            "mine",
        ),
    ],
)
def test_a_fault_is_refused_by_name(changes, field, words):
    fault = refusal({"underlyings": THREE, "trades": [_TRADE]} | changes)
    assert fault.field == field
    assert words in fault.message


_SIZES = st.lists(st.floats(1e-3, 1e3), min_size=4, max_size=4).map(np.array)


@given(_SIZES, _SIZES, st.floats(0.05, 0.9))
def test_an_aim_is_shared_out_for_no_more_work_than_shrinking_all_alike(parts, works, share):
    orders = np.array([0.5, 0.5, 1, 1])
    factors = shrinking(parts, works, orders, share * parts.sum())
    alike = parts @ factors / parts.sum()
    assert 0.8 * share < alike <= share
    assert works @ factors ** (-1 / orders) <= 1.001 * works @ alike ** (-1 / orders)
