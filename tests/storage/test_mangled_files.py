"""Damaged and oversized files are refused quickly, and format 1 keeps its reading of columns."""

import json
import traceback
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import trial
from inputs import awkward, quick, refused, seeds

from sigtest import SigtestError, SigtestWarning, load

FIXTURES = Path(__file__).parents[1] / "fixtures"
ODD = [None, True, -1, 0, 1, 7, 10**9, 10**30, 0.5, "", "x1", "_9", "number", [], [[]], [0], {}]
ODD += [{"type": "float", "value": "nan"}, {"type": "dict", "items": []}]


def write(path, text, arrays=b""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("sigtest.json", text)
        archive.writestr("arrays.bin", arrays)


def places(part):
    keys = part if isinstance(part, dict) else range(len(part)) if isinstance(part, list) else ()
    return [place for key in keys for place in [(part, key), *places(part[key])]]


@pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning", "ignore::RuntimeWarning")
def test_mangled_files_work_or_are_refused(tmp_path):
    data, path, files = trial(200).assign(s=np.arange(200) % 2), tmp_path / "rule.sigtest", []
    for options in ({"strata": "s"}, {"method": "forest", "n_estimators": 2}):
        quick(data, "y ~ x1 + scale(x2):region + region", **options).save(path)
        with zipfile.ZipFile(path) as archive:
            files.append((archive.read("sigtest.json"), archive.read("arrays.bin")))
    refusals, failures = 0, []
    for seed in seeds(200):
        rng, (text, arrays) = np.random.default_rng(seed), files[seed % 2]
        header, arrays = json.loads(text), bytearray(arrays)
        every = places(header)
        owner, key = every[rng.integers(len(every))]
        if seed % 7 == 0:
            arrays[rng.integers(len(arrays))] = rng.integers(256)
        elif seed % 7 == 1:
            del owner[key]
        else:
            owner[key] = ODD[rng.integers(len(ODD))]
        write(path, json.dumps(header), bytes(arrays))
        try:
            result = load(path)
            str(result), result.tidy(), result.predict(data), result.test(data)
            result.profile(), result.rule.to_sql()
        except SigtestError as error:
            refusals += "damaged" in str(error)
        except Exception as error:
            failures.append((seed, key, repr(error), traceback.extract_tb(error.__traceback__)[-1]))
    assert not failures, "\n".join(map(str, failures))
    assert refusals > len(seeds(200)) / 2


@pytest.mark.parametrize("millions", [4, 40])
def test_a_small_file_cannot_fill_the_memory(tmp_path, millions):
    write(tmp_path / "big", b"[" + b"[]," * (millions * 10**6) + b"[]]")
    tracemalloc.start()
    with refused("more than the limit of"):
        load(tmp_path / "big")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_arrays_of_zeros_are_not_unpacked(tmp_path):
    write(tmp_path / "big", '{"format": "sigtest", "version": 2}', bytes(70 * 2**20))
    with refused("100 times"):
        load(tmp_path / "big")


def test_format_1_keeps_its_reading_of_columns(tmp_path):
    """The release wrote the file from `awkward()`, and recorded what it selected."""
    data, result = awkward(), load(FIXTURES / "v1-types.sigtest")
    expected = json.loads((FIXTURES / "v1-types.json").read_text())
    result.save(tmp_path / "again.sigtest")
    for rule in (result, load(tmp_path / "again.sigtest")):
        assert "".join(map(str, rule.predict(data))) == expected["selected"]
        with pytest.warns(SigtestWarning, match="learned from"):
            assert rule.test(data).effect == pytest.approx(expected["effect"])
