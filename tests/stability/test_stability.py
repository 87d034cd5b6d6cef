"""The runs are those of a loop written by hand, and their measures those of naive code."""

import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, clustered, confounded, fit, paired, trial
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from sigtest import SigtestError, compare_arms, load, sigheterogeneity, sigsubgroup
from sigtest.context import Context
from sigtest.models.base import predict
from sigtest.rules.boxes import Box, BoxRule, Condition
from sigtest.stability.forms import count_forms, count_uses, overlap
from sigtest.stability.restore import restore
from sigtest.stability.runs import RepeatedSearch, draw_half
from sigtest.workers import Workers

pytestmark = pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
SEARCH = {"evaluation": "simultaneous"}


class BestSign:
    """Selects one side of zero in a column. It fails if the first row is above `most`."""

    def __init__(self, name, most=np.inf):
        self.name, self.most = name, most

    def fit(self, features, scores):
        if features.x1.iloc[0] > self.most:
            raise ValueError("too large")
        self.sign = np.sign(scores @ np.sign(features[self.name]))

    def predict(self, features):
        return self.sign * features[self.name] > 0


def weak(n=300):
    data = trial(n, effect=0.5)
    rng = np.random.default_rng(5)
    time = rng.exponential(np.exp(0.5 * data.w * np.sign(data.x1)))
    more = {"time": time.round(2), "died": rng.random(n) < 0.8, "size": rng.uniform(1, 3, n)}
    return data.assign(
        **more, now=data.x2 > 0, event=data.y > 1, day=pd.to_datetime(data.x1 * 1e16)
    )


def with_gaps():
    data = weak()
    return data.assign(y=data.y.mask(data.index % 17 == 0), x1=data.x1.mask(data.index % 7 == 0))


CASES = {
    "default": (weak, {}),
    "options": (weak, {"max_depth": 1, "min_samples_leaf": 40, "centering": "linear"}),
    "less": (weak, {"alternative": "less", "margin": 0.1, "centering": None, "objective": "value"}),
    "budget": (weak, {"budget": 0.3, "sample_weight": "size", "strata": "region"}),
    "terms": (weak, {"formula": "event ~ scale(x1) + region + day", "adjust": "x2"}),
    "reference": (weak, {"reference": "now"}),
    "gaps": (with_gaps, {"secondary_outcomes": "size"}),
    "censored": (weak, {"formula": "Surv(time, died) ~ x1 + x2", "horizon": 1}),
    "clusters": (lambda: clustered(400, 40), {"cluster": "g"}),
    "pairs": (lambda: paired(150), {"strata": "pair"}),
    "scores": (weak, {"treatment": None}),
    "heterogeneity": (weak, {"function": sigheterogeneity}),
}
SPLITS_ONLY = {
    "share": (weak, {"holdout": 0.3}),
    "forest": (weak, {"method": "forest", "n_estimators": 10, "weighted": True}),
    "own models": (weak, {"method": BestSign("x1"), "centering": Ridge()}),
    "observational": (lambda: confounded(300), {"propensity": "estimate", "centering": "linear"}),
}


def analyse(data, function=sigsubgroup, formula=FORMULA, **arguments):
    return function(formula, data, **{"treatment": "w", "n_jobs": 1, **arguments})


def members(result, data):
    values = result.predict(data)
    if "now" in result._state.trained.policy.names():
        values = (values - data.now).abs()
    return values.clip(lower=0)[result.scores.index]


@pytest.mark.parametrize("case", [*CASES, *SPLITS_ONLY])
def test_splits_are_the_analyses_with_the_next_seeds(case):
    make, arguments = (CASES | SPLITS_ONLY)[case]
    data = make()
    result, *others = (analyse(data, random_state=7 + k, **arguments) for k in range(4))
    found, printed = result.stability(data, runs=3), members(result, data)
    chosen = [members(x, data) for x in others]
    both, either = (f(chosen, printed.to_numpy()).sum(axis=1) for f in (np.minimum, np.maximum))
    shared = [a / b if b else 1 for a, b in zip(both, either, strict=True)]
    assert found.pvalue == pytest.approx(min(2 * np.median([x.pvalue for x in others]), 1))
    assert found.overlap == pytest.approx(np.median(shared))
    pd.testing.assert_series_equal(found.membership, sum(chosen) / 3, check_names=False)
    significant = np.mean([x.pvalue < 0.05 for x in others])
    assert f"Of the splits, {significant:.0%} are significant" in str(found)


