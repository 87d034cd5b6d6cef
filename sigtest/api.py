"""The entry functions."""

from __future__ import annotations

import os
import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from types import FrameType
from typing import Any

from sigtest.analysis.arms import analyse_arms
from sigtest.analysis.assignment import analyse_assignment
from sigtest.analysis.prepare import analyse
from sigtest.analysis.request import Request
from sigtest.analysis.tabulate import analyse_table
from sigtest.arm_results import ArmResults
from sigtest.assignment_results import Assignment
from sigtest.assignment_state import AssignmentState
from sigtest.report.subgroups.record import Record
from sigtest.results import Results
from sigtest.rules.rule import Rule
from sigtest.storage import archive
from sigtest.table_results import SubgroupTable
from sigtest.workers import Workers


def sigsubgroup(
    formula: str,
    data: Any,
    *,
    treatment: str | None,
    treated: Any = None,
    control: Any = None,
    method: Any = "tree",
    weighted: bool = False,
    alternative: str = "greater",
    alpha: float = 0.05,
    holdout: Any = 0.5,
    centering: Any = "auto",
    propensity: Any = None,
    strata: str | Sequence[str] | None = None,
    cluster: str | Sequence[str] | None = None,
    sample_weight: str | None = None,
    objective: str = "power",
    planned_size: int | None = None,
    reference: str | Results | None = None,
    margin: float = 0,
    budget: float | None = None,
    received: str | None = None,
    adjust: str | Sequence[str] | None = None,
    subgroup: str | Rule | None = None,
    secondary_outcomes: str | Sequence[str] | None = None,
    horizon: float | None = None,
    target: str = "rmst",
    evaluation: str = "holdout",
    inference: str = "auto",
    missing: str = "drop",
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    **options: Any,
) -> Results:
    """Learn the subgroup most likely to show a significant effect, and test it.

    Parameters
    ----------
    formula : str
        ``"outcome ~ covariates"``, with transforms and interactions. ``"y ~ ."`` takes every
        column that no other argument names. Covariates must date from before treatment. A
        formula is evaluated as code, so never build one from untrusted text. The terms
        ``strata(site)`` and ``cluster(school)`` mean the arguments of those names. A censored
        outcome is written ``Surv(time, event)``, and needs a `horizon`.
    data : DataFrame
        A pandas, polars or pyarrow table, a dict of columns, or an R data frame from rpy2. Of a
        Dask data frame, at most half of the rows and a million are brought into memory to learn
        from, and the others are tested where they lie.
    treatment : str or None
        The treatment column. None means that the outcome is already a score.
    treated, control : scalar or list, optional
        The two levels to compare; not needed for 0/1 or booleans. Other arms are left out.
        A list pools several levels into one arm.
    method : str or learner
        ``"tree"`` gives a readable rule and ``"auto"`` the most power. Also ``"forest"``,
        ``"submodular"``, ``"plugin"``, the baselines ``"all"``, ``"cate"`` and
        ``"classifier"``, or an object with ``fit(features, scores)``.
    weighted : bool
        Learn weights in [0, 1] instead of in or out.
    alternative : {"greater", "less"}
        ``"less"`` to look for a fall in the outcome. Estimates are then negative.
    alpha : float
        The level of the one-sided test.
    holdout : float, str, boolean mask or DataFrame
        The rows to test on: a share, a boolean column, a mask, or a second frame. With 0 the
        rule is only learned; test it later with `Results.test`.
    centering : {"auto", "forest", "linear", "mean"}, None or scikit-learn model
        How to predict the outcome, so as to remove its noise. It affects power, not validity.
    propensity : None, float, str or classifier
        The chance of treatment: the treated share within strata (None), a number, a column,
        or ``"estimate"`` or a scikit-learn classifier for doubly robust scores.
    strata, cluster : str or list of str, optional
        Columns for the blocks (or pairs) within which treatment was assigned, and for clusters.
        With several columns, each combination is one stratum or one cluster.
    sample_weight : str, optional
        The column of sampling weights.
    objective : {"power", "value"}
        Maximize the chance of passing the test, or that chance times the lift.
    planned_size : int, optional
        For ``objective="value"`` with ``holdout=0``: the rows that the later test will have.
    reference : "all", str or Results, optional
        The assignment to beat instead of treating nobody: treating everyone, a 0/1 column,
        or an earlier rule.
    margin : float
        Test that the effect is above this, or with ``"less"`` below minus this: a cost, or the
        least effect that matters. The learner aims at it too. `lift` is net of it, but `effect`
        is not. A negative margin tests non-inferiority. With a `reference` it is the cost of
        treating a row, which withholding the treatment saves.
    budget : float, optional
        The largest share of the rows that the rule may select, by weight, among those that it
        learns from. With ``objective="value"`` it goes to those who gain most.
    received : str, optional
        The 0/1 column of treatment actually taken, where `treatment` is its offer. The rule and
        the test stay the offer's. ``tidy(secondary=True)`` gains ``take.up`` and ``complier``.
    adjust : str or list of str, optional
        Covariates that remove noise but that the rule may not use, as in ``"baseline + site"``.
    subgroup : str or Rule, optional
        A condition stated in advance, such as ``"age >= 65 and sex == 'F'"``, or ``"everyone"``.
        Nothing is learned, and all rows are tested. The formula's covariates only remove noise.
        With a `reference`, the test is that treating this subgroup does better than that.
    secondary_outcomes : str or list of str, optional
        Columns on which to estimate the same subgroup's effect. They never touch the rule.
    horizon : float, optional
        For ``Surv(time, event)``: the time up to which the arms are compared. Fix it beforehand.
    target : {"rmst", "survival"}
        For ``Surv(time, event)``: the gain in mean time without an event up to the horizon, or
        in the chance of passing it.
    evaluation : {"holdout", "simultaneous", "adaptive", "sequential", "cross"}
        ``"holdout"`` learns on some rows and tests on the others. ``"simultaneous"`` searches
        all rules of up to two conditions on all rows, and adjusts for the search.
        ``"adaptive"``, with ``method="auto"``, shrinks a region and tests on the rows whose arms
        it never saw. These three test the rule that they print. ``"sequential"`` and ``"cross"``
        show only that some subgroup benefits.
    inference : {"auto", "normal", "randomization"}
        ``"auto"`` compares the arms' means with Welch's t test, or a score test for events.
        The other two compare the paper's mean score with the normal distribution, or with new
        assignments of the treatment.
    missing : {"drop", "raise"}
        What to do with rows that lack the outcome, treatment or a design column. Missing
        covariates never drop a row.
    random_state : int
        The seed. Fix it beforehand: trying seeds until one rejects voids the p-value.
    n_jobs : int, optional
        The number of threads, which changes no result. By default that of
        ``joblib.parallel_config``, or all cores.
    progress : bool or "auto"
        Show progress bars. ``"auto"`` does so for long work in a terminal or notebook.
    **options
        The method's settings: `max_depth`, `min_samples_leaf`, `min_samples_arm`, `min_gain`,
        `n_thresholds`, `max_features`, `n_estimators`, `bootstrap`, `smooth`, `reoptimize`
        and `train_centering`. What you set is fixed; the rest is chosen on training rows.

    Returns
    -------
    Results
        The rule and its test.

    Raises
    ------
    SigtestError
        If the data or the arguments cannot be used. The message says why, and what to do.

    Examples
    --------
    >>> import numpy as np
    >>> from sigtest import sigsubgroup
    >>> rng = np.random.default_rng(0)
    >>> age, w = rng.integers(20, 80, 2000), rng.integers(0, 2, 2000)
    >>> y = w * np.where(age >= 50, 2, -2) + rng.normal(size=2000)
    >>> result = sigsubgroup("y ~ age", {"y": y, "w": w, "age": age}, treatment="w")
    >>> print(result.rule)
    age >= 50
    """
    return _run(locals(), heterogeneity=False)


