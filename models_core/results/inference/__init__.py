"""The package reports on finished fits, with standard errors, diagnostics and comparisons."""
