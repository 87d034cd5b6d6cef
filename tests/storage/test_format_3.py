"""Files of format 3. They and v3.json stand for a release: never rewrite them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sigtest import load

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = ["either", "events", "budget", "censored"]


def held_by(result, new):
    """Return the numbers in each table of a result, and whom it selects among new rows."""
    tables = {"tidy": result.tidy(0.2, secondary=True), "arms": result.arms()}
    if result.variation is not None:
        tables["variation"] = result.variation.tidy(secondary=True)
    found = {key: table.select_dtypes("number").to_dict("list") for key, table in tables.items()}
    return found | {"new": {"predicted": result.predict(new).tolist()}}


@pytest.mark.parametrize("name", NAMES)
def test_files_of_format_3_open_whole(name):
    stored = json.loads((FIXTURES / "v3.json").read_text(encoding="utf-8"))
    result = load(FIXTURES / f"v3-{name}.sigtest")
    assert str(result.rule) == stored[name]["rule"]
    assert "sigtest 0.2.0" in result.methods_text()
    found = held_by(result, pd.DataFrame(stored["data"]))
    for table, columns in stored[name]["tables"].items():
        for column, values in columns.items():
            actual, expected = (np.array(x, float) for x in (found[table][column], values))
            np.testing.assert_allclose(actual, expected, rtol=1e-6, err_msg=f"{table} {column}")
