"""What statsmodels' `summary_col` and maketables read from a result, beyond its estimates."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sigtest.report.lines import is_everyone
from sigtest.report.numbers import format_pvalue
from sigtest.state import TERMS, AnalysisState


@dataclass(frozen=True)
class Names:
    """The part of a statsmodels model that table makers read."""

    formula: str
    endog_names: str
    exog_names: list[str]


def shown_terms(state: AnalysisState) -> list[str]:
    """Name the rows of `params` and its kin, for whoever called that member of a result.

    Programs always get both. But a table maker prints every row, and offers no other way to leave
    out a `lift` that only repeats everyone's effect.
    """
    caller = sys._getframe(2).f_globals.get("__name__", "")
    is_table_maker = caller.startswith(("statsmodels.iolib.", "maketables."))
    is_repeat = state.tested and is_everyone(state.trained, state.tested)
    return list(TERMS[:1] if is_table_maker and is_repeat else TERMS)


def _test(result: Any) -> str:
    plan = result._state.trained.plan
    return "one-sided, " + ("heterogeneity" if plan.heterogeneity else plan.alternative)


#: Rows under the estimates. Stars would be read as two-sided unless the table says otherwise.
INFOS: dict[str, Callable[[Any], str]] = {
    "Share selected": lambda x: "" if x._state.trained.plan.heterogeneity else f"{x.share:.2f}",
    "Rows tested": lambda x: f"{x.nobs:,}",
    "Test": _test,
    "p (one-sided)": lambda x: format_pvalue(x.pvalue).replace("<", "below "),
}
