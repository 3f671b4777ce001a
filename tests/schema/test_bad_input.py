import copy
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volkern
from tests import builders as b
from tests.api.every_contract import CONTRACTS
from volkern_schema.parsing import read_json

DATED = b.market(valuation_date="2026-06-01")


@pytest.mark.parametrize(
    ("body", "field", "hint"),
    [
        (b.request(model=b.heston(rho=1.01)), "model.rho", "equal to 1, not 1.01"),
        (b.request(model=b.heston(v0=math.nan)), "model.v0", "finite"),
        (b.request(model=b.heston(v0="0.04")), "model.v0", "number"),
        (b.request(model=b.heston(kappa=True)), "model.kappa", "number"),
        (b.request(model=b.STANDARD | {"sigam": 1}), "model.sigam", 'Did you mean "sigma"'),
        (b.request(model=b.STANDARD | {"jump_mean": 1}), "model.jump_mean", "not a known field"),
        (b.request(model={"type": "Hestn"}), "model.type", 'Did you mean "heston"'),
        (b.request(model={"vol": 0.2}), "model.type", "required"),
        (b.request(model=b.SVCJ | {"jump_correlation": 30}), "model.jump_correlation", "forward"),
        (b.request(tolerence=1), "tolerence", 'Did you mean "tolerance"'),
        (b.request(tolerance=0), "tolerance", "greater than 0"),
        (b.request(market={}), "market.spot", "required"),
        (b.request(market=b.market(rate=5)), "market.rate", "not 5"),
        (b.request(market=b.market(rate=[{"time": 1, "rate": 0}])), "market.rate[0].zero_rate", ""),
        (b.request(market=b.market(dividends=[{"time": 0.5}])), "market.dividends[0]", "cash"),
        (
            b.request(market=b.market(dividends=[{"time": 0, "cash": 1}])),
            "market.dividends[0].time",
            "ex div",
        ),
        (
            b.request(market=b.market(forwards=[{"time": 1, "forward": 99}])),
            "market.forwards",
            "only one",
        ),
        (b.request(b.vanilla(expiry="2027-01-01")), "market.valuation_date", "contract.expiry"),
        (b.request(b.vanilla(expiry="01/02/2027"), market=DATED), "contract.expiry", "ISO"),
        (b.request(b.vanilla(expiry="2026-05-31"), market=DATED), "contract.expiry", "expired"),
        (b.request(b.vanilla(expiry=20270101)), "contract.expiry", "100 years"),
        (b.request(b.vanilla(payment=0.5)), "contract.payment", "before expiry"),
        (b.request(b.american(payment=2)), "contract.payment", "early exercise"),
        (b.request(b.vanilla(exercise=[0.5])), "contract.exercise", "end at expiry"),
        (b.request(b.asian(fixings=[0.5, 0.25])), "contract.fixings[1]", "Sort"),
        (b.request(b.asian(fixings=[-0.1, 1])), "market.fixings", "-0.1"),
        (b.request(b.asian(fixings=[0.5, 2])), "contract.fixings[1]", "after expiry"),
        (b.request(b.asian(fixings=2.5)), "contract.fixings", "integer"),
        (b.request(b.asian(fixings=10**9)), "contract.fixings", "10000"),
        (b.request(b.lookback(exercise="american")), "contract.exercise", "vanilla"),
        (b.request(b.autocallable(autocall_level=[1, 2])), "contract.autocall_level", "4 obs"),
        (b.request(method=b.paths(paths=10**12)), "method.paths", "4000000000"),
        (b.request(method=b.paths(paths=1e12)), "method.paths", "4000000000"),
        (b.request(method=b.paths(paths=10**9, steps=10**4)), "method.paths", "limit"),
        (b.request(b.asian(), method=b.paths(steps=5)), "method.steps", "at least 6"),
        (b.request(method=b.paths(scheme="alfonsi")), "method.scheme", "ou, "),
        (b.request(method={"type": "auto", "paths": 100}), "method.paths", "not a known field"),
        (b.request(b.american(), method="fourier"), "method.type", "Use finite_difference"),
        (b.request(greeks=["delta", "gama"]), "greeks[1]", 'Did you mean "gamma"'),
        (b.request(model=b.black_scholes(), greeks=["d_kappa"]), "greeks[0]", "black_scholes"),
        (b.request(boundary=True), "boundary", "American"),
        (
            b.request(b.vanilla(exercise=3), boundary={"times": [0.33]}),
            "boundary.times[0]",
            "0.3333",
        ),
        ([], "body", "object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_field_and_the_fix(body, field, hint):
    fault = b.refusal(body)
    assert (fault.field, hint in fault.message) == (field, True), fault


@pytest.mark.parametrize(
    "text", [b"{", b"", b"\xff\xfe\xfd", b"[" * 100_000, b"1" * 5000, b'{"a":1,"a":2}']
)
def test_broken_json_is_refused(text):
    with pytest.raises(volkern.RequestError) as caught:
        read_json(text)
    assert caught.value.status == 400


def test_tuples_and_numpy_values_are_taken():
    body = b.request(
        b.asian(fixings=np.array([0.5, 1]), past_fixings=(np.int64(99),), average="geometric")
    )
    assert b.ENGINE.price(body).price == b.price(
        b.asian(fixings=2, past_fixings=[99], average="geometric")
    )


def leaves(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from leaves(child, (*path, key))


ODD = [
    0,
    1,
    -1,
    2,
    20,
    1e-300,
    1e-12,
    1e-5,
    1e12,
    1e308,
    10**30,
    math.inf,
    None,
    True,
    "\ud800",
    [],
    {},
    [0],
]


def test_any_odd_value_gives_a_finite_answer_or_a_refusal():
    answered = []

    @settings(max_examples=250)
    @given(st.sampled_from(list(CONTRACTS)), st.data())
    def attempt(name, data):
        answered.append(is_answered_with_an_odd_value(name, data))

    attempt()
    assert 0.1 < np.mean(answered) < 0.9  # many of the odd values are valid, and many are not


def is_answered_with_an_odd_value(name, data):
    market = b.market(dividends=[{"time": 0.5, "fraction": 0.01}])
    body = place = copy.deepcopy(b.request(CONTRACTS[name], b.BATES, market))
    *parents, last = data.draw(st.sampled_from(list(leaves(body))[1:]))
    for key in parents:
        place = place[key]
    place[last] = data.draw(st.sampled_from(ODD))
    with pytest.MonkeyPatch.context() as patch:  # it is the first pass that could break
        patch.setattr("volkern.methods.method.PROMPT_WORK", 1)
        try:
            found = b.ENGINE.price(body).price
        except volkern.RequestError as error:
            assert error.problem.model_dump_json() and error.errors[0].field
            return False
    assert math.isfinite(found.value) and found.error >= 0
    return True
