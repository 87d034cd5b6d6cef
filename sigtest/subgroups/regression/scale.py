"""The treatment's coefficient in one regression, fitted to each level of a variable."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.trial import Trial
from sigtest.errors import SigtestError
from sigtest.inference.cells import Cells
from sigtest.scores.base import Scores
from sigtest.subgroups.effects import Coefficients, Effects, Regressed
from sigtest.subgroups.factors import Factor
from sigtest.subgroups.interactions import Deviations, Interaction
from sigtest.subgroups.regression.fit import Fit, NoEstimate, fit
from sigtest.subgroups.regression.residuals import residual_scores
from sigtest.subgroups.regression.rows import LINEAR, LOGISTIC, Rows, indicators
from sigtest.subgroups.scale import Estimates, Scale, residual_sample

_MANY_EVENTS = 1_000


class Regression(Scale):
    """Estimates and tests of interaction are Wald's, as the standard tools give them."""

    def __init__(
        self,
        rows: Rows,
        traits: tuple[str, ...],
        trial: Trial,
        factors: list[Factor],
        context: Context,
        alpha: float,
    ) -> None:
        self.rows, self.weights, self.traits = rows, rows.weights, traits
        try:
            with np.errstate(all="ignore"):
                self.everyone = _fit_treatment(rows)
        except NoEstimate as error:
            raise SigtestError(
                f'model="{rows.model}" gives no estimate, because the whole trial {error}. Use '
                "fewer terms in adjust= or fewer strata, or leave model= out."
            ) from None
        found = residual_scores(self.everyone, trial, factors)
        self.information, self.treated_share = found.information, found.treated_share
        self.sample = residual_sample(
            found.values, found.propensities, trial, context, alpha, rows.model == LINEAR
        )
        if _is_large(rows, trial):  # without propensities, the arms are not redrawn as well
            self.sample = replace(self.sample, plain_scores=Scores(found.values))
        robust = self.everyone.errors[0] @ self.everyone.errors[0]
        #: How many times the model's own variance the rows show.
        self.dispersion = robust / self.everyone.inverse[0, 0] if rows.is_robust else 1.0
        self.mean_square = np.mean(self.everyone.at.residuals**2 / rows.weights)

    def estimate(self, cells: Cells, is_tested: Array) -> Estimates:
        """Fit each level alone, and then the pooled model of the levels that are tested."""
        effects, gaps = self._effects(cells)
        if is_tested.sum() < 2:
            return Estimates(effects, Interaction.none(cells.count), gaps=gaps)
        inside = np.flatnonzero(is_tested[cells.codes])
        rows, levels = self.rows.take(inside), indicators(cells.codes[inside])
        rows = rows.with_covariates(levels)
        try:
            common = _fit_treatment(rows, self._start(inside))
        except NoEstimate:
            return Estimates(effects, Interaction.none(cells.count), gaps=gaps)
        score_test = Interaction.of(self._deviations(cells, inside, common), is_tested)
        # With the variable's own effect in the model, a constant odds or hazard ratio is another.
        gained = abs(common.inverse[0, 0] - self.everyone.inverse[0, 0]) * self.dispersion
        shift = float(common.values[0] - self.everyone.values[0]), math.sqrt(gained)
        try:
            pooled = fit(
                rows.with_covariates(rows.treated), levels * rows.treated, (common.predictor, 0.0)
            )
        except NoEstimate:
            return Estimates(effects, score_test, shift, gaps, is_score_test=True)
        pvalue = pooled.pvalue
        cautious = float(np.maximum(pvalue, score_test.pvalue)) if rows.is_robust else pvalue
        test = Interaction(score_test.contrasts, pvalue, cautious)
        return Estimates(effects, test, shift, gaps)

    def _start(self, inside: Array) -> tuple[Array, float]:
        return self.everyone.predictor[inside], float(self.everyone.values[0])

    def _effects(self, cells: Cells) -> tuple[Effects, dict[int, str]]:
        found, errors, gaps = np.full((5, cells.count), np.nan), np.zeros(len(self.rows)), {}
        for k, inside in enumerate(cells.members):
            try:
                own = _fit_treatment(self.rows.take(inside), self._start(inside))
            except NoEstimate as error:
                gaps[k] = str(error)
                continue
            found[0, k], errors[inside] = own.values[0], own.errors[0]
            if _has_two_units_in_each_arm(own.likelihood.rows):
                found[1:, k] = self._standard_errors(own)
        values, se, degrees, corrected_se, corrected_degrees = found
        errors = cells.by_group(errors)
        corrected = Coefficients(values, corrected_se, errors, corrected_degrees)
        return Regressed(values, se, errors, degrees, corrected), gaps

    def _standard_errors(self, own: Fit) -> tuple[float, float, float, float]:
        """Return the standard error and its degrees of freedom, and both corrected for few units.

        A sandwich is too small and too variable far in the tails. So a unit with the share h of
        the information has its error divided by 1 - h, as in the jackknife, and the degrees of
        freedom are the effective number of units, 1 / sum(h^2), less 1.
        """
        rows, (covariance, degrees) = own.likelihood.rows, own.covariance
        se = math.sqrt(covariance[0, 0]) if degrees > 0 else math.nan
        if not rows.is_robust:
            return se, degrees, se, degrees
        errors, shares = rows.cluster_sums(np.vstack([own.errors, own.shares]))
        variance = np.sum((errors / (1 - shares)) ** 2)
        # An arm that misses a long tail would look precise, so take the noise of both arms.
        noise = np.mean(self._relative_noise(own))
        variance = max(variance, self.dispersion * noise * own.inverse[0, 0])
        effective = max(1 / (shares @ shares) - 1, 1)
        return se, degrees, float(np.maximum(se, np.sqrt(variance))), min(degrees, effective)

    def _deviations(self, cells: Cells, inside: Array, common: Fit) -> Deviations:
        """Take one step of Newton's method from the common effect toward each level's own."""
        errors, shares = np.zeros((2, len(self.rows)))
        errors[inside], shares[inside] = common.errors[0], common.shares[0]
        total = cells.by_level(shares)
        inverse = np.where(total > 1e-9, 1 / total, 0)
        steps = errors * cells.of_level(inverse)
        noise = np.bincount(cells.codes[inside], self._relative_noise(common), cells.count)
        implied = self.dispersion * noise / cells.rows.sum(axis=0) * common.inverse[0, 0] * inverse
        return Deviations.of(cells, cells.by_level(steps), steps, implied)

    def _relative_noise(self, own: Fit) -> Array:
        """Return the squared residuals over everyone's mean one, where no model fixes them."""
        weights = own.likelihood.rows.weights
        if self.rows.model != LINEAR:
            return np.ones(len(weights))
        return np.asarray(own.at.residuals**2 / weights / self.mean_square)


