"""The stability of a subgroup: as a data frame, and as a document."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sigtest.errors import counted
from sigtest.notes import Kind, Note
from sigtest.report.document import Document, Figure, Panel, Row, Style
from sigtest.report.labels import Labels
from sigtest.report.numbers import common_format, p_equals, percent
from sigtest.report.wording import wording
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import Policy
from sigtest.rules.words import value_words
from sigtest.stability.assess import Assessment
from sigtest.stability.forms import Use, used_features
from sigtest.tables.columns import NUMBER, Column

CUTS = ("cut.q1", "cut.median", "cut.q3")
_MOST_RULES, _MOST_VARIABLES = 5, 8

_HOW_TO_READ = Note(
    Kind.LEGEND,
    "All runs share one sample, so a fresh trial agrees less often: noise alone can put a "
    "variable in up to half of the runs, and a higher share is no proof.",
)
_IN_ADVANCE = Note(
    Kind.LEGEND,
    "The combined p-value is twice the median. It counts as the test only if it was chosen in "
    "advance, and says nothing of the printed rule.",
)
_OVERLAP = Note(Kind.LEGEND, "Overlap is the $rows in both subgroups over the $rows in either.")
_MARK = Note(Kind.LEGEND, "An asterisk marks the printed rule and its variables.")
_FORMS = Note(Kind.LEGEND, "Rules that differ only in their cuts count as one, with typical cuts.")
_OF_A_MODEL = Note(
    Kind.LEGEND, "A model uses a variable if it is among the few that its description names."
)


@dataclass(frozen=True)
class Count:
    """A rule or a variable in words, its share of the runs, and whether it is the printed one's."""

    words: str
    share: float
    is_printed: bool


def tidy_stability(found: Assessment) -> pd.DataFrame:
    """Return one row for each variable, the most frequent first."""
    features, rows = found.state.trained.policy.features, []
    for use in found.uses:
        feature = features[use.feature]
        kind = NUMBER if math.isnan(use.cuts[0]) else feature.kind
        cuts = Column(kind, np.array(use.cuts)).as_series()
        rows.append((feature.name, use.runs / found.runs, *cuts))
    return pd.DataFrame(rows, columns=["variable", "frequency", *CUTS])


def frequent_rules(found: Assessment, labels: Labels) -> list[Count]:
    """List the most frequent forms, the printed one, everyone and nobody, and then the rest."""
    policy, runs = labels.policy(found.state.trained.policy), found.runs
    shown = [x for k, x in enumerate(found.forms) if k < _MOST_RULES or x.is_printed]
    counts = [
        Count(_words(found, replace(policy, model=x.typical)), x.runs / runs, x.is_printed)
        for x in shown
    ]
    verb = "switch " if policy.reference else ""
    if found.everyone or not policy.heterogeneity:
        counts.append(Count(f"{verb}everyone", found.everyone / runs, policy.selects_everyone))
    nobody = "no high group" if policy.heterogeneity else f"{verb}nobody"
    counts.append(Count(nobody, found.nobody / runs, policy.selects_nobody))
    if by_models := _runs_with_models(found):
        is_printed = not isinstance(policy.model, BoxRule)
        counts.append(Count("some, chosen by a model", by_models / runs, is_printed))
    counts.sort(key=lambda count: -count.share)
    if others := sum(x.runs for x in found.forms) - sum(x.runs for x in shown):
        counts.append(Count("other rules", others / runs, False))
    return counts


def _runs_with_models(found: Assessment) -> int:
    return found.runs - found.everyone - found.nobody - sum(form.runs for form in found.forms)


def frequent_variables(found: Assessment, labels: Labels) -> list[tuple[Count, Use]]:
    """List the most frequent variables, and all of the printed rule's."""
    policy = labels.policy(found.state.trained.policy)
    own = used_features(policy)
    return [
        (Count(policy.features[x.feature].name, x.runs / found.runs, x.feature in own), x)
        for k, x in enumerate(found.uses)
        if (k < _MOST_VARIABLES and x.runs) or x.feature in own
    ]


def runs_words(found: Assessment) -> str:
    """Say how many runs there were, and of which kind."""
    return f"{found.runs:,} {'other splits' if len(found.pvalues) else 'random halves'}"


