"""Partial pooling of regions."""
