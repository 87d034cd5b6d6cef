"""Random terms mean what pandas computes, and mangled formulas fail cleanly."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from helpers import trial
from inputs import read, seeds
from random_terms import random_frame, random_term

from sigtest import SigtestError
from sigtest.errors import Notes
from sigtest.formula.parsing import parse_formula
from sigtest.formula.variables import learn_variable
from sigtest.tables.columns import read_column

pytestmark = pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")

FUNCTIONS = {name: getattr(np, name) for name in ("abs", "log", "sqrt", "floor", "sign")}
FUNCTIONS |= {"np": np, "pmax": np.maximum, "pmin": np.minimum, "isna": pd.isna}
FUNCTIONS["ifelse"] = lambda test, yes, no: pd.Series(np.where(test, yes, no), test.index)


def computed(term, frame):
    variable = parse_formula(f"I({term}) ~ 1", frame, (), {}).outcome
    columns = {name: read_column(frame[name], name) for name in variable.columns}
    return learn_variable(variable, columns, Notes())[0][0].as_numbers(), variable.columns


def by_pandas(term, frame):
    with np.errstate(all="ignore"):
        return np.asarray(eval(term, {**FUNCTIONS, **dict(frame.items())}), dtype=float)


def test_terms_mean_what_pandas_computes():
    compared = 0
    for seed in seeds(150):
        rng = np.random.default_rng(seed)
        (frame, plain), term = random_frame(rng), random_term(rng)
        try:
            found, names = computed(term, frame)
        except SigtestError:
            continue
        complete = plain[list(names)].notna().all(axis=1).to_numpy()
        if not re.search("isna|fillna", term):
            assert np.isnan(found[~complete]).all(), (seed, term)
        elif not complete.all():
            continue  # test_generated_sql.py holds these against the databases
        rows = plain.loc[complete, list(names)]
        wide = rows.astype({x: "bool" if x == "b" else "int64" for x in names if x in "kjb"})
        # Beside float32, pandas' precision depends on the size of an integer type.
        sizes = {x: getattr(frame[x].dtype, "itemsize", 8) for x in names if x in "kj"}
        narrow = [x for x, size in sizes.items() if size <= 2]
        ways = [wide, wide.astype(dict.fromkeys(narrow, "int16"))]
        ways.append(wide.astype(dict.fromkeys(sizes, "float64")))  # where int64 overflows
        expected = []
        for way in ways:
            with suppress(ValueError, TypeError):
                expected.append(by_pandas(term, way))
        single = narrow and "float32" in map(str, wide.dtypes)
        close = [np.isclose(found[complete], x, 1e-6 if single else 1e-12, 0) for x in expected]
        assert not close or np.any(close, axis=0).all(), (seed, term, frame.dtypes)
        compared += bool(close)
    assert compared > 0.55 * len(seeds(150))


FORMULAS = [
    "y ~ x1 + log(abs(x2) + 1) * region - x1:region",
    'I(y > 0) ~ (x1 + x2)^2 + C(region) + I(region == "East") + strata(k)',
    "y ~ . - `x1` + bs(x2, df=4) + Q('region') + cluster(k)",
    "I(y - x2) ~ ifelse(is.na(x1), 0, x1) + scale(x2):region + poly(k, 2) + k.fillna(0)",
]
PIECES = [*"()[]{}~+-*/:^|&,.`'\"\\=<>%@#;!$ \n\0é", "**", "99999", "1e999", "0", "lambda", "_0"]
PIECES += ["strata(", "cluster()", "I(", "C(", "np.", "None", "k", "region", "[0]", "*k", " if "]


def test_mangled_formulas_are_read_or_refused():
    frame, refusals = trial(60).assign(k=np.arange(60) % 5), 0
    for seed in seeds(500):
        rng = np.random.default_rng(seed)
        text = FORMULAS[rng.integers(len(FORMULAS))]
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(text) + 1)
            piece = PIECES[rng.integers(len(PIECES))] * rng.choice([0, 1, 1, 1, 2, 300])
            text = text[:at] + piece + text[at + rng.integers(4) :]
        try:
            read(text, frame)
        except SigtestError:
            refusals += 1
        except Exception as error:
            pytest.fail(f"{seed}: {text!r} raised {error!r}")
    assert 0.5 < refusals / len(seeds(500)) < 1
