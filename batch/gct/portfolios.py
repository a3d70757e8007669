"""Gross and net portfolio returns from positions and trades: (9) to (14) of Hoechle and Zimmermann (2007)."""

import numpy as np
import pandas as pd

from bubblewatch.batch.gct.ledgers import as_periods, lagged, ledger
from bubblewatch.batch.panel.layout import listing
from bubblewatch.engine.errors import InputError

STOCK_MONTH = ["stock", "month"]
HOLDING = ["investor", *STOCK_MONTH]
# Grouping infers a type for labels, and tables whose types then differ cannot be joined.
AS_GIVEN = {"investor": object, "stock": object}


def stock_returns(
    prices: pd.DataFrame, exchange_rates: pd.DataFrame | None = None, *, home_currency: str | None = None
) -> pd.DataFrame:
    """Equation (9): `stock`, `month` and `gross`, the return in percent and in the home currency.

    A month that follows no priced month has no row.

    Args:
        prices: As for `portfolio_returns`: stock, month and price, and optionally dividend and currency.
        exchange_rates: currency, month and rate, in units of the home currency at the month's end.
        home_currency: The currency of the returns.

    >>> import pandas as pd
    >>> from bubblewatch.batch import stock_returns
    >>> prices = pd.DataFrame({"stock": "XYZ", "month": ["2001-01", "2001-02"], "price": [50, 52]})
    >>> stock_returns(prices)["gross"].round(2).tolist()
    [4.0]
    """
    stocks = _stock_months(prices, exchange_rates, home_currency).dropna(subset="growth")
    returns = stocks[["stock"]].assign(month=as_periods(stocks["month"]), gross=100 * (stocks["growth"] - 1))
    return returns.sort_values(STOCK_MONTH, ignore_index=True)


def portfolio_returns(
    positions: pd.DataFrame,
    prices: pd.DataFrame,
    trades: pd.DataFrame | None = None,
    *,
    exchange_rates: pd.DataFrame | None = None,
    home_currency: str | None = None,
    risk_free: pd.Series | None = None,
) -> pd.DataFrame:
    """Each investor's return in every month that begins with holdings, up to the last month of `prices`.

    Shares and prices are adjusted for splits. Optional columns are in brackets.

    - `positions`: investor, month, stock, shares; held at the month's end, and not negative.
    - `prices`: stock, month, price [dividend, currency]; the month's close and the sum of its dividends a
      share, in the stock's currency.
    - `trades`: investor, date, stock, shares, price [commission, bid, ask, close, rate]; shares are negative
      for a sale, and the commission is the trade's total in the home currency. The half spread comes from
      bid and ask, else from the day's close, else is zero. `rate` is the day's exchange rate, by default
      that of the month's end.
    - `exchange_rates`: currency, month, rate; units of `home_currency` for one of `currency` at month end.
    - `risk_free`: percent a month, indexed by month.

    The result has investor, month, gross and net (percent), turnover (a share of the portfolio), stocks and
    value (at the month's start), and with `risk_free` gross_excess and net_excess. Where a holding has no
    price or exchange rate the figures are NaN, and `reason` names the stock.

    >>> import pandas as pd
    >>> from bubblewatch.batch import portfolio_returns
    >>> prices = pd.DataFrame({"stock": "XYZ", "month": ["2001-01", "2001-02"], "price": [50, 52]})
    >>> positions = prices[["stock", "month"]].assign(investor="a", shares=100)
    >>> portfolio_returns(positions, prices)["gross"].round(2).tolist()
    [4.0]
    """
    stocks = _stock_months(prices, exchange_rates, home_currency)
    held = _holdings(positions, stocks)
    costs = _trading(trades, stocks)
    for label in AS_GIVEN:
        if len(costs) and set(costs[label].unique()).isdisjoint(held[label].unique()):
            raise InputError(
                f"no {label} in trades is among the positions: is one text and the other a number?"
            )
    bought = _matched(held, lagged(costs[costs["buy"]]))
    sold = _matched(held, costs[~costs["buy"]])
    # Equation (12), with numerator and denominator divided by the number of shares held.
    net_growth = held["growth"] * (1 - sold["cost"] * sold["part"]) / (1 + bought["cost"] * bought["part"])
    value = held["shares"] * held["opening"]
    amounts = pd.DataFrame(
        {
            "gross": 100 * value * (held["growth"] - 1),
            "net": 100 * value * (net_growth - 1),
            "turnover": value * (bought["part"] + sold["part"]) / 2,
            "stocks": 1,
            "value": value,
        }
    )
    keys = [held["investor"], held["month"]]
    totals = amounts.groupby(keys).sum().mask(amounts.isna().groupby(keys).any())
    weighted = ["gross", "net", "turnover"]
    totals[weighted] = totals[weighted].div(totals["value"], axis=0)
    totals["reason"] = _reasons(held, net_growth.isna())
    result = totals.reset_index()
    if risk_free is not None:
        result = _less_risk_free(result, risk_free)
    return result.assign(month=as_periods(result["month"])).infer_objects().astype({"reason": "string"})


def _stock_months(
    prices: pd.DataFrame, rates: pd.DataFrame | None, home_currency: str | None
) -> pd.DataFrame:
    """`opening` is the previous close in the home currency, and `growth` one plus the return."""
    stocks = ledger(prices, "prices", [*STOCK_MONTH, "price"], ["dividend", "currency"], key=STOCK_MONTH)
    stocks["rate"] = _exchange_rates(stocks, rates, home_currency)
    previous = lagged(stocks[STOCK_MONTH].assign(opening=stocks["price"] * stocks["rate"]))
    stocks = stocks.merge(previous[previous["month"] <= stocks["month"].max()], on=STOCK_MONTH, how="outer")
    closing = (stocks["price"] + stocks["dividend"].fillna(0.0)) * stocks["rate"]
    return stocks[[*STOCK_MONTH, "rate", "opening"]].assign(growth=closing / stocks["opening"])


