"""Our numbers on real trials, beside the standard methods', held-back rows and grf.

    python benchmarks/real_trials.py [checks] [parts] [grf] [--folder PATH] [--only PATTERN]
        [--skip PATTERN] [--runs N] [--seed 0] [--rscript PATH]

`checks` holds each whole trial to the BOUNDS below. `parts` analyses random parts of each large
trial, and judges the results on the other rows. `grf` compares rankings and times with R's causal
forest. `--runs` is the number of seeds (4), of parts (25) or of splits (2) for each trial.

Without `--folder`, the trials are those that the extra `examples` installs. A folder has one file
for each trial, NAME.csv or NAME.csv.gz, with a row for each independently randomized unit. The
column `y` is the outcome, of which more is better, and `w` is 1 if treated and 0 if not. Every
other column is taken as a baseline covariate, and may be text or have missing values.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import real_data
import standard
from common import machine, markdown, observed, run_all
from sklearn.ensemble import HistGradientBoostingRegressor

from sigtest import SigtestError, sigsubgroup, subgroup_table

BOUNDS = {
    # A stated subgroup without covariates: the worse of its difference and its ratio.
    "risks / standard": 1.05,  # length over Miettinen and Nurminen's
    "means / standard": 1.25,  # length over Welch's or the delta method's, which ignore skew
    "stated / table": 1.05,  # length in one entry point over that in the other, the longer first
    # The whole trial with its covariates: the worst of the seeds.
    "search p / ordinary p": 5.0,  # p-values below 0.002 count as 0.002
    "search / stated": 1.8,  # length after the search, over that of its rule if stated in advance
    "seeds: range / SE": 0.25,  # of the estimate for everyone
    "seeds: p / p": 3.0,  # the search's highest over its lowest; those below 0.01 count as 0.01
}
ANALYSES = {
    "ordinary": {"subgroup": "everyone"},
    "search": {"evaluation": "simultaneous"},
    "hold-out": {},
}
SETTINGS = {"treatment": "w", "n_jobs": 1, "progress": False}
LIMITS = ["conf.low", "conf.high"]
LARGE_TRIAL, SMALLEST_PART, PART_Z = 1000, 100, 1.8
MOST_TRAINING_ROWS, MOST_TEST_ROWS = 4000, 20_000


def analyse(trial, seed, **arguments):
    return sigsubgroup("y ~ .", trial, random_state=seed, **SETTINGS, **arguments)


def limits(result):
    return observed(result)[["conf.low", "conf.high"]].to_numpy(float)


def difference(rows):
    """Return the difference of the arms' means and its standard error."""
    arms = rows.groupby("w").y.agg(["mean", "sem"]).reindex([0, 1])
    return arms["mean"][1] - arms["mean"][0], np.hypot(*arms["sem"])


def shuffled(name, trial, seed):
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    return trial.iloc[rng.permutation(len(trial))].reset_index(drop=True)


def stated_subgroup(name, trial, seed):
    """Compare the intervals of a random subgroup, of a size that is usual in a trial's report."""
    is_binary = trial.y.isin([0, 1]).all()
    # It has 600 rows, or more if most outcomes are equal, but never over a fifth of the trial.
    share_unequal = (trial.y != trial.y.mode()[0]).mean()
    size = min(max(600, (30 if is_binary else 200) / share_unequal), len(trial) / 5)
    rows = shuffled(name, trial[["y", "w"]], seed).assign(member=np.arange(len(trial)) < size)
    result = sigsubgroup("y ~ 1", rows, subgroup="member", centering=None, **SETTINGS)
    terms = result.tidy(secondary=True).set_index("term")
    scales = {"difference": "effect"} | ({"ratio": "ratio"} if trial.y.min() >= 0 else {})
    over_standard, over_other = [], []
    for scale, term in scales.items():
        table = subgroup_table("y ~ member", rows, scale=scale, centering=None, **SETTINGS).tidy()
        tabled = table.loc[table.level.astype(str) == "True", LIMITS].iloc[0]
        stated = terms.reindex([term])[LIMITS].iloc[0]
        usual = standard.interval(rows[rows.member], scale)
        over_standard.append(standard.relative_length(stated, usual, scale))
        over_other += [standard.relative_length(stated, tabled, scale)]
        over_other += [standard.relative_length(tabled, stated, scale)]
    return {
        f"{'risks' if is_binary else 'means'} / standard": pd.Series(over_standard).max(),
        "stated / table": pd.Series(over_other).max(),
    }


