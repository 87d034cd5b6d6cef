"""Find and test subgroups with significant treatment effects."""

from sigtest.api import (
    assign_arms,
    compare_arms,
    load,
    sigheterogeneity,
    sigsubgroup,
    subgroup_table,
)
from sigtest.assignment_results import Assignment
from sigtest.errors import SigtestError, SigtestWarning
from sigtest.report.summary import Summary
from sigtest.results import Results
from sigtest.rules.rule import Rule
from sigtest.stability_results import Stability
from sigtest.table_results import SubgroupTable
from sigtest.version import __version__ as __version__

__all__ = [
    "Assignment",
    "Results",
    "Rule",
    "SigtestError",
    "SigtestWarning",
    "Stability",
    "SubgroupTable",
    "Summary",
    "assign_arms",
    "compare_arms",
    "load",
    "sigheterogeneity",
    "sigsubgroup",
    "subgroup_table",
]
