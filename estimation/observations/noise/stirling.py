"""Stirling's series, by which a difference of log-gammas keeps its precision however large their arguments are."""

from __future__ import annotations

import math
from typing import Any

from simulators.compiler.marks import helper, inlined

LEAST_IN_SERIES = 10


@inlined
def stirling_series(inverse: Any) -> tuple[Any, Any]:
    """Return 1/(12x) − 1/(360x³) + …, and its derivative, from 1/x. That may be a vector."""
    u = inverse * inverse
    value = (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680 - u * (1 / 1188))))) * inverse
    return value, -u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u * (1 / 132)))))


@helper
def stirling_remainder(x: float) -> tuple[float, float]:
    """Return lgamma(x) − (x − ½)·log(x) + x − ½·log(2π), and its derivative.

    From 10 up, that is the series. A smaller x is first raised by Γ(x + 1) = x·Γ(x).
    """
    shifted, product, inverses = x, 1.0, 0.0
    while shifted < LEAST_IN_SERIES:
        product *= shifted
        inverses += 1.0 / shifted
        shifted += 1.0
    inverse = 1.0 / shifted
    value, slope = stirling_series(inverse)
    if shifted > x:
        log_shifted, log_x = math.log(shifted), math.log(x)
        value += (shifted - 0.5) * log_shifted - shifted - math.log(product) - (x - 0.5) * log_x + x
        slope += log_shifted - 0.5 * inverse - inverses - log_x + 0.5 / x
    return value, slope
