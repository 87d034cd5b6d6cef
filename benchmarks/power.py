"""Power of every method with default options, beside EconML's.

    python benchmarks/power.py [panel] [other] [fresh] [--samples 80]

Each training sample is followed by 10 hold-outs of its size. All rules, EconML's too, are tested
on the same centered scores with the normal reference, so only the rule differs.
"""

import argparse

import designs
import numpy as np
import pandas as pd
from common import markdown, run_all
from scipy import stats

from sigtest import sigsubgroup

HOLDOUTS = 10
METHODS = {
    "everyone": {"method": "all"},
    "tree": {},
    "tree, smooth": {"smooth": True},
    "forest": {"method": "forest"},
    "submodular": {"method": "submodular"},
    "plugin": {"method": "plugin"},
    "auto": {"method": "auto"},
    "tree, weighted": {"weighted": True},
    "forest, weighted": {"method": "forest", "weighted": True},
    "auto, weighted": {"method": "auto", "weighted": True},
}
SETS = {"panel": designs.PANEL, "other": designs.OTHER, "fresh": designs.FRESH}


def econml_rules(train, scores, new, seed):
    from econml.grf import CausalForest
    from econml.policy import PolicyTree

    x, x_new = (frame.drop(columns=["y", "w"]).to_numpy() for frame in (train, new))
    rewards = np.column_stack([np.zeros(len(scores)), scores])
    tree = PolicyTree(max_depth=2, random_state=seed).fit(x, rewards)
    share = train.w.mean()
    centered = scores / (train.w / share - (1 - train.w) / (1 - share))
    forest = CausalForest(n_jobs=1, random_state=seed).fit(x, train.w - share, centered)
    effect = forest.predict(x_new).ravel()
    return {
        "EconML PolicyTree, depth 2": tree.predict(x_new),
        "EconML CausalForest, effect > 0": effect > 0,
        "EconML CausalForest, effect as weight": effect.clip(min=0),
    }


def one_sample(design, n, seed):
    rng = np.random.default_rng([seed, n])
    train, new = (design(rows, rng).drop(columns="effect") for rows in (n, HOLDOUTS * n))
    common = {"treatment": "w", "holdout": 0, "random_state": seed, "n_jobs": 1}
    fits = {
        label: sigsubgroup("y ~ .", train, inference="normal", **common, **arguments)
        for label, arguments in METHODS.items()
    }
    rules = econml_rules(train, fits["everyone"].scores.to_numpy(), new, seed)
    rules |= {label: fit.predict(new).to_numpy() for label, fit in fits.items()}
    scores, found = fits["everyone"].test(new).scores.to_numpy(), {}
    for label, rule in rules.items():
        terms = (rule * scores).reshape(HOLDOUTS, n)
        z = terms.mean(axis=1) / (stats.sem(terms, axis=1) + 1e-300)
        found[label] = np.mean(stats.norm.sf(z) < 0.05)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(SETS))
    parser.add_argument("--samples", type=int, default=80)
    arguments = parser.parse_args()
    for name in arguments.sets:
        table = {}
        for label, (design, n) in SETS[name].items():
            jobs = [(design, n, seed) for seed in range(arguments.samples)]
            table[label] = pd.DataFrame(run_all(one_sample, jobs, label)).mean()
        frame = pd.DataFrame(table).rename_axis(name)
        print(markdown(frame.assign(mean=frame.mean(axis=1))), flush=True)


if __name__ == "__main__":
    main()
