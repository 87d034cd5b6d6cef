"""Each sentence of the methods paragraph appears exactly when that was done."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import clustered, fit, trial
from sklearn.linear_model import LogisticRegression

import sigtest

STATED = {"subgroup": "x1 > 0", "inference": "normal"}
SURV = {"formula": "Surv(days, died) ~ x1", "horizon": 1}
# The words of a sentence, and the analyses that must have it. No other may.
SENTENCES = {
    "at random into 200 training and 200 test": {"holdout", "plugin"},
    "observations for training, and": {"marked"},
    "min-p": {"search"},
    "corrected for selection": {"search"},
    "who gains more": {"search", "adaptive", "budget"},
    "chiseling": {"adaptive", "budget"},
    "A first test": {"adaptive"},
    "not itself tested": {"sequential"},
    "not learned from the data": {"stated", "censored", "margin", "estimated", "groups"},
    "pseudo-outcomes": {"censored"},
    "Efron": {"censored"},
    "up to 1 day is above": {"censored"},
    "Miettinen and Nurminen": {"margin"},
    "is below 0.1 in": {"margin"},
    "include every confounder": {"estimated"},
    "in a high group is above": {"groups"},
    "means of the scores": {"scores"},
    "Romano and Wolf": {"stated"},
    "Anderson and Rubin": {"stated"},
    "for a missing value": {"stated"},
    "within strata of region": {"stated"},
    "weighted by size": {"stated"},
    "at most 30%": {"plugin", "budget"},
    "fitted to the training observations": {"holdout", "plugin"},
    "has not been tested": {"untested"},
}
ANALYSES = {
    "holdout": {"max_depth": 1},
    "marked": {"holdout": "late", "centering": None, "max_depth": 1},
    "untested": {"holdout": 0, "max_depth": 1},
    "plugin": {"method": "plugin", "budget": 0.3},
    "search": {"evaluation": "simultaneous", "max_depth": 1},
    "adaptive": {"evaluation": "adaptive", "method": "plugin"},
    "budget": {"evaluation": "adaptive", "method": "plugin", "budget": 0.3},
    "sequential": {"evaluation": "sequential", "max_depth": 1, "inference": "normal"},
    "stated": {
        **{"formula": "gaps ~ x1", "strata": "region", "sample_weight": "size", **STATED},
        **{"secondary_outcomes": ["days"], "received": "took", "alpha": 0.005},
    },
    "censored": {**SURV, **STATED},
    "margin": {"formula": "died ~ x1", "margin": -0.1, "alternative": "less", **STATED},
    "estimated": {"propensity": LogisticRegression(), **STATED},
    "groups": STATED,
    "scores": {"treatment": None, "subgroup": "everyone", "centering": "auto"},
}


def analyse(name):
    data, rng = trial(400), np.random.default_rng(1)
    data["days"], data["died"] = rng.exponential(size=400), rng.binomial(1, 0.7, 400)
    data["gaps"], data["size"] = data.y.mask(data.index < 9), rng.uniform(1, 2, 400)
    data["late"], data["took"] = data.index >= 200, data.w * rng.binomial(1, 0.7, 400)
    given = {"formula": "y ~ x1 + x2", "treatment": "w", "centering": "linear", **ANALYSES[name]}
    run = sigtest.sigheterogeneity if name == "groups" else sigtest.sigsubgroup
    return run(data=data, **given)


@pytest.mark.parametrize("name", ANALYSES)
def test_the_paragraph_says_what_was_run_and_no_more(name):
    result = analyse(name)
    paragraph, heading, *works = result.methods_text().split("\n\n")
    for words, names in SENTENCES.items():
        assert bool(re.search(words, paragraph)) == (name in names), words
    assert f"sigtest {sigtest.__version__}," in paragraph
    assert not re.search(r"[=_]|Surv\(|None|nan\b", paragraph)
    assert heading == "References"
    years = set(re.findall(r"[( ]((?:19|20)\d\d)\)", paragraph))
    assert years == {re.search(r"\((\d{4})\)", work)[1] for work in works}
    if name == "untested":
        return
    source = result.glance().inference[0]
    words = {"normal": "from the normal", "randomization": "re-random", "bootstrap": "bootstrap"}
    assert (words | {"t": "from the t distribution"})[source] in paragraph
    assert ("two-sided, at 99%" if name == "stated" else "two-sided, at 95%") in paragraph


def test_its_counts_are_those_of_the_result():
    result = fit(clustered(400, 24), cluster="g", centering="mean", **STATED)
    text = result.methods_text(labels={"g": "school", "x1": "Age"})
    assert "clustered by school (24 clusters)" in text
    assert "t distribution with 23 degrees" in text
    assert "(Age > 0)" in text
    assert "a new sample of 300 observations" in result.test(clustered(300, 24, 1)).methods_text()


def test_an_earlier_release_is_described_as_it_worked():
    fixtures = Path(__file__).parents[1] / "fixtures"
    texts = {
        path.stem: sigtest.load(path).methods_text() for path in fixtures.glob("v[12]*.sigtest")
    }
    assert all("sigtest 0.1.0" in text for text in texts.values())
    assert "Breslow" in texts["v2-censored"]
    assert "Guo and He" in texts["v2-simultaneous"]
