import numpy as np
import pandas as pd
import pytest
from helpers import fit, trial

from sigtest import SigtestError, SigtestWarning, load, sigheterogeneity

QUICK = {"centering": "linear", "inference": "normal"}


def rising(n=3000, seed=0):
    """The effect and the noise both rise with x1, so the quiet rows are the wrong ones."""
    data, rng = trial(n, seed, effect=0), np.random.default_rng(seed + 1)
    data["effect"] = 2 + 1.5 * data.x1
    data["y"] = data.w * data.effect + np.exp(0.5 * data.x1) * rng.normal(size=n)
    return data.assign(size=np.where(data.x1 > 1, 3.0, 1.0))


class AboveZero:
    def fit(self, features, scores, sample_weight):
        self.line = np.polyfit(features.x1, scores, 1)

    def predict(self, features):
        return np.polyval(self.line, features.x1) > 0


@pytest.mark.parametrize(
    "arguments",
    [
        {"objective": "value"},
        {"objective": "value", "method": "auto"},
        {"objective": "value", "method": "forest", "n_estimators": 10, "smooth": False},
        {"objective": "value", "method": "submodular", "max_depth": 3},
        {"method": "plugin"},
        {"method": "cate"},
        {"method": "classifier"},
        {"method": AboveZero()},
        {"smooth": False},
        {},
    ],
    ids=lambda x: str({k: v if isinstance(v, str) else type(v).__name__ for k, v in x.items()}),
)
def test_every_learner_keeps_to_the_budget_by_weight(arguments):
    data = rising(2000)
    result = fit(data, budget=0.3, sample_weight="size", **QUICK, **arguments)
    train = data[~result.holdout]
    assert 0.05 < np.average(result.predict(train), weights=train["size"]) <= 0.3
    assert result.pvalue < 0.01


@pytest.mark.parametrize("method", ["tree", "plugin"])
def test_the_budget_goes_to_those_who_gain_most(method):
    result = fit(rising(), budget=0.15, objective="value", method=method, **QUICK)
    new = rising(20_000, seed=5)
    best = new.effect.nlargest(3000).sum()
    assert result.predict(new) @ new.effect > 0.88 * best
    assert method != "tree" or str(result.rule).startswith("x1 >= ")
    assert "at most 15%" in str(result.summary())


def test_a_learner_whose_groups_are_all_too_large_says_so():
    with pytest.warns(SigtestWarning, match="only subgroups larger than the budget of 0.2"):
        result = fit(trial(), "y ~ x1", budget=0.2, method="cate", max_depth=1, **QUICK)
    assert str(result.rule) == "nobody"


def test_a_budget_that_does_not_bind_leaves_the_rule():
    data = trial()
    assert str(fit(data, budget=0.8, **QUICK).rule) == str(fit(data, **QUICK).rule)


@pytest.mark.parametrize("method", ["tree", "plugin"])
def test_a_best_group_that_is_too_large_is_passed_over(method):
    data = trial(2000, effect=0)
    data["kind"] = np.select([data.x1 > 0, data.x1 > -0.4], ["a", "b"], "c")
    data["y"] += data.w * data.kind.map({"a": 3, "b": 2, "c": -1})
    result = fit(data, "y ~ kind", budget=0.2, objective="value", method=method, **QUICK)
    assert (result.predict(data) == (data.kind == "b")).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"budget": 20}, "share of the rows"),
        ({"budget": 0}, "share of the rows"),
        ({"budget": 0.01}, "below the smallest rule"),
        ({"budget": 0.2, "min_samples_leaf": 100}, "lower min_samples_leaf"),
        ({"budget": 0.1, "formula": "y ~ region"}, "smallest group"),
        ({"budget": 0.2, "method": "all"}, "cannot be combined"),
        ({"budget": 0.2, "weighted": True}, "weighted=False"),
        ({"budget": 0.2, "reference": "all"}, "cannot be combined"),
        ({"budget": 0.2, "subgroup": "x1 > 0"}, "cannot be combined"),
    ],
)
def test_bad_budgets(arguments, words):
    with pytest.raises(SigtestError, match=words):
        fit(trial(), **QUICK, **arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "plugin", "weighted": True},
        {"method": "plugin", "alternative": "less", "margin": 0.5},
        {"method": "plugin", "reference": "all", "margin": 1.0},
        {"method": "plugin", "reference": "now"},
        {"method": "cate"},
        {"smooth": True},
    ],
    ids=str,
)
def test_effects_are_on_the_outcomes_scale(arguments):
    data = rising(2000).assign(now=lambda x: x.x2 > 0)
    effects = fit(data, **QUICK, **arguments).predict(data, kind="effect")
    assert effects.name == "effect"
    assert np.sqrt(np.mean((effects - data.effect) ** 2)) < 0.7


