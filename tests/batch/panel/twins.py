"""Chapter 4 of Homm (2012) as printed, pair by pair with T by T matrices, T − k counting the intercept."""

from itertools import combinations

import numpy as np
from scipy import stats


def slow_statistics(y, x):
    """`y` is (unit, period) and `x` is (unit, period, regressor)."""
    n, t, k = x.shape
    m = t - k - 1
    designs = [np.column_stack([np.ones(t), own]) for own in x]
    makers = [np.eye(t) - z @ np.linalg.pinv(z) for z in designs]
    u = [maker @ own for maker, own in zip(makers, y, strict=True)]
    demeaned = x - x.mean(axis=1, keepdims=True)
    a2 = 3 * (((m - 8) * (m + 2) + 24) / ((m + 2) * (m - 2) * (m - 4))) ** 2
    a1 = a2 - m**-2
    s = v_s = r = v_r = cd = lm = adjusted = ranked = 0
    for i, j in combinations(range(n), 2):
        rho = u[i] @ u[j] / np.sqrt((u[i] @ u[i]) * (u[j] @ u[j]))
        v = (demeaned[i].T @ demeaned[j] + demeaned[j].T @ demeaned[i])[np.tril_indices(k)]
        product = makers[i] @ makers[j]
        trace = np.trace(product)
        s += u[i] @ u[j] / m * v
        v_s += (u[i] @ u[i] / m) * (u[j] @ u[j] / m) * trace * np.outer(v, v) / m**2
        r += rho * v
        v_r += np.outer(v, v) / t
        cd += rho
        lm += t * rho**2
        adjusted += (m * rho**2 - trace / m) / np.sqrt(trace**2 * a1 + 2 * np.trace(product @ product) * a2)
        ranked += stats.spearmanr(u[i], u[j]).statistic ** 2
    ordered = n * (n - 1)
    frees_variance = 4 * (t - 2) * (25 * t**2 - 7 * t - 54) / (25 * t * (t - 1) ** 3 * (t + 1))

    within = y - y.mean(axis=1, keepdims=True)
    pooled = within - demeaned @ np.linalg.lstsq(demeaned.reshape(-1, k), within.ravel())[0]
    omega = pooled @ pooled.T / m
    spread = t * (np.trace(omega) / n) ** -2 * np.trace(omega @ omega) / n
    return {
        "cd_x_sigma": s @ np.linalg.pinv(v_s, rcond=1e-10) @ s,
        "cd_x_rho": r @ np.linalg.pinv(v_r, rcond=1e-10) @ r,
        "cd": np.sqrt(2 * t / ordered) * cd,
        "lm": lm,
        "lm_scaled": (lm - ordered / 2) / np.sqrt(ordered),
        "lm_adj": np.sqrt(2 / ordered) * adjusted,
        "frees": n * (2 * ranked / ordered - 1 / (t - 1)) / np.sqrt(frees_variance),
        "john": (spread - t - n) / 2 - 1 / 2 - n / (2 * (t - 1)),
    }


def slow_driscoll_kraay(design, residuals, positions, lags):
    """The sum over every two rows, weighted by how many periods lie between them."""
    kernel = np.maximum(1 - np.abs(np.subtract.outer(positions, positions)) / (lags + 1), 0)
    scores = design * residuals[:, None]
    bread = np.linalg.inv(design.T @ design)
    return bread @ scores.T @ kernel @ scores @ bread
