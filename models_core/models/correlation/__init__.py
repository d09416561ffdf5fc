"""The matrix recursion gives conditional correlations or, without the scaling to a unit diagonal, BEKK covariances."""
