"""Drafting a study, with a model of its own, from a file of stays or visits."""
