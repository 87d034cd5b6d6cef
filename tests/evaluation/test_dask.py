"""One call on a Dask data frame gives what it gives in memory, for the same split."""

import pickle
import re
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, blocked, fit, numbers, trial

from sigtest import SigtestError, SigtestWarning, load, sigheterogeneity, sigsubgroup
from sigtest.distributed import analysis

QUICK = {"treatment": "w", "inference": "normal", "centering": "linear"}
OTHERS = ["visits", "spend"]


def study(seed=0):
    data, rng = blocked(seed), np.random.default_rng(seed + 7)
    data["y"] += 8 + data.site.astype(int)
    data["visits"] = rng.poisson(2 + 0.3 * data.w)
    data["spend"] = (data.visits + rng.normal(size=1200)).mask(rng.random(1200) < 0.1)
    return data.assign(p=0.5).set_axis(rng.permutation(1200))


def lazy(data, partitions=3):
    return dd.from_pandas(data, npartitions=partitions, sort=False)


def both(data, formula=FORMULA, heterogeneity=False, **given):
    function, given = sigheterogeneity if heterogeneity else sigsubgroup, QUICK | given
    there = function(formula, lazy(data), **given)
    if "subgroup" not in given:
        given["holdout"] = there.holdout.compute()
    return there, function(formula, data, **given)


def assert_same_tables(there, here, but=()):
    assert_same(there, here)
    found, expected = (x.tidy(secondary=True) for x in (there, here))
    pd.testing.assert_frame_equal(*(x[~x.term.isin(but)] for x in (found, expected)), rtol=1e-8)
    pd.testing.assert_frame_equal(there.glance(), here.glance())
    if here._state.trained.reader.roles.arms:
        pd.testing.assert_frame_equal(there.arms(), here.arms())
    if here._state.trained.reader.secondary_outcomes:
        found, expected = there.outcomes(), here.outcomes()
        drawn = [name for name in found if name.startswith("adj")]
        pd.testing.assert_frame_equal(found.drop(columns=drawn), expected.drop(columns=drawn))
        np.testing.assert_allclose(found[drawn], expected[drawn], rtol=0.15, atol=0.005)


@pytest.mark.parametrize(
    "design",
    [
        {"secondary_outcomes": OTHERS},
        {"cluster": "g", "sample_weight": "size", "secondary_outcomes": OTHERS, "margin": 0.1},
        {"strata": "site", "weighted": True},
        {"strata": "pair", "cluster": "g", "alternative": "less"},
        {"strata": "pair", "propensity": "p"},
        {"reference": "now", "propensity": 0.5, "margin": 0.1},
        {"treatment": None, "cluster": "g", "centering": None},
        {"heterogeneity": True, "cluster": "g", "secondary_outcomes": OTHERS},
        {"formula": "y ~ 1", "cluster": "g"},
    ],
    ids=str,
)
def test_a_hold_out_gives_the_numbers_in_memory(design):
    there, here = both(study(), **design)
    # Where a split divides strata, memory centers all rows anew for the overall effect.
    is_refitted = "strata" in design
    assert_same_tables(there, here, ["overall"] if is_refitted else [])
    found, expected = (x._state.tested.details.overall for x in (there, here))
    assert found.value == pytest.approx(expected.value, abs=expected.se / 2)
    assert found.se == pytest.approx(expected.se, rel=0.1)


@pytest.mark.xdist_group("dask")
def test_on_a_cluster_of_processes(client, tmp_path, capsys):
    data, given = study(), QUICK | {"strata": "site", "cluster": "g", "secondary_outcomes": OTHERS}
    lazy(data, 4).to_parquet(tmp_path / "data")
    there = sigsubgroup(FORMULA, dd.read_parquet(tmp_path / "data"), **given, progress=True)
    assert "Testing" in capsys.readouterr().err
    here = sigsubgroup(FORMULA, data, **given, holdout=there.holdout.compute())
    assert_same_tables(there, here, ["overall"])
    there.save(tmp_path / "rule")
    assert str(load(tmp_path / "rule")) == str(there) == str(pickle.loads(pickle.dumps(there)))


def test_a_hold_out_column_whose_rows_have_a_level_of_their_own():
    data = study().assign(late=lambda x: x.pair % 3 > 0)
    data["y"] += 4 * data.late
    given = QUICK | {"holdout": "late", "cluster": "g"}
    assert_same_tables(*(sigsubgroup(FORMULA, x, **given) for x in (lazy(data), data)))
    with pytest.raises(SigtestError, match="'now' splits clusters"):
        sigsubgroup(FORMULA, lazy(data), **given | {"holdout": "now"})


