"""QuantLib as an oracle, in the market of builders.market()."""

import QuantLib as ql

from benchmarks.peers import TODAY, curve

RIGHTS = {"call": ql.Option.Call, "put": ql.Option.Put}


def black_scholes_process(vol=0.25, spot=100, rate=0.05, dividend_yield=0.02):
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed())
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        curve(dividend_yield),
        curve(rate),
        ql.BlackVolTermStructureHandle(surface),
    )


def value(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def payoff(right, strike=100):
    return ql.PlainVanillaPayoff(RIGHTS[right], strike)


def in_a_year():
    return ql.EuropeanExercise(TODAY + 365)


def american(right, strike=100, days=365, **market):
    option = ql.VanillaOption(payoff(right, strike), ql.AmericanExercise(TODAY, TODAY + days))
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    return value(option, ql.QdFpAmericanEngine(black_scholes_process(**market), scheme))
