"""QuantLib, set up as its users would."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

TODAY = ql.Date(2, 1, 2025)
ql.Settings.instance().evaluationDate = TODAY


def curve(rate: float, day_count: Any = None) -> Any:
    return ql.YieldTermStructureHandle(
        ql.FlatForward(TODAY, rate, day_count or ql.Actual365Fixed())
    )


def heston_process(
    model: dict[str, Any],
    rate: float,
    dividend_yield: float = 0.0,
    day_count: Any = None,
    scheme: str = "QuadraticExponentialMartingale",
) -> Any:
    parameters = (model[name] for name in ("v0", "kappa", "theta", "sigma", "rho"))
    curves = curve(rate, day_count), curve(dividend_yield, day_count)
    return ql.HestonProcess(
        *curves, ql.QuoteHandle(ql.SimpleQuote(100)), *parameters, getattr(ql.HestonProcess, scheme)
    )


def weekly_asian(model: dict[str, Any], rate: float, paths: int, *, control: bool) -> Any:
    """A call at 100 on 52 fixings over exactly one year, on its default martingale-corrected QE."""
    process = heston_process(model, rate, day_count=ql.Actual364())
    fixings = [TODAY + 7 * week for week in range(1, 53)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(fixings[-1])
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, fixings, payoff, exercise
    )
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPHestonEngine(
            process,
            "pseudorandom",
            requiredSamples=paths,
            seed=1,
            timeSteps=52,
            controlVariate=control,
        )
    )
    return option


def american(
    process: Any,
    right: str,
    strike: float,
    days: int,
    grid: Sequence[int] = (100, 100, 50),
    dividends: Sequence[tuple[int, float]] = (),
) -> float:
    """By finite differences on (time, spot, variance) points. The default is QuantLib's."""
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))
    paid = ql.DividendVector([TODAY + day for day, _ in dividends], [cash for _, cash in dividends])
    option.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), paid, *grid))
    return float(option.NPV())


def european_on_paths(model: dict[str, Any], scheme: str, steps: int, paths: int) -> float:
    """A one-year call at 100."""
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 365)
    option, process = ql.VanillaOption(payoff, exercise), heston_process(model, 0.05, scheme=scheme)
    option.setPricingEngine(
        ql.MCEuropeanHestonEngine(process, "pseudorandom", steps, requiredSamples=paths, seed=1)
    )
    return float(option.NPV())


def least_squares(paths: int, dates: int) -> float:
    """Longstaff and Schwartz's put, fitted on as many paths as it is priced on."""
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.4, ql.Actual365Fixed())
    spot, surface = ql.QuoteHandle(ql.SimpleQuote(36)), ql.BlackVolTermStructureHandle(volatility)
    process = ql.BlackScholesProcess(spot, curve(0.06), surface)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 40)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + 365))
    sizes = {"requiredSamples": paths, "nCalibrationSamples": paths, "polynomOrder": 3}
    option.setPricingEngine(ql.MCAmericanEngine(process, "pseudorandom", dates, seed=1, **sizes))
    return float(option.NPV())


def calibration(quotes: Sequence[Any], start: dict[str, float]) -> Callable[[], dict[str, float]]:
    """A run of Levenberg-Marquardt on the implied-vol errors of a fit's residuals, made ready.
    Each option is put on its own forward. QuantLib's expiries are whole days."""
    flat, spot = curve(0.0), ql.QuoteHandle(ql.SimpleQuote(1.0))
    if "jump_mean" in start:
        model = ql.BatesModel(ql.BatesProcess(flat, flat, spot, *start.values()))
        engine = ql.BatesEngine(model)
    else:
        model = ql.HestonModel(ql.HestonProcess(flat, flat, spot, *start.values()))
        engine = ql.AnalyticHestonEngine(model)
    helpers = [
        ql.HestonModelHelper(
            ql.Period(round(365 * quote.expiry), ql.Days),
            ql.NullCalendar(),
            1.0,
            quote.strike / quote.forward,
            ql.QuoteHandle(ql.SimpleQuote(quote.market_vol)),
            flat,
            flat,
            ql.BlackCalibrationHelper.ImpliedVolError,
        )
        for quote in quotes
    ]
    for helper in helpers:
        helper.setPricingEngine(engine)

    def run() -> dict[str, float]:
        stop = ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
        model.calibrate(helpers, ql.LevenbergMarquardt(), stop)
        names = "theta", "kappa", "sigma", "rho", "v0", "jump_mean", "jump_std", "jump_intensity"
        found = dict(zip(names, model.params(), strict=False))
        return found | {"squares": 1e4 * sum(each.calibrationError() ** 2 for each in helpers)}

    return run


def europeans(model: dict[str, Any], terms: Sequence[tuple[float, int]]) -> list[float]:
    """Puts by (strike, days), on one analytic engine."""
    engine, prices = ql.AnalyticHestonEngine(ql.HestonModel(heston_process(model, 0.05))), []
    for strike, days in terms:
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return prices


def python_asians(model: dict[str, Any], rate: float, paths: int) -> dict[str, Callable[[], float]]:
    """The weekly Asian on the QE scheme of each library that is installed."""
    v0, kappa, theta, sigma, rho = (model[n] for n in ("v0", "kappa", "theta", "sigma", "rho"))
    batch, found = 10_000, {}

    def mean(averages: Callable[[int], Any]) -> Callable[[], float]:
        payoffs = (np.maximum(averages(seed) - 100, 0).mean() for seed in itertools.count(1))
        return lambda: float(
            np.exp(-rate) * np.mean(list(itertools.islice(payoffs, paths // batch)))
        )

    def by_pyfeng(seed: int) -> Any:
        own = pyfeng.HestonMcAndersen2008(
            v0, sigma, rho, kappa, theta, n_path=batch, rn_seed=seed, intr=rate
        )
        variance, logs, total = np.full(batch, v0), np.zeros(batch), np.zeros(batch)
        for _ in range(52):
            after, average, _ = own.cond_states_step(1 / 52, variance)
            logs += own.draw_log_return(1 / 52, variance, after, average)
            variance, total = after, total + np.exp(logs)
        return 100 * total / 52

    def by_financepy(seed: int) -> Any:
        scheme = simulator.HestonNumericalSchemeTypes.QUADEXP.value
        terms = batch, 52, 1.0, rate, 100.0, v0, kappa, theta, sigma, rho, scheme, seed
        return simulator.get_heston_paths(*terms)[:, 1:].mean(axis=1)

    with contextlib.suppress(ImportError):
        import pyfeng

        found["PyFENG"] = mean(by_pyfeng)
    with contextlib.suppress(ImportError), contextlib.redirect_stdout(None):
        from financepy.models import process_simulator as simulator

        found["FinancePy"] = mean(by_financepy)
    return found
