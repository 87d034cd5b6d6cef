"""The longer sentences on where a rule came from, which `wording.py` gives to each evaluation."""

from __future__ import annotations

from collections.abc import Iterator

from sigtest.evaluation.sequential import N_FOLDS
from sigtest.models.region import Region
from sigtest.search.candidates import MOST_PAIRED
from sigtest.state import FIRST_VERSION, TestResult, TrainedAnalysis

ALONG_THE_WAY = "The estimate averages over the rules that were learned along the way."


def holdout_methods(trained: TrainedAnalysis, tested: TestResult, covariates: str) -> Iterator[str]:
    """Describe the split."""
    training, rows = trained.training.rows, tested.counts.rows
    if trained.split == "random":
        whole = ", keeping clusters whole" if trained.reader.roles.cluster else ""
        sizes = f"{training:,} training and {rows:,} test observations"
        yield f"We split the data at random into {sizes}{whole}."
    else:
        yield f"We used {training:,} observations for training, and {rows:,} for the test."


def new_sample_methods(
    trained: TrainedAnalysis, tested: TestResult, covariates: str
) -> Iterator[str]:
    """Describe the two samples."""
    training, rows = trained.training.rows, tested.counts.rows
    yield f"We had {training:,} training observations, and a new test sample of {rows:,}."


def search_methods(trained: TrainedAnalysis, tested: TestResult, covariates: str) -> Iterator[str]:
    """Describe the list of rules, and the choice among them."""
    plan, settings, lift = trained.plan, trained.settings, tested.estimates.lift
    has_pairs = settings["max_depth"] != 1
    yield (
        f"On all {tested.counts.rows:,} observations we searched {settings['rules']:,} candidate "
        f"rules, with up to {'two conditions' if has_pairs else 'one condition'} on {covariates} "
        f"and at least {settings['min_samples_leaf']:,} observations each."
    )
    if not plan.heterogeneity and plan.budget == 1:
        yield "The whole sample was one of them."
    if settings.get("quiet_region"):
        more = ", alone or with one more condition" * has_pairs
        yield f"They included a region of low outcome variance, found in the same data{more}."
    if settings.get("level_sets"):
        yield "The search also covered sets of a category's levels."
    if has_pairs and len(trained.policy.features) > MOST_PAIRED:
        which = "most correlated with the outcome" if trained.reader.roles.arms else "listed first"
        yield f"Pairs of conditions used the {MOST_PAIRED} covariates {which}."
    yield (
        "The familywise error rate was controlled by a weighted min-p procedure (Westfall and "
        "Young 1993)."
    )
    if not lift.se > 0:
        return
    if plan.objective == "value" and lift.pvalue(plan.sign) < plan.alpha:
        yield "Of the significant rules, we chose that with the highest lower bound on its gain."
    else:
        yield (
            "We chose the rule with the smallest weighted p-value, or a simpler one with the same "
            "verdict and at most twice that value."
        )
    if settings.get("finer_cuts"):
        yield "It was then refined on a finer grid, at the price of a Bonferroni bound over it."
    if tested.estimates.shrunken or tested.estimates.effect.optimism:
        how = "by shrinkage toward an equal effect for all"
        how = "after Guo and He (2021)" if tested.version == FIRST_VERSION else how
        yield f"Its effect is given as observed, and also corrected for selection {how}."
    if tested.estimates.shrunken:
        near, far = ("lower", "upper")[:: plan.sign]
        yield (
            f"The corrected estimate's {near} limit is Bayesian, and its {far} limit is at least "
            "as wide as that of the observed one."
        )


def search_explanation(trained: TrainedAnalysis, tested: TestResult) -> str:
    """Say what was searched, and what may be claimed."""
    settings = trained.settings
    kinds = "one condition" if settings["max_depth"] == 1 else "up to two conditions"
    if len(trained.policy.features) > MOST_PAIRED and settings["max_depth"] != 1:
        kinds += f" (pairs among the {MOST_PAIRED} covariates that best predict the outcome)"
    quiet = ""
    if settings.get("quiet_region"):
        quiet = " Some start from the region where the outcome is least noisy."
    quiet += " So were all sets of a category's levels." * bool(settings.get("level_sets"))
    quiet += " The best were cut again on a finer grid." * bool(settings.get("finer_cuts"))
    return (
        f"All {settings['rules']:,} rules with {kinds} were searched on all rows.{quiet} The "
        "p-value and its interval allow for the search, so they hold for the printed rule."
    )


def adaptive_methods(
    trained: TrainedAnalysis, tested: TestResult, covariates: str
) -> Iterator[str]:
    """Describe both looks."""
    plan, lift = trained.plan, tested.estimates.lift
    level = f"the {100 * plan.alpha * lift.null.share:.3g}% level"
    first = f"A first test of all {trained.training.rows:,} observations"
    yield f"We searched by chiseling (Cheng, Spector and Janson 2025) on {covariates}."
    if isinstance(trained.policy.model, Region):
        if plan.budget == 1:
            yield f"{first}, at a part of the level, did not reject."
        yield (
            "We shrank the subgroup step by step, learning the effect only from a random part of "
            "the sample and from observations already excluded. The final subgroup was tested at "
            f"{level}, on "
            f"{tested.estimates.sizes['subgroup'].rows:,} observations that were not so used."
        )
    elif lift.pvalue(plan.sign) < plan.alpha:
        yield f"{first}, at {level}, rejected, which ended the search."
    else:
        yield f"{first}, at {level}, did not reject, and no smaller subgroup was tested."
    yield "The reported p-value and interval allow for the search; the estimate is not corrected."


def adaptive_explanation(trained: TrainedAnalysis, tested: TestResult) -> str:
    """Say what was searched, and what may be claimed."""
    if trained.plan.budget < 1:
        return "A region was shrunk step by step, learning only from rows outside its test."
    if isinstance(trained.policy.model, Region):
        how = (
            "Everyone was tested first. A region was then shrunk step by step, learning only "
            "from rows outside its test."
        )
    else:
        how = "Everyone was tested first, at a part of the level, and no region replaced it."
    return f"{how} The p-value and the interval allow for both looks, and hold for this rule."


def folds_methods(trained: TrainedAnalysis, tested: TestResult, covariates: str) -> Iterator[str]:
    """Describe the folds."""
    yield (
        f"We divided the {trained.training.rows:,} observations at random into {N_FOLDS} folds, "
        "and tested each fold after the first with a rule learned on those before it, from "
        f"{covariates}."
    )


def orders_methods(trained: TrainedAnalysis, tested: TestResult, covariates: str) -> Iterator[str]:
    """Describe the folds, and their several orders."""
    yield from folds_methods(trained, tested, covariates)
    yield "This was repeated for several divisions, whose test statistics were averaged."


def orders_explanation(trained: TrainedAnalysis, tested: TestResult) -> str:
    """Say how z and the interval differ from the usual ones."""
    interval = "The interval is as wide as one order's, so it errs on the long side."
    if tested.estimates.lift.interval_null is None:  # as saved in format 1
        interval = "So does the interval, which is too short if the effect is large."
    return (
        f"{ALONG_THE_WAY} z is a mean over orders, and varies less than a normal. p comes from "
        f"redraws. {interval}"
    )
