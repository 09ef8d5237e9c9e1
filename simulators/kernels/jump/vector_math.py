"""Exponentials and logarithms of vectors, in plain arithmetic."""

from __future__ import annotations

from simulators.compiler.marks import inlined
from simulators.kernels.jump.streams import minus_log
from simulators.kernels.runtime.elementary import power_and_rest
from simulators.kernels.runtime.vectors import Vector, where


@inlined
def exp(x: Vector) -> Vector:
    """Return eˣ to 1e-15 for x up to 700. Below −700 it is 0."""
    power, rest = power_and_rest(where(x < 700.0, x, 700.0))
    return where(x > -700.0, power * rest + power, 0.0)


@inlined
def expm1(x: Vector) -> Vector:
    """Return eˣ − 1 for x up to 700, with all its digits even where x is near 0."""
    power, rest = power_and_rest(x)
    return where(x > -700.0, power * rest + (power - 1.0), -1.0)


@inlined
def log(x: Vector) -> Vector:
    """Only for x above 0."""
    return -minus_log(x)
