"""Plots, drawn from results alone."""
