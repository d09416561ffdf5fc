"""The matrix recursion: conditional correlations and, without the scaling to a unit diagonal, BEKK covariances."""