def sigheterogeneity(
    formula: str,
    data: Any,
    *,
    treatment: str | None,
    treated: Any = None,
    control: Any = None,
    method: Any = "tree",
    weighted: bool = False,
    alternative: str = "greater",
    alpha: float = 0.05,
    holdout: Any = 0.5,
    centering: Any = "auto",
    propensity: Any = None,
    strata: str | Sequence[str] | None = None,
    cluster: str | Sequence[str] | None = None,
    sample_weight: str | None = None,
    adjust: str | Sequence[str] | None = None,
    subgroup: str | Rule | None = None,
    secondary_outcomes: str | Sequence[str] | None = None,
    horizon: float | None = None,
    target: str = "rmst",
    evaluation: str = "holdout",
    inference: str = "auto",
    missing: str = "drop",
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    **options: Any,
) -> Results:
    """Learn groups with high and low effects, and test that effects vary.

    The test is that the covariance of the rule (1 high, 0 neutral, -1 low) and the effect is
    positive. In the results `lift` is that covariance, and `effect` is high minus low.

    Parameters
    ----------
    formula, data, treatment, treated, control, alpha, holdout, centering, propensity
        As in `sigsubgroup`.
    strata, cluster, sample_weight, evaluation, inference, missing, random_state, n_jobs, progress
        As in `sigsubgroup`.
    adjust, horizon, target
        As in `sigsubgroup`.
    subgroup : str or Rule, optional
        A condition stated in advance. The test is that the gain is higher where it holds.
    secondary_outcomes : str or list of str, optional
        Columns on which to estimate high minus low for the same groups.
    method : str or learner
        ``"tree"``, ``"forest"``, ``"plugin"``, ``"auto"``, or an object with
        ``fit(features, scores)``.
    weighted : bool
        Learn weights in [-1, 1] instead of three groups.
    alternative : {"greater", "less"}
        ``"less"`` if lower outcomes are better. The high group is always the one that gains more,
        so high minus low and the covariance are then negative.
    **options
        For the learner, as in `sigsubgroup`.

    Returns
    -------
    Results
        The groups and their test. ``tidy(secondary=True)`` lists each group's effect.

    Raises
    ------
    SigtestError
        If the data or the arguments cannot be used. The message says why, and what to do.

    Examples
    --------
    >>> import numpy as np
    >>> from sigtest import sigheterogeneity
    >>> rng = np.random.default_rng(0)
    >>> age, w = rng.integers(20, 80, 2000), rng.integers(0, 2, 2000)
    >>> y = w * np.where(age >= 50, 5, 1) + rng.normal(size=2000)
    >>> print(sigheterogeneity("y ~ age", {"y": y, "w": w, "age": age}, treatment="w").rule)
    high: age >= 50
    low: age < 50
    """
    return _run(locals(), heterogeneity=True)


