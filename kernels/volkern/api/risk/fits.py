"""A saved fit's buckets of quotes, and the moves of its model that follow from theirs."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from typing import Any, NamedTuple, get_args

import numpy as np

import volkern_schema as schema
from volkern.api import fields
from volkern.api.calibration import parameters
from volkern.api.calibration.parametric import SETTINGS
from volkern.api.clock import Clock
from volkern.api.curves import since_fit
from volkern.api.leverage import slice_changes
from volkern.api.models import parameter_keys
from volkern.api.risk.book import Position
from volkern.calibration import fit, leverage_moves, parameter_moves, periods, quote_moves
from volkern.calibration.chain import QUOTE
from volkern.calibration.cleaning import Smiles
from volkern.devices.device import Floats
from volkern.models.slices import Slice, Slices
from volkern.models.variance import VarianceFactor
from volkern.parameters import Key
from volkern.risk.directions import Direction, LeverageMove, Mixture
from volkern_schema.parsing import parse
from volkern_schema.problems import inside, refusal

_SAME_VOL = 1e-3  # the share by which a local vol may differ from that of a new fit
_MOST_MISMATCH = 0.3  # the same for a leverage function, and what a grid finds for it
_ROUNDING = 1e-12
_NOT_ITS_FIT = (
    "is not the fit of its `residuals`, so it has no slopes in them. Give a fit as `volkern "
    "calibrate` saved it, and make it again if an older volkern did."
)
_WOULD_JUMP = (
    "has no vol buckets: its quotes leave a parameter so loose that a basis point on them would "
    "make the fit jump. Fix a parameter, fit more expiries, or use local_vol."
)


class _Line(NamedTuple):
    """The rates at which a model's parameters move together, and that move's buckets."""

    rates: dict[str, float]
    weights: Floats
    doubts: dict[str, Floats]
    """By cause, what those weights may be off by."""


class Slope(NamedTuple):
    """A move of a model, and the weight that the slope along it has in each bucket."""

    direction: Direction
    weights: Floats
    doubt: str = ""
    """The cause, if it is no part of the buckets but of what they may be off by."""


Slopes = Callable[[Position, int], Iterable[Slope]]
"""Gives those of the asset at some place in a position."""


class QuoteRisk(NamedTuple):
    buckets: list[quote_moves.Bucket]
    slopes: Slopes
    elapsed: float
    """The years since the fit."""
    response: float = 1.0
    """The most by which a bucket moves the model's vol at a quote. A surface follows in full."""


def _smiles(given: schema.Underlying) -> Smiles:
    rows = sorted(given.residuals, key=lambda quote: (quote.expiry, quote.strike))
    columns = ([q.expiry, q.strike, q.forward, q.market_vol, q.bid_vol, q.ask_vol] for q in rows)
    years, strikes, forwards, *vols = np.array(list(columns), float).T.copy()
    quotes = np.zeros(len(rows), QUOTE)
    quotes["years"], quotes["strike"] = years, strikes
    return Smiles(quotes, forwards, vols[0], vols[1], vols[2], np.zeros(len(rows)))


def check(given: schema.Underlying) -> None:
    if given.model.type not in get_args(schema.CalibrateRequest.model_fields["model"].annotation):
        raise refusal(
            "model.type", f"{given.model.type} is never fitted, so it has no vol buckets."
        )


def quote_risk(given: schema.Underlying, horizon: float) -> QuoteRisk:
    """`horizon` is the last expiry among the trades."""
    clock, smiles = Clock(given.market.valuation_date, given.market.day_count), _smiles(given)
    elapsed, listed = since_fit(given.market, clock), list(quote_moves.buckets(smiles))
    if isinstance(given.model, schema.LocalVol):
        changes = slice_changes(given.model.slices, "model.slices", clock, elapsed)
        slopes = _of_surface(given.model, smiles, changes, horizon, len(listed))
    elif isinstance(given.model, schema.Slv):
        changes = slice_changes(given.model.leverage, "model.leverage", clock, elapsed)
        slopes = _of_leverage(given, smiles, changes, horizon, len(listed))
    else:
        found = _parameter_slopes(given, given.model, smiles)
        slopes = functools.partial(_mixtures, given.model, _lines(found))
        return QuoteRisk(listed, slopes, elapsed, found.response)
    return QuoteRisk(listed, slopes, elapsed)


