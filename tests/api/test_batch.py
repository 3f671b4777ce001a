import math

import pytest

import volkern
import volkern_schema as schema
from tests import builders as b
from volkern.devices.cpu import Cpu
from volkern.methods.conditional_pde import matrices
from volkern.transforms import filon, options


def test_items_agree_with_lone_requests_and_a_refusal_spoils_no_other():
    book = [
        b.request(b.american(strike=95), id="a", greeks=["delta"]),
        b.request(b.asian(), id=2, tolerance=0.02),
        b.request(model=b.heston(rho=3), id="bad"),
        b.request(
            b.asian("put", 90, [0.2, 0.5], expiry=0.5), market=b.market(spot=92), tolerance=0.02
        ),
        "nonsense",
        b.request(b.american("call", 105), market=b.market(spot=110, dividend_yield=0.08)),
        b.request(b.barrier(monitoring="continuous"), tolerance=0.05),
        b.request(b.asian(), method="fourier"),
        b.request(),
    ]
    results = b.ENGINE.price_batch(book).results
    assert [result.id for result in results[:4]] == ["a", 2, "bad", None]
    failed = {
        i: r.problem.errors[0].field
        for i, r in enumerate(results)
        if isinstance(r, schema.BatchFailure)
    }
    assert failed == {2: "model.rho", 4: "body", 7: "method.type"}
    for i in set(range(len(book))) - set(failed):
        lone = b.ENGINE.price({key: value for key, value in book[i].items() if key != "id"})
        b.assert_within_error(results[i].price, lone.price, book[i].get("tolerance", 0.011))
        assert results[i].request == lone.request


BY_STRIKE = ("filon_integrals",)  # the formulas of the controls


@pytest.mark.parametrize(
    ("owner", "name", "contract", "method"),
    [
        (filon, "fit", b.vanilla(), "auto"),
        (matrices, "generator", b.american(), "conditional_pde"),
        (Cpu, "run", b.asian(), b.paths(paths=8192, steps=6)),
    ],
)
def test_requests_with_one_model_share_the_work(monkeypatch, owner, name, contract, method):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args[-1]) or real(*args))

    def count(strikes):
        calls.clear()
        options._invert.cache_clear()
        options._invert_expiries.cache_clear()
        b.ENGINE.price_batch(
            b.request(contract | {"strike": k}, method=method, tolerance=1) for k in strikes
        )
        return sum(getattr(call, "kernel", "") not in BY_STRIKE for call in calls)

    assert count(range(90, 110, 2)) == count(range(90, 130, 2)) <= count([100]) + 1
    assert count([100]) > 0


def test_a_ladder_is_the_shifted_requests():
    asked = {"request": b.request(b.american(), greeks=["delta"]), "spot_shifts": [-0.1, 0, 0.2]}
    ladder = b.ENGINE.scenarios(asked | {"vol_shifts": [0, 0.05]})
    moved = b.answer(
        b.american(), b.heston(v0=0.0625, theta=0.0625), b.market(spot=120), greeks=["delta"]
    )
    b.assert_within_error(ladder.prices[2][1], moved.price, 0.012)
    b.assert_within_error(ladder.greeks["delta"][2][1], moved.greeks["delta"], 0.002)
    assert [len(row) for row in ladder.prices] == [2, 2, 2]


@pytest.mark.parametrize(
    ("ladder", "field"),
    [
        ({"vol_shifts": [0, -0.3]}, "vol_shifts[1]"),
        ({"spot_shifts": [math.nan]}, "spot_shifts[0]"),
        ({"request": b.request(b.vanilla(expiry=-1))}, "request.contract.expiry"),
        ({"request": b.request(b.american(), boundary=True)}, "request.boundary"),
    ],
)
def test_a_faulty_ladder_names_its_field(ladder, field):
    with pytest.raises(volkern.RequestError) as caught:
        b.ENGINE.scenarios({"request": b.request()} | ladder)
    assert caught.value.errors[0].field == field


def test_typed_objects_and_the_echoed_request_price_the_same():
    typed = schema.PriceRequest(
        model=schema.Heston(**b.STANDARD),
        market=schema.Market(**b.market(valuation_date="2026-01-02")),
        contract=schema.Vanilla(right="put", strike=100, expiry="2027-01-02"),
    )
    found = volkern.price(typed)
    assert found.price == b.price() == volkern.price(found.request).price
    assert volkern.price_batch([typed]).results[0].price == found.price


@pytest.mark.parametrize("model", [b.STANDARD, b.SVCJ, b.black_scholes(), b.EDGES["rho=-1"]])
@pytest.mark.parametrize("expiry", [0.003, 2.0])
def test_a_strip_of_strikes_agrees_with_lone_requests(model, expiry):
    terms = {"quantity": -3, "payment": expiry + 0.1}
    book = [
        b.request(b.vanilla(right, 60 + k / 4, expiry, **terms), model) | {"id": k}
        for right in ("call", "straddle")
        for k in range(400)
    ]
    book[5]["contract"]["strike"], book[6]["contract"]["quantity"] = "61", True
    results = b.ENGINE.price_batch(book).results
    assert [i for i, each in enumerate(results) if hasattr(each, "problem")] == [5, 6]
    compared = 0
    for request, found in list(zip(book, results, strict=True))[::23]:
        assert found.id == request.pop("id")
        lone = b.ENGINE.price(request)
        b.assert_within_error(found.price, lone.price, at_most=1e-6)
        assert (found.request, found.details.keys()) == (lone.request, lone.details.keys())
        vols, errors = (
            [a.details[f"implied_volatility{n}"] for a in (found, lone)] for n in ("", "_error")
        )
        assert None in vols or abs(vols[0] - vols[1]) <= sum(errors)
        compared += None not in vols
    assert compared >= 3  # the strikes near the money have a time value, however short the expiry
