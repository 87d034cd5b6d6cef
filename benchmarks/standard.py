"""The textbook's 95% intervals, with which the benchmarks compare ours. Nothing here uses sigtest.

Each takes a frame with the outcome `y` and the 0/1 arm `w`. It may also have `died` (then `y` is
a time), `weight`, the cluster `c` and the stratum `g`. A limit that does not exist is NaN.
"""

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats
from scipy.special import xlogy

Z = stats.norm.ppf(0.975)
NO_INTERVAL = np.full(2, np.nan)
LARGEST_LOG_RATIO = 12


def length(interval, scale="difference"):
    """Return an interval's length, which for a ratio is that of the logarithm's interval."""
    limits = np.asarray(interval, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = limits if scale == "difference" else np.log(np.maximum(limits, 0))
        return high - low


def relative_length(ours, theirs, scale="difference"):
    """Return our length over theirs. Where only they have two limits, it is infinite."""
    own, usual = length(ours, scale), length(theirs, scale)
    if not 1e-9 < usual < np.inf:
        return np.nan
    return np.inf if np.isnan(own) else own / usual


def miettinen_nurminen(events, rows, scale="difference"):
    """Invert the score test for two risks. `events` and `rows` are (treated, control)."""
    (x1, x0), (n1, n0) = events, rows
    is_ratio = scale == "ratio"
    if is_ratio and min(events) == 0:
        return NO_INTERVAL

    def beyond(value):
        """Return z² - 1.96² for the hypothesis that risk1 = slope * risk0 + shift."""
        slope, shift = (np.exp(value), 0.0) if is_ratio else (1.0, value)

        def deviance(r0):
            r1 = slope * r0 + shift
            return -(
                xlogy(x1, r1) + xlogy(n1 - x1, 1 - r1) + xlogy(x0, r0) + xlogy(n0 - x0, 1 - r0)
            )

        bounds = max(0, -shift), min(1, (1 - shift) / slope)
        r0 = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-11}).x
        r1 = slope * r0 + shift
        variance = r1 * (1 - r1) / n1 + slope**2 * r0 * (1 - r0) / n0
        variance *= (n1 + n0) / (n1 + n0 - 1)
        return (x1 / n1 - slope * x0 / n0 - shift) ** 2 / variance - Z**2

    estimate = np.log(x1 * n0 / (x0 * n1)) if is_ratio else x1 / n1 - x0 / n0
    end = LARGEST_LOG_RATIO if is_ratio else 1 - 1e-6
    start = np.clip(estimate, -end, end)
    limits = [
        optimize.brentq(beyond, start, far, xtol=1e-7) if beyond(far) > 0 else far
        for far in (-end, end)
    ]
    return np.exp(limits) if is_ratio else np.array(limits)


def _weights(rows):
    return rows.weight.to_numpy(float) if "weight" in rows else np.ones(len(rows))


def _sums(values, groups):
    sums = np.zeros((groups.max() + 1, *values.shape[1:]))
    np.add.at(sums, groups, values)
    return sums


def _design(rows):
    """Return the strata to fit and the clusters. Small or many strata count as clusters."""
    strata, clusters = (pd.factorize(rows[x])[0] if x in rows else None for x in ("g", "c"))
    if strata is not None and strata.max() >= min(50, len(rows) / 5):
        return None, strata if clusters is None else clusters
    return strata, clusters


def regression(rows, y, term, others):
    """Return the interval for the coefficient of `term` in least squares with `others`.

    The variance is HC2, or CR2 for clusters, with Bell and McCaffrey's degrees of freedom. For two
    arms alone that variance is Welch's.
    """
    strata, clusters = _design(rows)
    root = np.sqrt(_weights(rows))
    levels = np.ones(len(rows)) if strata is None else np.eye(strata.max() + 1)[strata]
    basis = linalg.orth(root[:, None] * np.column_stack([levels, others]))
    term = root * term - basis @ (basis.T @ (root * term))
    size = np.linalg.norm(term)
    if size < 1e-8:
        return NO_INTERVAL
    q = np.column_stack([term / size, basis])  # the hat matrix is qq'
    estimate, residuals = q[:, 0] @ (root * y) / size, root * y - q @ (q.T @ (root * y))

    def inverse_root(x):
        return np.where(x > 1e-9, np.maximum(x, 1e-9) ** -0.5, 0)

    # u is each row's weight in the estimate, times (I - H)^(-1/2) within its cluster.
    if clusters is None:
        clusters = np.arange(len(rows))
        u = q[:, 0] * inverse_root(1 - (q**2).sum(axis=1)) / size
    else:
        values, vectors = np.linalg.eigh(_sums(q[:, :, None] * q[:, None, :], clusters))
        first = np.einsum("gij,gj,gj->gi", vectors, inverse_root(1 - values), vectors[:, 0])
        u = (q * first[clusters]).sum(axis=1) / size
    se = np.linalg.norm(_sums(u * residuals, clusters))
    # With B = diag(d) - tt', the degrees of freedom are tr(B)² / tr(B²).
    d, t = _sums(u**2, clusters), _sums(u[:, None] * q, clusters)
    own = (t**2).sum(axis=1)
    squares = d @ d - 2 * d @ own + ((t.T @ t) ** 2).sum()
    if squares <= 0:
        return NO_INTERVAL
    return estimate + stats.t.ppf([0.025, 0.975], (d - own).sum() ** 2 / squares) * se


