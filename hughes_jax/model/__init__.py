"""The model in physical units: laws, corridor, crowd. It knows nothing of solvers."""
