"""A rate that varies at random, as a state of a filter."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import NDArray

from estimation.parameters.priors import Prior


@dataclass(frozen=True)
class FilteredRate:
    """Its logarithm is linear between ``knot_times``, and takes a normal step from each to the next.

    The filter integrates the later knots out, so only the first and the steps' sd are left to estimate.
    """

    name: str
    description: str
    first: Prior
    knot_times: NDArray
    step_sd: float | Prior
    sd_name: str
