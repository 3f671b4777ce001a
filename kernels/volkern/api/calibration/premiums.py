"""What early exercise and cash dividends add to quotes under a fitted model, over Europeans on the
same forwards."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

import volkern_schema as schema
from volkern.api.batch import Batch, typed
from volkern.api.calibration.carry import Carry
from volkern.api.calibration.respond import FittedModel
from volkern.calibration.chain import Chain
from volkern.calibration.cleaning import Smiles
from volkern.devices.device import Floats
from volkern.executors import Executor
from volkern.transforms.dupire import black_calls, implied_deviations

_MOST_EXPIRIES, _MOST_DIVIDENDS = 7, 12
_SCORES = np.array([-3, -1.8, -1, -0.45, 0, 0.4, 0.8, 1.3])  # deviations into the money
_SCORES_WITH_CASH = np.linspace(-3, 3, 25)  # what the drops add has a hump at the money
_TOLERANCE, _FINE_TOLERANCE = 1e-4, 1e-5  # of the spot
_FINE_STRIKES = 6  # on each side of each expiry

Json = dict[str, Any]


def _expiries(carry: Carry) -> Floats:
    """A few expiries from the first to the last, and those on each side of a dividend, at which the
    premium jumps."""
    times = np.array(sorted(carry.forwards))
    wanted = np.linspace(times[0] ** 0.5, times[-1] ** 0.5, _MOST_EXPIRIES) ** 2
    after = np.searchsorted(times, [d.time for d in carry.dividends][:_MOST_DIVIDENDS])
    places = np.concatenate([abs(times[:, None] - wanted).argmin(axis=0), after - 1, after])
    return np.unique(times[places.clip(0, len(times) - 1)])


def _request(
    model: Json, market: Json, option: tuple[int, float, float], exercise: str, tolerance: float
) -> Json:
    """The price request of one option. `option` is the side, the strike and the years. `tolerance`
    is a share of the spot."""
    side, strike, years = option
    contract = {"type": "vanilla", "right": "call" if side > 0 else "put", "strike": strike}
    contract |= {"expiry": years, "exercise": exercise}
    terms = {"model": model, "market": market, "contract": contract}
    return terms | {"tolerance": tolerance * market["spot"]}


def _prices(executor: Executor, requests: list[Json]) -> Floats:
    results = typed(Batch(requests).results(executor)).results
    for failure in (result for result in results if isinstance(result, schema.BatchFailure)):
        raise schema.RequestError(failure.problem.errors).within("early exercise premium")
    return np.array(
        [answer.price.value for answer in results if isinstance(answer, schema.BatchAnswer)]
    )


def premiums(executor: Executor, model: Json, carry: Carry, chain: Chain, vol: float) -> Floats:
    """The premium of each quote, in money. It is smooth, so it is priced on a few expiries and
    strikes, and interpolated."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    quotes, times = chain.quotes, _expiries(carry)
    levels = _SCORES_WITH_CASH if chain.pays_cash else _SCORES
    quoted = carry._replace(forwards={t: carry.forwards[t] for t in times.tolist()})
    kinds = (
        (quoted, "american" if chain.american else "european"),
        (quoted._replace(dividends=()), "european"),
    )
    requests = [
        _request(
            model,
            terms.market(until=years),
            (side, float(carry.spot * np.exp(-side * score * vol * years**0.5)), years),
            exercise,
            _TOLERANCE,
        )
        for (terms, exercise), side, years, score in itertools.product(
            kinds, (1, -1), times.tolist(), levels
        )
    ]
    as_quoted, plain = _prices(executor, requests).reshape(2, 2, len(times), -1)
    per_year = np.maximum(as_quoted - plain, 0) / times[:, None]
    by_quote = np.zeros(len(quotes))
    for side_per_year, side in zip(per_year, (1, -1), strict=True):
        chosen = quotes["side"] == side
        years = quotes["years"][chosen]
        scores = -side * np.log(quotes["strike"][chosen] / carry.spot) / (vol * np.sqrt(years))
        interpolate = PchipInterpolator(levels, side_per_year, axis=1)
        by_time = interpolate(np.clip(scores, levels[0], levels[-1]))
        hats = np.array([np.interp(years, times, row) for row in np.eye(len(times))])
        by_quote[chosen] = years * (hats * by_time).sum(axis=0)
    return by_quote


