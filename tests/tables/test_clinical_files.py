"""What clinical files hold: censoring flags, SAS's zeros, stacked endpoints and dates."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same, fit

from sigtest import SigtestError, SigtestWarning, load
from sigtest.tables.frames import as_frame

SAS_ZERO = 5.397605346934028e-79


def adam(n=300, seed=0):
    """The treatment prolongs life. CNSR is 0 for a death."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"AGE": rng.integers(40, 90, n), "w": rng.integers(0, 2, n)})
    death, leaving = rng.exponential(100 + 100 * data.w), rng.uniform(100, 400, n)
    data["AVAL"], data["died"] = np.ceil(np.minimum(death, leaving)), death <= leaving
    data["CNSR"], data["USUBJID"] = 1 - data.died, [f"01-{i:04}" for i in range(n)]
    return data.assign(reason=data.CNSR * rng.integers(1, 4, n))


def everyone(data, outcome="Surv(AVAL, died)", **given):
    given = {"subgroup": "everyone", **({"horizon": 200} if "Surv" in outcome else {}), **given}
    return fit(data, f"{outcome} ~ AGE", centering="mean", **given)


def remedies(message):
    return re.findall(r"(?:write|as in) ((?:Surv|I)\(.*?\))(?:,? ~|\.$|\. |, and)", str(message))


@pytest.mark.parametrize("name", ["CNSR", "cens", "is_censored", "OS.censor"])
def test_a_flag_named_censored_is_questioned_and_not_flipped(name):
    data = adam().rename(columns={"CNSR": name})
    with pytest.warns(SigtestWarning, match="the name says censored") as caught:
        as_it_stands = everyone(data, f"Surv(AVAL, {name})")
    flipped, kept = remedies(caught[0].message)
    assert_same(everyone(data, flipped), everyone(data))
    assert_same(everyone(data, kept), as_it_stands)


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census_death"])
def test_other_names_are_not_questioned(name):
    data = adam()
    assert_same(everyone(data.assign(**{name: data.died}), f"Surv(AVAL, {name})"), everyone(data))


@pytest.mark.parametrize(
    ("outcome", "meant"),
    [
        ("Surv(AVAL, CNSR)", "Surv(AVAL, died)"),
        ("Surv(AVAL, 1 - reason)", "Surv(AVAL, died)"),
        ("Surv(`days alive`, 1 - `why not`)", "Surv(AVAL, died)"),
        ("Surv(AVAL * 1, 3 + died)", "Surv(AVAL, died)"),
        ("Surv(AVAL, state)", "Surv(AVAL, died)"),
        ("Surv(AVAL, censored)", "Surv(AVAL, died)"),
        ("Surv(AVAL, ifelse(`why not` > 0, 'alive', 'dead'))", "Surv(AVAL, died)"),
        ("state", "died"),
        ("`vital state`", "died"),
        ("ifelse(`why not` > 0, 'alive', 'dead')", "died"),
    ],
)
def test_the_remedy_in_a_message_runs(outcome, meant):
    data = adam().assign(CNSR=lambda x: x.reason, state=lambda x: np.where(x.died, "dead", "alive"))
    data["censored"] = np.where(data.died, "N", "Y")
    data[["days alive", "why not", "vital state"]] = data[["AVAL", "reason", "state"]]
    with pytest.raises(SigtestError) as caught:
        everyone(data, outcome)
    (remedy,) = remedies(caught.value)
    assert_same(everyone(data, remedy), everyone(data, meant))


@pytest.mark.filterwarnings("ignore:'CNSR' holds 5.4e-79")
@pytest.mark.parametrize(
    ("column", "outcome", "given"),
    [
        ("CNSR", "Surv(AVAL, CNSR == 0)", {}),
        ("CNSR", "Surv(AVAL, CNSR)", {}),
        ("CNSR", "I(CNSR != 0)", {}),
        ("w", "AVAL", {}),
        ("reason", "AVAL", {"subgroup": "reason == 0"}),
    ],
)
def test_the_zeros_of_a_sas_transport_file_are_named(column, outcome, given):
    data = adam()
    data[column] = data[column].astype(float).replace(0, SAS_ZERO)
    with pytest.raises(SigtestError, match="SAS transport file") as caught:
        everyone(data, outcome, **given)
    mended = eval(re.search(r"df = (.*) first", str(caught.value))[1], {"df": data})
    assert mended[column].tolist() == adam()[column].tolist()


