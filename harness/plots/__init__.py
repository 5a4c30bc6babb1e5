"""Plots of results, as functions that take and return matplotlib axes.

A plot shows one slice of the grid and names it in its title. `at={"theta": 1.0, "R": 100}` picks
the slice; by default it is the scenario with the most verdicts and faults, the largest R and each
method's best h. `methods` picks the methods, and each keeps its colour in every plot.
"""

from harness.plots.accuracy import efficiency, mse_against_h, rmse_against_R
from harness.plots.heat_map import coverage_map
from harness.plots.intervals import zip_plot
from harness.plots.paths import sample_paths
from harness.plots.profiles import bias, coverage, means

__all__ = [
    "bias",
    "coverage",
    "coverage_map",
    "efficiency",
    "means",
    "mse_against_h",
    "rmse_against_R",
    "sample_paths",
    "zip_plot",
]
