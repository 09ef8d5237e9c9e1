"""What a filter needs of a source of data, which it takes in row by row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp
from numpy.typing import NDArray

from estimation.observations.noise import NoiseFamily


@dataclass(frozen=True)
class Measurement:
    """The ``signal`` is read over each period (start, end], and weighted readings add up to the rows' means.

    Attributes
    ----------
    signal
        An expression of the inputs, of the states at a period's end, and of the ``counted`` transitions within it.
    share
        The chance that each of those who are counted is seen, if the noise needs it. Otherwise 1.
    links, days, first_effect
        As in ``reporting.Reports``, with places in the vector of all values.
    first_settings
        For each row, the place of its noise's settings in that vector.
    """

    signal: sp.Expr
    share: sp.Expr
    counted: Sequence[str]
    starts: NDArray
    ends: NDArray
    links: NDArray
    days: NDArray
    first_effect: int
    row_times: NDArray
    least: NDArray
    most: NDArray
    noise: NoiseFamily
    first_settings: NDArray
    first_row: int
