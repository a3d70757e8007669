"""Option prices from QuantLib."""

import QuantLib as ql

TODAY = ql.Date(2, 1, 2024)


def _option(sign, spot, strike, exercise, engine, volatility, interest, dividends):
    ql.Settings.instance().evaluationDate = TODAY
    year = ql.Actual365Fixed()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, it, year)) for it in (dividends, interest)]
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, year))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, float(strike))
    option = ql.VanillaOption(payoff, exercise)
    option.setPricingEngine(
        engine(ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(float(spot))), *curves, surface))
    )
    return option


def european(sign, spot, strike, days, volatility, interest=0.0):
    exercise = ql.EuropeanExercise(TODAY + days)
    return _option(sign, spot, strike, exercise, ql.AnalyticEuropeanEngine, volatility, interest, 0.0)


def american_price(sign, spot, strike, days, volatility, interest, dividends):
    exercise = ql.AmericanExercise(TODAY, TODAY + days)
    return _option(sign, spot, strike, exercise, ql.QdFpAmericanEngine, volatility, interest, dividends).NPV()
