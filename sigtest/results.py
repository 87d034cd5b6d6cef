"""The object that an analysis returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from sigtest.checks.duplicates import may_identify
from sigtest.distributed.partitions import predict_lazily
from sigtest.distributed.testing import LazyState, test_lazily
from sigtest.errors import SigtestError, check_choice, check_flag, check_share
from sigtest.evaluation.new_sample import test_new
from sigtest.interop.rpy import to_r
from sigtest.report import plots, tables
from sigtest.report.content import analysis_document
from sigtest.report.document import Style
from sigtest.report.gain import gain_table
from sigtest.report.labels import labels_for
from sigtest.report.methods import methods_text
from sigtest.report.planning import sample_size
from sigtest.report.sidebyside import INFOS, Names, shown_terms, warn_of_bare_stars
from sigtest.report.summary import Summary
from sigtest.rules.rule import Rule
from sigtest.stability.assess import assess
from sigtest.stability_results import Stability
from sigtest.state import AnalysisState, RowOutputs
from sigtest.storage import archive
from sigtest.tables.frames import as_frame, is_lazy
from sigtest.workers import Workers


class Results:
    """A learned rule and its test. Results are immutable.

    You get one from `sigsubgroup`, `sigheterogeneity`, `load` or `Results.test`.
    """

    __slots__ = ("_state", "_workers")
    _state: AnalysisState
    _workers: Workers

    def __init__(self, state: AnalysisState, workers: Workers) -> None:
        object.__setattr__(self, "_state", state)
        object.__setattr__(self, "_workers", workers)

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse: a reported result must not change."""
        raise AttributeError(f"Results are immutable, so {name!r} cannot be set.")

    def __delattr__(self, name: str) -> None:
        """Refuse: a reported result must not change."""
        raise AttributeError(f"Results are immutable, so {name!r} cannot be deleted.")

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle through the constructor."""
        return Results, (self._state, self._workers)

    def __repr__(self) -> str:
        """Show the summary."""
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def effect(self) -> float:
        """The subgroup's average effect in the rows tested; for heterogeneity, high minus low.

        After the simultaneous search it is shrunken toward everyone's.
        """
        return self._state.terms()["effect"].value

    @property
    def se(self) -> float:
        """The standard error of `effect`: if that is shrunken, its posterior standard deviation."""
        return self._state.terms()["effect"].se

    @property
    def statistic(self) -> float:
        """The z statistic of the one test, with the sign of `lift`."""
        return self._state.statistic

    @property
    def pvalue(self) -> float:
        """The one-sided p-value: 1 if there was nothing to test, NaN if nothing was held out."""
        return self._state.pvalue

    @property
    def lift(self) -> float:
        """The gain per head of the whole population from treating the subgroup.

        For heterogeneity, the covariance of the rule and the effect.
        """
        return self._state.terms()["lift"].value

    @property
    def share(self) -> float:
        """The mean of the rule over the hold-out: for a subgroup, the share of rows in it."""
        return self._state.share

    @property
    def rule(self) -> Rule:
        """The learned rule."""
        return Rule(self._state.trained.policy, self._state.trained)

    @property
    def variation(self) -> Results | None:
        """Who gains more: after a significant search, `sigheterogeneity`'s on the same rows.

        It is None after any other analysis. It is saved with the result.
        """
        state = self._state.variation
        return None if state is None else Results(state, self._workers)

    @property
    def holdout(self) -> pd.Series:
        """For each row used, whether it was tested on.

        Of a Dask data frame it is a lazy series, which is also false in the rows left out.
        """
        if isinstance(self._state, LazyState):
            return self._state.holdout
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
        return pd.Series({"effect": self.effect, "lift": self.lift})[shown_terms(self._state)]

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        errors = {"effect": self.se, "lift": self._state.terms()["lift"].se}
        return pd.Series(errors)[shown_terms(self._state)]

    @property
    def tvalues(self) -> pd.Series:
        """The one statistic, in both rows."""
        return pd.Series(self.statistic, index=shown_terms(self._state))

    @property
    def pvalues(self) -> pd.Series:
        """The one one-sided p-value, in both rows."""
        warn_of_bare_stars()
        return pd.Series(self.pvalue, index=shown_terms(self._state))

    @property
    def nobs(self) -> int:
        """The number of rows that the test used."""
        return self._state.nobs

    @property
    def cov_type(self) -> str:
        """The variance estimator, by its name in statsmodels: "HC2", "HC1" or "cluster"."""
        return self._state.cov_type

    @property
    def model(self) -> Names:
        """The `formula`, `endog_names` and `exog_names`, as in statsmodels."""
        reader = self._state.trained.reader
        return Names(reader.formula, reader.outcome_name, shown_terms(self._state))

    @property
    def default_model_infos(self) -> dict[str, Callable[[Results], str]]:
        """The rows that statsmodels' ``summary_col`` adds, which state the one-sided test."""
        return dict(INFOS)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return two-sided intervals that invert the test.

        After the simultaneous search the estimates are shrunken, and have intervals of their own
        that agree with the test. The one that inverts it is that of `observed` in `tidy`.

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
        alpha, estimates = check_share("alpha", alpha), self._state.terms()
        terms = shown_terms(self._state)
        return pd.DataFrame([estimates[term].interval(alpha) for term in terms], terms)

    def predict(self, data: Any, kind: str = "subgroup") -> pd.Series:
        """Apply the rule, or estimate each row's effect.

        Parameters
        ----------
        data : DataFrame
            Rows with the columns that the rule reads, which include those of a reference.
        kind : {"subgroup", "effect"}
            ``"effect"`` gives the learner's estimate of each row's effect, on the outcome's scale.
            ``"auto"``, ``"plugin"``, ``"forest"`` and ``"cate"`` have one, and so has a tree
            with ``smooth=True`` or a `budget`.

        Returns
        -------
        pandas.Series
            On the frame's index: 0 or 1, weights in [0, 1], or for heterogeneity -1, 0 or 1
            (weighted: anything between). A Dask data frame gives a lazy Dask series.
        """
        policy = self._state.trained.policy
        is_effect = check_choice("kind", kind, ("subgroup", "effect")) == "effect"
        if is_lazy(data):
            return predict_lazily(policy, data, is_effect)
        apply = policy.effects if is_effect else policy.series
        return apply(as_frame(data, wanted=policy.names().__contains__))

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
        trained, workers = self._state.trained, self._workers
        if is_lazy(data):
            return Results(test_lazily(trained, data, workers), workers)
        names = trained.reader.names() | trained.policy.names()
        frame = as_frame(data, wanted=lambda name: name in names or may_identify(name))
        return Results(test_new(trained, frame, workers), workers)

    def summary(self, labels: Mapping[str, str] | None = None) -> Summary:
        """Return the table of results.

        Parameters
        ----------
        labels : dict, optional
            The names to show for columns or terms, over any that the frame carried. A key such
            as ``"arm = 1"`` names an arm.

        Returns
        -------
        Summary
            Prints as text, displays as HTML in a notebook, and converts to LaTeX and CSV.
        """
        style = Style(labels_for(self._state.trained, labels))
        return Summary(partial(analysis_document, self._state), style)

    def methods_text(self, labels: Mapping[str, str] | None = None) -> str:
        """Return the methods paragraph for this very analysis, followed by its references.

        Parameters
        ----------
        labels : dict, optional
            As in `summary`.
        """
        return methods_text(self._state, labels_for(self._state.trained, labels))

    def sample_size(self, power: float = 0.8, effect: float | None = None) -> pd.Series:
        """Return the size of a trial of the same design that would confirm this rule.

        Parameters
        ----------
        power : float
            Its chance of passing the same one-sided test.
        effect : float, optional
            The subgroup's true effect. By default the estimate. After the simultaneous search,
            it is the corrected estimate less 0.84 of the observed one's standard error, but at
            least half of it.

        Returns
        -------
        pandas.Series
            The rows needed in the `subgroup`, and those `screened` to find so many.
        """
        return sample_size(self._state, power, effect)

    def stability(self, data: Any, runs: int = 100) -> Stability:
        """Ask whether another split, or another sample, would give the same subgroup.

        After a split into training rows and hold-out, the analysis is repeated with the next
        seeds. Otherwise the rule is chosen again on random halves of the independent groups. The
        runs use the `n_jobs` and `progress` of the analysis.

        Parameters
        ----------
        data : DataFrame
            The frame that was analysed.
        runs : int
            The number of splits or halves.

        Returns
        -------
        Stability
            How often each variable and each row is chosen, and the splits' combined p-value.

        Raises
        ------
        SigtestError
            If `data` are not those of the analysis, or no printed rule was learned from a frame
            in memory.
        """
        return Stability(assess(self._state, data, runs, self._workers))

    def tidy(self, alpha: float = 0.05, secondary: bool = False) -> pd.DataFrame:
        """Return the estimates with broom's column names.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.
        secondary : bool
            Add the other rows that apply: everyone (among the rows tested), outside and
            heterogeneity, or each group; then ratio, overall (everyone, on all rows), difference
            (the subgroup minus the rest), take.up, complier and hazard.ratio. After the
            simultaneous search the last is observed: the effect before shrinking, with the
            interval that allows for the search. Only heterogeneity and observed have a test.

        Returns
        -------
        pandas.DataFrame
            Columns term, estimate, std.error, statistic, p.value, conf.low and conf.high.
        """
        checked = check_share("alpha", alpha), check_flag("secondary", secondary)
        return tables.tidy(self._state, *checked)

    def glance(self) -> pd.DataFrame:
        """Return the analysis in one row, with broom's column names.

        Returns
        -------
        pandas.DataFrame
            The test, the subgroup's share, the sample sizes and the main settings.
        """
        return tables.glance(self._state)

    def arms(self) -> pd.DataFrame:
        """Return each arm's size and outcome among the rows tested, without any adjustment.

        Returns
        -------
        pandas.DataFrame
            For each `group` (subgroup and outside; high, neutral and low; or else everyone) and
            `arm`, its `rows` and its `mean`, by any weights. A binary or censored outcome also has
            `events`. A censored outcome's mean is Kaplan and Meier's estimate of the target.
        """
        return tables.arms(self._state)

    def subgroups(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects in the parts of the rule, or in the runners-up of the search.

        On a hold-out these are a tree's leaves or the fifths of a model's ranking, and each
        interval and p-value stands alone. Under ``evaluation="simultaneous"`` they are the best
        rule on each covariate, and both allow for the search, while the estimates are uncorrected.
        Those rules overlap, and are no separate findings. For the table of a trial report, with
        each level of each variable and its interaction, use `subgroup_table`.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        pandas.DataFrame
            The `subgroup` in words, its `rows`, and broom's columns, with one-sided p-values. On
            a hold-out, `selected` is the mean of the rule over its rows.
        """
        return tables.subgroups(self._state, check_share("alpha", alpha))

    def outcomes(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the subgroup's effect on each of the `secondary_outcomes`.

        Parameters
        ----------
        alpha : float
            One minus the coverage of each interval.

        Returns
        -------
        pandas.DataFrame
            The `outcome`, the subgroup's `rows` that have it, and broom's columns. `p.value` is
            two-sided, and `adj.p.value` allows for all of these outcomes by Romano and Wolf's
            step-down. `control.mean` is the mean among the subgroup's controls.
        """
        return tables.outcomes(self._state, check_share("alpha", alpha))

    def gain(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lift from treating the rows with the best estimated effects.

        It needs a hold-out or a later sample, and a learner with ``predict(kind="effect")``.

        Parameters
        ----------
        alpha : float
            One minus the chance that the band covers the whole curve.

        Returns
        -------
        pandas.DataFrame
            For each `share` treated, the `estimate` of the lift per head of all rows, net of any
            margin, with `std.error`, `conf.low` and `conf.high`; and `random`, the lift from
            treating as many at random.
        """
        return gain_table(self._state, check_share("alpha", alpha))

    def profile(
        self, data: Any = None, *, variables: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Compare the covariates of the rows in the subgroup and outside it.

        Parameters
        ----------
        data : DataFrame, optional
            Rows to describe, all counted alike. By default the rows tested, with their weights.
        variables : str or list of str, optional
            What to compare, in place of the formula's covariates. With `data`, any of its columns.

        Returns
        -------
        pandas.DataFrame
            For each `variable` its mean on both sides (for heterogeneity, high and low), and the
            difference in standard deviations, `std.diff`. `std.error` is that of the difference
            of the two means, in their units, and allows for clusters. For a `level` the means are
            shares; of a category, the eight levels that differ most are shown.
        """
        return tables.profile(self._state, data, variables, self._workers)

    def plot(
        self,
        kind: str = "effects",
        *,
        variables: str | Sequence[str] | None = None,
        data: Any = None,
        ax: Any = None,
        labels: Mapping[str, str] | None = None,
        title: str | None = None,
    ) -> Any:
        """Draw the result with matplotlib.

        Parameters
        ----------
        kind : {"effects", "subgroups", "survival", "tree", "rule", "importance", "gain"}
            The effects with their intervals; those of `subgroups`; Kaplan-Meier curves of a
            censored outcome; the tree with the number of rows tested at each node; the rule over
            one or two covariates; how much each covariate matters; or the curve of `gain`.
        variables : str or list of str, optional
            For ``"rule"``: the one or two covariates. By default the most important ones.
        data : DataFrame, optional
            For ``"rule"``: the rows to show. By default up to 2,000 of the result's own.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure. Survival curves divide it into panels.
        labels : dict, optional
            As in `summary`.
        title : str, optional
            In place of the plot's own; ``""`` for none.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.draw(plots.chart(self._state, kind, variables, data, labels, title), kind, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that is needed to print, predict and test to a file, for `load`.

        The file holds no rows and no code. If saving fails, an earlier file stays whole.

        Parameters
        ----------
        path : str or Path
            The file to write or replace, by custom ending in ``.sigtest``.

        Raises
        ------
        SigtestError
            If the result depends on a model or a function of your own. Pickle it instead.
        """
        archive.save(self._state, path)

    def to_r(self) -> Any:
        """Return the R package's object for this result. It needs R and rpy2.

        Returns
        -------
        rpy2.robjects.ListVector
            An object of class ``sigtest``, for R's ``summary``, ``predict`` or ``saveRDS``.
        """
        return to_r(self._state, self._workers)

    def _rows(self, member: str) -> RowOutputs:
        if self._state.rows is None:
            raise SigtestError(
                f"{member} is not available: this result holds no rows, because it was loaded "
                "from a file or comes from a Dask frame. Call test() on a frame in memory."
            )
        return self._state.rows
