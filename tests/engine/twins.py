"""The engine's kernels again, slowly, from the formulas of Homm (2012) and docs/reference/detection.md."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp


def fluc(y, detrend=False, least_variance=0.0):
    """(1.29) at the last of y₀..y_t."""
    t = np.arange(len(y))
    y = y - np.polyval(np.polyfit(t, y, 1), t) if detrend else y - y[0]
    lagged, steps = y[:-1], np.diff(y)
    slope = lagged @ steps / (lagged @ lagged)
    variance = max(((steps - slope * lagged) ** 2).sum() / (len(steps) - 1), least_variance)
    z = slope / np.sqrt(variance / (lagged @ lagged))
    return (z + 2.1814) / 0.7499 if detrend else z


def cusum(y, n, detrend=False):
    """(1.28) at the last of y₀..y_t."""
    steps = np.diff(y)
    if not detrend:
        return (y[-1] - y[n]) / np.sqrt(np.mean(steps**2))
    residuals = [np.sqrt((j - 1) / j) * (steps[j - 1] - steps[: j - 1].mean()) for j in range(n + 1, len(y))]
    return sum(residuals) / steps.std(ddof=1)


def cleaned(steps, detrend=False):
    """Each running estimate is summed afresh from the whole past."""
    out, centreds, instruments, drift_weights, capped_steps = [], [0.0], [], [], []
    variance = None
    for step in steps:
        if step == 0:
            out.append(0.0)
            continue
        variance, moves = variance or step**2, len(instruments)
        memory, past = (1 - 1 / 2000) ** np.arange(moves)[::-1], np.array(centreds)
        drift = np.average(capped_steps, weights=memory * drift_weights) if detrend and moves else 0.0
        weighted = memory * instruments
        rho = np.clip(weighted @ past[1:] / (max(weighted @ past[:-1], 0) + 1), -0.6, 0.6)
        limit = 2.5 * np.sqrt(variance)
        centred = np.clip(step - drift, -limit, limit)
        surprise = np.clip(centred - rho * past[-1], -limit, limit)
        weight = max(1 - 0.5 ** (1 / 15), 1 / (moves + 1))
        variance = (1 - weight) * variance + weight * surprise**2
        local_mean = 0.15 * 0.85 ** np.arange(moves)[::-1] @ past[:-1]
        instruments.append((past[-1] - local_mean) / variance)
        drift_weights.append(variance**-0.5)
        capped_steps.append(drift + centred)
        centreds.append(centred)
        out.append(surprise / np.sqrt(variance))
    return np.array(out)


def backward_cusum(returns):
    """The signed statistic of the full window that is furthest out."""
    found = []
    for w in (w for w in (28, 40, 56, 80, 112, 160, 208, 256) if w <= len(returns)):
        weights = 0.35 ** (np.arange(w) / w)
        terms = weights * returns[::-1][:w]
        length = (weights**2).sum() ** 2 / (weights**4).sum()
        share = terms.sum() ** 2 / (0.6 * (terms @ terms) + 0.4 * 0.95 * (weights @ weights)) / length
        found.append(
            np.sign(terms.sum()) * np.sqrt(share * (length - 0.9) * (1 + 0.3 * share + 0.2 * share**2))
        )
    return max(found, key=abs)


def chow_start(y):
    """The [τT] that maximises (1.22) over τ ≤ 0.9, as (1.27) has it, on y − y₀."""
    y = y - y[0]
    total, steps = len(y) - 1, np.diff(y)

    def dfc(point):
        x = np.where(np.arange(total) >= point, y[:-1], 0)
        residuals = steps - x @ steps / (x @ x) * x
        return x @ steps / np.sqrt(residuals @ residuals / (total - 2) * (x @ x))

    return max(range(1, int(0.9 * total + 1e-9) + 1), key=dfc)


def as_index(returns):
    """The root of (3.10), searched in logarithms so that no size of loss overflows."""

    def excess(log_a):
        powers = -np.exp(log_a) * returns
        return np.expm1(powers).mean() if powers.max() < 1 else logsumexp(powers) - np.log(len(returns))

    lowest = np.log(min(returns.mean() / np.mean(returns**2), 1 / np.abs(returns).max()) / 10)
    return np.exp(-brentq(excess, lowest, np.log(2 * np.log(len(returns)) / -returns.min()), xtol=1e-14))


def as_std_error(returns, index):
    """(3.11), the sandwich of the moment condition."""
    tilted = np.exp(-returns / index)
    return np.sqrt(np.mean((tilted - 1) ** 2) / len(returns)) / abs(np.mean(tilted * returns) / index**2)


def first_large_move(steps, way):
    """The first daily bar whose move from some earlier bar exceeds the curve. All steps have one size,
    which keeps the tangent below a day out of it."""
    volatility = np.sqrt(np.pi / 2 * 365.25) * abs(steps[0])
    unit, years = np.clip(np.sqrt(volatility / 0.3), 0.25, 1), max(1, (volatility / 0.8) ** 2) / 365.25
    spans = 0.25 / 6.0 ** np.arange(3)[:, np.newaxis]
    lifts = 1 + 0.25 * (np.clip(volatility / 0.3, 1, 0.8 / 0.3) - 1) * np.arange(3)[:, np.newaxis] / 4
    curve = unit * (0.69 if way > 0 else 0.47) * (spans / 0.25) ** (1 / 6)
    y = way * np.cumsum(np.r_[0, steps])
    for t in range(1, len(y)):
        elapsed = years * (t - np.arange(t))
        lacking = max((y[:t] - unit * elapsed).max() - y[t], 0)
        needed = (curve * (5 * lifts + elapsed / spans) / 6).min(axis=0) + 0.5 * lacking * (way > 0)
        if y[t] > y[t - 1] and (y[t] - y[:t] > needed).any():
            return t
    return None
