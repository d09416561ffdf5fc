"""The optimiser, standard errors and diagnostics."""
