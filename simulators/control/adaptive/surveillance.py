"""What those who review a plan get to see. A rule knows nothing else of the paths."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy  # its parts load at first use
import sympy as sp
from numpy.typing import NDArray

from simulators.inputs import Draws


@dataclass(frozen=True)
class Figure:
    """A number that can be worked out from a series at each review, such as last week's admissions.

    Attributes
    ----------
    statistic
        "total" or "mean" of the rows in its span, or the "value" of one.
    spans
        For each review, the time of its first row and of its last; NaN if it has none. If it ``counts_events``, the
        first is when that row's period starts.
    has_relative_noise
        Whether its errors grow with its size, as those of counts do.
    """

    series: str
    statistic: str
    spans: NDArray
    counts_events: bool
    has_relative_noise: bool


@dataclass(frozen=True)
class Readings:
    """An expression at the ``ends`` of some periods, in which a transition's name stands for its events in the period.

    For a period that began before the plan, ``earlier_events`` has those up to the plan's start, as [draw, period].
    """

    expr: sp.Expr
    starts: NDArray
    ends: NDArray
    earlier_events: Mapping[str, NDArray]


class Reports(NamedTuple):
    """Each figure as it is reported, and its expected value on that path. The last axis is the figure."""

    reported: NDArray
    expected: NDArray


class Surveillance(Protocol):
    """The series of a study, for one set of draws. Review 0 is the plan's start, at which nothing new is known.

    ``weights`` has a matrix for each review, of [figure, reading], with the periods of all the ``readings`` in turn. It
    says how a figure's expected value moves with them, and need only be near enough to guide a search.
    """

    figures: list[Figure]
    readings: list[Readings]
    weights: list[scipy.sparse.csr_array]

    def reporter(self, rng: np.random.Generator) -> Callable[[int, NDArray], Reports]:
        """Return a function of a review's number and of [draw, reading], to be called for each review in turn.

        It uses only the readings that have ended by then.
        """


class Futures(NamedTuple):
    """Draws from the plan's start, and what would be seen of them."""

    draws: Draws
    surveillance: Surveillance