def search_and_ordinary(trial, seed):
    ordinary, search = (analyse(trial, seed, **ANALYSES[x]) for x in ("ordinary", "search"))
    widening = np.nan
    if search.share > 0:
        stated = ordinary
        if search.share < 1:
            stated = analyse(trial.assign(found=search.predict(trial) > 0), seed, subgroup="found")
        widening = standard.relative_length(limits(search), limits(stated))
    return {
        "effect": ordinary.effect,
        "se": ordinary.se,
        "ordinary": ordinary.pvalue,
        "search": search.pvalue,
        "widening": widening,
        "rule": str(search.rule),
    }


def check(name, trial, seeds):
    runs = pd.DataFrame([search_and_ordinary(trial, seed) for seed in seeds])
    floored, coarse = runs[["search", "ordinary"]].clip(lower=0.002), runs.search.clip(lower=0.01)
    return stated_subgroup(name, trial, seeds[0]) | {
        "search p / ordinary p": (floored.search / floored.ordinary).max(),
        "search / stated": runs.widening.max(),
        "seeds: range / SE": (runs.effect.max() - runs.effect.min()) / runs.se.median(),
        "seeds: p / p": coarse.max() / coarse.min(),
        "search p": f"{runs.search.median():.4f}",
        "rules": str(runs.rule.nunique()),
    }


def blank_if_missing(value):
    return "" if np.isnan(value) else f"{value:.3f}"


def checks(trials, given):
    seeds = range(given.seed, given.seed + (given.runs or 4))
    found = run_all(check, [(name, trial, seeds) for name, trial in trials.items()], "checks")
    table = pd.DataFrame(found, list(trials)).reindex(columns=[*BOUNDS, "search p", "rules"])
    is_beyond = table[list(BOUNDS)] > pd.Series(BOUNDS)
    table = pd.concat([table, pd.DataFrame(BOUNDS, ["bound"])]).rename_axis("trial")
    print(markdown(table, blank_if_missing))
    for measure in is_beyond.columns[is_beyond.any()]:
        print(f"- {measure}: {', '.join(is_beyond.index[is_beyond[measure]])}")
    print(f"\nTrials beyond a bound: {is_beyond.any(axis=1).sum()} of {len(trials)}\n", flush=True)


def part_size(trial):
    """Return the rows at which the ordinary z is about PART_Z, but at most half of the trial."""
    effect, se = difference(trial)
    share = (PART_Z / max(effect / se, PART_Z)) ** 2
    return int(np.clip(share * len(trial), SMALLEST_PART, len(trial) / 2))


def one_part(name, trial, seed):
    rows, size = shuffled(name, trial, seed), part_size(trial)
    part, rest = rows[:size], rows[size:]
    found = []
    for label, arguments in ANALYSES.items():
        run = {"trial": name, "seed": seed, "analysis": label, "power": 0.0}
        found.append(run)
        try:
            result = analyse(part, seed, **arguments)
        except SigtestError as error:
            print(f"{name}, seed {seed}, {label} counts as no finding: {error}", file=sys.stderr)
            continue
        run["power"] = float(result.pvalue < 0.05)
        truth, noise = difference(rest[result.predict(rest) > 0])
        if np.isfinite([result.effect, truth, noise]).all():
            # The other rows' estimate has an error too, so each side of the interval takes it in.
            low, high = limits(result)
            middle = np.clip(result.effect, low, high)
            below, above = np.hypot([middle - low, high - middle], standard.Z * noise)
            run["coverage"] = float(middle - below <= truth <= middle + above)
            se = observed(result)["std.error"]
            run["bias / SE"] = (result.effect - truth) / se if se > 0 else np.nan
            run["bias / SE if significant"] = run["bias / SE"] if run["power"] else np.nan
    return found


def parts(trials, given):
    seeds = range(given.seed, given.seed + (given.runs or 25))
    jobs = [(name, trial, seed) for name, trial in trials.items() for seed in seeds]
    measures = ["power", "coverage", "bias / SE", "bias / SE if significant"]
    runs = pd.DataFrame([run for found in run_all(one_part, jobs, "parts") for run in found])
    runs = runs.reindex(columns=["trial", "seed", "analysis", *measures])
    power = runs.pivot(index=["trial", "seed"], columns="analysis", values="power")[list(ANALYSES)]
    table = power.groupby("trial").mean().add_prefix("power: ")
    table.insert(0, "rows in a part", [f"{part_size(trials[name]):,}" for name in table.index])
    searches = runs[runs.analysis == "search"].groupby("trial")[measures[1:3]].mean()
    print(markdown(table.join(searches.add_prefix("search: ")), blank_if_missing))
    print(markdown(runs.groupby("analysis", sort=False)[measures].mean(), blank_if_missing))
    loss = power.ordinary - power.search
    print(
        f"In {len(loss)} parts, the ordinary test's power less the search's is {loss.mean():.3f} "
        f"(Monte Carlo error {loss.sem():.3f}).\n",
        flush=True,
    )


