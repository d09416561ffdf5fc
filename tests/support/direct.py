"""The models' equations as plain loops, from reported parameters alone. Slow, and independent of the kernels."""

import numpy as np
from scipy.stats import multivariate_normal

from tests.support.shared import estimates


def unit(matrix):
    roots = np.sqrt(np.diag(matrix))
    return matrix / np.outer(roots, roots)


def variances(fitted, block, target, drivers):
    """T + 1 rows. `drivers` maps a parameter's name to its (T, k) series."""
    path = [target.mean(axis=0)]
    omega, beta = estimates(fitted, block, "omega"), estimates(fitted, block, "beta")
    forcing = omega + sum(estimates(fitted, block, name) * series for name, series in drivers.items())
    for row in forcing:
        path.append(row + beta * path[-1])
    return np.array(path)


def matrices(target, terms, beta):
    """T + 1 matrices. `terms` is pairs of a weight and its (T, k, k) driver."""
    path = [target]
    for row in sum(weight * (driver - driver.mean(axis=0)) for weight, driver in terms):
        path.append(target + row + beta * (path[-1] - target))
    return np.array(path)


def outer(series):
    return np.einsum("ti,tj->tij", series, series)


def covariances(variance_path, matrix_path):
    return np.array([unit(matrix) for matrix in matrix_path]) * outer(np.sqrt(variance_path))


def gaussian_log_likelihood(residuals, path):
    return sum(multivariate_normal.logpdf(row, cov=matrix) for row, matrix in zip(residuals, path, strict=False))
