"""Measure the power of a trial of `sample_size()` rows.

A large pilot gives the size at the true effect. Trials of that size then test the same subgroup.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from sigtest import SigtestWarning, sigsubgroup

PILOT, CLUSTER = 60_000, 20


def people(n, rng, share=0.5):
    data = pd.DataFrame({"x": rng.uniform(size=n), "z": rng.normal(size=n)})
    return data.assign(w=(rng.permutation(n) < share * n) * 1, inside=data.x > 0.6)


def numeric(n, rng, on=1):
    data = people(n, rng, share=0.3)
    return data.assign(y=data.z + 0.35 * on * data.w * data.inside + rng.normal(size=n))


def binary(n, rng, on=1):
    data = people(n, rng)
    risk = 0.3 * expit(data.z) + 0.1 * on * data.w * data.inside
    return data.assign(y=rng.binomial(1, risk))


def no_worse(n, rng, on=1):
    return people(n, rng).assign(y=rng.binomial(1, 0.08, n))


def censored(n, rng, on=1):
    data = people(n, rng)
    death = rng.exponential(np.exp(0.4 * data.z + 0.55 * on * data.w * data.inside))
    leaving = rng.uniform(0.3, 4, n)
    return data.assign(time=np.minimum(death, leaving), died=death <= leaving)


def clustered(n, rng, on=1):
    count = -(-n // CLUSTER)
    data = people(count * CLUSTER, rng).assign(g=lambda d: d.index // CLUSTER)
    data["w"] = rng.permutation(count)[data.g] % 2
    noise = 0.4 * rng.normal(size=count)[data.g] + rng.normal(size=len(data))
    return data.assign(y=data.z + 0.45 * on * data.w * data.inside + noise)


def gain_in_rmst(horizon=1.5):
    scales = np.exp(0.4 * np.random.default_rng(0).normal(size=10**6))
    control, treated = (np.mean(-x * np.expm1(-horizon / x)) for x in (scales, scales * np.e**0.55))
    return treated - control


# Each case has its design, its true effect, its arguments, and the size of the effect in the pilot.
CASES = {
    "numeric": (numeric, 0.35, {}, 1),
    "binary": (binary, 0.1, {}, 1),
    "binary, from a pilot without effect": (binary, 0.1, {}, 0),
    "binary, with a margin": (no_worse, 0.0, {"margin": -0.06, "alternative": "less"}, 1),
    "censored": (censored, gain_in_rmst(), {"formula": "Surv(time, died) ~ z", "horizon": 1.5}, 1),
    "clusters": (clustered, 0.45, {"cluster": "g"}, 1),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--only", nargs="+", default=list(CASES), choices=list(CASES))
    options = parser.parse_args()
    warnings.simplefilter("ignore", SigtestWarning)
    print("| outcome | subgroup | screened | power |\n| --- | --- | --- | --- |")
    for name in options.only:
        design, effect, given, in_pilot = CASES[name]
        rng = np.random.default_rng(0)
        given = {"formula": "y ~ z", "treatment": "w", "subgroup": "x > 0.6", **given}
        given |= {"centering": "linear", "n_jobs": 1}
        size = sigsubgroup(data=design(PILOT, rng, in_pilot), **given).sample_size(0.8, effect)
        trials = (design(size.screened, rng) for _ in range(options.runs))
        power = np.mean([sigsubgroup(data=data, **given).pvalue < 0.05 for data in trials])
        print(f"| {name} | {size.subgroup:,} | {size.screened:,} | {power:.3f} |", flush=True)


if __name__ == "__main__":
    main()
