"""Fitting the laws to observed runs: observations, loss, search, intervals. It knows nothing of files."""
