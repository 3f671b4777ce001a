"""What early exercise and cash dividends add to quotes under a fitted model, over Europeans on the
same forwards."""

import itertools
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.api.batch import Batch, typed
from volkern.api.calibration.carry import Carry
from volkern.calibration.chain import Chain
from volkern.devices.device import Floats
from volkern.executors import Executor

_MOST_EXPIRIES, _MOST_DIVIDENDS = 7, 12
_SCORES = np.array([-3, -1.8, -1, -0.45, 0, 0.4, 0.8, 1.3])  # deviations into the money
_SCORES_WITH_CASH = np.linspace(-3, 3, 25)  # what the drops add has a hump at the money
_TOLERANCE = 1e-4  # of the spot


def _expiries(carry: Carry) -> Floats:
    """A few expiries from the first to the last, and those on each side of a dividend, at which the
    premium jumps."""
    times = np.array(sorted(carry.forwards))
    wanted = np.linspace(times[0] ** 0.5, times[-1] ** 0.5, _MOST_EXPIRIES) ** 2
    after = np.searchsorted(times, [d.time for d in carry.dividends][:_MOST_DIVIDENDS])
    places = np.concatenate([abs(times[:, None] - wanted).argmin(axis=0), after - 1, after])
    return np.unique(times[places.clip(0, len(times) - 1)])


def premiums(
    executor: Executor, model: dict[str, Any], carry: Carry, chain: Chain, vol: float
) -> Floats:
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
        {
            "model": model,
            "market": terms.market(until=years),
            "contract": {
                "type": "vanilla",
                "right": right,
                "strike": float(carry.spot * np.exp(-side * score * vol * years**0.5)),
                "expiry": years,
                "exercise": exercise,
            },
            "tolerance": _TOLERANCE * carry.spot,
        }
        for (terms, exercise), (side, right), years, score in itertools.product(
            kinds, ((1, "call"), (-1, "put")), times.tolist(), levels
        )
    ]
    results = typed(Batch(requests).results(executor)).results
    for failure in (result for result in results if isinstance(result, schema.BatchFailure)):
        raise schema.RequestError(failure.problem.errors).within("early exercise premium")
    values = [result.price.value for result in results if isinstance(result, schema.BatchAnswer)]
    as_quoted, plain = np.reshape(values, (2, 2, len(times), -1))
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