def findings(found: Assessment, style: Style) -> list[str]:
    """Give the overlap, and what the splits' tests say."""
    plan, policy = found.state.trained.plan, found.state.trained.policy
    what = "high group" if plan.heterogeneity else "switches" if policy.reference else "subgroup"
    overlap = f"The median overlap with the printed {what} is {found.overlap:.2f}"
    if policy.selects_everyone or policy.selects_nobody:
        sentences = [f"{overlap}."]
    else:
        unrelated = np.median(found.unrelated)
        sentences = [f"{overlap}; random subgroups of those sizes have {unrelated:.2f}."]
    if not len(found.pvalues):
        return sentences
    splits = (
        f"Of the splits, {found.significant:.0%} are significant at the {percent(plan.alpha)} level"
    )
    if not math.isnan(found.effect):
        number = common_format([found.state.terms()["effect"].se], style.digits)
        name = "difference of high and low" if plan.heterogeneity else "effect"
        splits += f", and the median {name} is {number(found.effect)}"
    claim = "effects vary" if plan.heterogeneity else "some subgroup benefits"
    if policy.reference:
        claim = "some assignment beats the reference"
    elif plan.margin:
        claim = (
            f"some subgroup's effect is {'above' if plan.sign > 0 else 'below'} {plan.boundary:g}"
        )
    combined = f"Combined, for the claim that {claim}: {p_equals(style.pvalue(found.pvalue))}."
    return [*sentences, f"{splits}.", combined]


def stability_document(found: Assessment, style: Style) -> Document:
    """Report how often each rule and each variable was chosen."""
    policy = style.labels.policy(found.state.trained.policy)
    rules, variables = frequent_rules(found, style.labels), frequent_variables(found, style.labels)
    rows = [
        Row(_marked(x), [f"{x.share:.0%}", *_cut_words(policy, use)], x.is_printed)
        for x, use in variables
    ]
    header = ["Variable", "Runs", "Cut: 25%", "Median", "75%"]
    if not any(row.cells[1] for row in rows):
        header, rows = header[:2], [replace(row, cells=row.cells[:1]) for row in rows]
    return Document(
        title=f"Stability of the learned {'groups' if policy.heterogeneity else 'subgroup'}",
        head=[f"Printed rule: {_words(found, policy)}", f"Rules of {runs_words(found)}:"],
        rule=[f"{x.share:.0%}: {_marked(x)}" for x in rules],
        verdict=findings(found, style),
        panels=[Panel(header, rows)] if rows else [],
        settings=[("Runs", _procedure(found))],
        notes=list(_notes(found)),
        data=list(_figures(found, rules, style.labels)),
    )


def _words(found: Assessment, policy: Policy) -> str:
    """Write a rule in one line. A search's low group is all other rows, and is left out."""
    lines, tested = policy.lines(joined=True), found.state.tested
    if policy.heterogeneity and tested and wording(tested).is_search:
        return lines[0]
    return ("; " if policy.weighted or policy.heterogeneity else " ").join(lines)


def _marked(count: Count) -> str:
    return f"{count.words} *" if count.is_printed else count.words


def _cut_words(policy: Policy, use: Use) -> list[str]:
    kind = policy.features[use.feature].kind
    return ["" if math.isnan(cut) else value_words(cut, kind) for cut in use.cuts]


def _procedure(found: Assessment) -> str:
    trained, count = found.state.trained, found.runs + len(found.failures)
    if not len(found.pvalues):
        return "the rule chosen again on random halves of the data"
    seeds = f"the analysis with the seeds {trained.plan.seed + 1} to {trained.plan.seed + count}"
    if trained.split == "given":
        return f"{seeds}, and random hold-outs as large as the given one"
    return seeds


def _notes(found: Assessment) -> Iterator[Note]:
    if found.failures:
        count = counted(len(found.failures), "further run")
        counts_as = ", which the combined test counts as p = 1" if len(found.pvalues) else ""
        fact = f"{count} failed{counts_as}."
        yield Note(Kind.CAVEAT, fact, "The first: $text", text=found.failures[0])
    yield _HOW_TO_READ
    if len(found.pvalues):
        yield _IN_ADVANCE
    yield _OVERLAP
    yield _MARK
    if any(not math.isnan(use.cuts[0]) for use in found.uses):
        yield _FORMS
    if _runs_with_models(found):
        yield _OF_A_MODEL


def _figures(found: Assessment, rules: list[Count], labels: Labels) -> Iterator[Figure]:
    features = labels.policy(found.state.trained.policy).features
    yield Figure("stability", "Overlap", values=(found.overlap,))
    if len(found.pvalues):
        yield Figure("stability", "Significant splits", values=(found.significant,))
        yield Figure("stability", "Median effect", values=(found.effect,))
        yield Figure("stability", "Combined", values=(*[math.nan] * 5, found.pvalue))
    yield from (Figure("rules", "Frequency", x.words, (x.share,)) for x in rules)
    for use in found.uses:
        name = features[use.feature].name
        yield Figure("variables", "Frequency", name, (use.runs / found.runs,))