def test_heterogeneity_gives_effects_with_their_mean():
    data = rising(2000)
    result = sigheterogeneity("y ~ x1", data, treatment="w", method="plugin", **QUICK)
    assert result.predict(data, kind="effect").mean() == pytest.approx(2, abs=0.25)


def test_the_gain_curve_is_the_lift_of_the_top_rows(tmp_path):
    data = rising(2000)
    result = fit(data, "y ~ x1", method="plugin", budget=0.125, margin=1.0, **QUICK)
    held = pd.DataFrame({"effect": result.predict(data, kind="effect"), "s": result.scores - 1})
    held = held[result.holdout].sort_values("effect", ascending=False)
    gain = result.gain().set_index("share")
    for share in (0.125, 0.5, 1.0):
        assert gain.estimate[share] == pytest.approx(held.s[: round(1000 * share)].sum() / 1000)
    assert gain["std.error"][1.0] == pytest.approx(held.s.sem())
    assert gain.random[0.5] == pytest.approx(held.s.mean() / 2)
    widths = (gain["conf.high"] - gain.estimate) / gain["std.error"]
    assert (
        2.2 < widths.min() <= widths.max() < 3.2
    )  # wider than pointwise, narrower than Bonferroni

    result.save(tmp_path / "rule.sigtest")
    again = load(tmp_path / "rule.sigtest")
    pd.testing.assert_frame_equal(again.gain(), result.gain())
    assert again.predict(data, kind="effect").equals(result.predict(data, kind="effect"))
    assert again.test(rising(seed=3)).gain().estimate.iloc[-1] == pytest.approx(1, abs=0.3)
    assert again.plot("gain").get_xlabel() == "Share treated"


def test_tied_rows_are_treated_at_random():
    gain = fit(rising(600), "y ~ 1", method="plugin", **QUICK).gain()
    np.testing.assert_allclose(gain.estimate, gain.random)


def test_effects_and_gain_say_what_they_need():
    data = trial()
    with pytest.raises(SigtestError, match='method="auto"'):
        fit(data, **QUICK).predict(data, kind="effect")
    with pytest.raises(SigtestError, match=r"call test\(\)"):
        fit(data, method="cate", holdout=0, **QUICK).gain()


@pytest.mark.parametrize(
    ("how", "budget"),
    [({"evaluation": "simultaneous"}, 0.07), ({"evaluation": "adaptive", "method": "plugin"}, 0.3)],
    ids=str,
)
def test_a_search_spends_the_budget_on_those_who_gain_most(how, budget):
    data = rising()
    arguments = {"objective": "value", "sample_weight": "size", "centering": "linear", **how}
    result = fit(data, "y ~ x1 + x2", budget=budget, **arguments)
    chosen = result.predict(data) * data["size"]
    assert 0.8 * budget < chosen.sum() / data["size"].sum() <= budget
    assert np.average(data.x1, weights=chosen) > 1
    assert result.pvalue < 0.01
    with pytest.raises(SigtestError, match="below the smallest"):
        fit(data, "y ~ region", budget=0.1, **arguments)
