"""Independently computed prices. Each case names its source."""

import json
from pathlib import Path

import numpy as np
import pytest

import volkern
from tests.builders import ENGINE, assert_within_error, refusal
from volkern.devices.cuda import why_unavailable

CASES = json.loads(Path(__file__).with_name("reference_cases.json").read_text(encoding="utf-8"))
PRICED = [case for case in CASES if "price" in case]


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["id"])


def check(engine, case, scale=1, **changes):
    request = case["request"] | changes
    tolerance = scale * request.get("tolerance", 1e-4 * np.max(request["market"]["spot"]))
    greeks = case.get("greeks", {})
    answer = engine.price(
        request | {"tolerance": tolerance, "greeks": list(greeks), "greek_tolerance": 0.01 * scale}
    )
    assert_within_error(answer.price, case["price"], tolerance, case["uncertainty"])
    for name, greek in greeks.items():
        at_most = scale * max(0.02 * abs(greek["value"]), 2e-4 * case["price"])
        assert_within_error(answer.greeks[name], greek["value"], at_most, greek["uncertainty"])


@over(PRICED)
def test_auto(case):
    check(ENGINE, case)


@over([case for case in PRICED if case["group"] == "european"])
def test_europeans_on_paths(case):
    slow = ("volga", "d_rho")  # each takes millions of paths
    case = case | {"greeks": {k: v for k, v in case.get("greeks", {}).items() if k not in slow}}
    check(ENGINE, case, scale=10, method={"type": "monte_carlo"})


@over([case for case in CASES if "refuse" in case])
def test_refusals(case):
    assert refusal(case["request"]).field.startswith(case["refuse"])


@pytest.mark.gpu
@over(PRICED)
def test_on_a_gpu(case):
    if why := why_unavailable():
        pytest.skip(why)
    engine = volkern.Engine("cuda")
    check(engine, case)
    if case["group"] == "european":
        check(engine, case, scale=10, method={"type": "monte_carlo"})
