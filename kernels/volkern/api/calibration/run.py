"""The steps of a calibration, in order."""

import itertools
import math
import time
from collections import Counter

import numpy as np

import volkern_schema as schema
from volkern.api import fields
from volkern.api.calibration import carry, dividends, local, parameters, parametric, respond, slv
from volkern.api.calibration.premiums import fine_premiums, premiums, with_own_premiums
from volkern.api.calibration.quotes import typed_chain
from volkern.api.calibration.reader import checks, reading
from volkern.calibration import cleaning, report
from volkern.calibration.chain import Chain
from volkern.devices.device import Floats
from volkern.executors import Executor, watch
from volkern.messages import Notice
from volkern.methods.method import Cost
from volkern_schema.calibration import CalibrateRequest, Calibration, QuoteCounts
from volkern_schema.parsing import parse
from volkern_schema.problems import refusal

MAX_FITTED = 50_000
_MOST_PASSES, _SETTLED = 10, 1e-4
"""Passes end once no forward moves by this share of the spot. Parity learns only slowly of a
dividend that calls are exercised before."""
_MOST_FINE_PASSES = 3
_OF_SURFACE = ("local_vol", "slv")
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
                '`exercise="american"` or `exercise="european"`.',
            )
        chain.american = bool(shown)
        why = "as nothing shows otherwise" if shown is None else "as their deep puts show"
    style = "American" if chain.american else "European"
    chain.infer("exercise", f"The options are taken to be {style}, {why}. `exercise` sets it.")
    return chain


def _smiles(
    request: CalibrateRequest, chain: Chain, chain_carry: carry.Carry, premiums: Floats
) -> tuple[cleaning.Smiles, Counter[str]]:
    forwards, discounts = chain_carry.at(chain.quotes["years"])
    smiles, dropped = cleaning.smiles(chain, forwards, discounts, premiums, request.max_deviations)
    if len(smiles.vols) > MAX_FITTED or len(set(smiles.quotes["years"].tolist())) > 1000:
        raise refusal(
            "quotes", f"are past the limit of {MAX_FITTED} on 1000 expiries, after cleaning.", 413
        )
    return smiles, dropped


def _european(
    request: CalibrateRequest,
    chain: Chain,
    executor: Executor,
) -> tuple[carry.Carry, Floats]:
    """The carry, and what each quote is worth above a European. Americans and cash dividends take
    several passes: that premium needs a model and forwards, and both need the premium."""
    added: Floats = np.zeros(len(chain.quotes))
    rough = CalibrateRequest(starts=1, bounds={"sigma": [0.05, 4], "rho": [-0.95, 0.95]})
    chain_carry, settled = carry.estimate(request, chain), not chain.has_premiums
    for done in itertools.count():
        if settled or done == _MOST_PASSES:
            break
        smiles, _ = _smiles(request, chain, chain_carry, added)
        with watch.part(0, 0):
            values = parametric.search(rough, smiles, executor)[0].values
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
    return chain_carry, added


def _under_local_vol(
    request: CalibrateRequest,
    chain: Chain,
    chain_carry: carry.Carry,
    added: Floats,
    executor: Executor,
) -> Floats:
    """The premiums under the local volatility that is fitted to what they leave, or its prices
    would not be the quotes. Passes end once none moves by half of its quote's spread."""
    halves = (chain.quotes["ask"] - chain.quotes["bid"]) / 2
    for done in range(_MOST_FINE_PASSES):
        smiles, _ = _smiles(request, chain, chain_carry, added)
        with watch.part(0, 0):
            fit = local.fitted(smiles, chain_carry.spot)
        with watch.part(done / _MOST_FINE_PASSES, (done + 1) / _MOST_FINE_PASSES):
            finer = fine_premiums(executor, fit, smiles, chain_carry, chain)
        moves, added = abs(finer - added), np.where(np.isnan(finer), added, finer)
        if not (moves > halves).any():
            break
    return added


class PreparedFit:
    """A calibration that is ready to run. Its chain is read at once, so that its faults are refused
    before any wait."""

    def __init__(self, request: CalibrateRequest) -> None:
        start = time.perf_counter()
        self._request = request
        if request.mixing is not None and request.model != "slv":
            raise refusal("mixing", "is for the model slv. Give that, or leave it out.")
        {"local_vol": local, "slv": slv}.get(request.model, parametric).check(request)
        with fields.naming_refusals():
            self._chain = _chain(request)
        self._seconds = time.perf_counter() - start

    def cost(self) -> Cost:
        request, years = self._request, np.unique(self._chain.quotes["years"])
        quotes, work = len(self._chain.quotes), 0.0
        if request.model in _OF_SURFACE:
            work += local.work(quotes, years.size, has_premiums=self._chain.has_premiums)
        if request.model == "slv":
            work += slv.work(request, quotes, years, has_premiums=self._chain.has_premiums)
        elif request.model != "local_vol":
            work += parametric.work(request, quotes, years.size)
        if self._chain.has_premiums:
            work += 3e10 if self._chain.dividends else 5e9
        return Cost(work, 5e7 + 1e4 * quotes)

    def run(self, executor: Executor) -> Calibration:
        start = time.perf_counter() - self._seconds
        with fields.naming_refusals():
            return _calibrate(self._request, self._chain, executor, start)


def _calibrate(
    request: CalibrateRequest, chain: Chain, executor: Executor, start: float
) -> Calibration:
    first = 0.7 if chain.has_premiums else 0.05
    with watch.part(0, first):
        chain_carry, added = _european(request, chain, executor)
    with watch.part(first, 0.98):
        if request.model in _OF_SURFACE and chain.has_premiums:
            added = _under_local_vol(request, chain, chain_carry, added, executor)
        smiles, dropped = _smiles(request, chain, chain_carry, added)
        if request.model == "local_vol":
            fit = local.fitted(smiles, chain_carry.spot)
        elif request.model == "slv":
            fit = slv.fitted(request, smiles, chain_carry.spot, executor)
            if chain.has_premiums:
                fit = with_own_premiums(executor, fit, smiles, chain_carry, chain)
        else:
            fit = parametric.fitted(request, smiles, executor)
    model, market = fit.model, chain_carry.market()
    if chain.today:
        market["valuation_date"] = market["fitted_on"] = chain.today.isoformat()
        for owner, name in ((market, "dividends"), (model, "slices"), (model, "leverage")):
            if name in owner:
                owner[name] = respond.dated(owner[name], chain.today)
    contract = {"type": "vanilla", "right": "call", "strike": chain_carry.spot, "expiry": 1.0}
    parse(schema.PriceRequest, {"model": model, "market": market, "contract": contract})
    return Calibration(
        model=model,
        market=market,
        rmse_vol=report.rmse(smiles, fit.vols),
        rmse_near_money=report.rmse_near_money(smiles, fit.vols),
        inside_spread=report.inside_spread(smiles, fit.vols) if chain.spreads else None,
        repricing=fit.repricing,
        parameters=fit.parameters,
        quotes=QuoteCounts(used=len(fit.vols), dropped=dict(dropped.most_common())),
        residuals=respond.residuals(smiles, fit.vols),
        inferred=fields.warnings(chain.inferred + chain_carry.inferred),
        warnings=fields.warnings(chain_carry.warnings + fit.doubts),
        details={
            "exercise": "american" if chain.american else "european",
            "expiries": len(set(smiles.quotes["years"].tolist())),
            **fit.details,
        },
        version=schema.__version__,
        seconds=time.perf_counter() - start,
    )