def compare_arms(
    formula: str, data: Any, *, treatment: str, control: Any, treated: Any = None, **arguments: Any
) -> ArmResults:
    """Learn and test a subgroup for each of several arms, against one control.

    All arms share one split, and the chance of any false claim over them is at most `alpha`.

    Parameters
    ----------
    formula, data, treatment
        As in `sigsubgroup`.
    control : scalar or list
        The level that the others are compared with. A list pools several.
    treated : list, optional
        The arms to compare, by default all others. A list within the list pools its levels.
    **arguments
        Any others of `sigsubgroup`, which hold for every arm. A stated `propensity` is the chance
        of an arm among the rows that are in that arm or the control.

    Returns
    -------
    Mapping
        From each arm to its `Results`. ``tidy()``, ``summary()`` and ``plot()`` show all arms,
        with p-values that allow for their number.

    Raises
    ------
    SigtestError
        If the data or the arguments cannot be used. The message says why, and what to do.

    Examples
    --------
    >>> import numpy as np
    >>> from sigtest import compare_arms
    >>> rng = np.random.default_rng(0)
    >>> age, arm = rng.integers(20, 80, 3000), rng.choice(["none", "call", "letter"], 3000)
    >>> gain = np.where(age >= 50, 2, -2) * ((arm == "letter") * 1 - (arm == "call"))
    >>> data = {"y": gain + rng.normal(size=3000), "arm": arm, "age": age}
    >>> compare_arms("y ~ age", data, treatment="arm", control="none").tidy().subgroup.tolist()
    ['age < 50', 'age >= 50']
    """
    given = {"formula": formula, "data": data, "treatment": treatment, "control": control}
    given = {
        **(sigsubgroup.__kwdefaults__ or {}),
        **given,
        "treated": treated,
        "options": arguments,
    }
    request = _request(given, heterogeneity=False)
    workers = Workers.from_arguments(request.n_jobs, request.progress)
    found = analyse_arms(request, workers, _variables_of(sys._getframe().f_back))
    return ArmResults(found, workers)


