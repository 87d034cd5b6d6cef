"""Record what a wide grid of calls gives, to show that a change to the code changes no result.

    python benchmarks/record.py before.json      # on the earlier commit: writes the record
    python benchmarks/record.py before.json      # on the later one: lists what differs

With --rules, only the learned rules and the splits are compared. Those must stay the same even
where a release corrects an interval, because people register their seeds. With --draws, the rules
and the estimates are compared, and a p-value from draws may move by four Monte Carlo errors.
"""

import argparse
import hashlib
import itertools
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import run_all

from sigtest import SigtestError, sigheterogeneity, sigsubgroup

METHODS = ["tree", "forest", "submodular", "plugin", "auto", "all", "cate", "classifier"]
DESIGNS = [
    {},
    {"treatment": "mostly"},
    {"strata": "site"},
    {"strata": "pair", "treatment": "paired"},
    {"cluster": "school", "treatment": "by_school"},
    {"cluster": "school", "strata": "site", "treatment": "by_school"},
    {"cluster": "school", "sample_weight": "size"},
    {"propensity": 0.5},
    {"propensity": "chance", "treatment": "uneven"},
    {"propensity": "estimate", "treatment": "uneven"},
    {"treatment": None},
]
VARIANTS = [
    {"weighted": True},
    {"objective": "value"},
    {"alternative": "less"},
    {"reference": "all"},
    {"reference": "now"},
    {"inference": "normal"},
    {"inference": "randomization"},
    {"holdout": 0},
    {"holdout": 0.3},
    {"holdout": "now"},
    {"centering": None},
    {"centering": "linear"},
    {"centering": "forest"},
    {"smooth": True},
    {"reoptimize": True},
    {"train_centering": "mean"},
    {"n_thresholds": 3, "max_features": 2},
    {"rows": 6000},
]
OUTCOMES = [
    {"margin": 0.2},
    {"outcome": "I(y > 1.5)"},
    {"outcome": "Surv(time, died)", "horizon": 2},
    {"secondary_outcomes": ["time", "died"]},
]
ALL_ROWS = [
    {"evaluation": "simultaneous"},
    {"evaluation": "simultaneous", "heterogeneity": True},
    {"evaluation": "adaptive", "method": "auto"},
    {"subgroup": "age >= 50"},
]


def trial(seed, rows, treatment):
    rng = np.random.default_rng(seed)
    row = np.arange(rows)
    data = pd.DataFrame(
        {
            "x1": rng.normal(size=rows),
            "x2": np.where(row % 11 == 0, np.nan, rng.normal(size=rows)),
            "age": rng.integers(20, 80, rows),
            "region": rng.choice(list("ABCD"), rows),
            "pair": row // 2,
            "school": row // 5,
            "site": row // 5 % 3,
            "size": rng.uniform(0.5, 2, rows),
            "now": rng.random(rows) < 0.5,
            "w": rng.integers(0, 2, rows),
            "mostly": rng.binomial(1, 0.8, rows),
            "paired": (rng.integers(0, 2, rows)[row // 2] + row) % 2,
            "by_school": rng.integers(0, 2, rows)[row // 5],
        }
    )
    data["chance"] = np.where(data.age > 50, 0.65, 0.35)
    data["uneven"] = rng.binomial(1, data.chance)
    effect = np.sign(data.x1) + 0.5 * (data.region == "A")
    noise = rng.lognormal(0, 0.5, rows) * (1 + (data.age > 60))
    data["y"] = data.x2.fillna(0) + effect * data[treatment or "w"] + noise
    time, end = rng.exponential(np.exp(data.y / 3)), rng.uniform(1, 6, rows)
    return data.assign(time=np.minimum(time, end), died=time < end)


def calls():
    evaluations = [{}, {"evaluation": "sequential"}]
    for method, design, evaluation in itertools.product(METHODS, DESIGNS, evaluations):
        yield {"method": method, **design, **evaluation}
    for design, heterogeneity in itertools.product(DESIGNS, (False, True)):
        yield {"evaluation": "cross", "heterogeneity": heterogeneity, "rows": 240, **design}
    for method, design in itertools.product(["tree", "forest", "auto"], DESIGNS):
        yield {"method": method, "heterogeneity": True, **design}
    for method, variant in itertools.product(["tree", "forest", "plugin"], VARIANTS):
        yield {"method": method, **variant}
    for variant in VARIANTS:
        yield {"heterogeneity": True, **variant}
        yield {"evaluation": "sequential", **variant}
    for evaluation, design in itertools.product(ALL_ROWS, DESIGNS):
        yield {**evaluation, **design}
    for evaluation, outcome in itertools.product([*evaluations, *ALL_ROWS], OUTCOMES):
        yield {**evaluation, **outcome}


def digest(content):
    return hashlib.sha256(content).hexdigest()[:16]


def outputs(seed, heterogeneity=False, rows=480, treatment="w", outcome="y", **arguments):
    data, later = (trial(seed + k, rows, treatment) for k in (0, 10_000))
    entry = sigheterogeneity if heterogeneity else sigsubgroup
    formula = f"{outcome} ~ x1 + x2 + age + region"
    try:
        result = entry(formula, data, treatment=treatment, random_state=seed, **arguments)
    except SigtestError as error:
        return {"rule": "refused", "error": str(error)}
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "fit"))
        saved = Path(folder, "fit").read_bytes()
    selected = result.predict(later).to_numpy(float).tobytes()
    return {
        "rule": [digest(selected), digest(result.holdout.to_numpy().tobytes())],
        "words": str(result.rule),
        "scores": digest(result.scores.to_numpy().tobytes()),
        "numbers": result.tidy(secondary=True).to_csv(),
        "estimates": result.tidy(secondary=True)[["term", "estimate", "std.error"]].to_csv(
            index=False, float_format="%.8g"
        ),
        "p": [result.pvalue, result.glance().inference[0]],
        "summary": str(result.summary()),
        "latex": result.summary().as_latex(),
        "file": digest(saved),
        "later": result.test(later).summary().as_csv(),
    }


def differences(before, after, arguments):
    if arguments.rules or "error" in before or "error" in after:
        parts = ["rule"]
    else:
        parts = ["rule", "estimates"] if arguments.draws else before
    # As text, because an untested rule has a p-value of NaN, which does not equal itself.
    found = [part for part in parts if json.dumps(before[part]) != json.dumps(after.get(part))]
    if arguments.draws and "p" in before and "p" in after:
        (old, reference), (new, _) = before["p"], after["p"]
        p = max((old + new) / 2, 0.001)
        error = 1e-9 if reference in ("normal", "t") else np.sqrt(2 * p * (1 - p) / 999)
        found += [f"p from {old:.4f} to {new:.4f}"] * bool(abs(new - old) > 4 * error)
    return found


def on_one_core(seed, call):
    return outputs(seed, n_jobs=1, **call)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--rules", action="store_true")
    parser.add_argument("--draws", action="store_true")
    arguments = parser.parse_args()
    jobs = list(enumerate(calls()))
    results = run_all(on_one_core, jobs)
    found = {str(call): result for (_, call), result in zip(jobs, results, strict=True)}
    if not arguments.path.exists():
        arguments.path.write_text(json.dumps(found))
        print(f"Recorded {len(found)} calls.")
        return
    changed = 0
    for call, before in json.loads(arguments.path.read_text()).items():
        if different := differences(before, found[call], arguments):
            changed += 1
            print(f"{call}: {', '.join(different)}")
    print(f"{changed} of {len(found)} calls differ.")
    sys.exit(changed > 0)


if __name__ == "__main__":
    main()
