"""Books on a fit to a small chain, whose vol buckets are judged by fitting moved quotes again.

A surface is far from linear in moves as large as a spread, and a grid cannot show moves much
smaller. So its quotes are only nudged, and what that does to it is stretched before it is priced.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from random import Random
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize

import volkern
import volkern_schema as schema
from benchmarks import quadrature
from benchmarks.coverage import draws, solver
from benchmarks.coverage.terms import ENGINE, HESTON_FIELDS, Json, priced
from benchmarks.coverage.trials import Trial
from volkern.api.calibration import respond
from volkern.api.risk.fits import quote_risk
from volkern.calibration import leverage
from volkern.calibration.quote_moves import Bucket
from volkern.calibration.surface import Surface
from volkern.devices import open_device
from volkern.executors.threads import Threads
from volkern.models.slices import Slice
from volkern.models.variance import VarianceFactor
from volkern.paths.draws import Draws
from volkern.transforms.dupire import black_calls
from volkern_schema.parsing import parse

_MODELS = "heston", "local_vol", "slv", "bates", "heston", "local_vol", "svcj", "double_heston"
_BOOKS, _BUCKETS = 3, 4  # of a chain
_NUDGE = 1e-5  # in vol
_STRETCHES = {"local_vol": 0.03, "slv": 0.2}
"""The largest share by which a parameter or a local vol then moves."""
_FINEST = 1e-4  # a truth's tolerance, over the spot's deviation
_ANSWER_WORK, _TRUTH_WORK = 100_000_000, 100_000_000
_SEARCH = optimize.least_squares

Move = Callable[[float, float], float]
"""What is added to the vol at an expiry and a strike."""


class Chain:
    """Two to four expiries of a skew that fades, with noise, as vols or as bids and asks."""

    def __init__(self, rng: Random) -> None:
        self.last, level = draws.spread(rng, 0.25, 2), draws.spread(rng, 0.12, 0.5)
        self.width, self.rate = level * self.last**0.5, rng.uniform(0, 0.06)
        skew, smile, term = rng.uniform(-0.25, -0.03), rng.uniform(0.01, 0.05), rng.gauss(0, 0.05)
        self._spread = rng.choice([0, level * draws.spread(rng, 0.004, 0.03)])
        self._vols = {}
        for share in (0.1, 0.3, 0.6, 1)[-rng.randint(2, 4) :]:
            expiry, count = share * self.last, rng.randint(7, 15)
            for score in np.linspace(-2.5, 2, count).tolist():
                strike = draws.SPOT * math.exp(self.rate * expiry + score * level * expiry**0.5)
                shape = 2 * skew * math.tanh(score / 2) + smile * score**2 / (1 + score**2 / 8)
                log = shape * share**-0.1 + term * math.log(share) + rng.gauss(0, 0.002)
                self._vols[expiry, strike] = level * math.exp(log)

    def _quote(self, expiry: float, strike: float, vol: float) -> Json:
        forward = draws.SPOT * math.exp(self.rate * expiry)
        quote = {"expiry": expiry, "strike": strike, "forward": forward}
        if not self._spread:
            return quote | {"implied_vol": vol}
        call, slope = black_calls(np.log([strike / forward]), np.array([vol * expiry**0.5]))
        mid, half = (
            call[0] - max(1 - strike / forward, 0),
            slope[0] * self._spread * expiry**0.5 / 2,
        )
        bid, ask = draws.SPOT * (mid - half), draws.SPOT * (mid + half)
        return quote | {"right": "put" if strike < forward else "call", "bid": bid, "ask": ask}

    def fit(self, model: str, move: Move = lambda *_: 0.0, **more: Any) -> Json:
        quotes = [self._quote(*key, vol + move(*key)) for key, vol in self._vols.items()]
        request = {"quotes": quotes, "spot": draws.SPOT, "rate": self.rate, "model": model}
        return ENGINE.calibrate(request | {"exercise": "european"} | more).model_dump()


def _leaves(model: Any) -> Iterator[float]:
    if isinstance(model, dict | list):
        for part in model.values() if isinstance(model, dict) else model:
            yield from _leaves(part)
    elif isinstance(model, float):
        yield model


def _with_leaves(model: Any, leaves: Iterator[float]) -> Any:
    if isinstance(model, dict):
        return {name: _with_leaves(part, leaves) for name, part in model.items()}
    if isinstance(model, list):
        return [_with_leaves(part, leaves) for part in model]
    return next(leaves) if isinstance(model, float) else model


def _to_the_end(rows: Any, start: Any, jacobian: Any, bounds: Any, **options: Any) -> Any:
    """Least squares that show a nudge. A cost's rounding hides the last half of the digits, so they
    come from the root of its gradient."""
    found = _SEARCH(rows, start, jacobian, bounds, **options | {"ftol": 1e-15, "xtol": 1e-14})
    (lows, highs), x = bounds, found.x.copy()
    free = np.minimum(x - lows, highs - x) > 1e-6 * (highs - lows)

    def gradient(values: np.ndarray) -> np.ndarray:
        x[free] = values
        return np.asarray(rows(x) @ jacobian(x)[:, free])

    root = optimize.root(gradient, found.x[free], tol=1e-13).x
    if np.allclose(root, found.x[free], rtol=1e-4):
        found.x[free] = root
    return found


def refitted(chain: Chain, start: Json, move: Move, by: float) -> Json:
    warm = {} if "slices" in start else {"start": start}
    with mock.patch("scipy.optimize.least_squares", _to_the_end):
        return dict(chain.fit(start["type"], lambda *quote: by * move(*quote), **warm)["model"])


def _levered(local: Json, heston: Json, seed: int) -> Json:
    """The slv model that particles from a seed of their own give."""
    slices = [Slice(tuple(s["log_moneyness"]), tuple(s["values"])) for s in local["slices"]]
    surface = Surface([s["time"] for s in local["slices"]], slices, 0)
    factor = VarianceFactor(*(heston[name] for name in HESTON_FIELDS))
    with mock.patch.object(leverage, "Draws", lambda _, purpose: Draws(seed, purpose)):
        found = leverage.fit(surface, factor, Threads(open_device("cpu"), 1))
    listed = respond.slices(found.periods.ends.tolist(), found.leverage.slices)
    return heston | {"type": "slv", "leverage": listed, "anchor": draws.SPOT}


class _Moved:
    """A step in a bucket's quotes, and the models that far to each side. The step is `width` times
    the least."""

    def __init__(self, chain: Chain, model: Json, move: Move, width: int) -> None:
        kind, parts, self.width = model["type"], [model], width
        if kind == "slv":
            heston = {"type": "heston"} | {name: model[name] for name in HESTON_FIELDS}
            parts = [{"type": "local_vol", "slices": []}, heston]
        self.step, self._last = width * _NUDGE, chain.last
        self._sides = [
            [refitted(chain, part, move, by) for part in parts] for by in (self.step, -self.step)
        ]
        if kind in _STRETCHES:
            up, down = (np.array([*_leaves(side)]) for side in self._sides)
            middle, half = (up + down) / 2, (up - down) / 2
            stretch = width * _STRETCHES[kind] / max(abs(half) / np.maximum(abs(middle), 1e-3))
            ends = (iter((middle + by * half).tolist()) for by in (stretch, -stretch))
            self.step, self._sides = (
                stretch * self.step,
                [_with_leaves(self._sides[0], e) for e in ends],
            )

    @functools.cached_property
    def _whole(self) -> list[Json]:
        return [_levered(*side, self.width) if side[1:] else side[0] for side in self._sides]

    def models(self, contract: Json) -> list[Json]:
        """What only the spot at a quoted expiry decides has the same price under slv as under its
        surface. Within a slice the two part, since the leverage is constant there."""
        is_european = contract["type"] in ("vanilla", "digital") and "exercise" not in contract
        is_fitted = is_european and contract["expiry"] == self._last
        return [side[0] for side in self._sides] if is_fitted else self._whole


def _hat(buckets: list[Bucket], bucket: Bucket) -> Move:
    strikes = np.array([each.strike for each in buckets if each.years == bucket.years])

    def move(expiry: float, strike: float) -> float:
        share = np.interp(math.log(strike), np.log(strikes), strikes == bucket.strike)
        return float(share) if math.isclose(expiry, bucket.years) else 0.0

    return move


def _book(rng: Random, chain: Chain, model: str) -> Json:
    """A trade that another method can judge, and the method that is to take it."""
    if model in _STRETCHES:
        kinds = {
            "monte_carlo": ("european", "digital", "barrier", "autocallable"),
            "finite_difference": ("european", "bermudan", "american"),
        }
    else:
        methods = ["monte_carlo", "conditional_pde"]
        methods += ["fourier"] * (model != "svcj") + ["finite_difference"] * (model == "heston")
        kinds = dict.fromkeys(methods, ("european", "digital"))
    method, expiry = rng.choice([*kinds]), chain.last * rng.choice([1, rng.uniform(0.4, 1.1)])
    contract = draws.contract(rng, rng.choice(kinds[method]), expiry, chain.width)
    return {
        "trades": [{"contract": contract, "method": {"type": method}}],
        "buckets": ["vol"],
        "seed": rng.randrange(2**31),
        "tolerance": draws.SPOT * chain.width * 0.01,
        "greek_tolerance": draws.spread(rng, 0.01, 0.1),
    }


def _judge(model: str, method: str) -> str:
    if model in _STRETCHES:
        return "separate solver" if method == "finite_difference" else "finite_difference"
    return "quadrature" if method == "fourier" else "fourier"


def _price(request: Json, judge: str, looseness: int) -> float:
    if judge == "quadrature":
        return quadrature.european(request)
    if judge == "separate solver":
        size = 4 if request["model"]["type"] == "slv" else 8
        return solver.solve(request, size)["price"].value
    finer = {"method": {"type": judge}, "tolerance": request["tolerance"] * looseness**2}
    return float(priced(request | finer, _TRUTH_WORK).price.value)


def _trials(chain: Chain, saved: Json, book: Json, moved: dict[int, list[_Moved]]) -> list[Trial]:
    """Each truth is found twice, the second time with wider moves and looser prices. The gap
    between the two can be small by luck, so each takes the largest as its error."""
    [trade] = book["trades"]
    with mock.patch("volkern.methods.method.PATIENT_WORK", _ANSWER_WORK):
        buckets = ENGINE.risk(book | {"underlyings": {"X": saved}}).buckets["X"]["vol"]
    unit = 1 if trade["contract"]["type"] == "digital" else draws.SPOT * chain.width
    request = {
        "market": {"spot": draws.SPOT, "rate": chain.rate, "dividend_yield": 0},
        "contract": trade["contract"],
    }
    request["tolerance"] = _FINEST * unit
    judge = _judge(saved["model"]["type"], trade["method"]["type"])

    def slope(move: _Moved) -> float:
        models = move.models(trade["contract"])
        up, down = (_price(request | {"model": model}, judge, move.width) for model in models)
        return (up - down) / (2 * move.step)

    rows = [(place, *map(slope, pair)) for place, pair in moved.items()]
    error = max(abs(near - far) for _, near, far in rows)
    return [
        Trial(f"vol buckets: {at}", buckets[at].value, buckets[at].error, None, near, error, judge)
        for at, near, _ in rows
        if buckets[at].error
    ]


def outcomes(seed: int) -> list[tuple[str, list[Trial]]]:
    """The kind of fit and the trials of each book on it. A fit or a book may be refused."""
    rng, model = Random(seed), _MODELS[seed % len(_MODELS)]
    chain = Chain(rng)
    books = [_book(rng, chain, model) for _ in range(_BOOKS)]
    try:
        saved = chain.fit(model)
        listed = quote_risk(parse(schema.Underlying, saved), chain.last / 100).buckets
        hats = {at: _hat(listed, listed[at]) for at in rng.sample(range(len(listed)), _BUCKETS)}
        moved = {
            place: [_Moved(chain, saved["model"], hat, width) for width in (1, 2)]
            for place, hat in hats.items()
        }
    except volkern.RequestError:
        return []
    found = []
    for book in books:
        with contextlib.suppress(volkern.RequestError):
            found.append(
                (
                    f"`{model}`" if model in _STRETCHES else "the Heston family",
                    _trials(chain, saved, book, moved),
                )
            )
    return found
