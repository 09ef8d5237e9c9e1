"""What lies ahead of one kind of person: mean stays, the chance of each state, and the time expected in each."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.observations.multistate.chances import chances_and_times
from estimation.prognosis.course import Course
from estimation.prognosis.fitted_rates import FittedRates, WithInterval
from estimation.prognosis.people import Group
from simulators.language.breaks import find_breaks

MEAN_STAY, CHANCE, TIME_IN_STATE = "mean stay", "chance", "time in state"
STEPS = 40  # in which rates that change are followed

_NEVER = 1e6  # times the last of the times asked for
_LEAK = 1e-13  # of a state's rate of leaving, so that a matrix with no way out has an inverse


@dataclass(frozen=True)
class Outlook:
    """It begins at the model time ``begins``, in each of the ``starts``, which are indices among the course's names.

    Attributes
    ----------
    follows_time
        Whether the rates go on changing as they did. Otherwise they stay as they are at the beginning.
    is_for_life
        Whether to give the time in each state with no horizon too.
    """

    fitted: FittedRates
    course: Course
    starts: NDArray
    times: NDArray
    begins: float
    follows_time: bool
    is_for_life: bool

    def rows(self, group: Group) -> Iterator[dict[str, Any]]:
        course, first = self.course, self._matrices(group, self.begins)
        for state in np.flatnonzero(~course.is_final):
            stay = self._times_until_leaving(first, course.members[:, state] > 0)[:, 0].sum(axis=1)
            yield _row(group, MEAN_STAY, None, course.names[state], None, self.fitted.summarised(self._finite(stay)))
        passing, columns = self._passing_states()
        for time, chances, spent in self._ahead(group, first):
            yield from self._table(group, CHANCE, time, course.names, chances @ course.members, 1.0)
            yield from self._table(group, TIME_IN_STATE, time, passing, spent @ columns, time)
        if self.is_for_life:
            inside = columns.any(axis=1)
            begun = np.searchsorted(np.flatnonzero(inside), course.first_stages[self.starts])
            spent = self._times_until_leaving(first, inside)[:, begun] @ columns[inside]
            yield from self._table(group, TIME_IN_STATE, None, passing, self._finite(spent), None)

    def _passing_states(self) -> tuple[list[str], NDArray]:
        """Return the names of the states that people leave, with their members. Several get their total too."""
        course, passes = self.course, ~self.course.is_final
        names, columns = list(itertools.compress(course.names, passes)), course.members[:, passes]
        if len(names) == 1 or passes.all():
            return names, columns
        finals = " or ".join(itertools.compress(course.names, course.is_final))
        return [*names, f"not {finals}"], np.column_stack([columns, columns.sum(axis=1)])

    def _matrices(self, group: Group, time: float) -> NDArray:
        rates = self.fitted.of_people(np.array([group.stratum]), group.covariates[np.newaxis], np.array([time]))
        return self.course.matrices(rates[:, 0])

    def _ahead(self, group: Group, matrices: NDArray) -> Iterator[tuple[float, NDArray, NDArray]]:
        """Yield each time with the chances then and the times so far, as [row, start, state of a matrix]."""
        chances, spent = np.eye(matrices.shape[-1])[self.course.first_stages[self.starts]], 0.0
        for before, after in itertools.pairwise(self._grid()):
            if self.follows_time:
                matrices = self._matrices(group, self.begins + (before + after) / 2)
            step_chances, step_times = chances_and_times(matrices, after - before)
            chances, spent = chances @ step_chances, spent + chances @ step_times
            if after in self.times:
                yield float(after), chances, np.asarray(spent)

    def _grid(self) -> NDArray:
        grid, last = np.append(0.0, self.times), self.times[-1]
        if not self.follows_time:
            return grid
        chain = self.fitted.chain
        breaks = find_breaks(chain.hazards, chain.model.constants, self.begins, self.begins + last)
        breaks = np.concatenate([breaks, *(curve.times for curve in self.fitted.inputs.curves.values())]) - self.begins
        return np.unique([*grid, *np.linspace(0, last, STEPS + 1), *breaks[(breaks > 0) & (breaks < last)]])

    def _times_until_leaving(self, matrices: NDArray, inside: NDArray) -> NDArray:
        """Return as [row, from, in] the expected time in each of the states ``inside``, until they are left."""
        block = -matrices[:, inside][:, :, inside]
        identity = np.eye(block.shape[-1])
        return np.maximum(np.linalg.inv(block + identity * (_LEAK * block + 1e-100)), 0.0)

    def _finite(self, times: NDArray) -> NDArray:
        return np.where(times < _NEVER * self.times[-1], times, math.inf)

    def _table(
        self, group: Group, measure: str, time: float | None, names: list[str], values: NDArray, scale: float | None
    ) -> Iterator[dict[str, Any]]:
        numbers = np.array(self.fitted.summarised(values, scale))
        for (i, start), (j, name) in itertools.product(enumerate(self.starts), enumerate(names)):
            yield _row(group, measure, self.course.names[start], name, time, WithInterval(*numbers[:, i, j]))


def _row(
    group: Group, measure: str, start: str | None, state: str, after: float | None, numbers: WithInterval
) -> dict[str, Any]:
    row = {"group": group.label, "measure": measure, "start": start, "state": state, "after": after}
    return row | {name: float(number) for name, number in numbers._asdict().items()}
