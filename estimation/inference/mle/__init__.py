"""Numerical maximum likelihood, and its uncertainty."""
