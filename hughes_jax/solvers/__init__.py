"""Solvers that turn a scenario into one `Solution`. They know nothing of fitting."""
