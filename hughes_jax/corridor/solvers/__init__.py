"""Particles, grids, and the exact solution where nobody turns."""
