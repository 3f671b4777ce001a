"""QuantLib, set up as its users would."""

from collections.abc import Callable, Sequence
from typing import Any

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
