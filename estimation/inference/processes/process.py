"""What every process gives: the likelihood of what was seen of a path, and the state at the end of the data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from numpy.typing import NDArray

from estimation.inference.unknowns import Unknowns
from estimation.observations.terms import LikelihoodTerm, Placement
from simulators.kernels.runtime.tables import BoundFunction
from simulators.ode import Solver


class Process(ABC):
    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.study = unknowns, unknowns.study

    @abstractmethod
    def solver(self, terms: Sequence[LikelihoodTerm], tolerance: float) -> Solver:
        """Compile the model's functions, with the ``terms``' outputs in order after those of the initial state."""

    @abstractmethod
    def path_likelihood(
        self, terms: Sequence[tuple[LikelihoodTerm, Placement]], with_gradient: bool = True
    ) -> BoundFunction:
        """Return one ``TERM`` for all those that read the model's path."""

    @abstractmethod
    def end_states(self, thetas: NDArray) -> dict[str, NDArray]:
        """Return each state at the end of the data, for each row of the unknowns."""
