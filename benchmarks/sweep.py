"""Error rates and lengths of intervals, on trials drawn at random from a crossing of factors.

    python benchmarks/sweep.py [--runs 2000] [--minutes M] [--only stated,holdout,table]
        [--fix "outcome=rare,design=weights"] [--seed 0] [--save FILE.csv] [--rerun N]
    python benchmarks/sweep.py --load FILE.csv [FILE.csv ...] [--only ...] [--fix ...]

Each evaluation gets its share of `--runs`. They take turns, so that `--minutes` can end the sweep
early and `--save` always holds the runs so far. `--fix` holds factors of `trials.FACTORS` at one
level. `--rerun` draws the worst pairs of factors again, on new seeds. `--run NUMBER` repeats one
run, given the same `--only` evaluation and `--fix`.

A length is ours over the standard method's on the same rows (standard.py). To save time the
centering is linear.
"""

import argparse
import itertools
import sys
import time

import numpy as np
import pandas as pd
import trials
import truth
from common import markdown, run_all
from scipy import stats

# With their shares of the runs.
EVALUATIONS = {
    "holdout": 1.0,
    "sequential": 0.25,
    "cross": 0.05,
    "simultaneous": 0.5,
    "adaptive": 0.25,
    "stated": 1.0,
    "table": 0.5,
}
RUNS_IN_A_TURN, SUSPECTS, WORST_RUNS = 20, 4, 10
MOST_FALSE, LEAST_COVERAGE, LONGEST = 0.063, 0.93, 1.10
BOUNDED_LENGTH = ("stated", "holdout", "table")  # the others' intervals allow for a search


def possible(levels):
    """Replace the levels that cannot go with the others."""
    evaluation = levels["evaluation"]
    if levels["design"] in ("pairs with losses", "minimization"):
        levels["treated"] = 0.5
    if evaluation in ("adaptive", "stated", "table"):
        levels["function"] = "sigsubgroup"
    if evaluation == "cross" and levels["outcome"] in (*trials.CENSORED, *trials.ROWS):
        levels["outcome"] = "rare"  # the first are refused, and the last takes too long
    if levels["function"] == "sigheterogeneity" or evaluation == "table":
        levels["margin"] = "none"
    return levels


def one_run(fixed, seed):
    evaluation = fixed["evaluation"]
    rng = np.random.default_rng([seed, list(EVALUATIONS).index(evaluation)])
    levels = {name: values[rng.integers(len(values))] for name, values in trials.FACTORS.items()}
    levels = possible(levels | fixed)
    frame, arguments = trials.crossed(rng, **{name: levels[name] for name in trials.FACTORS})
    if evaluation == "stated":
        arguments["subgroup"] = truth.SUBGROUP
    elif evaluation != "table":
        arguments["evaluation"] = evaluation
    judge, start = truth.tabulate if evaluation == "table" else truth.analyse, time.process_time()
    try:
        found = judge(frame, arguments, seed, levels["outcome"])
    except Exception as error:
        raise RuntimeError(f"The run {seed} failed: {levels}") from error
    if evaluation == "table":
        levels["function"] = "subgroup_table"
    return {"run": seed, **levels, **found, "seconds": time.process_time() - start}


def draw(evaluations, fixed, given):
    done, start = [], time.monotonic()
    for first in range(0, given.runs, RUNS_IN_A_TURN):
        ends = np.array([first, min(first + RUNS_IN_A_TURN, given.runs)])
        jobs = [
            ({**fixed, "evaluation": name}, given.seed * 10**6 + run)
            for name in evaluations
            for run in range(*np.ceil(ends * EVALUATIONS[name]).astype(int))
        ]
        done += run_all(one_run, jobs, f"{first} of {given.runs}")
        if given.save:
            pd.DataFrame(done).to_csv(given.save, index=False)
        if time.monotonic() - start > 60 * given.minutes:
            break
    return pd.DataFrame(done)


def by_level(runs):
    return {
        f"{factor}: {level}": part
        for factor in trials.FACTORS
        for level, part in runs.groupby(factor)
    }


def lengths(runs, quantity):
    """Summarize the runs in which both methods give an interval for a quantity."""
    runs = runs.reindex(columns=[f"{quantity}: length", f"{quantity}: standard covers"])
    runs = runs.set_axis(["length", "standard"], axis=1).dropna(subset="length")
    if runs.empty:
        return None
    summary = {"runs": len(runs), "median": runs.length.median(), "worst": runs.length.max()}
    return summary | {"standard covers": runs.standard.mean()}


def length_table(groups, name):
    """Give each quantity a column: median length / worst length (the standard's coverage)."""
    rows = {}
    for label, runs in groups.items():
        found = {quantity: lengths(runs, quantity) for quantity in truth.QUANTITIES}
        rows[label] = {
            quantity: "{median:.2f} / {worst:.2f} ({standard covers:.0%} of {runs})".format(**x)
            for quantity, x in found.items()
            if x
        }
    frame = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=truth.QUANTITIES)
    return markdown(frame.fillna("").rename_axis(name))


def chance_at_five_percent(failed):
    """Return the chance of this many failures or more, if their rate is 5%."""
    return stats.binom.sf(failed.sum() - 1, failed.count(), 0.05)