@pytest.mark.parametrize("case", CASES)
def test_a_run_of_the_search_on_all_rows_gives_the_printed_rule(case):
    make, arguments = CASES[case]
    data = make()
    result = analyse(data, **SEARCH, **arguments)
    repeated = RepeatedSearch.of(restore(result._state, data, Workers()))
    run = repeated.on_rows(np.ones(result.nobs, bool), Context())
    assert run.model == result._state.trained.policy.model
    found = result.stability(data, runs=4)
    assert np.isnan(found.pvalue)
    assert "Rules of 4 random halves" in str(found)


def test_a_run_of_the_search_sees_only_its_half():
    data = trial(800, effect=0)
    first = np.asarray(data.index < 400)
    data["y"] += 2 * data.w * np.sign(np.where(first, data.x1, data.x2))
    repeated = RepeatedSearch.of(restore(fit(data, **SEARCH)._state, data, Workers()))
    for half, name in ((first, "x1"), (~first, "x2")):
        chosen = predict(repeated.on_rows(half, Context()).model, repeated.listing.features)
        assert np.mean(chosen == (data[name] > 0)) > 0.9


def test_a_clear_winner_is_stable():
    data = trial(2000, effect=0)
    data["y"] += data.w * np.where(data.x1 > 0, 1, -0.5)
    result = fit(data, **SEARCH)
    others = fit(data), fit(data, holdout=0), fit(data, holdout=trial(100, 1)), result.variation
    for found in (result.stability(data), *(x.stability(data, 5) for x in others)):
        assert found.overlap >= 0.8
        first = found.tidy().iloc[0]
        assert (first.variable, first.frequency >= 0.95) == ("x1", True)
        assert -0.2 < first["cut.q1"] <= first["cut.median"] <= first["cut.q3"] < 0.2


@pytest.mark.parametrize("arguments", [SEARCH, {"method": "plugin", "evaluation": "adaptive"}])
def test_a_trial_with_barely_enough_clusters_can_be_halved(arguments):
    data = clustered(720, 36)
    data["x1"] = data.g % 2 - 0.5
    data["y"] = data.x2 + 4 * data.w * data.x1
    assert fit(data, cluster="g", **arguments).stability(data, 3).overlap > 0.6


def test_sizes_in_rows_are_halved_with_the_sample():
    data = trial(600, effect=2)
    assert fit(data, holdout=0, min_samples_leaf=250).stability(data, 3).overlap > 0.8


def test_halves_keep_clusters_whole_and_respect_strata():
    data = clustered(600, 60)
    data["site"], data["w"] = data.g // 30, data.g % 2
    study = restore(fit(data, cluster="g", strata="site")._state, data, Workers())
    by_cluster = data.assign(half=draw_half(study, Context(3))).groupby(["site", "w", "g"]).half
    assert (by_cluster.nunique() == 1).all()
    assert by_cluster.first().groupby(["site", "w"]).sum().isin([7, 8]).all()


@pytest.mark.parametrize("arguments", [{}, SEARCH])
def test_neither_threads_nor_saving_change_anything(arguments, tmp_path):
    data = weak()
    result = analyse(data, max_depth=1, centering="linear", **arguments)
    result.save(tmp_path / "rule.sigtest")
    threaded = analyse(data, max_depth=1, centering="linear", n_jobs=3, **arguments)
    expected = result.stability(data, 6)
    for other in (load(tmp_path / "rule.sigtest"), pickle.loads(pickle.dumps(result)), threaded):
        found = other.stability(data, 6)
        pd.testing.assert_series_equal(found.membership, expected.membership)
        np.testing.assert_equal(found.pvalue, expected.pvalue)


def test_a_later_change_to_the_users_learner_does_not_count():
    data, learner = trial(300), BestSign("x1")
    result = fit(data, method=learner)
    learner.name = "x2"
    assert result.stability(data, 2).overlap == 1


def test_a_failed_run_counts_as_not_significant():
    data = trial(300)
    result = fit(data, method=BestSign("x1"))
    result._state.trained.arguments.learner.most = 0
    stable = result.stability(data, 10)
    found = stable._found
    assert f"{len(found.failures)} further runs failed" in stable.summary().as_latex()
    assert 0 < len(found.failures) == 10 - found.runs == np.sum(found.pvalues == 1) < 10
    result._state.trained.arguments.learner.most = -9
    with pytest.raises(SigtestError, match=r"All 3 runs .* too large"):
        result.stability(data, 3)


