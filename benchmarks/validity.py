"""False rejections at the 5% level and the coverage of 95% intervals, on named hard trials.

    python benchmarks/validity.py cases [--runs 2000] [--only PATTERN] [--seed 0]

Cross-evaluation gets a quarter of the runs. sweep.py draws trials from a crossing of factors.

To save time the centering is linear, and tests make 999 draws (cross-evaluation 199). That only
coarsens the p-value.
"""

import argparse
import re
import sys
import zlib
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import trials
from common import run_all
from truth import analyse, rates

from sigtest.estimates import outcomes
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation import adaptive, cross, finish, variation
from sigtest.inference import stepdown
from sigtest.search import maxima
from sigtest.state import Details


def fewer_draws():
    """Make 999 draws, and ask no second question, for the rest of this process."""
    variation._IS_ASKED.set(False)
    finish.DRAWS = adaptive.DRAWS = cross.DRAWS = maxima.DRAWS = 999
    outcomes.DRAWS = stepdown.DRAWS = 999
    cross._BULK = 10, 199


@contextmanager
def only_the_test():
    """Spare the estimates beside the test, where they are not read."""

    def nothing(trained, tested, found, notes):
        return found, Details()

    with (
        variation.first_question_only(),
        mock.patch.object(finish, "_beside_the_test", nothing),
        mock.patch.object(RuleOnRows, "part", return_value=None),
    ):
        yield


def one_case(name, seed):
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    fewer_draws()
    with only_the_test():
        return analyse(*trials.CASES[name](rng), seed)


def cases(runs, only, seed):
    done = {}
    for name in (name for name in trials.CASES if re.search(only, name)):
        count = max(runs // 4, 1) if "cross" in name else runs
        jobs = [(name, seed * 10**6 + run) for run in range(count)]
        found = done[name] = pd.DataFrame(run_all(one_case, jobs, name))
        for said in found.said[found.alarmed == 1].str[:100].drop_duplicates()[:10]:
            print(said, file=sys.stderr)
        print(rates({name: found}, ""), file=sys.stderr, flush=True)
    return rates(done, "trial")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["cases"])
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", default="")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(cases(arguments.runs, arguments.only, arguments.seed))


if __name__ == "__main__":
    main()
