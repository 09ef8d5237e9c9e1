"""A study's compiled log-likelihood."""
