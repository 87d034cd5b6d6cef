"""A record as data frames."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd

from sigtest.analysis.record import TERMS, Record
from sigtest.rules.profile import Trait, trait_means
from sigtest.rules.selector import Selector


def tidy(record: Record, alpha: float, secondary: bool) -> pd.DataFrame:
    """Return one row for each estimate."""
    found, sign, rows = record.estimates(secondary), record.fitted.plan.sign, []
    for term, estimate in found.items():
        test = (found["lift"].statistic, record.pvalue) if term in TERMS else (math.nan, math.nan)
        if term == "heterogeneity":
            test = estimate.statistic, estimate.pvalue(sign)
        rows.append((term, estimate.value, estimate.se, *test, *estimate.interval(alpha)))
    names = ["term", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"]
    return pd.DataFrame(rows, columns=names)


def glance(record: Record) -> pd.DataFrame:
    """Return the analysis in one row."""
    fitted, tested = record.fitted, record.tested
    effect, lift = record.estimates().values()
    row = {
        "estimate": effect.value,
        "std.error": effect.se,
        "statistic": lift.statistic,
        "p.value": record.pvalue,
        "lift": lift.value,
        "share": record.share,
        "nobs": record.nobs,
        "nobs.train": fitted.training.rows,
        "method": fitted.method,
        "alternative": fitted.plan.alternative,
        "evaluation": tested.evaluation if tested else "none",
        "inference": lift.null.name if tested else "none",
        "se.type": record.cov_type,
        "seed": fitted.plan.seed,
    }
    return pd.DataFrame([row])


def profile(selector: Selector, traits: Sequence[Trait]) -> pd.DataFrame:
    """Return one row for each number, level and share of missing values."""
    features = selector.features
    rows = [
        (features[x.feature].name, x.level or "", *trait_means(x, features), x.standardized)
        for x in traits
    ]
    return pd.DataFrame(rows, columns=["variable", "level", *selector.sides, "std.diff"])