def _saved(given: schema.Slice) -> Slice:
    return Slice(tuple(given.log_moneyness), tuple(given.values))


def _of_surface(
    model: schema.LocalVol, smiles: Smiles, changes: list[float], horizon: float, count: int
) -> Slopes:
    expiries = np.unique(smiles.quotes["years"])
    if len(expiries) != len(model.slices):
        raise refusal("model", _NOT_ITS_FIT)
    slices, moves = quote_moves.of_surface(smiles, expiries[np.searchsorted(changes, horizon)])
    saved = list(map(_saved, model.slices[: len(slices)]))
    for own, found in zip(saved, slices, strict=True):
        if len(own.knots) != len(found.knots) or not np.allclose(own, found, _SAME_VOL, 1e-6):
            raise refusal("model", _NOT_ITS_FIT)

    def on_saved(move: list[Slice]) -> Slices:
        listed = (Slice(own.knots, x.values) for own, x in zip(saved, move, strict=True))
        return Slices(tuple(changes[: len(slices) - 1]), tuple(listed))

    shares = list(map(on_saved, moves))
    layouts = {part: on_saved(m) for part, m in quote_moves.of_layout(smiles, slices).items()}

    def slopes(position: Position, place: int) -> Iterator[Slope]:
        for of_bucket, weights in zip(shares, np.eye(len(shares), count), strict=True):
            if (move := LeverageMove(place, of_bucket)).largest(position.scenario):
                yield Slope(move, weights)
        for part, of_layout in layouts.items():
            if (move := LeverageMove(place, of_layout)).largest(position.scenario):
                yield Slope(move, np.ones(count), part)

    return slopes


def _parameter_slopes(
    given: schema.Underlying, model: Any, smiles: Smiles
) -> parameter_moves.ParameterSlopes:
    with inside("details.settings"):
        settings: Any = given.details.get("settings")
        kept = (
            {n: x for n, x in settings.items() if n in SETTINGS}
            if isinstance(settings, dict)
            else {}
        )
        request = parse(schema.CalibrateRequest, kept | {"model": model.type})
        bounds = parameters.bounds(request)
        with fields.naming_refusals():
            weights = fit.weights(smiles, request.weights)
    values = parameters.flat(model)
    is_within = all(
        low - _ROUNDING <= values[n] <= high + _ROUNDING for n, (low, high) in bounds.items()
    )
    search = fit.Search(smiles, weights, bounds, values, request.feller)
    try:
        found = parameter_moves.slopes(search) if is_within else None
    except parameter_moves.NoSlopesError:
        raise refusal("model", _WOULD_JUMP) from None
    if found is None:
        raise refusal("model", _NOT_ITS_FIT)
    return found


def _lines(found: parameter_moves.ParameterSlopes) -> list[_Line]:
    """Slopes in the parameters themselves would nearly cancel in a bucket, and their errors would
    not. So slopes are taken along the singular vectors of the fit's own."""
    turns = [
        _Line(turn.rates, np.zeros(len(turn.weights)), {f"turn {place}": turn.weights})
        for place, turn in enumerate(found.turns)
    ]
    if not found.names:
        return turns
    rates, sizes, shapes = np.linalg.svd(found.slopes, full_matrices=False)
    rates *= sizes
    gaps = np.linalg.lstsq(rates, found.gaps, None)[0]
    return turns + [
        _Line(
            dict(zip(found.names, row, strict=True)),
            shape,
            {"search": gap, "trade": found.share * shape},
        )
        for row, shape, gap in zip(rates.T.tolist(), shapes, gaps, strict=True)
    ]


def _mixture(model: Any, rates: dict[str, float], position: Position, place: int) -> Mixture:
    keys = parameter_keys(model)
    if len(position.on) > 1:
        keys = {name: Key(key.name, (place,)) for name, key in keys.items()}
    return Mixture(tuple((keys[name], rate) for name, rate in rates.items()))


