"""Record what a wide grid of calls gives, to show that a change to the code changes no result.

    python benchmarks/record.py before.json      # on the earlier commit: writes the record
    python benchmarks/record.py before.json      # on the later one: lists what differs

With --rules, only the learned rules and the splits are compared. Those must stay the same even
where a release corrects an interval, because people register their seeds. With --draws, the rules
and the estimates are compared, and a p-value from draws may move by four Monte Carlo errors.
With --reports, only a short list of calls is made, which reaches every kind of report and note.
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

from sigtest import SigtestError, compare_arms, sigheterogeneity, sigsubgroup, subgroup_table
from sigtest.interop.arms import write_joint
from sigtest.interop.fits import write_summary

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
REPORTED = [
    {},
    {"outcome": "patchy", "strata": "site", "secondary_outcomes": ["died"]},
    {"outcome": "Surv(time, died)", "horizon": 2, "propensity": "chance", "treatment": "uneven"},
    {"outcome": "I(y > 1.5)", "cluster": "school", "treatment": "by_school", "propensity": 0.1},
]
LABELS = {"y": "Score_1 (%)", "age": "Age", "w": "Drug", "patchy": "Later score"}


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
    data["patchy"] = data.y.mask((row % 4 == 0) & (data.w == 1))
    data["arm"] = np.where(data.w == 0, "none", np.where(row % 2, "mail", "call"))
    return data.assign(time=np.minimum(time, end), died=time < end)


def report_calls():
    for evaluation, design in itertools.product([{}, *ALL_ROWS[:2], ALL_ROWS[3]], REPORTED):
        yield {**evaluation, **design}
    yield from ({"holdout": 0}, {"reference": "now"}, {"evaluation": "sequential"}, ALL_ROWS[2])
    yield {"evaluation": "simultaneous", "outcome": "size"}
    for design, scale in itertools.product(REPORTED, ("difference", "ratio")):
        own = {name: x for name, x in design.items() if name != "secondary_outcomes"}
        yield {"entry": "subgroup_table", "scale": scale, **own}
    for options in ({}, ALL_ROWS[0], ALL_ROWS[3], REPORTED[1], {"budget": 0.3}, {"holdout": 0}):
        yield {"entry": "compare_arms", "treatment": "arm", "control": "none", **options}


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


def printed(result):
    found = {}
    for kind, labels in (("", None), ("labelled ", LABELS)):
        summary = result.summary(labels=labels)
        for name in ("text", "html", "latex", "csv"):
            found[kind + name] = getattr(summary, f"as_{name}")()
        found[kind + "methods"] = result.methods_text(labels)
    return found


def outputs(seed, entry="", heterogeneity=False, rows=480, treatment="w", outcome="y", **arguments):
    drawn = "w" if treatment == "arm" else treatment
    data, later = (trial(seed + k, rows, drawn) for k in (0, 10_000))
    entries = {"subgroup_table": subgroup_table, "compare_arms": compare_arms}
    function = entries.get(entry, sigheterogeneity if heterogeneity else sigsubgroup)
    formula = f"{outcome} ~ x1 + x2 + age + region"
    try:
        result = function(formula, data, treatment=treatment, random_state=seed, **arguments)
    except SigtestError as error:
        return {"rule": "refused", "error": str(error)}
    if entry == "subgroup_table":
        markdown = result.summary()._as_markdown()
        return {"rule": "", "estimates": result.tidy().to_csv(), "R": markdown, **printed(result)}
    if entry == "compare_arms":
        rules, in_r = [str(x.rule) for x in result.values()], write_joint(result._found)["tables"]
        return {"rule": rules, "estimates": result.tidy().to_csv(), "R": in_r, **printed(result)}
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
        **printed(result),
        "R": write_summary(result._state),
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
    return outputs(seed, **call, **({} if call.get("entry") == "subgroup_table" else {"n_jobs": 1}))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--rules", action="store_true")
    parser.add_argument("--draws", action="store_true")
    parser.add_argument("--reports", action="store_true")
    arguments = parser.parse_args()
    jobs = list(enumerate([*report_calls(), *(() if arguments.reports else calls())]))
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
