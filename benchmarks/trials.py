"""Trials for the validity benchmarks: named hard cases, and a crossing of factors to draw from.

Each returns a frame and the arguments that state its design. The column `effect` is each row's
true effect, given its covariates.
"""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

COVARIATES = "x1 + x2 + x3"


def base(rng, n, share=0.5):
    frame = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "x3", "e"])
    return frame.assign(w=rng.binomial(1, share, n), effect=0.0)


def within(rng, blocks, share=0.5):
    """Treat a fixed share of each block."""
    ranks = pd.Series(rng.random(len(blocks))).groupby(blocks).rank().to_numpy()
    sizes = np.bincount(blocks)[blocks]
    return (ranks <= np.clip(np.round(share * sizes), 1, sizes - 1)).astype(int)


def additive(frame, effect, shift=0.0):
    return frame.assign(effect=effect, y=frame.x1 + effect * frame.w + shift + frame.e)


def lognormal(e):
    return np.exp(e) - np.exp(0.5)


def risks(rng, n, share, control, treated):
    frame = base(rng, n, share).assign(effect=treated - control)
    return frame.assign(y=rng.binomial(1, np.where(frame.w, treated, control))), {}


def pairs_with_losses(rng):
    pair = np.arange(160) // 2
    frame = additive(base(rng, 160).assign(g=pair, w=within(rng, pair)), 1.0)
    return frame[rng.random(160) > 0.25], {"strata": "g", "propensity": 0.5}