def _along(line: _Line, mixture: Mixture) -> Iterator[Slope]:
    yield Slope(mixture, line.weights)
    yield from (Slope(mixture, weights, cause) for cause, weights in line.doubts.items())


def _mixtures(model: Any, lines: list[_Line], position: Position, place: int) -> Iterator[Slope]:
    for line in lines:
        yield from _along(line, _mixture(model, line.rates, position, place))


def _of_variance(given: schema.Underlying, factor: VarianceFactor, smiles: Smiles) -> list[_Line]:
    """The lines of an slv model's Heston fit, whose sigma its mixing has scaled."""
    mixing = given.details.get("mixing")
    if not isinstance(mixing, int | float) or not 0 <= mixing <= 2 or (factor.sigma and not mixing):
        raise refusal("details.mixing", "should be the number that the fit saved.")
    if not mixing:  # the variance is then known, and the leverage undoes all that it does
        return []
    heston = schema.Heston.model_construct(**asdict(replace(factor, sigma=factor.sigma / mixing)))
    return [
        line._replace(rates={n: x * (mixing if n == "sigma" else 1) for n, x in line.rates.items()})
        for line in _lines(_parameter_slopes(given, heston, smiles))
    ]


def _of_leverage(
    given: schema.Underlying, smiles: Smiles, changes: list[float], horizon: float, count: int
) -> Slopes:
    """A quote moves the local volatility and the Heston fit, and the leverage follows both. How it
    does is found on two grids. Their gap is in doubt, and so is as large a share of the leverage's
    move as the saved leverage differs by from the finer grid's own. A move's rises and falls nearly
    cancel in a price, and their errors need not, so that share is of their sizes."""
    model: Any = given.model
    factor, expiries = (
        VarianceFactor(model.v0, model.kappa, model.theta, model.sigma, model.rho),
        np.unique(smiles.quotes["years"]),
    )
    ends, last = periods.divided(expiries.tolist()).tolist(), int(np.searchsorted(changes, horizon))
    if len(ends) != len(model.leverage):
        raise refusal("model", _NOT_ITS_FIT)
    lines = _of_variance(given, factor, smiles)
    slices, of_quotes = quote_moves.of_surface(smiles, ends[last])
    local = Slices(tuple(expiries[: len(slices) - 1].tolist()), tuple(slices))
    leverage = list(zip(ends[: last + 1], map(_saved, model.leverage), strict=False))
    layouts = quote_moves.of_layout(smiles, slices)
    moves = [
        *(leverage_moves.Move(factor=line.rates) for line in lines),
        *map(leverage_moves.Move, (*layouts.values(), *of_quotes)),
    ]
    (coarse, _), (fine, mismatch) = (
        leverage_moves.slopes(local, factor, leverage, moves, n) for n in (1, 2)
    )
    if mismatch > _MOST_MISMATCH:
        raise refusal("model", _NOT_ITS_FIT)
    times = tuple(changes[:last])
    shares = [Slices(times, tuple(move)) for move in fine]
    sizes = [Slices(times, tuple(Slice(k, tuple(map(abs, v))) for k, v in move)) for move in fine]
    doubts = [
        Slices(
            times,
            tuple(
                Slice.of(np.array(a.knots), np.subtract(a.values, b.values))
                for a, b in zip(*pair, strict=True)
            ),
        )
        for pair in zip(fine, coarse, strict=True)
    ]
    weights = [line.weights for line in lines]
    weights += [*np.ones((len(layouts), count)), *np.eye(len(of_quotes), count)]
    causes = dict(enumerate(layouts, len(lines)))

    def slopes(position: Position, place: int) -> Iterator[Slope]:
        for i, own in enumerate(weights):
            move, gap = LeverageMove(place, shares[i]), LeverageMove(place, doubts[i])
            if i < len(lines):
                mixture = _mixture(model, lines[i].rates, position, place)
                yield from _along(lines[i], replace(mixture, leverage=move))
            elif move.largest(position.scenario):
                yield Slope(move, own, causes.get(i, ""))
            if gap.largest(position.scenario):
                yield Slope(gap, own, "grids")
            if move.largest(position.scenario):
                yield Slope(LeverageMove(place, sizes[i]), mismatch * own, "particles")

    return slopes
