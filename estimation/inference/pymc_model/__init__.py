"""A study as a ``pymc.Model``."""
