"""Respell the Python in our messages for R users."""

from __future__ import annotations

import re

_SPELLINGS = {
    "None": "NULL",
    "True": "TRUE",
    "False": "FALSE",
    "NaN": "NA",
    "test()": "test_rule()",
    "save()": "write_sigtest()",
    "pickle": "saveRDS()",
    "profile(data)": "rule_profile(fit, data)",
    'plot("': 'plot(fit, "',
    "earlier.holdout": "earlier$holdout",
    "pandas.to_numeric": "as.numeric()",
    "(pandas.to_numeric)": "(as.numeric)",
    "pandas.to_datetime": "as.Date()",
    "astype(str)": "as.character",
    "str.strip().str.lower()": "tolower(trimws(x))",
    "dt.tz_localize": "as.POSIXct(x, tz = ...)",
    "decimal=, thousands= or na_values=": "dec= or na.strings=",
    "write C(": "write factor(",
    "boolean": "logical",
    "booleans": "logical values",
}
_ANY = "|".join(
    r"\b" * text[0].isalpha() + re.escape(text) + r"\b" * text[-1].isalpha() for text in _SPELLINGS
)
# Text in single quotes is the user's own names and levels, which stay as they are.
_PATTERN = re.compile(rf"(?<!\w)'[^']*'|{_ANY}")


def for_r(message: str) -> str:
    """Return the message with R's names for constants and functions."""
    return _PATTERN.sub(lambda match: _SPELLINGS.get(match[0], match[0]), message)
