"""Stays in a state, one row each."""
