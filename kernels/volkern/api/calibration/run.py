"""The steps of a calibration, in order."""

import itertools
import math
import time
from collections import Counter

import numpy as np

import volkern_schema as schema
from volkern.api import fields
from volkern.api.calibration import carry, dividends, parameters, respond
from volkern.api.calibration.premiums import premiums
from volkern.api.calibration.quotes import typed_chain
from volkern.api.calibration.reader import checks, reading
from volkern.api.models import resolve_model
from volkern.calibration import cleaning, fit, report
from volkern.calibration.chain import Chain
from volkern.devices.device import Floats, Workload
from volkern.executors import Executor, watch
from volkern.messages import Notice
from volkern.methods.method import Cost
from volkern.models.model import as_affine
from volkern_schema.calibration import CalibrateRequest, Calibration, QuoteCounts
from volkern_schema.parsing import parse
from volkern_schema.problems import refusal

MAX_FITTED = 50_000
_STARTS = 6
_SEARCH_WORK, _QUOTE_WORK, _EXPIRY_WORK = 1.6e7, 1e4, 5e5  # of one start, with five parameters
_MOST_PASSES, _SETTLED = 10, 1e-4
"""Passes end once no forward moves by this share of the spot. Parity learns only slowly of a
dividend that calls are exercised before."""
_FILE_OPTIONS: tuple[str, ...] = ("vol_unit", "calendar", "date_order", "decimal_mark", "columns")
_FILE_OPTIONS += ("expiry", "right", "strike_scale", "sheet", "underlying")


def _chain(request: CalibrateRequest) -> Chain:
    if (request.file is None) == (request.quotes is None):
        raise refusal("quotes", "or a file is required, and not both.")
    for name in (
        name for name in _FILE_OPTIONS if request.quotes is not None and getattr(request, name)
    ):
        raise refusal(name, "is for a file. Typed quotes need none.")
    chain, how = reading.read(request) if request.file else (typed_chain(request), None)
    cleaning.screen(chain, request.min_days)
    dividends.attach(request, chain)
    if np.isfinite(chain.quotes["vol"]).any():
        for name in (
            n
            for n in ("price_unit", "exercise")
            if getattr(request, n) in ("underlying", "american")
        ):
            raise refusal(name, "acts on prices, and these quotes are vols. Leave it out.")
        if chain.pays_cash:
            raise refusal(
                "dividends",
                "in cash need prices: what a vol means then depends on who worked it out. Give "
                "prices, or the dividends as fractions.",
            )
        chain.american = False
    else:
        carry.to_money(request, chain)
    if how:
        checks.units(request, chain, how)
        checks.vols(request, chain, how)
    if np.isfinite(chain.quotes["vol"]).any():
        return chain
    if request.exercise:
        chain.american = request.exercise == "american"
        return chain
    why = "as the file's symbols or styles say"
    if chain.american is None:
        shown = carry.looks_american(chain, carry.estimate(request, chain))
        if shown is None and chain.dividends:
            raise refusal(
                "exercise",
                "is needed: with dividends it matters, and the quotes do not show it. Give "
                "--exercise american or --exercise european.",
            )
        chain.american = bool(shown)
        why = "as nothing shows otherwise" if shown is None else "as their deep puts show"
    style = "American" if chain.american else "European"
    chain.infer("exercise", f"The options are taken to be {style}, {why}. --exercise sets it.")
    return chain


def _search(
    request: CalibrateRequest, smiles: cleaning.Smiles, executor: Executor
) -> list[fit.Fitted]:
    """The fit from each start, the best first."""
    bounds, count = parameters.bounds(request), request.starts or (1 if request.start else _STARTS)
    if len(smiles.vols) < (free := sum(1 for low, high in bounds.values() if low < high)):
        raise refusal(
            "quotes",
            f"leave {len(smiles.vols)} to fit {free} parameters. Add some, or fix some parameters.",
        )
    if len(smiles.vols) > MAX_FITTED or len(set(smiles.quotes["years"].tolist())) > 1000:
        raise refusal(
            "quotes", f"are past the limit of {MAX_FITTED} on 1000 expiries, after cleaning.", 413
        )
    same = smiles, fit.weights(smiles, request.weights), bounds
    starts = itertools.islice(parameters.starts(request, smiles), count)
    fits = []
    for fitted in executor.suited(Workload.FIT, lambda: 0).map(
        fit.Search(*same, start, request.feller) for start in starts
    ):
        fits.append(fitted)
        watch.report(len(fits) / count)
    return sorted(fits, key=lambda fitted: fitted.cost)