def _fit_treatment(rows: Rows, start: tuple[Array, float] | None = None) -> Fit:
    if rows.model != LINEAR:
        for arm in (rows.treated, ~rows.treated):
            if not rows.outcome[arm].any():
                raise NoEstimate("has no events in one arm")
            if rows.model == LOGISTIC and rows.outcome[arm].all():
                raise NoEstimate("has only events in one arm")
    return fit(rows, rows.treated[None].astype(float), start)


def _is_large(rows: Rows, trial: Trial) -> bool:
    """Tell whether the bootstrap alone will do: rows are independent, and no outcome is rare."""
    kinds = (
        [rows.outcome != 0, rows.outcome == 0] if rows.model == LOGISTIC else [rows.outcome != 0]
    )
    fewest = min(np.sum(kind & arm) for kind in kinds for arm in (rows.treated, ~rows.treated))
    return trial.design.groups is None and bool(fewest >= _MANY_EVENTS)


def _has_two_units_in_each_arm(rows: Rows) -> bool:
    """Tell whether a sandwich can see the noise of both arms. A model's own variance needs none."""
    units = np.arange(len(rows)) if rows.clusters is None else rows.clusters
    return not rows.is_robust or all(np.ptp(units[x]) > 0 for x in (rows.treated, ~rows.treated))
