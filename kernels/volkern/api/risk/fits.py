"""A saved fit's buckets of quotes, and the moves of its model that follow from theirs."""

from collections.abc import Callable
from typing import Any, NamedTuple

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
from volkern.calibration import fit, quote_moves
from volkern.calibration.chain import QUOTE
from volkern.calibration.cleaning import Smiles
from volkern.devices.device import Floats
from volkern.models.slices import Slices
from volkern.parameters import Key
from volkern.risk.directions import Direction, LeverageMove, Mixture
from volkern_schema.parsing import parse
from volkern_schema.problems import inside, refusal

_SAME_VOL = 1e-3  # the share by which a local vol may differ from that of a new fit
_NOT_ITS_FIT = (
    "is not the fit of its `residuals`, so it has no slopes in them. Give a fit as `volkern "
    "calibrate` saved it, and make it again if an older volkern did."
)


class QuoteRisk(NamedTuple):
    buckets: list[quote_moves.Bucket]
    directions: Callable[[Position, int], list[tuple[Direction, Floats]]]
    """For the asset at some place in a position: moves of its model, each with the weight that the
    slope along it has in every bucket."""
    elapsed: float
    """The years since the fit."""


def _smiles(given: schema.Underlying) -> Smiles:
    rows = sorted(given.residuals, key=lambda quote: (quote.expiry, quote.strike))
    columns = ([q.expiry, q.strike, q.forward, q.market_vol, q.bid_vol, q.ask_vol] for q in rows)
    years, strikes, forwards, *vols = np.array(list(columns), float).T.copy()
    quotes = np.zeros(len(rows), QUOTE)
    quotes["years"], quotes["strike"] = years, strikes
    return Smiles(quotes, forwards, vols[0], vols[1], vols[2], np.zeros(len(rows)))


def check(given: schema.Underlying) -> None:
    if given.model.type not in ("heston", "bates", "svcj", "double_heston", "local_vol"):
        raise refusal("model.type", f"{given.model.type} has no vol buckets.")


def quote_risk(given: schema.Underlying, horizon: float) -> QuoteRisk:
    """`horizon` is the last expiry among the trades."""
    clock, smiles = Clock(given.market.valuation_date, given.market.day_count), _smiles(given)
    elapsed, listed = since_fit(given.market, clock), list(quote_moves.buckets(smiles))
    if isinstance(given.model, schema.LocalVol):
        changes = slice_changes(given.model.slices, "model.slices", clock, elapsed)
        return QuoteRisk(
            listed, _of_surface(given.model, smiles, changes, horizon, len(listed)), elapsed
        )
    return QuoteRisk(listed, _of_parameters(given, smiles), elapsed)


def _of_surface(
    model: schema.LocalVol, smiles: Smiles, changes: list[float], horizon: float, count: int
) -> Callable[[Position, int], list[tuple[Direction, Floats]]]:
    expiries = np.unique(smiles.quotes["years"])
    if len(expiries) != len(model.slices):
        raise refusal("model", _NOT_ITS_FIT)
    slices, moves = quote_moves.of_surface(smiles, expiries[np.searchsorted(changes, horizon)])
    for own, (knots, values) in zip(model.slices, slices, strict=False):
        saved = np.array([own.log_moneyness, own.values])
        if len(knots) != len(own.values) or not np.allclose(
            saved, [knots, values], _SAME_VOL, 1e-6
        ):
            raise refusal("model", _NOT_ITS_FIT)
    shares = [Slices(tuple(changes[: len(slices) - 1]), tuple(move)) for move in moves]

    def directions(position: Position, place: int) -> list[tuple[Direction, Floats]]:
        listed = (LeverageMove(place, each) for each in shares)
        pairs = zip(listed, np.eye(len(shares), count), strict=True)
        return [(move, weights) for move, weights in pairs if move.largest(position.scenario)]

    return directions


def _of_parameters(
    given: schema.Underlying, smiles: Smiles
) -> Callable[[Position, int], list[tuple[Direction, Floats]]]:
    """Slopes in the parameters themselves would nearly cancel in a bucket, and their errors would
    not. So slopes are taken along the singular vectors of the fit's own."""
    with inside("details.settings"):
        settings: Any = given.details.get("settings", {})
        kept = (
            {name: settings[name] for name in SETTINGS if name in settings}
            if isinstance(settings, dict)
            else {}
        )
        request = parse(schema.CalibrateRequest, kept | {"model": given.model.type})
        bounds = parameters.bounds(request)
        with fields.naming_refusals():
            weights = fit.weights(smiles, request.weights)
    values = parameters.flat(given.model)
    is_within = all(low <= values[name] <= high for name, (low, high) in bounds.items())
    search = fit.Search(smiles, weights, bounds, values, request.feller)
    if not is_within or (slopes := quote_moves.of_parameters(search)) is None:
        raise refusal("model", _NOT_ITS_FIT)
    if not slopes:
        return lambda position, place: []
    keys = [parameter_keys(given.model)[name] for name in slopes]
    rates, sizes, shapes = np.linalg.svd(np.array(list(slopes.values())), full_matrices=False)

    def directions(position: Position, place: int) -> list[tuple[Direction, Floats]]:
        own = [Key(key.name, (place,)) for key in keys] if len(position.on) > 1 else keys
        mixtures = (
            Mixture(tuple(zip(own, row, strict=True))) for row in (rates * sizes).T.tolist()
        )
        return list(zip(mixtures, shapes, strict=True))

    return directions
