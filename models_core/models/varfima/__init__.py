"""VARFIMA models long memory in the Cholesky factors of realized covariances (Chiriac and Voev)."""