def _europeans(smiles: Smiles, vols: Floats, carry: Carry) -> Floats:
    """The prices of the quoted options at these vols, were they European."""
    quotes = smiles.quotes
    forwards, discounts = carry.at(quotes["years"])
    places = np.log(quotes["strike"] / forwards)
    calls, _ = black_calls(places, vols * np.sqrt(quotes["years"]))
    return np.asarray(discounts * forwards * (calls + (quotes["side"] < 0) * np.expm1(places)))


def _shares(
    executor: Executor,
    fit: FittedModel,
    smiles: Smiles,
    carry: Carry,
    chain: Chain,
    quotes: NDArray[Any],
) -> Floats:
    """The premium's share of the price of some quotes, under a model that meets the smiles. It is
    NaN beyond their strikes for an expiry and side. Such a model is held to the spreads, so every
    expiry is priced, on a few strikes, and the share is interpolated between them."""
    from scipy.interpolate import PchipInterpolator

    options = smiles.quotes[["side", "strike", "years"]]
    nodes = {}
    for side, years in sorted({(side, years) for side, _, years in options.tolist()}):
        [rows] = np.nonzero((options["side"] == side) & (options["years"] == years))
        nodes[side, years] = np.unique(
            rows[np.linspace(0, len(rows) - 1, _FINE_STRIKES, dtype=int)]
        )
    priced = np.concatenate(list(nodes.values()))
    exercise, market = "american" if chain.american else "european", carry.market()
    requests = [
        _request(fit.model, market, option, exercise, _FINE_TOLERANCE)
        for option in options[priced].tolist()
    ]
    europeans, shares = _europeans(smiles, fit.vols, carry), np.zeros(len(options))
    shares[priced] = 1 - europeans[priced] / np.maximum(_prices(executor, requests), 1e-300)

    by_quote = np.full(len(quotes), np.nan)
    for (side, years), rows in nodes.items():
        chosen = (quotes["side"] == side) & (quotes["years"] == years)
        strikes, share = options["strike"][rows], shares[rows].clip(-1, 1)
        chosen &= (quotes["strike"] >= strikes[0]) & (quotes["strike"] <= strikes[-1])
        if len(rows) > 1:
            share = PchipInterpolator(strikes, share)(quotes["strike"][chosen])
        by_quote[chosen] = share
    return by_quote


def fine_premiums(
    executor: Executor, fit: FittedModel, smiles: Smiles, carry: Carry, chain: Chain
) -> Floats:
    """The premium of each of the chain's quotes under a model that meets the smiles, or NaN."""
    shares = _shares(executor, fit, smiles, carry, chain, chain.quotes)
    return np.asarray(shares * (chain.quotes["bid"] + chain.quotes["ask"]) / 2)


def with_own_premiums(
    executor: Executor, fit: FittedModel, smiles: Smiles, carry: Carry, chain: Chain
) -> FittedModel:
    """A fit to quotes that lost another model's premiums. Its vols take in the difference from its
    own, so that the residuals are those of its prices."""
    quotes = smiles.quotes
    shares = _shares(executor, fit, smiles, carry, chain, quotes)
    prices = _europeans(smiles, fit.vols, carry) / np.maximum(1 - shares, 1e-300)
    forwards, discounts = carry.at(quotes["years"])
    places, roots = np.log(quotes["strike"] / forwards), np.sqrt(quotes["years"])
    misses = (prices - (quotes["bid"] + quotes["ask"]) / 2) / (discounts * forwards)
    calls, _ = black_calls(places, smiles.vols * roots)
    return fit._replace(vols=np.nan_to_num(implied_deviations(places, calls + misses)) / roots)
