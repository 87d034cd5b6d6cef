"""Whether `stability` predicts what a fresh trial finds, and the level of its combined p-value.

    python benchmarks/stability.py [calibration] [pvalue] [speed] [--patients CSV] [--folder PATH]
        [--skip PATTERN] [--evaluations NAME ...] [--trials N] [--runs 20] [--seed 0] [--save FILE]

`calibration` analyses independent trials of one population, and compares each one's measures with
those that the rules of the other trials give. The populations are the models of `scorecard.py`, if
`--patients` names its file, and disjoint parts of the large trials in a `--folder` laid out as for
`real_trials.py`. `--trials` is the number for each population (12), or for `pvalue` each row (300).
"""

import argparse
import re
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import real_data
import scorecard
from common import machine, markdown, run_all
from validity import fewer_draws, only_the_test

from sigtest import sigsubgroup
from sigtest.context import Context
from sigtest.models.base import predict
from sigtest.stability.forms import overlap
from sigtest.stability.restore import restore
from sigtest.stability.runs import RepeatedSearch, runner
from sigtest.workers import Workers

SETTINGS = {"treatment": "w", "n_jobs": 1, "progress": False}
SMALLEST_PART, LARGEST_PART = 1000, 2500


def on_bootstrap_sample(repeated, context):
    """Choose among the same rules on rows drawn with replacement within each arm."""
    sample, rng = repeated.search.sample, np.random.default_rng(context.seed)
    arms = (np.flatnonzero(sample.design.arms == arm) for arm in (0, 1))
    rows = np.concatenate([rng.choice(arm, len(arm)) for arm in arms])
    features, candidates = repeated.listing.features.take(rows), repeated.candidates
    axes, categories = (
        tuple(replace(x, codes=x.codes[rows]) for x in coded)
        for coded in (candidates.axes, candidates.categories)
    )
    resampled = RepeatedSearch(
        repeated.study,
        replace(repeated.listing, features=features),
        replace(candidates, axes=axes, categories=categories),
        replace(repeated.search, features=features),
    )
    return resampled.on_sample(sample.take(rows))


def measures(members, variables, own):
    """Return the median overlap, and the mean frequency of the printed rule's variables."""
    printed, used = own
    frequencies = [np.mean([name in names for names in variables]) for name in used]
    return {
        "overlap": np.median([overlap(x, printed) for x in members]),
        "frequency": np.mean(frequencies) if used else np.nan,
    }


def variables_of(policy):
    return {policy.features[j].name for j in policy.needs()}


@only_the_test()
def of_population(label, trials, evaluation, runs):
    """Return a row for each trial and each source of other rules."""
    fewer_draws()
    results = [
        sigsubgroup("y ~ .", trial, evaluation=evaluation, random_state=1000 * k, **SETTINGS)
        for k, trial in enumerate(trials)
    ]
    rows = []
    for k, (trial, result) in enumerate(zip(trials, results, strict=True)):
        state, others = result._state, [x for x in results if x is not result]
        policy, printed = state.trained.policy, result.predict(trial).to_numpy(float)
        own = printed, variables_of(policy)
        if not own[1]:  # everyone or nobody
            continue
        study = restore(state, trial, Workers())
        if evaluation == "holdout":
            sources = {"stability": runner(state, study)}
        else:
            repeated = RepeatedSearch.of(study)
            sources = {
                "stability": repeated.on_half,
                "bootstrap": lambda context, x=repeated: on_bootstrap_sample(x, context),
            }
        found = {
            "fresh trials": measures(
                [x.predict(trial).to_numpy(float) for x in others],
                [variables_of(x._state.trained.policy) for x in others],
                own,
            )
        }
        for name, run in sources.items():
            models = [run(Context(1000 * k + j + 1)).model for j in range(runs)]
            found[name] = measures(
                [predict(model, study.trial.features) for model in models],
                [variables_of(replace(policy, model=model)) for model in models],
                own,
            )
        about = {"setting": f"{evaluation}, {label}", "trial": k, "p": result.pvalue}
        rows += [about | {"source": name} | values for name, values in found.items()]
    return rows


