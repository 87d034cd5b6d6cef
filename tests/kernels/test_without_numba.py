"""The kernels also run as plain Python, and under a numba that lacks its private options."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from helpers import fit, numbers, trial
from numba.core.cpu import CPUTargetOptions

from sigtest.kernels import compiler


def analyses():
    data = trial(560)
    results = [
        fit(data, centering="mean"),
        fit(data[:200], method="forest", n_estimators=10, centering="mean"),
    ]
    return [(str(result.rule), numbers(result)) for result in results]


def test_plain_python_gives_the_compiled_results():
    script = f"import json, {Path(__file__).stem} as x; print(json.dumps(x.analyses()))"
    environment = {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for plain, compiled in zip(json.loads(done.stdout), analyses(), strict=True):
        assert plain[0] == compiled[0]
        np.testing.assert_allclose(plain[1], compiled[1], rtol=1e-9)


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_an_option_that_numba_does_not_know_is_left_out(monkeypatch):
    def add_first_to_lowest(table, word):
        compiler.add_row(table, compiler.lowest_bit(word), table, 0)

    owner = next(x for x in CPUTargetOptions.__mro__ if "_nrt" in vars(x))
    monkeypatch.delattr(owner, "_nrt")
    table = np.ones((3, 4))
    compiler._compiled(add_first_to_lowest)(table, np.uint64(12))
    assert table[:, 0].tolist() == [1, 1, 2]
