"""Symbolic work, which can take any length of time, and so is done in a process that can be stopped.

That process imports these modules, so they keep to sympy and numpy, which load quickly.
"""
