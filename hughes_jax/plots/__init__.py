"""Figures. Each function draws on the axes that it is given, or on new ones, and returns them."""

from hughes_jax.plots.fits import (
    plot_cost_law,
    plot_counts,
    plot_flow_law,
    plot_observed,
    plot_residuals,
    plot_speed_law,
)
from hughes_jax.plots.sensitivities import plot_profile, plot_ranking, plot_sweep
from hughes_jax.plots.solutions import animate, plot_people_out, plot_snapshot, plot_space_time

__all__ = [
    "animate",
    "plot_cost_law",
    "plot_counts",
    "plot_flow_law",
    "plot_observed",
    "plot_people_out",
    "plot_profile",
    "plot_ranking",
    "plot_residuals",
    "plot_snapshot",
    "plot_space_time",
    "plot_speed_law",
    "plot_sweep",
]