def _european(
    request: CalibrateRequest,
    chain: Chain,
    executor: Executor,
) -> tuple[carry.Carry, cleaning.Smiles, Counter[str]]:
    """The carry, the smiles as European quotes, and the counts of what was dropped. Americans and
    cash dividends take several passes: their premium needs a model and forwards, and both need the
    premium."""
    added: Floats = np.zeros(len(chain.quotes))
    rough = CalibrateRequest(starts=1, bounds={"sigma": [0.05, 4], "rho": [-0.95, 0.95]})
    chain_carry, settled = carry.estimate(request, chain), not chain.has_premiums
    for done in itertools.count():
        smiles, dropped = cleaning.smiles(
            chain, *chain_carry.at(chain.quotes["years"]), added, request.max_deviations
        )
        if settled or done == _MOST_PASSES:
            break
        with watch.part(0, 0):
            values = _search(rough, smiles, executor)[0].values
        vol = math.sqrt((values["v0"] + values["theta"]) / 2)
        with watch.part(1 - 0.7**done, 1 - 0.7 ** (done + 1)):
            added = premiums(
                executor, parameters.as_model("heston", values), chain_carry, chain, vol
            )
        earlier, chain_carry = chain_carry, carry.estimate(request, chain, added)
        settled = done > 0 and chain_carry.moved_from(earlier) < _SETTLED
    if not settled:
        message = (
            f"After {done} passes a forward still moved by {chain_carry.moved_from(earlier):.2%} "
            "of the spot, since early exercise hides it. Give the forwards as a column."
        )
        chain_carry.warnings.append(Notice("forwards_not_settled", message))
    return chain_carry, smiles, dropped


class Fit:
    """A calibration that is ready to run. Its chain is read at once, so that its faults are refused
    before any wait."""

    def __init__(self, request: CalibrateRequest) -> None:
        start = time.perf_counter()
        self._request, self._bounds = request, parameters.bounds(request)
        with fields.naming_refusals():
            self._chain = _chain(request)
        self._seconds = time.perf_counter() - start

    def cost(self) -> Cost:
        quotes, starts = len(self._chain.quotes), self._request.starts or _STARTS
        expiries = np.unique(self._chain.quotes["years"]).size
        search = _SEARCH_WORK + _QUOTE_WORK * quotes + _EXPIRY_WORK * expiries
        # Steps grow about as the square of the parameters, and take a derivative in each.
        work = starts * search * (len(self._bounds) / 5) ** 3
        if self._chain.has_premiums:
            work += 3e10 if self._chain.dividends else 5e9
        return Cost(work, 5e7 + 1e4 * quotes)

    def run(self, executor: Executor) -> Calibration:
        start = time.perf_counter() - self._seconds
        with fields.naming_refusals():
            return _calibrate(self._request, self._chain, self._bounds, executor, start)


def _calibrate(
    request: CalibrateRequest,
    chain: Chain,
    bounds: dict[str, tuple[float, float]],
    executor: Executor,
    start: float,
) -> Calibration:
    first = 0.7 if chain.has_premiums else 0.05
    with watch.part(0, first):
        chain_carry, smiles, dropped = _european(request, chain, executor)
    with watch.part(first, 0.98):
        fits = _search(request, smiles, executor)
    best = fits[0]
    if request.feller and max(fit.feller_gaps(best.values).values()) > 0:
        raise refusal("feller", "cannot be met within these bounds and fixed values.")
    settled = next((fitted for fitted in fits if fitted.converged), None)
    if not (
        best.converged
        or (settled and settled.cost < 1.02 * best.cost)
        or best.cost < 1e-8 * len(smiles.vols)
    ):
        raise refusal(
            "model",
            "did not converge on these quotes. "
            "Give more starts, fix a parameter, or use a simpler model.",
        )
    model, market = parameters.as_model(request.model, best.values), chain_carry.market()
    if chain.today:
        market["valuation_date"] = market["fitted_on"] = chain.today.isoformat()
        if chain.dividends:
            market["dividends"] = dividends.dated(market["dividends"], chain.today)
    contract = {"type": "vanilla", "right": "call", "strike": chain_carry.spot, "expiry": 1.0}
    typed = parse(
        schema.PriceRequest, {"model": model, "market": market, "contract": contract}
    ).model
    affine = as_affine(resolve_model(typed))
    assert affine
    vols = report.model_vols(affine, smiles)
    rmse = math.sqrt(np.mean((vols - smiles.vols) ** 2))
    inside = (vols >= np.nan_to_num(smiles.bid_vols)) & (vols <= smiles.ask_vols)
    return Calibration(
        model=model,
        market=market,
        rmse_vol=rmse,
        rmse_near_money=report.rmse_near_money(smiles, vols),
        inside_spread=float(inside.mean()) if chain.spreads else None,
        parameters=respond.parameters(best),
        quotes=QuoteCounts(used=len(vols), dropped=dict(dropped.most_common())),
        residuals=respond.residuals(smiles, vols),
        inferred=fields.warnings(chain.inferred + chain_carry.inferred),
        warnings=fields.warnings(
            [*chain_carry.warnings, *report.doubts(best, bounds, smiles, rmse)]
        ),
        details={
            "exercise": "american" if chain.american else "european",
            "expiries": len(set(smiles.quotes["years"].tolist())),
            "starts": len(fits),
            "starts_that_agree": sum(
                1 for fitted in fits if fitted.cost < 1.001 * best.cost + 1e-12
            ),
            "evaluations": sum(fitted.evaluations for fitted in fits),
        },
        version=schema.__version__,
        seconds=time.perf_counter() - start,
    )
