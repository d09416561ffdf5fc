"""The numba code, and nothing else. Kernels do not check shapes: their callers do."""