@pytest.mark.parametrize("arguments", [{}, SEARCH])
def test_one_of_several_arms_keeps_its_population_and_level(arguments):
    data = trial(1200)
    data["w"] *= 1 + (data.index % np.where(data.region == "North", 2, 9) == 0)
    result = compare_arms(FORMULA, data, treatment="w", control=0, strata="region", **arguments)[1]
    study = restore(result._state, data, Workers())
    assert study.trial.design.weights is not None
    assert study.plan.alpha == (0.025 if arguments else 0.05)
    assert result.stability(data, 3).overlap > 0.7


def test_a_reference_from_other_data_is_no_obstacle():
    data = trial(400)
    result = fit(data, reference=fit(trial(200, 1, effect=-1)))
    assert result.stability(data, 2).pvalue < 0.05


def test_progress_is_shown(capsys):
    fit(weak(), progress=True).stability(weak(), 2)
    assert "Repeating the analysis" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.iloc[1:], "299 usable rows, and the analysis had 300"),
        (lambda d: d.assign(y=-d.y), "outcomes or arms differ"),
        (lambda d: d.assign(w=1 - d.w), "outcomes or arms differ"),
        (lambda d: d.assign(x2=d.x2.to_numpy()[::-1]), "values of 'x2' differ"),
        (lambda d: d.assign(size=1.0), "values of 'sample_weight' differ"),
        (lambda d: d.assign(now=d.x1 > 0), "values of 'strata' differ"),
        (lambda d: d.drop(columns="x2"), "'x2'"),
        (lambda d: dd.from_pandas(d, 2), "Dask"),
    ],
)
def test_other_data_are_refused(change, cause):
    result = fit(weak(), sample_weight="size", strata="now", centering="mean")
    with pytest.raises(SigtestError, match=cause):
        result.stability(change(weak()))


def test_the_order_of_the_rows_and_further_columns_do_not_matter():
    data = clustered(400, 40)
    shuffled = data.sample(frac=1, random_state=0).assign(other=1)
    found = fit(data, cluster="g").stability(shuffled, 2)
    assert found.membership.index.equals(shuffled.index)


def against_its_own_rule(data):
    earlier = fit(data[:100], holdout=0)
    return fit(data, reference=earlier, holdout=data.index >= 100)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda d: fit(d, subgroup="x1 > 0"), "stated in advance"),
        (lambda d: fit(d, evaluation="sequential"), 'evaluation="sequential"'),
        (lambda d: fit(d, evaluation="cross", method="all"), 'evaluation="cross"'),
        (lambda d: fit(d).test(trial(100, 1)), "result that learned the rule"),
        (lambda d: fit(dd.from_pandas(d, 2)), "Dask"),
        (lambda d: fit(d, reference=fit(d)), "reference rule was learned from"),
        (against_its_own_rule, "reference rule was learned from"),
        (lambda d: load(min(Path(__file__).parents[1].rglob("*.sigtest"))), "before 0.3.0"),
    ],
)
def test_what_cannot_be_repeated_is_refused(make, cause):
    result = make(trial(200))
    with pytest.raises(SigtestError, match=cause):
        result.stability(trial(200))


@pytest.mark.parametrize("runs", [1, 2.5, "many", None])
def test_runs_is_checked(runs):
    with pytest.raises(SigtestError, match="runs must be a whole number"):
        fit(weak(), centering=None).stability(weak(), runs)


@given(st.sets(st.integers(0, 9)), st.sets(st.integers(0, 9)))
def test_overlap_is_jaccards_index(first, second):
    marks = (np.isin(np.arange(10), list(x)).astype(float) for x in (first, second))
    assert overlap(*marks) == (len(first & second) / len(first | second) if first | second else 1)


def test_rules_that_differ_in_their_cuts_have_one_form():
    def rule(**bounds):
        return BoxRule((Box((Condition(0, **bounds),), 1.0),), ())

    rules = [rule(high=0.1), rule(low=0.5), rule(low=-0.2), rule(low=0.2), rule(low=0.3, high=2)]
    forms = count_forms(rules, rule(high=1))
    assert [(x.runs, x.is_printed) for x in forms] == [(3, False), (1, True), (1, False)]
    assert forms[0].typical == rule(low=0.2)
    features = restore(fit(weak())._state, weak(), Workers()).trial.features
    first, second, _ = count_uses([{0}] * 5, rules, features)
    assert (first.runs, first.cuts, second.runs) == (5, (0.1, 0.2, 0.3), 0)
