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


def sign_bsadf(y, end, min_window, demean):
    signs = np.sign(np.diff(y))
    if demean:
        signs = signs - np.cumsum(signs) / np.arange(1, len(y))
    c = np.concatenate([[0], np.cumsum(signs)])
    inside = np.arange(end) >= np.arange(end - min_window + 1)[:, None]  # one window per row
    x, d = c[:end] * inside, signs[:end] * inside
    with np.errstate(all="ignore"):
        slope = (x * d).sum(axis=1) / (x * x).sum(axis=1)
        residuals = ((d - slope[:, None] * x) ** 2).sum(axis=1)
        t = slope / np.sqrt(residuals / (inside.sum(axis=1) - 1) / (x * x).sum(axis=1))
    return np.fmax.reduce(np.where(residuals > 1e-10 * (d * d).sum(axis=1), t, np.nan))


def best_split(y, fewest):
    def residuals(part):
        return np.linalg.lstsq(part[:-1, None], part[1:], rcond=None)[1][0]

    return min(range(fewest, len(y) - fewest), key=lambda k: residuals(y[: k + 1]) + residuals(y[k:]))
