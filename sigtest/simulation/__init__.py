"""Simulated trials, and a runner for comparing methods and planning a study."""

from sigtest.simulation.curves import plot_power, power
from sigtest.simulation.designs import (
    plane,
    semisynthetic_binary,
    semisynthetic_continuous,
    three_regions,
)
from sigtest.simulation.runner import simulate

__all__ = [
    "plane",
    "plot_power",
    "power",
    "semisynthetic_binary",
    "semisynthetic_continuous",
    "simulate",
    "three_regions",
]