def causal_forest(x_train, train, x_test, rscript):
    """Return grf's estimated effects for the test rows, and its seconds."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pd.concat([train[["y", "w"]], x_train], axis=1).to_csv(folder / "train.csv", index=False)
        x_test.to_csv(folder / "test.csv", index=False, na_rep="NA")
        command = [rscript, Path(__file__).with_name("causal_forest.R"), folder]
        seconds = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        return pd.read_csv(folder / "effects.csv").effect, float(seconds)


def qini_z(effects, scores):
    """Return the area between the Qini curve and that of a random order, in standard errors."""
    ranks = pd.Series(np.asarray(effects)).rank()
    terms = (ranks - ranks.mean()) * (scores - scores.mean())
    return terms.mean() / terms.sem() if terms.any() else 0.0


def one_split(name, trial, seed, rscript):
    size = min(len(trial) // 2, MOST_TRAINING_ROWS)
    rows = shuffled(name, trial, seed)[: size + MOST_TEST_ROWS]
    x = pd.get_dummies(rows.drop(columns=["y", "w"])).astype(float)
    x.columns = [f"x{j}" for j in range(x.shape[1])]
    train, test = rows[:size], rows[size:]
    # Both rankings are judged by the same scores, which neither method has a part in.
    outcome = HistGradientBoostingRegressor(max_depth=3, max_iter=50, random_state=0)
    residuals = test.y - outcome.fit(x[:size], train.y).predict(x[size:])
    share = test.w.mean()
    scores = (residuals * (test.w - share) / (share * (1 - share))).to_numpy()

    def ours():
        start = time.process_time()
        effects = analyse(train, seed, method="auto", holdout=0).predict(test, kind="effect")
        return effects, time.process_time() - start

    ours()  # the first call may compile or load code
    found = {"sigtest": ours(), "grf": causal_forest(x[:size], train, x[size:], rscript)}
    quality = {f"Qini z: {who}": qini_z(effects, scores) for who, (effects, _) in found.items()}
    return {"trial": name, **quality, **{f"seconds: {who}": x[1] for who, x in found.items()}}


def has_grf(rscript):
    command = [rscript, "-e", "library(grf)"]
    return shutil.which(rscript) and subprocess.run(command, capture_output=True).returncode == 0


def grf(trials, given):
    if not has_grf(given.rscript):
        print(f"grf is left out: {given.rscript} cannot load it. Give another with --rscript.\n")
        return
    seeds = range(given.seed, given.seed + (given.runs or 2))
    jobs = [(name, trial, seed, given.rscript) for name, trial in trials.items() for seed in seeds]
    table = pd.DataFrame(run_all(one_split, jobs, "grf")).groupby("trial").mean()
    gain = table["Qini z: sigtest"] - table["Qini z: grf"]
    table.loc["mean"] = table.mean()
    print(markdown(table))
    print(f"Our Qini z less grf's is {gain.mean():.2f} (SE over trials {gain.sem():.2f}).")
    print(machine())


def main():
    sections = {section.__name__: section for section in (checks, parts, grf)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for the trials' names")
    parser.add_argument("--skip", default="^$", help="the same, for trials to leave out")
    parser.add_argument("--runs", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rscript", default="Rscript")
    given = parser.parse_args()
    if not set(given.sections) <= set(sections):
        parser.error(f"choose from {', '.join(sections)}")

    def is_wanted(name):
        return re.search(given.only, name) and not re.search(given.skip, name)

    if given.folder:
        trials = real_data.from_folder(given.folder, is_wanted)
    else:
        trials = {name: x for name, x in real_data.installed().items() if is_wanted(name)}
    if not trials:
        sys.exit("No trial was found. Check --folder, --only and --skip.")
    large = {name: trial for name, trial in trials.items() if len(trial) >= LARGE_TRIAL}
    for name in given.sections:
        if name == "checks" or large:
            sections[name](trials if name == "checks" else large, given)
        else:
            print(f"{name} is left out: no trial has {LARGE_TRIAL:,} rows.\n")


if __name__ == "__main__":
    main()
