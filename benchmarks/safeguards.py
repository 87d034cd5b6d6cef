"""Switch each safeguard off in turn, on the hard trial that needs it.

python benchmarks/safeguards.py [--runs 1000] [--only PATTERN]
"""

import argparse
import re
from unittest import mock

import numpy as np
import pandas as pd
from common import markdown, run_all
from validity import one_case

SKEWED = "lognormal, 3 times the spread in control"
# Each has its trial, what to replace, and the replacement.
SAFEGUARDS = {
    "the score test for events": (
        "90% treated, rare events",
        "sigtest.inference.sample.is_made_of_events",
        lambda _: False,
    ),
    "its correction for skewness": (
        "10% treated, rare events",
        "sigtest.inference.events._TOLERATED_SKEWNESS",
        np.inf,
    ),
    "the correction for long tails": (SKEWED, "sigtest.inference.tails._UNSEEN", 0.0),
    "doubling that correction": (SKEWED, "sigtest.inference.tails._UNSEEN", 1.0),
    "the search's bootstrap": (
        f"simultaneous: {SKEWED}",
        "sigtest.search.maxima._needs_bootstrap",
        lambda *_: False,
    ),
    "the whole trial's tails for a region": (
        f"adaptive: {SKEWED}",
        "sigtest.inference.sample.Sample.known_tails",
        property(lambda _: None, lambda *_: None),
    ),
    "tails in cross": (
        "the same, equal arms, cross",
        "sigtest.evaluation.cross._with_tails",
        lambda draws, *_: draws,
    ),
    "giving back the first look's level": (
        "adaptive: a small gain for all",
        "sigtest.evaluation.adaptive._spent",
        lambda *_: 0.0,
    ),
}


def one_trial(name, seed):
    trial, *replacement = SAFEGUARDS[name]
    on = one_case(trial, seed)
    with mock.patch(*replacement):
        off = one_case(trial, seed)
    return [x.get("false", x.get("power")) for x in (on, off)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", default="")
    arguments, rows = parser.parse_args(), {}
    for name in (name for name in SAFEGUARDS if re.search(arguments.only, name)):
        found = pd.DataFrame(run_all(one_trial, [(name, x) for x in range(arguments.runs)], name))
        rows[name] = [SAFEGUARDS[name][0], *found.mean()]
    table = pd.DataFrame(rows, ["trial", "rejects with it", "without"]).T.rename_axis("safeguard")
    print(markdown(table, "{:.1%}".format))


if __name__ == "__main__":
    main()
