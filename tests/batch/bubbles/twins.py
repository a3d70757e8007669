"""Slow, obvious versions of the statistics, written from the formulas."""

import numpy as np


def prepared(y, detrend):
    time = np.arange(len(y))
    return y - np.polyval(np.polyfit(time, y, 1), time) if detrend else y - y[0]


def t_ratio(regressors, outcome):
    """Of the first regressor."""
    coefficients = np.linalg.lstsq(regressors, outcome, rcond=None)[0]
    variance = np.sum((outcome - regressors @ coefficients) ** 2) / (len(outcome) - regressors.shape[1])
    return coefficients[0] / np.sqrt(variance * np.sum(np.linalg.pinv(regressors)[0] ** 2))


def adf_regression(y, lags):
    d = np.diff(y)
    rows = range(lags, len(d))
    return np.array([[y[t] - y[0], 1, *(d[t - j] for j in range(1, lags + 1))] for t in rows]), d[lags:]


def adf(y, lags):
    return t_ratio(*adf_regression(y, lags))


def bsadf(y, end, lags, min_window):
    return max(adf(y[start : end + 1], lags) for start in range(end - lags - min_window + 1))


def sup_df(y, k):
    return t_ratio(y[:k, None], np.diff(y[: k + 1]))


def sup_dfc(y, k):
    d, x = np.diff(y), y[:-1] * (np.arange(1, len(y)) > k)
    residuals = d - (d @ x) / (x @ x) * x
    return (d @ x) / np.sqrt(np.sum(residuals[1:] ** 2) / (len(d) - 2) * (x @ x))


def sup_bt(y, k):
    return np.sum((y[-1] - y[k:-1]) ** 2) / (np.mean(np.diff(y) ** 2) * (len(y) - 1 - k) ** 2)


def sup_b(y, k):
    return np.sum((y[k + 1 :] - y[k]) ** 2) / (np.mean(np.diff(y[k:]) ** 2) * (len(y) - 1 - k) ** 2)


def sup_k(y, k):
    return (np.sum((y[k + 1 :] - y[k]) ** 2) / (len(y) - 1 - k) ** 2) / (
        np.sum((y[1 : k + 1] - y[0]) ** 2) / k**2
    )
