"""Strata: values by level."""
