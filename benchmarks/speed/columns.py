"""Chains that are given as columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks import peers
from benchmarks.speed.races import BASE, ONE_CORE, STANDARD, Row, race

_DAY_COUNT = ql.Actual364()


def _value(right: int, strike: float, exercise: Any, engine: Any) -> float:
    option = ql.VanillaOption(ql.PlainVanillaPayoff(right, strike), exercise)
    option.setPricingEngine(engine)
    return float(option.NPV())


def black_scholes_americans() -> Iterator[Row]:
    terms = [30, 60, 91, 122, 182, 273, 364, 456, 547, 728]
    days, strikes = map(np.ravel, np.meshgrid(terms, np.linspace(70, 130, 100)))
    vols = 0.35 - strikes / 1000 + 0.01 * np.random.default_rng(0).random(1000)
    request = {
        "model": {"type": "black_scholes", "vol": 0.2},
        "market": {"spot": 100, "rate": 0.05, "dividend_yield": 0.02},
        "right": "put",
        "exercise": "american",
        "strike": strikes,
        "expiry": days / 364,
        "vol": vols,
        "tolerance": 1e-4,
    }

    def peer(scheme: Any) -> list[float]:
        vol, prices = ql.SimpleQuote(0.2), []
        surface = ql.BlackConstantVol(
            peers.TODAY, ql.NullCalendar(), ql.QuoteHandle(vol), _DAY_COUNT
        )
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(100)),
            *(peers.curve(rate, _DAY_COUNT) for rate in (0.02, 0.05)),
            ql.BlackVolTermStructureHandle(surface),
        )
        engine = ql.QdFpAmericanEngine(process, scheme)
        for row_vol, strike, term in zip(
            vols.tolist(), strikes.tolist(), days.tolist(), strict=True
        ):
            vol.setValue(row_vol)
            exercise = ql.AmericanExercise(peers.TODAY, peers.TODAY + term)
            prices.append(_value(ql.Option.Put, strike, exercise, engine))
        return prices

    (seconds, chain), (peer_seconds, _) = race(
        lambda: ONE_CORE.price_chain(request), lambda: peer(ql.QdFpAmericanEngine.accurateScheme())
    )
    misses = abs(np.array(chain.price) - peer(ql.QdFpLegendreScheme(35, 12, 24, 101)))
    yield Row(
        "1,000 Black-Scholes American puts, with a vol each",
        f"{seconds:.3f} s, largest `error` {max(chain.error):.0e}",
        f"{peer_seconds:.2f} s, QdFp at `accurateScheme`",
        peer_seconds / seconds,
        3,
        not chain.warnings and bool((misses <= np.array(chain.error) + 3e-6).all()),
    )


def europeans() -> Iterator[Row]:
    days, strikes = map(np.ravel, np.meshgrid(36 * np.arange(1, 21), np.linspace(70, 130, 500)))
    request = BASE | {"right": "call", "strike": strikes, "expiry": days / 364, "tolerance": 1e-7}
    process = peers.heston_process(STANDARD, 0.05, day_count=_DAY_COUNT)
    engine = ql.ExponentialFittingHestonEngine(ql.HestonModel(process))

    def peer() -> list[float]:
        rows = zip(strikes.tolist(), days.tolist(), strict=True)
        return [
            _value(ql.Option.Call, strike, ql.EuropeanExercise(peers.TODAY + term), engine)
            for strike, term in rows
        ]

    (seconds, chain), (peer_seconds, prices) = race(lambda: ONE_CORE.price_chain(request), peer)
    yield Row(
        "10,000 Heston calls on 20 expiries",
        f"{seconds:.3f} s, largest `error` {max(chain.error):.0e}",
        f"{peer_seconds:.2f} s, by exponential fitting",
        peer_seconds / seconds,
        10,
        not chain.warnings and bool(abs(np.array(chain.price) - prices).max() < 1e-5),
    )
