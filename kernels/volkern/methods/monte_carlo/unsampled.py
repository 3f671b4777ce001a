"""The errors that no sample shows: events that were missed, rounding, and the formulas' errors."""

import math

from volkern.methods.monte_carlo import errors, outsized, sizes
from volkern.methods.monte_carlo.errors import NARROWNESS, PATHS, WIDTH, Part
from volkern.methods.monte_carlo.run_set import RunSet
from volkern.payoff import traits

FLOAT32_ROUNDING = 3e-7  # of the scale: float32 state, and the fits behind the variates
_LAST_BIT = 2.0**-24  # of a float32, by which the constants of a step are off
_FLOAT64_ROUNDING = 1e-13


def parts(runs: RunSet, price: RunSet, paths: int, degree: int) -> list[Part]:
    """Those parts of an output's error on so many paths. `price` has the runs of the valuation's
    price, and `degree` is how many derivatives the output is."""
    own, estimand, main = runs.own, runs.estimand, runs.main
    model, _, contract, _ = own.base
    scale = max(own.scale, abs(price.estimand.centre))
    size, weights = scale / own.units[-1], estimand.weights
    if traits.settled(contract.program):
        return [Part(_FLOAT64_ROUNDING * scale * abs(weights).sum() + estimand.formula_error)]
    deviation = max(marginal.deviation(contract.expiry) for marginal in model.marginals)
    # Scenarios on the same paths round alike. Others differ by a last bit of the paths' moves.
    apart = sizes.simulations(own.scenarios, weights) > 1
    moves = _LAST_BIT * min(deviation, 1) * scale * abs(weights).sum() if apart else 0.0
    rare = outsized.size(own.base)
    # A tail of chance p magnifies the rounding of the variance by about log(1 / p).
    fixed = [
        Part(FLOAT32_ROUNDING * size * math.log(max(rare / scale, math.e))),
        Part(moves + estimand.formula_error, {WIDTH: degree, NARROWNESS: -degree}),
    ]
    one_normal = model.drivers.gaussian and estimand.conditioned and len(contract.times) == 1
    if one_normal or not deviation:
        return fixed
    share = price.main.moments.carrying_share(3 * FLOAT32_ROUNDING * scale)
    # A Greek may come from far fewer paths than the price, or by right from none.
    own_share = main.moments.carrying_share(3 * FLOAT32_ROUNDING * size)
    if own_share or runs is price or not outsized.has_no_level(own.base):
        share = min(share, own_share)
    elif degree == 2 and not apart:  # the gamma of a line
        return fixed
    chance, order = errors.unseen(paths, share)
    missed = [Part(chance * size, {PATHS: order})]
    if rare:  # a Greek sees it only on the fewer paths that draw it in some of its scenarios
        sample = rare * abs(weights).max()
        chance, order = errors.unseen_payment(paths, sample, main.moments.central()[2][0])
        missed.append(Part(chance * sample, {PATHS: order, WIDTH: degree, NARROWNESS: -degree}))
    if stray := estimand.overreach:
        chance, order = errors.unseen_payment(paths, stray, main.moments.central()[2][0])
        missed.append(Part(chance * stray, {PATHS: order}))
    return [*fixed, max(missed, key=lambda part: part.error)]
