"""What statsmodels' `summary_col` and maketables read from a result, beyond its estimates."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType
from typing import Any

from sigtest.errors import warn
from sigtest.report.lines import is_everyone
from sigtest.report.numbers import format_pvalue
from sigtest.state import TERMS, AnalysisState

_TABLE_MAKERS = ("statsmodels.iolib.", "maketables.")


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
    frame = sys._getframe(2)
    is_table_maker = frame.f_globals.get("__name__", "").startswith(_TABLE_MAKERS)
    is_repeat = state.tested and is_everyone(state.trained, state.tested)
    return list(TERMS[:1] if is_table_maker and is_repeat else TERMS)


def warn_of_bare_stars() -> None:
    """Warn if `summary_col` asks for p-values, but will leave out the rows that explain them."""
    frame: FrameType | None = sys._getframe(2)
    while frame and frame.f_globals.get("__name__", "").startswith(_TABLE_MAKERS):
        given = frame.f_locals if frame.f_code.co_name == "summary_col" else {}
        rows = given.get("info_dict") or {}
        rows = rows.get(Names.__name__, rows)
        is_explained = any(x in rows.values() for x in (_test, _pvalue))
        if given.get("stars") and (rows or given.get("fixed_effects")) and not is_explained:
            warn(
                "The stars of a sigtest result are one-sided, and info_dict= replaces the rows "
                "that say so. Pass info_dict={**result.default_model_infos, **yours}."
            )
        frame = frame.f_back


def _pvalue(result: Any) -> str:
    return format_pvalue(result.pvalue).replace("<", "below ")


def _test(result: Any) -> str:
    plan = result._state.trained.plan
    return "one-sided, " + ("heterogeneity" if plan.heterogeneity else plan.alternative)


#: Rows under the estimates. Stars would be read as two-sided unless the table says otherwise.
INFOS: dict[str, Callable[[Any], str]] = {
    "Share selected": lambda x: "" if x._state.trained.plan.heterogeneity else f"{x.share:.2f}",
    "Rows tested": lambda x: f"{x.nobs:,}",
    "Test": _test,
    "p (one-sided)": _pvalue,
}
