"""Judging a fit: against its priors, its data, later data and other fits."""
