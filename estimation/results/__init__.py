"""Typed results, and the folder that holds them."""
