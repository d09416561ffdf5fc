"""What is said about finished fits: standard errors, diagnostics and comparisons."""
