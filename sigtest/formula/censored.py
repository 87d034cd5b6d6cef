"""The outcome `Surv(time, event)`, as in R's survival package."""

from __future__ import annotations

import re

from sigtest.errors import SigtestError, brief

OPENING = re.compile(r"\s*(?:survival::)?Surv\s*\(")
_KEYWORD = re.compile(r"\s*(\w+)\s*=(?!=)(.*)", re.DOTALL)


def is_censored(formula: object) -> bool:
    """Tell, before it is parsed, whether a formula has a censored outcome."""
    return isinstance(formula, str) and bool(OPENING.match(formula))


def time_and_event(arguments: list[str], label: str) -> tuple[str, str]:
    """Match the arguments of Surv(), and refuse all censoring but that on the right."""
    matches = [_KEYWORD.fullmatch(argument) for argument in arguments]
    named = {match[1]: match[2].strip() for match in matches if match}
    unnamed = [x.strip() for x, match in zip(arguments, matches, strict=True) if not match]
    kind = named.pop("type", "right").strip("\"'")
    if kind not in ("right", "counting"):
        raise SigtestError(
            f"{brief(label)} has type={kind!r}, but only censoring on the right is supported, and "
            "neither intervals nor several kinds of event. Write Surv(time, event)."
        )
    if kind == "counting" or len(unnamed) + len(named) - ("origin" in named) > 2:
        raise SigtestError(
            f"{brief(label)} has a start and a stop time, but delayed entry and intervals are not "
            "supported. Give each unit one row, with its time since randomization, as in "
            "Surv(stop - start, event) if the start is that day."
        )
    if "time2" in named and "event" not in named:  # R takes a second argument for the event
        named["event"] = named.pop("time2")
    found = [named.pop(x) if x in named else unnamed and unnamed.pop(0) for x in ("time", "event")]
    if named or not all(found):
        raise SigtestError(
            f"{brief(label)} must have a time and an event, and nothing else, as in "
            "Surv(days, died)."
        )
    return str(found[0]), str(found[1])