def test_such_zeros_in_a_plain_column_get_a_warning():
    data = adam().assign(died=lambda x: np.where(x.died, 1, SAS_ZERO))
    with pytest.warns(SigtestWarning, match="SAS transport file"):
        everyone(data, "died")
    assert_same(everyone(data, "I(died > 0.5)"), everyone(adam(), "died"))


@pytest.mark.parametrize("convert", [pd.DataFrame, lambda x: pl.DataFrame(x.to_dict("list"))])
def test_stacked_endpoints_are_noticed(convert):
    first = adam()
    stacked = convert(pd.concat([first, first.assign(AVAL=first.AVAL / 2 + 0.1)]))
    with pytest.warns(SigtestWarning, match="'USUBJID' has only 300 values in 600 rows"):
        everyone(stacked, "AVAL")
    with pytest.warns(SigtestWarning, match="'USUBJID' has only 300 values"):
        everyone(adam(seed=1), "AVAL").test(stacked)
    assert everyone(stacked, "AVAL", cluster="USUBJID").cov_type == "cluster"


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_identifiers_of_sites_or_within_clusters_are_not(share):
    rng, data = np.random.default_rng(0), adam(600)
    data = data.assign(SITEID=rng.integers(0, 200, 600), w=rng.random(600) < share, AGE=50)
    assert everyone(data.assign(lists_id=[[1]] * 600), "AVAL").nobs == 600
    twice = pd.concat([data, data.assign(AVAL=data.AVAL + 0.5)])
    assert everyone(twice, "AVAL", cluster="SITEID").nobs == 1200


def dated(data):
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.index, unit="D")
    span = pd.to_timedelta(data.AVAL, unit="D")
    return data.assign(start=start, end=start + span, span=span)


@pytest.mark.parametrize("time", ["end - start", "span"])
def test_a_duration_is_counted_in_days(time, tmp_path):
    data, new = dated(adam()), dated(adam(seed=1))
    everyone(data, f"Surv({time}, time2=died)").save(tmp_path / "a.sigtest")
    result, expected = load(tmp_path / "a.sigtest"), everyone(data)
    assert_same(result, expected)
    assert_same(result.test(new), expected.test(new))
    assert f"{time} (days)" in " ".join(str(result.summary()).split())
    assert_same(everyone(data, f"I({time})"), everyone(data, "AVAL"))


def test_dates_and_changed_units_are_refused():
    data = dated(adam())
    with pytest.raises(SigtestError, match=r"as in Surv\(end - start, event\)"):
        everyone(data, "Surv(end, died)")
    with pytest.raises(SigtestError, match="held durations when the rule was learned"):
        everyone(data, "span").test(adam(seed=1).assign(span=lambda x: x.AVAL / 7))


def test_the_coding_is_read_from_the_whole_column():
    data = adam().assign(status=1)
    data.loc[:49, ["w", "status"]] = 2
    with pytest.raises(
        SigtestError, match=r"no events: 'status' is coded 1 \(censored\)"
    ) as caught:
        everyone(data, "Surv(AVAL, status)", treated=1, control=0)
    assert everyone(data, *remedies(caught.value), treated=1, control=0).nobs == 250


def test_what_pandas_recorded_of_a_replaced_arrow_column_is_ignored():
    data = adam().set_index("USUBJID")
    stale = data.assign(AGE=data.AGE.astype(str).astype("string"), AVAL=data.AVAL.astype("Int64"))
    table, data = pa.Table.from_pandas(stale), data.assign(AVAL=data.AVAL + 0.5, AGE=data.AGE / 2)
    for name in ("AGE", "AVAL"):
        table = table.set_column(table.column_names.index(name), name, pa.array(data[name]))
    result = everyone(table, "AVAL")
    assert_same(result, everyone(data, "AVAL"))
    pd.testing.assert_index_equal(result.scores.index, data.index, exact=False)


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(5, 11, 2), pd.Index([7, 3, 9]), pd.MultiIndex.from_tuples([(1, 2)] * 3)]
)
def test_an_arrow_table_gets_its_index_back(index):
    frame = pd.DataFrame({"x": [1.0, 2, 3]}, index=index)
    pd.testing.assert_frame_equal(as_frame(pa.Table.from_pandas(frame)), frame)
