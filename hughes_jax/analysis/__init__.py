"""Questions asked of the model: fits, uncertainty, sensitivities, sweeps, theory. It knows nothing of files."""