def _kaplan_meier(rows, horizon, target):
    """Return the Kaplan-Meier estimate plus each row's influence on it. Times have no ties."""
    order = np.argsort(rows.y.to_numpy())
    time, weight = rows.y.to_numpy()[order], _weights(rows)[order]
    died = rows.died.to_numpy(bool)[order] & (time <= horizon)
    at_risk = weight[::-1].cumsum()[::-1]
    hazard = weight * died / at_risk
    curve = np.cumprod(1 - hazard)
    # What a death at each time takes from the estimate: the area to its right, or the end's height.
    if target == "rmst":
        steps = np.diff(np.minimum(time, horizon), append=horizon)
        remaining = (curve * steps)[::-1].cumsum()[::-1]
        estimate = min(time[0], horizon) + remaining[0]
    else:
        estimate = remaining = curve[-1]
    jump = remaining / np.maximum(at_risk - weight * died, 1e-12)
    influence = weight.sum() * (np.cumsum(jump * hazard) - jump * died)
    return (estimate + influence)[np.argsort(order)]


def _outcome(rows, cells, horizon, target):
    """Return y, or for a censored time the values whose mean in each cell is Kaplan-Meier's."""
    y = rows.y.to_numpy(float, copy=True)
    if "died" in rows:
        for cell in np.unique(cells):
            y[cells == cell] = _kaplan_meier(rows[cells == cell], horizon, target)
    return y


def cox(rows):
    """Return Wald's interval for the hazard ratio, robust with weights or clusters. No ties."""
    rows = rows.sort_values("y")
    w, died, weight = rows.w.to_numpy(float), rows.died.to_numpy(float), _weights(rows)
    treated, control = ((weight * arm)[::-1].cumsum()[::-1] for arm in (w, 1 - w))

    def expected(log_ratio):
        return np.exp(log_ratio) * treated / (np.exp(log_ratio) * treated + control)

    def score(log_ratio):
        return (weight * died) @ (w - expected(log_ratio))

    if not score(-LARGEST_LOG_RATIO) > 0 > score(LARGEST_LOG_RATIO):
        return NO_INTERVAL
    estimate = optimize.brentq(score, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
    mean = expected(estimate)
    information = (weight * died) @ (mean * (1 - mean))
    se = information**-0.5
    if "weight" in rows or "c" in rows:
        hazard = weight * died / (np.exp(estimate) * treated + control)
        exposure = np.exp(estimate * w) * (w * hazard.cumsum() - (mean * hazard).cumsum())
        clusters = pd.factorize(rows.c)[0] if "c" in rows else np.arange(len(rows))
        se = np.linalg.norm(_sums(weight * (died * (w - mean) - exposure), clusters)) / information
    return np.exp(estimate + np.array([-Z, Z]) * se)


def interval(rows, scale="difference", covariates=(), horizon=None, target="rmst"):
    """Return the usual interval for a "difference", "ratio" or "hazard ratio" of the arms.

    Risks of independent rows without weights get Miettinen and Nurminen's. Other outcomes get a
    regression on the arm and the covariates, and their ratio the delta method for its logarithm.
    """
    w = rows.w.to_numpy(int)
    if min(w.sum(), (1 - w).sum()) < 2:
        return NO_INTERVAL
    if scale == "hazard ratio":
        return cox(rows)
    if rows.y.isin([0, 1]).all() and not {"weight", "c"} & set(rows):
        return miettinen_nurminen(np.bincount(1 - w, rows.y), np.bincount(1 - w), scale)
    y, others = _outcome(rows, w, horizon, target), rows[list(covariates)].to_numpy(float)
    if scale == "difference":
        return regression(rows, y, w, others)
    means = np.bincount(w, _weights(rows) * y) / np.bincount(w, _weights(rows))
    if means.min() <= 0:
        return NO_INTERVAL
    return means[1] / means[0] * np.exp(regression(rows, y / means[w], w, others))


def interaction(rows, is_high, covariates=(), horizon=None, target="rmst"):
    """Return the regression's interval for the effect in the high rows less that in the others."""
    w = rows.w.to_numpy(int)
    cells = 2 * is_high + w
    if np.bincount(cells, minlength=4).min() < 2:
        return NO_INTERVAL
    others = np.column_stack([w, is_high, rows[list(covariates)].to_numpy(float)])
    return regression(rows, _outcome(rows, cells, horizon, target), w * is_high, others)
