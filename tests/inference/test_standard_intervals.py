"""A fixed group's numbers equal those of the standard methods, in every entry point."""

import io
import subprocess

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import clustered, fit, paired, require_r, trial
from scipy import optimize, stats

from sigtest import sigheterogeneity, subgroup_table

pytestmark = pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
NUMBERS = ["estimate", "std.error", "conf.low", "conf.high"]


def two_arms(treated, n1, control, n0):
    y = np.append(np.arange(n1) < treated, np.arange(n0) < control)
    return pd.DataFrame({"y": 1 * y, "w": np.repeat([1, 0], [n1, n0])})


def in_every_entry_point(data, term="effect", **design):
    """Return the numbers of the rows with `inside`: stated, on Dask, and in the table."""
    results = [
        fit(x, "y ~ 1", subgroup="inside", **design) for x in (data, dd.from_pandas(data, 3))
    ]
    rows = [x.tidy(secondary=True).set_index("term").loc[term] for x in results]
    scale = "ratio" if term == "ratio" else "difference"
    table = subgroup_table("y ~ inside", data, treatment="w", centering=None, scale=scale, **design)
    return np.array([x[NUMBERS].to_numpy(float) for x in (*rows, table.tidy().iloc[-1])])


@pytest.mark.parametrize(
    ("counts", "term", "limits"),
    [
        # The differences are example (b), (a) and (h) in table II of Newcombe (1998), Statistics in
        # Medicine 17, 873-890, by the method of Miettinen and Nurminen.
        ((9, 10, 3, 10), "effect", (0.1700, 0.8406)),
        ((56, 70, 48, 80), "effect", (0.0528, 0.3382)),
        ((10, 10, 0, 10), "effect", (0.6636, 1.0)),
        ((18, 39, 3, 44), "ratio", (2.3583, 20.6326)),
    ],
)
def test_risks_get_the_published_score_intervals(counts, term, limits):
    data = pd.concat([two_arms(*counts).assign(inside=True), two_arms(9, 60, 20, 50)])
    found = in_every_entry_point(data.assign(inside=data.inside.notna()), term)
    np.testing.assert_allclose(found[:, 2:], [limits] * 3, atol=1e-4)


def test_a_binary_outcomes_pvalue_is_that_of_the_n_minus_one_chi_squared_test():
    pearson = stats.chi2_contingency([[18, 21], [3, 41]], correction=False).statistic
    result = fit(two_arms(18, 39, 3, 44), "y ~ 1", subgroup="everyone")
    assert result.pvalue == pytest.approx(stats.chi2.sf(pearson * 82 / 83, 1) / 2)


def test_a_ratio_without_events_in_one_arm_has_a_limit():
    data = pd.concat([two_arms(6, 30, 0, 30).assign(inside=True), two_arms(9, 60, 20, 50)])
    found = in_every_entry_point(data.assign(inside=data.inside.notna()), "ratio")

    def z(ratio):
        def loss(p):
            return -stats.binom.logpmf([6, 0], 30, [ratio * p, p]).sum()

        p = optimize.minimize_scalar(loss, bounds=(0, 1 / ratio), options={"xatol": 1e-10}).x
        variance = (ratio * p * (1 - ratio * p) + ratio**2 * p * (1 - p)) / 30 * 60 / 59
        return 0.2 / np.sqrt(variance)

    assert z(found[0, 2]) == pytest.approx(stats.norm.isf(0.025), rel=1e-5)
    np.testing.assert_allclose(found[:, 2:], [[found[0, 2], np.inf]] * 3)


def test_one_or_two_events_in_a_small_arm_are_not_overrated():
    """The exact chance of a false rejection, which is 9% for the plain score test."""
    size = 0.0
    for treated in range(1, 4):
        for control in range(9):
            result = fit(two_arms(treated, 30, control, 270), "y ~ 1", subgroup="everyone")
            chance = stats.binom.pmf([treated, control], [30, 270], 0.01).prod()
            size += chance * (result.pvalue < 0.05)
            assert (result.conf_int(0.1).loc["effect", 0] > 0) == (result.pvalue < 0.05)
    assert 0.02 < size < 0.055


