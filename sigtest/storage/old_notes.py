"""Formats 1 to 3 hold each note as finished English, which is classified here on loading.

These patterns describe what those releases wrote, so they never follow a change of wording.
"""

from __future__ import annotations

import re
from itertools import takewhile

from sigtest.notes import Kind, Note

# Any other note is a caveat.
_KINDS = {
    r"Missing values differ between arms": Kind.ATTRITION,
    r"This is one of several arms": Kind.ONE_OF_SEVERAL,
    r"The arms' shares vary across the trial": Kind.REWEIGHTED,
    r"Dropped ": Kind.DROPPED,
    r"Left out [\d,]+ rows? in other arms": Kind.OTHER_ARMS,
    r"Left out [\d,]+ rows?(:| with a weight)|Ignored |Counted |Not tested:|The rule is chosen"
    r"|Propensities were clipped|In '.*', 2 is read|secondary_outcomes are not"
    r"|.* is counted in |received= is not": Kind.INPUT,
}
# What tells the analyst to do something: a clause at the end of a sentence, or a whole sentence.
_VERB = (
    r"(?:add|call|check|clean|drop|fit|give|keep|leave|name|pass|read|recode|recover|restrict"
    r"|state|use|write)\b"
)
_CLAUSE, _ADVICE = re.compile(rf"[:;] {_VERB}.*"), re.compile(rf"^{_VERB}|, {_VERB}|\w=", re.I)
_IN_PRINT = {
    ", and no argument repairs that": "",
    "at alpha=": "at the level ",
    "budget=": "the budget of ",
    ", so adjust= was not used": "",
    ", which a Dask data frame is tested with": "",
    "The centering then": "The adjustment then",
}
_IN_R = {
    "propensity=None": "propensity=NULL",
    " test()": " test_rule()",
    'str.normalize("NFKC").str.strip().str.lower()': "tolower(trimws(x))",
    "str.strip().str.lower()": "tolower(trimws(x))",
}
_LONGEST = 5_000  # characters. No release wrote a longer note, so it is kept as it is


def read_notes(stored: object) -> object:
    """Turn the texts among a file's notes into notes."""
    if not isinstance(stored, tuple):
        return stored
    return tuple(classified(x) if isinstance(x, str) else x for x in stored)


def classified(text: str) -> Note:
    """Find a note's kind, and divide it into its fact and its remedy."""
    if len(text) > _LONGEST:
        return Note.plain(text)
    kind = next((kind for start, kind in _KINDS.items() if re.match(start, text)), Kind.CAVEAT)
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", text.replace("$", "$$"))
    facts = [first, *takewhile(lambda x: not _ADVICE.search(_CLAUSE.sub(".", x)), others)]
    remedy = " ".join(others[len(facts) - 1 :])
    in_print = " ".join(_CLAUSE.sub(".", x) for x in facts)
    in_r = re.sub(r"replace\(\[([^]]*)\], np\.nan\)", r"replace(x, x %in% c(\1), NA)", remedy)
    for old, new in _IN_PRINT.items():
        in_print = in_print.replace(old, new)
    for old, new in _IN_R.items():
        in_r = in_r.replace(old, new)
    columns: list[str] = []

    def placeholder(match: re.Match[str]) -> str:
        if match[1] is None:
            return f"${match[0]}"
        columns.append(match[1].replace("$$", "$"))
        return f"${{{len(columns)}}}"

    rule = re.search(r"(?<=: those with ).*?(?=\. |\.$)", in_print)
    if rule:
        in_print = in_print[: rule.start()] + "$condition" + in_print[rule.end() :]
    in_print = re.sub(r"(?<!\w)'([^']*)'|\brows?\b", placeholder, in_print)
    dropped = re.match(r"Dropped ([\d,]*\d) row", text)
    return Note(
        kind,
        " ".join(facts),
        remedy,
        tuple(columns),
        condition=rule[0].replace("$$", "$") if rule else "",
        rows=int(dropped[1].replace(",", "")) if dropped else 0,
        in_r=in_r,
        in_print=in_print,
    )
