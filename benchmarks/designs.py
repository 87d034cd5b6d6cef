"""Simulated trials for the power benchmark: name -> (design, training rows)."""

import numpy as np
import pandas as pd
from scipy.special import expit

from sigtest import simulation


def frame(x, effect, outcome, rng):
    """Assign treatment, and draw `outcome(effect if treated else 0)`."""
    w = rng.integers(0, 2, len(effect))
    columns = {f"x{j + 1}": values for j, values in enumerate(x)}
    return pd.DataFrame({**columns, "w": w, "y": outcome(w * effect), "effect": effect})


def normal(x, baseline, effect, rng, noise=1.0):
    return frame(x, effect, lambda gain: rng.normal(baseline + gain, noise), rng)


def sparse(n, rng):
    x = rng.normal(size=(44, n))
    x[22:] = x[22:] > 0.3
    a, b, c = 1.0 * (x[3] > 0), 1.0 * (x[11] > 0), x[30]
    noise = np.maximum(5 * a + 10 * b + c, 1)
    return normal(x, 10 * b + 100 * c, -2 * a + 2 * b + 2 * c, rng, noise)


def binary(n, rng):
    x = rng.normal(size=(20, n))
    logit = -1 + 0.5 * x[3] - 0.3 * x[4]
    effect = expit(logit + 0.5 * (x[0] + 0.7 * x[1] - 0.7 * x[2])) - expit(logit)
    return frame(x, effect, lambda gain: rng.binomial(1, expit(logit) + gain), rng)


def constant(n, rng):
    x = rng.normal(size=(10, n))
    return normal(x, x[0] + 0.5 * x[1], np.full(n, 0.2), rng)


def smooth(n, rng):
    x = rng.uniform(-1, 1, (5, n))
    return normal(x, np.sin(3 * x[0]) + 2 * x[1] ** 2, 0.9 * np.exp(-3 * x[2] ** 2) - 0.4, rng)


def linear(n, rng):
    x = rng.normal(size=(15, n))
    return normal(x, 0.5 * x[5:].sum(axis=0), 0.13 * x[:10].sum(axis=0), rng)


def interacting(n, rng):
    x = rng.normal(size=(8, n))
    return normal(x, x[0] * x[2] + x[3], 0.7 * ((x[0] > 0) & (x[1] > 0)) - 0.1, rng)


def skewed(n, rng):
    x = rng.normal(size=(6, n))
    size, noise = np.exp(0.6 * x[0]), rng.lognormal(0, 0.8, n) - np.exp(0.32)
    return frame(x, 0.45 * size * (x[1] > 0) - 0.05, lambda gain: size * (1 + noise) + gain, rng)


def wide(n, rng):
    x = rng.normal(size=(100, n))
    return normal(x, 2 * x[0] + x[1], 0.7 * (x[2] > 0.5) - 0.1, rng)


def rare(n, rng):
    x = rng.normal(size=(8, n))
    x[0] = rng.random(n) < 0.03
    return normal(x, x[2], 1.6 * x[0], rng)


def counts(n, rng):
    x = np.vstack([rng.integers(0, 5, (4, n)), rng.gamma(2, 1, (4, n))])
    rate = np.exp(0.3 * x[0] + 0.2 * x[4] - 0.5)
    effect = rate * np.where(x[1] >= 3, 0.4, -0.1)
    return frame(x, effect, lambda gain: rng.poisson(rate + gain), rng)


def correlated(n, rng):
    severity = rng.normal(size=n)
    x = 0.7 * severity + 0.7 * rng.normal(size=(12, n))
    noise = rng.standard_t(4, n)
    return frame(x, 0.05 + 0.35 * np.tanh(severity), lambda gain: severity + gain + noise, rng)


def spending(n, rng):
    x = rng.normal(size=(10, n))
    buys, amount = expit(x[0] - 1.5), np.exp(0.7 * x[1])
    effect = 0.16 * (x[2] > 0) * (1 - buys) * amount

    def outcome(gain):
        return rng.binomial(1, buys + gain / amount) * amount * rng.exponential(1, n)

    return frame(x, effect, outcome, rng)


def small(n, rng):
    x = rng.uniform(0, 1, (3, n))
    return normal(x, 3 * x[0], 2.2 * (x[1] - 0.4), rng)


PANEL = {
    "three regions": (simulation.three_regions(), 200),
    "plane": (simulation.plane(), 400),
    "plane, idle": (simulation.plane(idle=18), 400),
    "sparse": (sparse, 1228),
    "binary": (binary, 1228),
    "constant": (constant, 500),
}
OTHER = {
    "smooth": (smooth, 600),
    "linear": (linear, 800),
    "interacting": (interacting, 800),
    "skewed": (skewed, 800),
    "wide": (wide, 600),
    "rare": (rare, 1000),
}
# No default may be chosen on these; they check that the choices carry over.
FRESH = {
    "counts": (counts, 700),
    "correlated": (correlated, 900),
    "spending": (spending, 1000),
    "small": (small, 100),
}
