"""Priors, ties, and the ways in which a parameter can vary."""