def assign_arms(
    formula: str,
    data: Any,
    *,
    treatment: str,
    control: Any,
    cost: Any = 0,
    budget: float | None = None,
    method: str = "tree",
    treated: Any = None,
    alternative: str = "greater",
    alpha: float = 0.05,
    holdout: Any = 0.5,
    centering: Any = "auto",
    propensity: Any = None,
    strata: str | Sequence[str] | None = None,
    cluster: str | Sequence[str] | None = None,
    sample_weight: str | None = None,
    adjust: str | Sequence[str] | None = None,
    horizon: float | None = None,
    target: str = "rmst",
    max_depth: int | None = None,
    min_samples_leaf: int | None = None,
    missing: str = "drop",
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Assignment:
    """Learn which arm to give whom, and test whether that beats giving everyone the best one.

    The assignment is learned on the training rows, and valued on the hold-out.

    Parameters
    ----------
    formula, data, treatment
        As in `sigsubgroup`. The data must be in memory.
    control : scalar or list
        The arm of those who get nothing. A list pools several levels.
    cost : float, str or mapping
        What an arm costs for one row, in the outcome's unit: a number or a column for all arms
        but the control, or a mapping from each of them to a number or a column. A column holds
        what the arm would cost, for the rows of every arm.
    budget : float, optional
        The largest share of the training rows, by weight, that get any arm but the control.
    method : {"tree", "auto"}
        A readable rule, or the arm with the highest estimated net gain for each row.
    treated : list, optional
        The arms to choose from, by default all others. A list within the list pools its levels.
    alternative : {"greater", "less"}
        ``"less"`` if lower outcomes are better. A gain is then a fall in the outcome.
    propensity
        As in `compare_arms`. By default, each arm's share within strata.
    max_depth, min_samples_leaf : int, optional
        For the tree: the most conditions that define a leaf, by default 3, and its fewest rows.
    alpha, holdout, centering, strata, cluster, sample_weight, adjust, horizon, target
        As in `sigsubgroup`.
    missing, random_state, n_jobs, progress
        As in `sigsubgroup`.

    Returns
    -------
    Assignment
        The rule, its net gains and their test.

    Raises
    ------
    SigtestError
        If the data or the arguments cannot be used. The message says why, and what to do.

    Examples
    --------
    >>> import numpy as np
    >>> from sigtest import assign_arms
    >>> rng = np.random.default_rng(0)
    >>> age, arm = rng.integers(2, 8, 3000) * 10, rng.choice(["none", "call", "letter"], 3000)
    >>> gain = 2 * (arm == "letter") * (age >= 60) + 3 * (arm == "call") * (age < 40)
    >>> data = {"y": gain + rng.normal(size=3000), "arm": arm, "age": age}
    >>> cost = {"call": 1.5, "letter": 0.5}
    >>> found = assign_arms("y ~ age", data, treatment="arm", control="none", cost=cost)
    >>> found.predict({"age": [20, 40, 70]}).tolist()
    ['call', 'none', 'letter']
    """
    given = {**(sigsubgroup.__kwdefaults__ or {}), **locals(), "options": {}}
    del given["cost"]
    request, workers = (
        _request(given, heterogeneity=False),
        Workers.from_arguments(n_jobs, progress),
    )
    variables = _variables_of(sys._getframe().f_back)
    return Assignment(analyse_assignment(request, cost, workers, variables), workers)


def subgroup_table(
    formula: str,
    data: Any,
    *,
    treatment: str,
    treated: Any = None,
    control: Any = None,
    scale: str | None = None,
    model: str | None = None,
    alpha: float = 0.05,
    centering: Any = "auto",
    propensity: Any = None,
    strata: str | Sequence[str] | None = None,
    cluster: str | Sequence[str] | None = None,
    sample_weight: str | None = None,
    adjust: str | Sequence[str] | None = None,
    secondary_outcomes: str | Sequence[str] | None = None,
    horizon: float | None = None,
    target: str = "rmst",
    missing: str = "drop",
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SubgroupTable:
    """Estimate the effect in each level of some variables, and test whether it varies.

    This is the table and the forest plot of a trial report. It uses all rows, and is two-sided.

    Parameters
    ----------
    formula : str
        ``"outcome ~ variables"``. Each term is one variable. A category gives a row for each
        level, and a number its thirds, unless you cut it: ``I(age >= 65)`` or
        ``cut(age, [50, 65])``. Missing values get a row.
    data, treatment, treated, control, propensity, strata, cluster, sample_weight
        As in `sigsubgroup`.
    scale : {"difference", "ratio"}, optional
        Of the estimates, the tests and the plot's axis. A ratio is that of risks or of means; for
        ``Surv(time, event)`` it is the hazard ratio, which needs no horizon. By default that of
        the `model`, or else the difference.
    model : {"linear", "logistic", "poisson", "cox"}, optional
        Make each row the treatment's coefficient in this regression on the level's rows, with the
        terms of `adjust` and the `strata`. It gives differences, odds ratios, rate ratios or
        hazard ratios. ``"poisson"`` takes a term such as ``offset(log(time))`` in the formula.
    alpha : float
        One minus the coverage of the intervals.
    centering
        As in `sigsubgroup`. With None, the estimates are plain comparisons of the arms.
    adjust : str or list of str, optional
        Covariates that remove noise, but get no rows. With a `model` they are its only
        covariates, and may be in the formula too.
    secondary_outcomes : str or list of str, optional
        Columns of further outcomes, which are analysed in the same way and printed side by side.
    horizon, target, missing, random_state, n_jobs, progress
        As in `sigsubgroup`.

    Returns
    -------
    SubgroupTable
        The estimates and the tests.

    Raises
    ------
    SigtestError
        If the data or the arguments cannot be used. The message says why, and what to do.

    Examples
    --------
    >>> import numpy as np
    >>> from sigtest import subgroup_table
    >>> rng = np.random.default_rng(0)
    >>> age, w = rng.integers(20, 80, 2000), rng.integers(0, 2, 2000)
    >>> data = {"y": w * (age >= 65) + rng.normal(size=2000), "w": w, "age": age}
    >>> subgroup_table("y ~ cut(age, [50, 65])", data, treatment="w").tidy().level.tolist()
    ['everyone', '< 50', '50 to < 65', '>= 65']
    """
    return SubgroupTable(Record(*analyse_table(locals(), _variables_of(sys._getframe().f_back))))


def load(path: str | os.PathLike[str]) -> Results | Assignment:
    """Read a file that `Results.save`, `Assignment.save` or the R package wrote, running no code.

    Parameters
    ----------
    path : str or Path
        The file.

    Returns
    -------
    Results or Assignment
        As they were saved, but without the row-level `holdout` and `scores`.

    Raises
    ------
    SigtestError
        If the file is damaged, is not a sigtest file, or comes from a newer format.
    """
    state, workers = archive.load(path), Workers.from_arguments(None, "auto")
    if isinstance(state, AssignmentState):
        return Assignment(state, workers)
    return Results(state, workers)


def _variables_of(caller: FrameType | None) -> Mapping[str, object]:
    """Called from another language there is no Python caller, and so no variables to offer."""
    return ChainMap(dict(caller.f_locals), caller.f_globals) if caller else {}


def _request(arguments: dict[str, Any], heterogeneity: bool) -> Request:
    given = dict(arguments)
    given |= given.pop("options")
    if isinstance(given.get("reference"), Results):
        given["reference"] = given["reference"]._state
    return Request.of(given, heterogeneity)


def _run(arguments: dict[str, Any], heterogeneity: bool) -> Results:
    request = _request(arguments, heterogeneity)
    variables = _variables_of(sys._getframe(1).f_back)
    workers = Workers.from_arguments(request.n_jobs, request.progress)
    return Results(analyse(request, workers, variables), workers)
