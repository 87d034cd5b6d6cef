import numpy as np
import pandas as pd
import pytest
from helpers import fit


def customers(gain, n=6000):
    """Only those with both marks gain, so few that either mark alone still loses."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.random(n) < 0.3, "x": rng.normal(size=n)})
    data["kind"] = rng.choice(["p", "q", "r"], n)
    data["w"] = rng.integers(0, 2, n)
    data["y"] = data.w * gain * (data.a & (data.kind == "q")) + rng.normal(size=n)
    return data


@pytest.mark.parametrize("arguments", [{"objective": "value"}, {}, {"weighted": True}], ids=str)
def test_a_pair_is_found_where_each_condition_alone_loses(arguments):
    data = customers(gain=2)
    result = fit(data, "y ~ a + x + kind", margin=1, centering="mean", **arguments)
    assert (result.predict(data) == (data.a & (data.kind == "q"))).all()
    assert result.pvalue < 1e-6


def test_nobody_is_selected_where_no_pair_gains_or_one_condition_is_the_limit():
    arguments = {"formula": "y ~ a + x + kind", "margin": 1, "centering": "mean"}
    assert str(fit(customers(gain=0), **arguments).rule) == "nobody"
    assert str(fit(customers(gain=2), max_depth=1, **arguments).rule) == "nobody"
