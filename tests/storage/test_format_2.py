"""Files of format 2. They and v2.json stand for a release: never rewrite them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sigtest import load

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = ["additions", "simultaneous", "adaptive", "stated", "censored", "heterogeneity"]


def held_by(name, result, new):
    """Return the numbers in each table of a result, and what it does with new rows."""
    tables = {"tidy": result.tidy(secondary=True), "arms": result.arms()}
    if name in ("additions", "simultaneous"):
        tables["subgroups"] = result.subgroups()
    if name == "additions":
        tables["outcomes"] = result.outcomes()
    later = result.test(new)
    found = {key: table.select_dtypes("number").to_dict("list") for key, table in tables.items()}
    return found | {
        "new": {"predicted": result.predict(new).tolist(), "tested": [later.effect, later.se]}
    }


@pytest.mark.parametrize("name", NAMES)
def test_files_of_format_2_open_whole(name):
    stored = json.loads((FIXTURES / "v2.json").read_text(encoding="utf-8"))
    result = load(FIXTURES / f"v2-{name}.sigtest")
    assert str(result.rule) == stored[name]["rule"]
    assert "significant" in str(result.summary()).lower()
    found = held_by(name, result, pd.DataFrame(stored["data"]))
    for table, columns in stored[name]["tables"].items():
        for column, values in columns.items():
            actual, expected = (np.array(x, float) for x in (found[table][column], values))
            # New rows get models of censoring of their own, which that release cross-fitted.
            rtol = 0.01 if (name, column) == ("censored", "tested") else 1e-6
            np.testing.assert_allclose(actual, expected, rtol=rtol, err_msg=f"{table} {column}")