def _exchange_rates(stocks: pd.DataFrame, rates: pd.DataFrame | None, home_currency: str | None) -> pd.Series:
    currencies = stocks["currency"].dropna().unique()
    if len(currencies) and stocks["currency"].isna().any():
        raise InputError(f"prices: currency is missing in row {stocks['currency'].isna().argmax() + 1}")
    if rates is not None and not len(currencies):
        raise InputError("exchange rates are given, but prices has no column 'currency'")
    if home_currency is None and (len(currencies) > 1 or rates is not None):
        raise InputError(f"prices are in {listing(currencies)}: give home_currency and exchange_rates")
    if home_currency is None or set(currencies) <= {home_currency}:
        return pd.Series(1.0, index=stocks.index)
    key = ["currency", "month"]
    given = pd.DataFrame(columns=[*key, "rate"]) if rates is None else rates
    table = ledger(given, "exchange_rates", [*key, "rate"], key=key)
    if absent := sorted(set(currencies) - {home_currency} - set(table["currency"])):
        raise InputError(f"exchange_rates has no rate of {listing(absent)} in {home_currency}")
    found = stocks[key].merge(table, on=key, how="left")["rate"]
    return found.mask(stocks["currency"] == home_currency, 1.0)


def _holdings(positions: pd.DataFrame, stocks: pd.DataFrame) -> pd.DataFrame:
    """What is held at the start of each month. Several rows for one holding, as of two accounts, add up."""
    rows = ledger(positions, "positions", [*HOLDING, "shares"])
    if (short := rows["shares"] < 0).any():
        raise InputError(
            f"positions: row {short.argmax() + 1} is short, and value weights need long positions"
        )
    priced = rows[(rows["shares"] > 0) & (rows["month"] < stocks["month"].max())]
    totals = priced.groupby(HOLDING, as_index=False)[["shares"]].sum().astype(AS_GIVEN)
    held = pd.merge(lagged(totals), stocks, on=STOCK_MONTH, how="left")
    if held["growth"].isna().all():
        raise InputError(
            "no position has prices for its month and the next: check the stocks' names and months"
        )
    return held


def half_spread(trades: pd.DataFrame) -> pd.Series:
    """Equation (11), as a cost; without quotes, Barber and Odean's (2000) gap to the day's close."""
    if (crossed := trades["bid"] > trades["ask"]).any():
        raise InputError(f"trades: the bid is above the ask in row {crossed.argmax() + 1}")
    quoted = (trades["ask"] - trades["bid"]) / (trades["ask"] + trades["bid"])
    return quoted.fillna((1 - trades["close"] / trades["price"]) * np.sign(trades["shares"])).fillna(0.0)


def _trading(trades: pd.DataFrame | None, stocks: pd.DataFrame) -> pd.DataFrame:
    """The shares `traded` and their `cost` as a share of their value, by holding, month and side."""
    required = ["investor", "stock", "date", "shares", "price"]
    given = pd.DataFrame(columns=required) if trades is None else trades
    rows = ledger(given, "trades", required, ["commission", "bid", "ask", "close", "rate"])
    month_end = rows[STOCK_MONTH].merge(stocks, on=STOCK_MONTH, how="left")["rate"]
    value = rows["shares"].abs() * rows["price"] * rows["rate"].fillna(month_end)
    paid = value * half_spread(rows) + rows["commission"].fillna(0.0)
    sides = rows[HOLDING].assign(
        buy=rows["shares"] > 0, traded=rows["shares"].abs(), value=value, paid=paid, unknown=value.isna()
    )
    totals = sides[sides["traded"] > 0].groupby([*HOLDING, "buy"], as_index=False).sum()
    return totals.assign(cost=(totals["paid"] / totals["value"]).mask(totals["unknown"] > 0))


def _matched(held: pd.DataFrame, trading: pd.DataFrame) -> pd.DataFrame:
    """The `part` of each holding that was traded, and its `cost`. Any excess came and went in a month."""
    found = held[HOLDING].merge(trading.astype(AS_GIVEN), on=HOLDING, how="left")
    part = (found["traded"] / held["shares"]).clip(upper=1.0).fillna(0.0)
    return pd.DataFrame({"part": part, "cost": found["cost"].mask(found["traded"].isna(), 0.0)})


def _reasons(held: pd.DataFrame, undefined: pd.Series) -> pd.Series:
    stocks = held[undefined].groupby(["investor", "month"])["stock"]
    return stocks.agg(lambda names: f"no price or exchange rate for {listing(names)}")


def _less_risk_free(returns: pd.DataFrame, risk_free: pd.Series) -> pd.DataFrame:
    """Equation (14)."""
    given = pd.DataFrame({"month": risk_free.index, "percent": risk_free.to_numpy()}).dropna()
    rates = ledger(given, "risk_free", ["month", "percent"], key=["month"]).set_index("month")["percent"]
    rate = returns["month"].map(rates)
    reason = (
        returns["reason"].astype(object).mask(returns["reason"].isna() & rate.isna(), "no risk-free rate")
    )
    excess = {f"{kind}_excess": returns[kind] - rate for kind in ("gross", "net")}
    return returns.drop(columns="reason").assign(**excess, reason=reason)
