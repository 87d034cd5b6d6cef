"""What `assign_arms` earns, beside tables of means, grf and EconML; its validity; and its speed.

python benchmarks/assignment.py online --runs 10
python benchmarks/assignment.py peers --runs 5 --rows 2000 20000
python benchmarks/assignment.py validity --runs 400
python benchmarks/assignment.py speed
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, markdown, run_all

from sigtest import assign_arms

ARMS = np.array(["none", "a", "b"])
NEW_ROWS = 20_000  # on which an assignment's true gain is computed


def fit(formula, data, **arguments):
    return assign_arms(formula, data, treatment="arm", control="none", n_jobs=1, **arguments)


def numbers(assigned):
    return pd.Index(ARMS).get_indexer(assigned)


def earned(net, arms):
    """Average the true net gains, which go by arm and row, of one arm for each row."""
    return net[arms, np.arange(len(arms))].mean()


def within(net, budget):
    """Give the best arms to the share of rows for which they gain most."""
    arms = net.argmax(axis=0)
    arms[np.argsort(-net.max(axis=0), kind="stable")[int((budget or 1) * len(arms)) :]] = 0
    return arms


def shop(n, rng, gaining):
    """5% buy. Arm a adds 3 points for recent sign-ups, and arm b 4 points in some countries."""
    shares = 1 / np.arange(1, 61) ** 1.2
    country, day = rng.choice(60, n, p=shares / shares.sum()), rng.integers(0, 1000, n)
    data = pd.DataFrame(
        {
            "country": pd.Categorical.from_codes(country, [f"c{k}" for k in range(60)]),
            "signup": pd.Timestamp("2022-01-01") + pd.to_timedelta(day, "D"),
            "device": rng.choice(["phone", "tablet", "desktop"], n),
            "visits": rng.poisson(3, n),
        }
    )
    effects, arm = (
        np.array([0 * day, 0.03 * (day >= 700), 0.04 * gaining[country]]),
        rng.integers(0, 3, n),
    )
    data["arm"] = ARMS[arm]
    data["bought"] = rng.random(n) < 0.035 + 0.005 * data.visits + effects[arm, np.arange(n)]
    data["revenue"] = data.bought * rng.lognormal(np.log(50) - 0.5, 1, n)
    return data, effects


def online_run(seed):
    rng = np.random.default_rng(seed)
    gaining = np.isin(np.arange(60), rng.choice(60, 11, replace=False))
    (data, _), (new, effects) = (shop(n, rng, gaining) for n in (200_000, 5 * NEW_ROWS))
    held, found = rng.random(len(data)) < 0.5, {}
    for outcome, unit, budget in (("bought", 1, None), ("bought", 1, 0.2), ("revenue", 50, None)):
        cost = unit * np.array([0, 0.008, 0.012])
        net, name = unit * effects - cost[:, None], f"{outcome}, budget {budget}"
        best = earned(net, within(net, budget))
        for method in ("tree", "auto"):
            learned = fit(
                f"{outcome} ~ country + signup + device + visits",
                data,
                cost=dict(zip(ARMS, cost, strict=True)),
                budget=budget,
                method=method,
                holdout=held,
            )
            found[name, method] = earned(net, numbers(learned.predict(new))) / best
        means = data[~held].pivot_table(outcome, "country", "arm", observed=False)[ARMS]
        table = (means.sub(means["none"], axis=0) - cost).fillna(0).loc[new.country].to_numpy().T
        found[name, "means by country"] = earned(net, within(table, budget)) / best
    return found


def online(options):
    runs = pd.DataFrame(run_all(online_run, [(options.seed + k,) for k in range(options.runs)]))
    cells = runs.apply(lambda x: f"{x.mean():.0%} ({x.min():.0%})")
    table = cells.set_axis(pd.MultiIndex.from_tuples(cells.index)).unstack()
    return markdown(table.rename_axis("share of the best net gain (worst run)"))


def peer_trial(name, n, rng):
    """Return a trial with eight covariates, and the true net gains. Either arm costs 0.1."""
    x, arm, noise = rng.normal(size=(n, 8)), rng.integers(0, 3, n), 1.0
    if name == "steps":
        a, b = 0.5 * (x[:, 0] > 0.5), 0.5 * ((x[:, 1] > 0) & (x[:, 2] < 0.5))
    elif name == "smooth":
        a, b = 0.1 + 0.2 * x[:, 0] + 0.1 * x[:, 3], 0.1 + 0.3 * np.tanh(x[:, 1] - x[:, 0])
    else:  # a tenth gains, and is five times as noisy as the rest
        minority = x[:, 0] > 1.28
        a, b, noise = 0.7 * minority, 0.2 * (x[:, 1] > 0.5), np.where(minority, 2.0, 0.4)
    effects = np.array([np.zeros(n), a, b])
    data = pd.DataFrame(x).add_prefix("x").assign(arm=ARMS[arm])
    data["y"] = 0.5 * x[:, 3] + effects[arm, np.arange(n)] + noise * rng.normal(size=n)
    return data, effects - np.array([[0], [0.1], [0.1]])


def by_sigtest(method, data, new):
    return numbers(fit("y ~ .", data, cost=0.1, method=method, holdout=0).predict(new))


def by_econml(name, data, new):
    from econml import policy
    from sklearn.dummy import DummyClassifier

    size = {"max_depth": 3} if name == "DRPolicyTree" else {"n_jobs": 1}
    learner = getattr(policy, name)(model_propensity=DummyClassifier(), random_state=0, **size)
    net = data.y - 0.1 * (data.arm != "none")
    learner.fit(net.to_numpy(), numbers(data.arm), X=data.filter(like="x").to_numpy())
    return learner.predict(new.filter(like="x").to_numpy())


def by_grf(rscript, data, new):
    """Also return the processor seconds of fitting and predicting."""
    with tempfile.TemporaryDirectory() as folder:
        train = data.assign(w=numbers(data.arm))[["y", "w", *data.filter(like="x")]]
        train.to_csv(Path(folder, "train.csv"), index=False)
        new.filter(like="x").to_csv(Path(folder, "test.csv"), index=False)
        command = [rscript, Path(__file__).with_name("multi_arm_forest.R"), folder]
        seconds = float(subprocess.run(command, capture_output=True, check=True).stdout)
        effects = pd.read_csv(Path(folder, "effects.csv")).to_numpy().T
    return np.vstack([np.zeros(len(new)), effects - 0.1]).argmax(axis=0), seconds


def peers_run(name, n, seed, learners, rscript):
    rng = np.random.default_rng(seed)
    (data, _), (new, net) = peer_trial(name, n, rng), peer_trial(name, NEW_ROWS // 4, rng)
    by_sigtest("auto", data[:300], new[:10])  # loads the compiled code
    rows = []
    for learner in learners:
        start = time.process_time()
        if learner == "grf":
            arms, seconds = by_grf(rscript, data, new)
        else:
            arms = (by_econml if learner.startswith("DR") else by_sigtest)(learner, data, new)
            seconds = time.process_time() - start
        share = earned(net, arms) / net.max(axis=0).mean()
        rows.append((f"{name}, {n:,}", learner, share, seconds))
    return rows


def peers(options):
    jobs = [
        (name, n, options.seed + k, options.learners, options.rscript)
        for name in ("steps", "smooth", "noisy minority")
        if options.only in name
        for n in options.rows
        for k in range(options.runs)
    ]
    rows = [row for run in run_all(peers_run, jobs) for row in run]
    runs = pd.DataFrame(rows, columns=["trial", "learner", "share", "seconds"])
    means = runs.groupby(["trial", "learner"], sort=False).mean()
    cells = means.apply(lambda x: f"{x.share:.0%}, {x.seconds:.2f} s", axis=1).unstack()
    return markdown(cells[options.learners].rename_axis("share of the best net gain, time"))


CASES = {
    "normal": {},
    "large effects, budget": {"budget": 0.3},
    "unequal arms, binary": {},
    "rare revenue": {},
    "24 clusters": {"cluster": "g"},
    "90 uneven clusters": {"cluster": "g"},
    "strata, weights, costs by row": {"strata": "g", "sample_weight": "weight", "cost": "price"},
    "blocks of 3": {"strata": "g"},
    "censored": {"horizon": 1.0},
}


def validity_trial(case, n, rng, varies):
    """Return a trial and its true net gains. Unless they vary, arm a is the best for everyone."""
    x, arm, g = rng.normal(size=(n, 2)), rng.integers(0, 3, n), np.zeros(n, int)
    data = pd.DataFrame(x).add_prefix("x").assign(weight=1.0, price=0.0)
    sides = np.sign(x.T) * varies
    effects, base = np.array([0 * x[:, 0], 0.3 + 0.5 * sides[0], 0.2 + 0.5 * sides[1]]), x[:, 1]
    if "clusters" in case:
        count = int(case.split()[0])
        sizes = rng.lognormal(0, 0.7 * ("uneven" in case), count)
        g = rng.choice(count, n, p=sizes / sizes.sum())
        arm, base = (rng.permutation(count) % 3)[g], base + 0.4 * rng.normal(size=count)[g]
    elif "blocks" in case:
        g, arm = np.arange(n) // 3, rng.random((n // 3, 3)).argsort(axis=1).ravel()
        base = base + 2 * rng.normal(size=n)[g]
    elif "strata" in case:
        g = rng.integers(0, 3, n)
        arm, base = (g + rng.choice(3, n, p=[0.5, 0.3, 0.2])) % 3, base + 2 * g
        data = data.assign(weight=rng.uniform(0.3, 3, n), price=rng.uniform(0, 0.1 + 2 * varies, n))
        effects[1:] += varies * data.price.to_numpy()
    elif "unequal" in case:
        arm = rng.choice(3, n, p=[0.15, 0.15, 0.7])
    effects *= 20 if "large" in case else 1
    own = arm, np.arange(n)
    if "binary" in case or "rare" in case:
        risks = (0.2 if "binary" in case else 0.02) * (1 + effects)
        amounts = rng.lognormal(-0.5, 1, n) if "rare" in case else 1
        y, effects = (rng.random(n) < risks[own]) * amounts, risks - risks[0]
    elif case == "censored":
        rates = np.exp(-effects)
        times, ends = rng.exponential(1 / rates[own]), rng.exponential(2 + arm)
        y, data["event"] = np.minimum(times, ends), times <= ends
        effects = (1 - np.exp(-rates)) / rates - (1 - np.exp(-1))
    else:
        y = base + effects[own] + rng.normal(size=n)
    effects[1:] -= data.price.to_numpy()
    return data.assign(arm=ARMS[arm], g=g, y=y), effects


def validity_run(case, seed):
    rng, varies = np.random.default_rng(seed), seed % 2
    data, _ = validity_trial(case, 6000 if "rare" in case else 900, rng, varies)
    formula = f"{'Surv(y, event)' if case == 'censored' else 'y'} ~ x0 + x1"
    learned = fit(formula, data, centering="linear", **CASES[case])
    new, net = validity_trial(case, 3 * NEW_ROWS, rng, varies)
    net, table = net * new.weight.to_numpy() / new.weight.mean(), learned.tidy()
    own, singles = earned(net, numbers(learned.predict(new))), net.mean(axis=1)
    last = table.iloc[-1]
    truth = np.array([own, *singles[1:], own - last.share * singles[numbers([last.arm])[0]]])
    covers = ((table["conf.low"] <= truth) & (truth <= table["conf.high"])).to_numpy(float)
    covers[table["std.error"].isna()] = np.nan
    return {
        "case": case,
        "false rejections": np.nan if varies else learned.pvalue < 0.05,
        "power": learned.pvalue < 0.05 if varies else np.nan,
        "covers: assignment": covers[0],
        "single arms": covers[1:3].mean(),
        "difference": covers[3],
    }


def validity(options):
    cases = [case for case in CASES if options.only in case]
    jobs = [(case, options.seed + k) for case in cases for k in range(options.runs)]
    jobs = [(case, seed + 10_000 * list(CASES).index(case)) for case, seed in jobs]
    runs = pd.DataFrame(run_all(validity_run, jobs)).set_index("case").astype(float)
    table = runs.groupby("case", sort=False).mean()
    table.loc["all"] = runs.mean()
    return markdown(table, "{:.1%}".format)


def speed(options):
    from sklearn.ensemble import HistGradientBoostingRegressor

    rng = np.random.default_rng(options.seed)
    data, _ = peer_trial("steps", 1_000_000, rng)
    data[[f"x{j}" for j in range(8, 20)]] = rng.normal(size=(len(data), 12))
    fit("y ~ .", data[:1000], method="auto")
    half, seconds = data[: len(data) // 2], {}
    calls = {
        "boosting, on half of the rows": lambda: HistGradientBoostingRegressor(random_state=0).fit(
            half.filter(like="x"), half.y
        ),
        "tree": lambda: fit("y ~ .", data, cost=0.1),
        "auto": lambda: fit("y ~ .", data, cost=0.1, method="auto"),
    }
    for name, call in calls.items():
        start = time.process_time()
        call()
        seconds[name] = time.process_time() - start
    table = pd.DataFrame({"processor seconds": seconds})
    table["boosting fits"] = table.iloc[:, 0] / table.iloc[0, 0]
    return markdown(table.rename_axis("1,000,000 x 20"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (online, peers, validity, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rows", type=int, nargs="+", default=[2000, 20_000])
    parser.add_argument("--only", default="", help="a part of the name of a trial")
    learners = ["tree", "auto", "DRPolicyTree", "DRPolicyForest", "grf"]
    parser.add_argument("--learners", nargs="+", choices=learners, default=learners)
    parser.add_argument("--rscript", default="Rscript", help="an Rscript that has grf")
    arguments = parser.parse_args()
    print(parts[arguments.part](arguments), machine(), sep="\n")
