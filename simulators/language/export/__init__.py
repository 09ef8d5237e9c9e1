"""A model in the terms of other programs. These take a reaction network, and know nothing of ``Model``."""
