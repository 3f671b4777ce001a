"""A whole block gives what one thread does, in the kernels of formulas."""

import pytest

from tests import builders as b


@pytest.mark.parametrize(("right", "rate"), [("put", 0.05), ("call", 0.021)])
def test_a_block_finds_the_same_exercise_boundary(gpu, right, rate):
    asked = {"boundary": {"times": [0.5]}, "tolerance": 0.1}
    body = b.request(b.american(right), b.black_scholes(), b.market(rate=rate), **asked)
    on_gpu, on_cpu = gpu.price(body), b.ENGINE.price(body)
    assert (on_gpu.backend, on_gpu.details["method"]) == ("cuda", "integral_equation")
    assert on_gpu.price.value == pytest.approx(on_cpu.price.value, abs=1e-9)
    assert on_gpu.price.error == pytest.approx(on_cpu.price.error, abs=1e-9)
    assert on_gpu.boundary.spots[0] == pytest.approx(on_cpu.boundary.spots[0], abs=1e-7)


@pytest.mark.parametrize("model", [b.STANDARD, b.black_scholes()], ids=lambda model: model["type"])
def test_blocks_give_the_same_chain_and_vols(gpu, model):
    columns = {"market": b.market(), "right": "put", "strike": range(50, 140, 3), "expiry": 1}
    columns["strike"] = list(columns["strike"]) * 10  # over one block
    on_gpu, on_cpu = (e.price_chain(columns | {"model": model}) for e in (gpu, b.ENGINE))
    assert on_gpu.backend == "cuda" and on_gpu.price == pytest.approx(on_cpu.price, abs=1e-12)
    vols, expected = (e.implied_vol(columns | {"price": on_cpu.price}) for e in (gpu, b.ENGINE))
    assert vols.backend == "cuda" and vols.vol == pytest.approx(expected.vol, abs=1e-10)
