"""One form of stay, fitted: a chain of stages, as the model language's ``time_shares`` and ``exit_shares`` give it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class StayForm:
    """A *way* out is one of the moves of the stays' chain.

    Attributes
    ----------
    times
        Each stage's share of the whole time.
    exits
        As [way, stage but the last]: of those who reach the stage and will leave that way, the share who leave there.
    rates
        As [stratum, way]: events for a unit of time in the whole state, at the mean covariates.
    log_ratios
        One for each of the stays' effects.
    is_settled
        False if a stage is too long or too short for the records to time it, so that they leave the form open.
    """

    times: NDArray
    exits: NDArray
    rates: NDArray
    log_ratios: NDArray
    has_equal_times: bool
    log_likelihood: float
    parameter_count: int
    is_settled: bool = True

    @property
    def stages(self) -> int:
        return len(self.times)

    @property
    def name(self) -> str:
        if self.stages == 1:
            return "exponential"
        return "Erlang" if self.has_equal_times else "Coxian"

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def time_shares(self) -> NDArray:
        """For each stage but the last, its share of the time from there on."""
        return (self.times / np.cumsum(self.times[::-1])[::-1])[:-1]

    def matrices(self, rates: NDArray) -> NDArray:
        """Return Q for people with these ``rates``, as [person, way]. After the stages, each way has a state."""
        stages, ways = np.arange(self.stages), len(self.exits)
        leaving, going_on = (shares / self.times for shares in shares_by_stage(self.exits))
        matrices = np.zeros((len(rates), self.stages + ways, self.stages + ways))
        matrices[:, : self.stages, self.stages :] = rates[:, np.newaxis] * leaving.T
        matrices[:, stages[:-1], stages[1:]] = rates @ going_on[:, :-1]
        matrices[:, stages, stages] = -matrices.sum(axis=2)[:, : self.stages]
        return matrices


def shares_by_stage(exits: NDArray) -> tuple[NDArray, NDArray]:
    """Return as [way, stage] the share of each way's people who leave from the stage, and the share who go on."""
    ways, count = exits.shape
    reaching = np.zeros((ways, count + 2))
    reaching[:, 0], reaching[:, 1:-1] = 1.0, np.cumprod(1 - exits, axis=1)
    return reaching[:, :-1] - reaching[:, 1:], reaching[:, 1:]