def test_means_get_welchs_interval_and_fiellers():
    data = trial(120, share=0.3).assign(inside=lambda d: d.x1 > 0, y=lambda d: d.y + 9)
    treated, control = (data.y[data.inside & (data.w == arm)] for arm in (1, 0))
    welch = stats.ttest_ind(treated, control, equal_var=False)
    expected = [treated.mean() - control.mean(), np.hypot(treated.sem(), control.sem())]
    np.testing.assert_allclose(
        in_every_entry_point(data), [[*expected, *welch.confidence_interval()]] * 3
    )
    found = in_every_entry_point(data, "ratio")
    np.testing.assert_allclose(found, found[[0, 0, 0]])
    assert found[0, 0] == pytest.approx(treated.mean() / control.mean())
    t = [stats.ttest_ind(treated, x * control, equal_var=False).statistic for x in found[0, 2:]]
    assert t == pytest.approx(stats.t.isf([0.025, 0.975], welch.df))


def test_pairs_get_the_paired_t_test():
    data = paired(24).assign(inside=lambda d: d.pair < 14)
    wide = data[data.inside].pivot(index="pair", columns="w", values="y")
    limits = stats.ttest_rel(wide[1], wide[0]).confidence_interval()
    np.testing.assert_allclose(in_every_entry_point(data, strata="pair")[:, 2:], [limits] * 3)


@pytest.mark.parametrize("design", ["clusters", "rows within clusters", "weights"])
def test_clusters_and_weights_get_the_errors_of_estimatr(design, tmp_path):
    require_r("estimatr")
    data = clustered(400, 16).assign(inside=lambda d: d.x1 > d.g % 4 - 1.5)
    if design != "clusters":
        data["w"] = np.random.default_rng(0).permutation(400) % 2
    data[data.inside].to_csv(tmp_path / "trial.csv")
    in_r = "weights = size" if design == "weights" else "clusters = g"
    code = f"""d <- read.csv("{tmp_path / "trial.csv"}")
    write.csv(estimatr::tidy(estimatr::lm_robust(y ~ w, d, {in_r})))"""
    printed = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True, check=True)
    peer = pd.read_csv(io.StringIO(printed.stdout)).loc[1, NUMBERS].to_numpy(float)
    if design == "weights":  # estimatr takes n - 2 degrees of freedom, whatever the weights
        found = in_every_entry_point(data, sample_weight="size")
        np.testing.assert_allclose(found[:, :2], [peer[:2]] * 3, rtol=1e-3)
    else:
        np.testing.assert_allclose(in_every_entry_point(data, cluster="g"), [peer] * 3)


def test_the_difference_between_two_groups_is_the_interaction_with_hc2():
    import statsmodels.formula.api as smf

    data = trial(200, share=0.3).assign(high=lambda d: d.x1 > 0.5)
    peer = smf.ols("y ~ w * high", data).fit(cov_type="HC2")
    result = sigheterogeneity("y ~ 1", data, treatment="w", subgroup="high", centering=None)
    expected = [x.iloc[-1] for x in (peer.params, peer.bse, peer.tvalues)]
    assert [result.effect, result.se, result.statistic] == pytest.approx(expected)


@pytest.mark.parametrize("outcome", ["skewed", "rare"])
def test_no_seed_enters_a_stated_groups_numbers_without_covariates(outcome):
    data = trial(200, share=0.2).assign(inside=lambda d: d.x1 > 0)
    data["y"] = np.exp(data.y) if outcome == "skewed" else 1 * (data.y > 1.5)
    first, second = (fit(data, "y ~ 1", subgroup="inside", random_state=seed) for seed in (0, 1))
    pd.testing.assert_frame_equal(first.tidy(secondary=True), second.tidy(secondary=True))
