"""The object that an analysis returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sigtest.analysis.partitions import predict_lazily, test_lazily
from sigtest.analysis.record import Record, Rows
from sigtest.analysis.testing import test_new
from sigtest.data.frames import as_frame, is_lazy
from sigtest.errors import SigtestError, check_flag, check_share
from sigtest.inference.estimate import Estimate
from sigtest.report.content import summarize
from sigtest.report.summary import Summary
from sigtest.rules.rule import Rule
from sigtest.workers import Workers

_TERMS = ("effect", "lift")


@dataclass(frozen=True)
class _Names:
    """The part of a statsmodels model that table makers read."""

    formula: str
    endog_names: str
    exog_names: list[str]


class Results:
    """A learned rule and its test. Results are immutable.

    You get one from `sigsubgroup`, `sigheterogeneity`, `load` or `Results.test`.
    """

    __slots__ = ("_record", "_workers")
    _record: Record
    _workers: Workers

    def __init__(self, record: Record, workers: Workers) -> None:
        object.__setattr__(self, "_record", record)
        object.__setattr__(self, "_workers", workers)

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse: a reported result must not change."""
        raise AttributeError(f"Results are immutable, so {name!r} cannot be set.")

    def __delattr__(self, name: str) -> None:
        """Refuse: a reported result must not change."""
        raise AttributeError(f"Results are immutable, so {name!r} cannot be deleted.")

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle through the constructor."""
        return Results, (self._record, self._workers)

    def __repr__(self) -> str:
        """Show the summary."""
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def effect(self) -> float:
        """The average effect in the subgroup on the hold-out; for heterogeneity, high minus low."""
        return self._estimates()["effect"].value

    @property
    def se(self) -> float:
        """The standard error of `effect`."""
        return self._estimates()["effect"].se

    @property
    def statistic(self) -> float:
        """The z statistic of the one test, with the sign of `lift`."""
        return self._estimates()["lift"].statistic

    @property
    def pvalue(self) -> float:
        """The one-sided p-value: 1 if there was nothing to test, NaN if nothing was held out."""
        tested = self._record.tested
        return tested.evidence.lift.pvalue(self._record.fitted.plan.sign) if tested else math.nan

    @property
    def lift(self) -> float:
        """The gain per head of the whole population from treating the subgroup.

        For heterogeneity, the covariance of the rule and the effect.
        """
        return self._estimates()["lift"].value

    @property
    def share(self) -> float:
        """The mean of the rule over the hold-out: for a subgroup, the share of rows in it."""
        return self._record.tested.evidence.share if self._record.tested else math.nan

    @property
    def rule(self) -> Rule:
        """The learned rule."""
        return Rule(self._record.fitted.selector)

    @property
    def holdout(self) -> pd.Series:
        """For each row used, whether it was tested on."""
        rows = self._rows("holdout")
        return pd.Series(rows.holdout, index=rows.index.copy(), name="holdout", copy=True)

    @property
    def scores(self) -> pd.Series:
        """For each row used, its pseudo-outcome. Training rows are centered out of fold."""
        rows = self._rows("scores")
        return pd.Series(rows.scores, index=rows.index.copy(), name="score", copy=True)

    @property
    def params(self) -> pd.Series:
        """The `effect` and the `lift`."""
        return pd.Series([self.effect, self.lift], index=list(_TERMS))

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series([self.se, self._estimates()["lift"].se], index=list(_TERMS))

    @property
    def tvalues(self) -> pd.Series:
        """The one statistic, in both rows."""
        return pd.Series(self.statistic, index=list(_TERMS))

    @property
    def pvalues(self) -> pd.Series:
        """The one one-sided p-value, in both rows."""
        return pd.Series(self.pvalue, index=list(_TERMS))

    @property
    def nobs(self) -> int:
        """The number of rows that the test used."""
        return self._record.tested.counts.rows if self._record.tested else 0

    @property
    def cov_type(self) -> str:
        """The variance estimator, by its name in statsmodels: "HC1" or "cluster"."""
        tested = self._record.tested
        counts = tested.counts if tested else self._record.fitted.training
        return "HC1" if counts.groups is None else "cluster"

    @property
    def model(self) -> _Names:
        """The `formula`, `endog_names` and `exog_names`, as in statsmodels."""
        reader = self._record.fitted.reader
        return _Names(reader.formula, reader.outcome.name, list(_TERMS))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return two-sided intervals that invert the test.

        Parameters
        ----------
        alpha : float
            One minus the coverage. For an interval that excludes zero exactly when the
            one-sided test rejects, pass twice the test's level.

        Returns
        -------
        pandas.DataFrame
            Lower and upper limits in columns 0 and 1. A limit is infinite if the subgroup is
            too small to bound its effect.
        """
        alpha, estimates = check_share("alpha", alpha), self._estimates()
        return pd.DataFrame([estimates[term].interval(alpha) for term in _TERMS], list(_TERMS))

    def predict(self, data: Any) -> pd.Series:
        """Apply the rule.

        Parameters
        ----------
        data : DataFrame
            Rows with the covariates (and the reference column, if there is one).

        Returns
        -------
        pandas.Series
            On the frame's index: 0 or 1, weights in [0, 1], or for heterogeneity -1, 0 or 1
            (weighted: anything between). A Dask data frame gives a lazy Dask series.
        """
        selector = self._record.fitted.selector
        return predict_lazily(selector, data) if is_lazy(data) else selector.series(as_frame(data))

    def test(self, data: Any) -> Results:
        """Test the same rule, with the same centering, on a fresh sample.

        Parameters
        ----------
        data : DataFrame
            Rows that had no part in learning the rule, with the same columns as before. A
            Dask data frame is tested partition by partition, with the normal reference.

        Returns
        -------
        Results
            New results, in which every row is held out.
        """
        fitted, workers = self._record.fitted, self._workers
        if is_lazy(data):
            return Results(test_lazily(fitted, data), workers)
        return Results(test_new(fitted, as_frame(data), workers), workers)

    def summary(self) -> Summary:
        """Return the table of results.

        Returns
        -------
        Summary
            Prints as text, displays as HTML in a notebook, and converts to LaTeX and CSV.
        """
        return Summary(summarize(self._record))

    def tidy(self, alpha: float = 0.05, secondary: bool = False) -> pd.DataFrame:
        """Return the estimates with broom's column names.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.
        secondary : bool
            Add the summary's other rows: everyone, outside and heterogeneity, or each group.
            Of these only heterogeneity has a test.

        Returns
        -------
        pandas.DataFrame
            Columns term, estimate, std.error, statistic, p.value, conf.low and conf.high.
        """
        alpha, sign = check_share("alpha", alpha), self._record.fitted.plan.sign
        rows = []
        for term, estimate in self._estimates(check_flag("secondary", secondary)).items():
            test = (self.statistic, self.pvalue) if term in _TERMS else (math.nan, math.nan)
            if term == "heterogeneity":
                test = estimate.statistic, estimate.pvalue(sign)
            rows.append((term, estimate.value, estimate.se, *test, *estimate.interval(alpha)))
        names = ["term", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"]
        return pd.DataFrame(rows, columns=names)

    def glance(self) -> pd.DataFrame:
        """Return the analysis in one row, with broom's column names.

        Returns
        -------
        pandas.DataFrame
            The test, the subgroup's share, the sample sizes and the main settings.
        """
        fitted, tested = self._record.fitted, self._record.tested
        row = {
            "estimate": self.effect,
            "std.error": self.se,
            "statistic": self.statistic,
            "p.value": self.pvalue,
            "lift": self.lift,
            "share": self.share,
            "nobs": self.nobs,
            "nobs.train": fitted.training.rows,
            "method": fitted.method,
            "alternative": fitted.plan.alternative,
            "evaluation": tested.evaluation if tested else "none",
            "inference": tested.evidence.lift.null.name if tested else "none",
            "se.type": self.cov_type,
            "seed": fitted.plan.seed,
        }
        return pd.DataFrame([row])

    def _estimates(self, secondary: bool = False) -> dict[str, Estimate]:
        if self._record.tested is None:
            return dict.fromkeys(_TERMS, Estimate())
        evidence = self._record.tested.evidence
        more = evidence.secondary if secondary else {}
        return {"effect": evidence.effect, "lift": evidence.lift, **more}

    def _rows(self, member: str) -> Rows:
        if self._record.rows is None:
            raise SigtestError(
                f"{member} is not available: this result holds no rows, because it was loaded "
                "from a file or tested on a Dask frame. Call test() on a frame in memory."
            )
        return self._record.rows