@pytest.mark.parametrize(
    "design",
    [
        {"centering": None, "strata": "site", "cluster": "g", "secondary_outcomes": OTHERS},
        {"centering": None, "heterogeneity": True, "sample_weight": "size"},
        {"formula": "y ~ 1", "subgroup": "everyone", "secondary_outcomes": OTHERS},
    ],
    ids=str,
)
def test_a_stated_subgroup_is_tested_on_all_rows(design):
    data = study().assign(x1=lambda x: x.x1.mask(x.index < 9))
    there, here = both(data, **{"subgroup": "x1 > 0", **design})
    assert_same_tables(there, here)
    assert there.holdout.compute().tolist() == data.y.notna().tolist()
    counted = [re.findall(r"Counted .*?\.", " ".join(str(x).split())) for x in (there, here)]
    assert counted[0] == counted[1]


def test_its_centering_comes_from_the_sample_and_sees_no_row_that_it_scores():
    data = trial(1200).assign(y=lambda x: x.y - x.x2)  # nothing to predict, but much to overfit
    given = {"subgroup": "x1 > 0", "centering": "forest"}
    there, here = both(data, **given)
    assert there.effect == pytest.approx(here.effect, abs=here.se / 2)
    assert there.se == pytest.approx(here.se, rel=0.04)
    assert "fitted to a sample of" in " ".join(str(there).split())


def test_a_later_sample_has_the_ratio_and_secondary_outcomes():
    learned = sigsubgroup(FORMULA, study(), **QUICK, holdout=0, secondary_outcomes=OTHERS)
    there, here = learned.test(lazy(study(1))), learned.test(study(1))
    assert_same_tables(there, here)
    assert there.tidy(secondary=True).set_index("term").estimate["ratio"] > 1
    few = study(1).assign(spend=np.nan)
    assert_same_tables(learned.test(lazy(few)), learned.test(few))


@pytest.mark.parametrize("design", [{}, {"cluster": "g"}, {"strata": "pair"}, {"strata": "site"}])
def test_the_sample_is_seeded_balanced_and_made_of_whole_groups(design, monkeypatch):
    def sampled(partitions, **given):
        result = sigsubgroup("y ~ x1", lazy(data, partitions), **QUICK, **design, **given)
        return ~result.holdout.compute()

    data = study().dropna(subset="y")
    first = sampled(3)
    assert 0.48 * len(data) <= first.sum() <= len(data) / 2
    assert data.w[first].mean() == pytest.approx(0.5, abs=0.02)
    assert first.equals(sampled(1))
    monkeypatch.setattr(analysis, "MOST_SAMPLED", 200)
    small = sampled(2, random_state=1)
    assert 180 <= small.sum() <= 200
    assert (small & ~first).any()
    for name in {"g", "pair"} & set(design.values()):
        assert max(x.groupby(data[name]).nunique().max() for x in (first, small)) == 1


def test_a_frame_whose_order_changes_is_refused():
    shuffled = lazy(trial()).map_partitions(lambda part: part.sample(frac=1))
    with pytest.raises(SigtestError, match=r"another order.*persist\(\)"):
        sigsubgroup(FORMULA, shuffled, **QUICK)
    assert sigsubgroup(FORMULA, shuffled.persist(), **QUICK).nobs >= 300


def test_partitions_may_be_empty_or_hold_other_arms():
    data = trial(900).assign(arm=lambda x: np.where(x.index < 300, "c", np.where(x.w, "a", "b")))
    frame = lazy(data, 9).map_partitions(lambda part: part.loc[100:])
    given = QUICK | {"treatment": "arm", "treated": "a", "control": "b"}
    there = sigsubgroup(FORMULA, frame, **given)
    assert_same(there, sigsubgroup(FORMULA, data[100:], **given, holdout=there.holdout.compute()))
    assert "Left out 200 rows" in str(there)


def test_a_reference_is_never_tested_on_its_own_training_rows():
    frame = lazy(trial())
    earlier = sigsubgroup(FORMULA, frame, **QUICK)
    assert sigsubgroup("y ~ x2", frame, **QUICK, reference=earlier).nobs == earlier.nobs
    with pytest.raises(SigtestError, match="reference rule was learned"):
        sigsubgroup("y ~ x2", frame, **QUICK, reference=earlier, random_state=1)
    with pytest.warns(SigtestWarning, match="learned from"):
        earlier.test(frame)


