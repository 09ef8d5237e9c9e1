"""What every process gives: the likelihood of what was seen of a path, and the paths that agree with it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.unknowns import Unknowns
from estimation.observations.terms import PathTerm, Placement
from simulators.kernels.runtime.tables import BoundFunction

PlacedTerms = Sequence[tuple[PathTerm, Placement]]


class Process(ABC):
    """The ``terms`` are those of the study's observations of the path, in order.

    In the methods, ``values`` has a row for each draw: the solver's values, each filtered rate's settings, and then the
    terms' settings.

    Attributes
    ----------
    filter
        What a study calls it, if it is a filter.
    """

    filter: ClassVar[str | None] = None

    def __init__(self, unknowns: Unknowns, terms: PlacedTerms) -> None:
        self.unknowns, self.study, self.terms = unknowns, unknowns.study, terms

    @abstractmethod
    def draw_paths(self, values: NDArray, rng: np.random.Generator) -> FilteredPaths | None:
        """Return a path up to the end of the data for each row, given the data; or None if the values alone fix it."""


class SmoothProcess(Process):
    """A process whose likelihood has a gradient, and no Monte Carlo error."""

    @abstractmethod
    def path_likelihood(self, with_gradient: bool = True) -> BoundFunction:
        """Return one ``TERM`` for all the terms."""

    def giving_up_sooner(self) -> AbstractContextManager[None]:
        """Within this, values that would take many times the work of the last ones may get no likelihood."""
        return nullcontext()

    def mean_paths(self, values: NDArray) -> FilteredPaths | None:
        """Return the mean of :meth:`draw_paths`."""
        return None