def populations(given):
    count = given.trials or 12
    seeds, rng = range(given.seed, given.seed + count), np.random.default_rng(given.seed)
    for model in scorecard.MODELS if given.patients else ():
        flat, varied = (
            [scorecard.draw(given.patients, "continuous", model, strength, x)[1] for x in seeds]
            for strength in (0, 2)
        )
        yield "no effect", [x.assign(w=rng.permutation(x.w)) for x in flat]
        yield "one effect for all", flat
        yield "a subgroup is real", varied
    if given.folder:
        trials = real_data.from_folder(given.folder, lambda x: not re.search(given.skip, x))
        for trial in trials.values():
            size = min(len(trial) // count, LARGEST_PART)
            rows = trial.sample(size * count, random_state=given.seed)
            if size >= SMALLEST_PART:
                yield "parts of real trials", [rows.iloc[k::count] for k in range(count)]


def calibration(given):
    """Trials whose rule is everyone or nobody are left out, since it has no variables."""
    jobs = [
        (label, trials, evaluation, given.runs)
        for evaluation in given.evaluations
        for label, trials in populations(given)
    ]
    if not jobs:
        print("calibration is left out: give --patients or --folder.\n")
        return
    found = run_all(of_population, jobs, "calibration")
    rows = pd.DataFrame([x | {"population": k} for k, own in enumerate(found) for x in own])
    if given.save:
        rows.to_csv(given.save, index=False)
    for measure in ("frequency", "overlap"):
        wide = rows.pivot(
            index=["setting", "population", "trial"], columns="source", values=measure
        )
        errors = wide.drop(columns="fresh trials").sub(wide["fresh trials"], axis=0).abs()
        table = wide.join(errors.add_suffix(": error")).groupby("setting").mean()
        table.insert(0, "trials", wide.groupby("setting").size().astype(str))
        print(markdown(table.rename_axis(measure)).replace("nan", ""), flush=True)


def small_trial(kind, seed, rows=400):
    rng = np.random.default_rng([seed, rows])
    trial = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["x1", "x2", "x3"])
    w, noise = rng.permutation(rows) % 2, rng.normal(size=rows)
    if kind == "no effect; skewed, a quarter treated":
        w, noise = (rng.permutation(rows) % 4 == 0).astype(int), np.exp(noise)
    effect = {
        "half gain 0.5, half lose 0.25": np.where(trial.x1 > 0, 0.5, -0.25),
        "everyone gains 0.25": 0.25,
        "half gain 1, half lose 0.5": np.where(trial.x1 > 0, 1, -0.5),
    }.get(kind, 0)
    return trial.assign(w=w, y=trial.x2 + noise + w * effect)


@only_the_test()
def rejections(kind, seed, runs):
    trial = small_trial(kind, seed)
    result = sigsubgroup("y ~ .", trial, centering="linear", random_state=1000 * seed, **SETTINGS)
    return result.pvalue < 0.05, result.stability(trial, runs).pvalue < 0.05


def pvalue(given):
    kinds = ["no effect", "no effect; skewed, a quarter treated"]
    kinds += ["half gain 0.5, half lose 0.25", "everyone gains 0.25"]
    seeds = range(given.seed, given.seed + (given.trials or 300))
    rates = {
        kind: np.mean(run_all(rejections, [(kind, x, given.runs) for x in seeds], kind), axis=0)
        for kind in kinds
    }
    table = pd.DataFrame(rates, ["one split", "combined"]).T.rename_axis("400 rows")
    print(markdown(table, "{:.3f}".format), flush=True)


def speed(given):
    """Time 100 runs after a search, in units of that search."""
    table = {}
    for rows in (500, 500, 2_000, 20_000):  # the first also loads the kernels
        trial = small_trial("half gain 1, half lose 0.5", given.seed, rows)
        start = time.process_time()
        result = sigsubgroup("y ~ .", trial, evaluation="simultaneous", **SETTINGS)
        middle = time.process_time()
        found = result.stability(trial)
        table[f"{rows:,}"] = {
            "searches": (time.process_time() - middle) / (middle - start),
            "frequency of x1": found.tidy().set_index("variable").frequency["x1"],
            "overlap": found.overlap,
        }
    print(markdown(pd.DataFrame(table).T.rename_axis("rows")), machine())


def main():
    sections = {section.__name__: section for section in (calibration, pvalue, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--patients")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--skip", default="^$", help="a regular expression for trials to leave out")
    parser.add_argument("--evaluations", nargs="+", default=["simultaneous", "holdout"])
    parser.add_argument("--trials", type=int)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save", type=Path, help="a CSV file for each trial's measures")
    given = parser.parse_args()
    if not set(given.sections) <= set(sections):
        parser.error(f"choose from {', '.join(sections)}")
    for name in given.sections:
        sections[name](given)


if __name__ == "__main__":
    main()