def beyond_bounds(runs):
    """Yield a line for each bound that these runs of one evaluation break."""
    failures = {x: (runs[x], MOST_FALSE) for x in ("false", "false for ratios") if x in runs}
    for column in (f"{x}: covers" for x in truth.QUANTITIES if f"{x}: covers" in runs):
        failures[column.replace("covers", "misses")] = 1 - runs[column], 1 - LEAST_COVERAGE
    for name, (failed, bound) in failures.items():
        # Among hundreds of small cells many pass a bound by chance, so 5% must be implausible too.
        if failed.mean() > bound and chance_at_five_percent(failed) < 0.01:
            yield f"{name} in {failed.mean():.1%} of {failed.count()}"
    for quantity in truth.QUANTITIES if runs.evaluation.iloc[0] in BOUNDED_LENGTH else ():
        x = lengths(runs, quantity)
        if (
            x
            and x["runs"] >= 10
            and x["median"] > LONGEST
            and x["standard covers"] >= LEAST_COVERAGE
        ):
            yield f"{quantity}: median length {x['median']:.2f} in {x['runs']}"


def worst_runs(runs):
    names = [f"{x}: length" for x in truth.QUANTITIES if f"{x}: length" in runs]
    keys = ["run", "evaluation", *trials.FACTORS]
    long = runs.melt(keys, names, "quantity").dropna(subset="value")
    long["quantity"] = long.quantity.str.removesuffix(": length")
    worst = long.nlargest(WORST_RUNS, "value").rename(columns={"value": "length"})
    return markdown(worst.set_index("run"))


def report(runs):
    evaluations = dict(list(runs.groupby("evaluation", sort=False)))
    print(truth.rates(evaluations, "evaluation"))
    print(truth.rates(by_level(runs), "factor"))
    print("Length over the standard method's: median / worst run (the standard's coverage).\n")
    print(length_table(evaluations, "evaluation"))
    for name in (name for name in evaluations if name in BOUNDED_LENGTH):
        print(length_table(by_level(evaluations[name]), name))
    print(worst_runs(runs))
    print("Beyond a bound:\n")
    for name, own in evaluations.items():
        for label, part in {"all": own, **by_level(own)}.items():
            if broken := list(beyond_bounds(part)):
                print(f"- {name}, {label}: {'; '.join(broken)}")
    print(f"\n{len(runs):,} runs took {runs.seconds.sum():.0f} processor seconds.\n")
    said = runs.said[(runs.refused == 1) | (runs.get("alarmed") == 1)]
    print(*said.str[:100].drop_duplicates()[:10], sep="\n", file=sys.stderr)


def plausibility(runs):
    """Return the smaller chance of a cell's false rejections and of its misses."""
    runs = runs.reindex(columns=["false", "difference: covers"])
    return min(map(chance_at_five_percent, (runs["false"], 1 - runs["difference: covers"])))


def rerun_worst_cells(runs, fixed, count):
    cells = [
        (plausibility(part), dict(zip(("evaluation", *pair), levels, strict=True)), part)
        for pair in itertools.combinations(trials.FACTORS, 2)
        for levels, part in runs.groupby(["evaluation", *pair])
    ]
    groups = {}
    for _, levels, part in sorted(cells, key=lambda cell: cell[0])[:SUSPECTS]:
        name, first = ", ".join(map(str, levels.values())), int(runs.run.max()) + 1
        jobs = [(fixed | levels, first + run) for run in range(count)]
        groups[name], groups[f"{name}: new seeds"] = (
            part,
            pd.DataFrame(run_all(one_run, jobs, name)),
        )
    print(truth.rates(groups, "worst cells"))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--minutes", type=float, default=np.inf)
    parser.add_argument("--only", default=",".join(EVALUATIONS))
    parser.add_argument("--fix", default="")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save")
    parser.add_argument("--load", nargs="+")
    parser.add_argument("--rerun", type=int, default=0)
    parser.add_argument("--run", type=int)
    given, fixed = parser.parse_args(), {}
    evaluations = given.only.split(",")
    if not set(evaluations) <= set(EVALUATIONS):
        parser.error(f"--only takes some of {','.join(EVALUATIONS)}")
    known = {f"{name}={x}": {name: x} for name, levels in trials.FACTORS.items() for x in levels}
    for pair in filter(None, given.fix.split(",")):
        if pair not in known:
            parser.error(f"--fix takes some of {','.join(known)}")
        fixed |= known[pair]
    if given.run is not None:
        print(pd.Series(one_run({**fixed, "evaluation": evaluations[0]}, given.run)).to_string())
        return
    if given.load:
        runs = pd.concat(map(pd.read_csv, given.load), ignore_index=True).fillna({"said": ""})
        runs = runs.drop_duplicates(["run", "evaluation", *trials.FACTORS])
        is_fixed = (runs[list(fixed)] == pd.Series(fixed)).all(axis=1)
        runs = runs[runs.evaluation.isin(evaluations) & is_fixed]
    else:
        runs = draw(evaluations, fixed, given)
    if runs.empty:
        sys.exit("No run fits --only and --fix.")
    report(runs)
    if given.rerun:
        rerun_worst_cells(runs, fixed, given.rerun)


if __name__ == "__main__":
    main()
