"""Find and test subgroups with significant treatment effects."""

from sigtest.api import load, sigheterogeneity, sigsubgroup
from sigtest.errors import SigtestError, SigtestWarning
from sigtest.report.results import Results
from sigtest.report.summary import Summary
from sigtest.rules.rule import Rule

__version__ = "0.1.0"

__all__ = [
    "Results",
    "Rule",
    "SigtestError",
    "SigtestWarning",
    "Summary",
    "load",
    "sigheterogeneity",
    "sigsubgroup",
]
