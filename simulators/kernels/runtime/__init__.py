"""Generating, caching and calling compiled code."""