def coins_in_sites(rng):
    frame = additive(base(rng, 360).assign(g=np.arange(360) // 6), 1.0)
    return frame, {"strata": "g", "propensity": 0.5}


def later_period(rng):
    late = np.arange(800) >= 400
    frame = additive(base(rng, 800).assign(late=late), 0.3, 3 * late)
    return frame, {"holdout": "late", "method": "all"}


def blocks(rng, sizes, effect):
    block = np.repeat(np.arange(len(sizes)), sizes)
    frame = base(rng, len(block)).assign(g=block, w=within(rng, block))
    if len(set(sizes)) > 1:
        frame["x3"] = np.log(np.array(sizes))[block]
    return additive(frame, effect, 2 * rng.normal(size=len(sizes))[block]), {"strata": "g"}


def unlike_arms(rng, share, ratio=3, treated=lognormal, control=lognormal):
    frame = base(rng, 600, share)
    return frame.assign(y=np.where(frame.w, treated(frame.e), ratio * control(frame.e))), {}


def few_noisy_controls(rng):
    frame = base(rng, 100).assign(w=1 * (np.arange(100) >= 10))
    return frame.assign(y=np.where(frame.w, 1, 5) * frame.e), {"subgroup": "everyone"}


def hidden_product(rng):
    frame = base(rng, 1000)
    u = frame.x1 * frame.x2
    frame["w"] = rng.binomial(1, 0.2 + 0.6 * expit(2 * u))
    return frame.assign(y=u + frame.e), {"propensity": "estimate", "centering": "auto"}


def confounded(rng):
    frame = base(rng, 1000)
    frame["w"] = rng.binomial(1, expit(0.8 * frame.x1 - 0.4 * frame.x2))
    outcome = frame.x1 + 0.5 * np.abs(frame.x2) + frame.e
    return frame.assign(y=outcome), {"propensity": "estimate", "centering": "auto"}


def clusters(rng, count, per_stratum=None, effect=1.0):
    cluster, stratum = np.arange(20 * count) // 20, np.arange(count) // (per_stratum or count)
    frame = base(rng, len(cluster)).assign(c=cluster, g=stratum[cluster])
    frame["w"] = within(rng, stratum)[cluster]
    design = {"cluster": "c", "strata": "g" if per_stratum else None}
    return additive(frame, effect, 0.5 * rng.normal(size=count)[cluster]), design


def rows_within_clusters(rng, count):
    """The effect is 2 on average, and differs between clusters."""
    cluster = np.arange(20 * count) // 20
    frame = base(rng, len(cluster)).assign(c=cluster)
    level, gain = 0.5 * rng.normal(size=(2, count))[:, cluster]
    return additive(frame, 2.0, level + gain * frame.w), {"cluster": "c"}


def plain(rng, n, share, effect):
    return additive(base(rng, n, share), effect), {}


def uniform(rng, n):
    frame = pd.DataFrame(rng.random((n, 3)), columns=["x1", "x2", "x3"])
    return frame.assign(w=rng.permutation(n) % 2)


def events(rng, n, control, effect):
    """`control` gives the risk from x1, and the treatment adds the same to everybody's."""
    frame = uniform(rng, n).assign(effect=effect)
    return frame.assign(y=rng.binomial(1, control(frame.x1) + effect * frame.w)), {}


def few_deaths(rng, slope, added):
    """The risk by month 36 is `slope` times x1, and `added` more if treated."""
    frame = uniform(rng, 600).assign(effect=-added)
    time = rng.exponential(size=600) * 36 / -np.log1p(-slope * frame.x1 - added * frame.w)
    end = rng.uniform(12, 96, 600)
    censored = {"outcome": "Surv(time, died)", "horizon": 36, "target": "survival"}
    return frame.assign(time=np.minimum(time, end), died=time < end), censored


def cluster_covariates(rng):
    frame, design = clusters(rng, 24, effect=0.0)
    return frame.assign(**{x: rng.normal(size=24)[frame.c] for x in ("x2", "x3")}), design


def case(trial, *values, **arguments):
    def draw(rng):
        frame, design = trial(rng, *values)
        return frame, {**design, **arguments}

    return draw


HET, CROSS = {"heterogeneity": True}, {"evaluation": "cross"}
CASES = {
    "80% treated, large effect": case(plain, 400, 0.8, 2.0),
    "80% treated, risks 0.1 and 0.7": case(risks, 400, 0.8, 0.1, 0.7),
    "80 pairs, a quarter of the rows lost": pairs_with_losses,
    "coin flips in 60 sites of 6": coins_in_sites,
    "hold-out at another outcome level": later_period,
    "60 blocks of 14, sequential": case(blocks, [14] * 60, 1.0, evaluation="sequential"),
    "60 blocks of 14, cross": case(blocks, [14] * 60, 1.0, **CROSS),
    "blocks of 14 and 140, sequential, heterogeneity": case(
        blocks, [14] * 30 + [140] * 3, 3.0, evaluation="sequential", **HET
    ),
    "lognormal, 3 times the spread in control": case(unlike_arms, 0.5),
    "the same, 35% treated": case(unlike_arms, 0.35),
    "the same, 80% treated": case(unlike_arms, 0.8),
    "the same, equal arms, sequential": case(unlike_arms, 0.5, evaluation="sequential"),
    "the same, equal arms, cross": case(unlike_arms, 0.5, **CROSS),
    "lognormal, 1.5 times the spread in control, 75% treated": case(unlike_arms, 0.75, 1.5),
    "lognormal, 1.5 times the spread in control": case(unlike_arms, 0.5, 1.5),
    "lognormal in control, normal if treated": case(unlike_arms, 0.5, 1, np.asarray),
    "normal, 3 times the spread in control, 80% treated": case(
        unlike_arms, 0.8, 3, np.asarray, np.asarray
    ),
    "90% treated, rare events": case(risks, 400, 0.9, 0.04, 0.04, subgroup="everyone"),
    "10% treated, rare events": case(risks, 300, 0.1, 0.01, 0.01, subgroup="everyone"),
    "normal, 5 times the spread in 10 controls": few_noisy_controls,
    "risks 0.12 and 0.01, heterogeneity": case(risks, 1000, 0.5, 0.12, 0.01, **HET),
    "estimated propensity": confounded,
    "estimated propensity, confounded by a product": hidden_product,
    "constant effect, cross": case(plain, 400, 0.5, 1.0, **CROSS),
    "constant effect, cross, heterogeneity": case(plain, 400, 0.5, 1.0, **CROSS, **HET),
    "30 clusters, heterogeneity": case(clusters, 30, **HET),
    "36 clusters in 3 strata": case(clusters, 36, 12),
    "48 clusters in 4 strata": case(clusters, 48, 12),
}
for name in ("simultaneous", "adaptive"):
    CASES |= {
        f"{name}: no effect": case(plain, 600, 0.5, 0.0, evaluation=name),
        f"{name}: lognormal in control, normal if treated": case(
            unlike_arms, 0.5, 1, np.asarray, evaluation=name
        ),
        f"{name}: lognormal, 3 times the spread in control": case(
            unlike_arms, 0.5, evaluation=name
        ),
        f"{name}: lognormal, 1.5 times the spread, 75% treated": case(
            unlike_arms, 0.75, 1.5, evaluation=name
        ),
    }
SEARCH, LESS = {"evaluation": "simultaneous"}, {"alternative": "less"}
CASES |= {
    "margin: 2% against 1% fail": case(
        events, 200, lambda _: 0.99, -0.01, subgroup="everyone", margin=-0.01
    ),
    "margin, simultaneous: harm in 5% against 2%": case(
        events, 1000, lambda _: 0.02, 0.03, margin=-0.03, **SEARCH, **LESS
    ),
    "margin: few deaths in a stated subgroup": case(
        few_deaths, 0.06, 0.03, subgroup="x1 < 0.2", margin=-0.03
    ),
    "margin, simultaneous: few deaths": case(few_deaths, 0.12, 0.05, margin=-0.05, **SEARCH),
    "margin, simultaneous: equal and rare harm": case(
        events, 600, lambda x: 0.1 * x, 0.0, margin=-0.05, **SEARCH, **LESS
    ),
    "simultaneous, heterogeneity: risks from 1%": case(
        events, 800, lambda x: 0.01 + 0.3 * x**2, 0.06, **SEARCH, **HET
    ),
    "simultaneous: pairs with losses, 50 levels": case(
        lambda rng: crossed(
            rng, 0.5, "normal", "none", "pairs with losses", "", category="50 uneven levels"
        ),
        **SEARCH,
    ),
    "simultaneous: 24 clusters": case(cluster_covariates, **SEARCH),
}
CASES["adaptive: a small gain for all"] = case(plain, 600, 0.5, 0.16, evaluation="adaptive")
for name, count in (("holdout", 40), ("simultaneous", 40), ("simultaneous", 14), ("adaptive", 40)):
    CASES[f"{name}: rows assigned within {count} clusters"] = case(
        rows_within_clusters, count, evaluation=name
    )

FACTORS = {
    "treated": [0.2, 0.35, 0.5, 0.65, 0.8],
    "outcome": [
        "normal",
        "skewed",
        "binary",
        "rare",
        "rare counts",
        "mean time",
        "rare deaths",
        "amounts",
        "1% of 20000",
    ],
    "effect": ["none", "large", "some harmed"],
    "design": [
        "simple",
        "blocks of 6",
        "blocks of 20",
        "blocks of 150",
        "pairs with losses",
        "30 clusters",
        "150 clusters",
        "clusters in strata",
        "weights",
        "propensity by row",
        "minimization",
    ],
    "function": ["sigsubgroup", "sigheterogeneity"],
    "margin": ["none", "none", "above zero", "below zero"],
    "missing": ["none", "none", "at random"],
    "category": ["none", "5 levels", "50 uneven levels", "tiny levels"],
}


# The lowest risk in control, how far it varies, and a large effect.
RISKS = {"binary": (0.3, 0.2, 0.3), "rare": (0.04, 0.02, 0.04)}
RISKS |= {"rare counts": RISKS["rare"], "rare deaths": RISKS["rare"], "mean time": RISKS["binary"]}
RISKS |= {"amounts": RISKS["binary"], "1% of 20000": (0.007, 0.006, 0.005)}
ROWS = {"1% of 20000": 20_000}  # the others have 720
CENSORED = {"rare deaths": "survival", "mean time": "rmst"}


def minimized(rng, factors):
    """Assign rows in turn, with chance 0.8 to the arm that has fewer of their levels so far."""
    surplus, arms = Counter(), []
    for levels, coin in zip(zip(*factors, strict=True), rng.random(len(factors[0])), strict=True):
        keys = list(enumerate(levels))
        arms.append(int(coin < 0.5 - 0.3 * np.sign(sum(surplus[key] for key in keys))))
        surplus.update(dict.fromkeys(keys, 2 * arms[-1] - 1))
    return arms


def _categories(rng, n, category):
    if category == "tiny levels":  # three large levels, and fifteen of one to five rows
        tiny = np.repeat(np.arange(3, 18), np.arange(15) % 5 + 1)
        return rng.permutation(np.append(tiny, rng.integers(3, size=n - len(tiny))))
    count = int(category.split()[0])
    return rng.choice(count, n, p=rng.dirichlet(np.full(count, 10 if count < 10 else 0.7)))


def _assigned(rng, design, share, rows):
    """Return rows with their arms, each row's block or cluster, and the design's arguments."""
    n = rows * 5 // 4 if design == "pairs with losses" else rows
    frame, row = base(rng, n, share), np.arange(n)
    if design == "simple":
        return frame, row, {}
    if design == "weights":
        size = rng.lognormal(0.3 * frame.x2, 0.4)
        return frame.assign(size=size), row, {"sample_weight": "size"}
    if design == "propensity by row":
        p = expit(np.log(share / (1 - share)) + 0.6 * np.sign(frame.x1))
        return frame.assign(p=p, w=rng.binomial(1, p)), row, {"propensity": "p"}
    if design == "minimization":  # on 40 sites and the sign of x1, which are only covariates
        site = rng.integers(40, size=n)
        arms = minimized(rng, [site, frame.x1 > 0])
        return frame.assign(g=site, w=arms), site, {"also": " + C(g)"}
    if design.startswith("blocks"):
        block = row // int(design.split()[-1])
        return frame.assign(g=block, w=within(rng, block, share)), block, {"strata": "g"}
    if design == "pairs with losses":
        kept = rng.random(n) > 0.2
        frame = frame.assign(g=row // 2, w=within(rng, row // 2))[kept]
        return frame, row[kept] // 2, {"strata": "g", "propensity": 0.5}
    count = {"30 clusters": 30, "150 clusters": 150, "clusters in strata": 60}[design]
    sizes = rng.lognormal(0, 0.5, count)
    cluster = np.sort(
        np.append(np.arange(count), rng.choice(count, n - count, p=sizes / sum(sizes)))
    )
    stratum = np.arange(count) // (10 if design == "clusters in strata" else count)
    frame = frame.assign(c=cluster, g=stratum[cluster], w=within(rng, stratum, share)[cluster])
    frame["x3"] = rng.normal(size=count)[cluster]
    return frame, cluster, {"cluster": "c", "strata": "g" if stratum.any() else None}


def crossed(
    rng, treated, outcome, effect, design, function, margin="none", missing="none", category="none"
):
    """Draw a trial from one cell of the crossing.

    "Some harmed" are those with x2 > 0. A margin, half of a large effect, is added to everybody's,
    so that "none" is an effect at the margin.
    """
    frame, unit, arguments = _assigned(rng, design, treated, ROWS.get(outcome, 720))
    shock = rng.normal(size=unit.max() + 1)[unit]
    shift = {"none": 0.0, "above zero": 0.5, "below zero": -0.5}[margin]
    size = shift + {"none": 0.0, "large": 1.0, "some harmed": -1.0 * (frame.x2 > 0)}[effect]
    if outcome in ("normal", "skewed"):
        noise, step = frame.e if outcome == "normal" else lognormal(frame.e), 1.5
        frame = additive(frame.assign(e=noise), step * size, 0.5 * shock)
    else:
        frame, step = _with_events(rng, frame, outcome, size, shock)
    if outcome in CENSORED:
        arguments |= {"outcome": "Surv(y, died)", "horizon": 2, "target": CENSORED[outcome]}
    if shift and function == "sigsubgroup":
        arguments["margin"] = step * shift
    if missing == "at random":
        frame["y"] = frame.y.mask(rng.random(len(frame)) < 0.3 * expit(frame.x1))
    if category != "none":
        frame["x4"] = _categories(rng, len(frame), category)
        arguments["also"] = arguments.get("also", "") + " + C(x4)"
    return frame, {**arguments, "heterogeneity": function == "sigheterogeneity"}


def _with_events(rng, frame, outcome, size, shock):
    """Give each row a risk. A censored outcome's event is a harm, at an even time before 2."""
    low, spread, step = RISKS[outcome]
    added = step * size * (-1 if outcome in CENSORED else 1)
    step, added = (x / max(1, np.max(np.abs(size))) for x in (step, added))
    control = low + spread * expit(frame.x1 + shock)
    risk = (control + added * frame.w).clip(0, 1)
    frame = frame.assign(
        effect=step * size,
        y=(rng.poisson if outcome == "rare counts" else partial(rng.binomial, 1))(risk),
    )
    if outcome == "amounts":  # lognormal, with the risk as their mean
        frame["y"] = risk * np.exp(frame.e - 0.5)
    if outcome in CENSORED:
        time = np.where(frame.y, rng.uniform(0, 2, len(frame)), 2 + rng.exponential(4, len(frame)))
        end = rng.uniform(0.8, 5, len(frame))
        frame = frame.assign(y=np.minimum(time, end), died=time < end)
    return frame, step
