"""VARFIMA on the Cholesky factors of realized covariances (Chiriac and Voev)."""