def test_the_guards_question_the_design():
    data = trial(2000).assign(x2=lambda x: x.x2 + x.w)
    learned = sigsubgroup(FORMULA, trial(), **QUICK, holdout=0)
    for analyse in (lambda x: sigsubgroup(FORMULA, x, **QUICK), learned.test):
        with pytest.warns(SigtestWarning) as caught:
            analyse(lazy(data.assign(y=data.y + data.w)))
        said = " ".join(str(warning.message) for warning in caught)
        assert "The arm can be predicted from 'x2'" in said
        assert "The outcome that the covariates predict differs" in said


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"evaluation": "simultaneous"}, 'Use evaluation="holdout"'),
        ({"evaluation": "cross"}, r"compute\(\)"),
        ({"propensity": "estimate"}, r"compute\(\)"),
        ({"inference": "randomization"}, r"compute\(\)"),
        ({"received": "took"}, r"compute\(\)"),
        ({"formula": "Surv(y, took) ~ x1", "horizon": 1}, r"compute\(\)"),
        ({"holdout": 0}, "a share from 0.5"),
        ({"holdout": "hold"}, "'hold' is not a column"),
        ({"cluster": "regoin"}, "Did you mean 'region'"),
        ({"formula": "y ~ x3"}, "'x3' is not a column"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(SigtestError, match=message):
        fit(lazy(trial(100).assign(took=1)), **given)


@pytest.mark.parametrize("values", [[True, False], [Decimal(k) / 8 for k in range(20)]])
def test_text_that_dask_made_is_named(values):
    data, new = (trial(seed=k).assign(v=np.resize(np.array(values, object), 600)) for k in (0, 1))
    data["v"], new["v"] = data.v.astype(object), new.v.astype(object)
    learned = sigsubgroup("y ~ x1 + v", data, **QUICK, subgroup="v > 0.5")
    for call in (
        lambda: learned.test(lazy(new)),
        lambda: learned.predict(lazy(new)).compute(),
        lambda: sigsubgroup("v ~ x1", lazy(new), **QUICK),
    ):
        with pytest.raises(SigtestError, match=r"dataframe\.convert-string"):
            call()
    with dask.config.set({"dataframe.convert-string": False}):
        assert numbers(learned.test(lazy(new))) == pytest.approx(numbers(learned.test(new)))


def stored(data, folder, kind):
    """Write files without an index, so that each partition's index starts at 0."""
    for k, rows in enumerate(np.array_split(np.arange(len(data)), 6)):
        getattr(data.iloc[rows], f"to_{kind}")(folder / f"{k}.{kind}", index=False)
    return getattr(dd, f"read_{kind}")(str(folder / f"*.{kind}"))


@pytest.mark.parametrize("source", ["parquet", "csv", "some columns", "sorted", "merged"])
def test_results_line_up_with_the_frame_in_filters_and_assignments(source, tmp_path):
    data = trial().assign(row=np.arange(600), **{f"idle{k}": 0.5 for k in range(12)})
    frame = stored(data, tmp_path, "csv" if source == "csv" else "parquet")
    if source == "some columns":  # Dask then joins partitions
        frame = frame[["row", "y", "w", "x1", "x2"]]
        frame = frame[frame.row >= 130]
    elif source == "sorted":
        frame = frame.sort_values("x2")
    elif source == "merged":
        frame = frame.drop(columns="x2").merge(lazy(data[["row", "x2"]], 4), on="row").persist()
    there = sigsubgroup("y ~ x1 + x2", frame, **QUICK)
    marked = frame.assign(tested=there.holdout, chosen=there.predict(frame)).compute()
    marked = marked.reset_index(drop=True)
    here = sigsubgroup("y ~ x1 + x2", marked, **QUICK, holdout="tested")
    assert_same(there, here)
    assert marked.chosen.tolist() == here.predict(marked).tolist()
    for rows, expected in ((there.holdout, marked.tested), (~there.holdout, ~marked.tested)):
        assert frame[rows].row.compute().tolist() == marked.row[expected].tolist()
    assert frame[there.predict(frame) == 1].row.count().compute() == marked.chosen.sum()
    later = sigsubgroup("y ~ x1 + x2", trial(seed=1), **QUICK, holdout=0).test(frame)
    assert frame[later.holdout].row.compute().tolist() == marked.row.tolist()


def test_a_later_sample_may_change_its_order_but_not_its_rows():
    learned, new = sigsubgroup(FORMULA, trial(), **QUICK, holdout=0), trial(seed=1).reset_index()
    merged = lazy(new.drop(columns="x2")).merge(lazy(new[["index", "x2"]], 4), on="index")
    for frame in (merged, lazy(new).map_partitions(lambda part: part.sample(frac=1))):
        assert_same(learned.test(frame), learned.test(new))
    sizes = iter(range(10**6))
    with pytest.raises(SigtestError, match=r"other rows.*persist\(\)"):
        learned.test(lazy(new, 1).map_partitions(lambda part: part.iloc[next(sizes) :]))


def test_a_stated_subgroup_has_bare_levels():
    there, here = both(trial(), subgroup="region in {North, East}", centering=None)
    assert_same(there, here)
