"""How many people were in each state at some times after their start, beside how many the fit expects."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.observations.multistate.chain import GONE
from estimation.observations.multistate.chances import moved_on, typical_rows
from estimation.observations.stays.lengths_of_stay import ObservedCurves, observed_curves
from estimation.observations.stays.stays import Stays
from estimation.prognosis.course import Course
from estimation.prognosis.fitted_rates import FittedRates
from estimation.prognosis.outlook import STEPS
from estimation.prognosis.people import People

# An estimate is averaged over many kinds of people. Its spread over the draws needs few.
_KINDS_FOR_ESTIMATE, _KINDS_FOR_SPREAD, _KINDS_FOR_CURVES = 2000, 20, 200
_DRAWS = 400
_STEPS_FOR_COVARIATES = 20


@dataclass(frozen=True)
class Prevalence:
    fitted: FittedRates
    course: Course
    people: People

    def of_visits(self, label: str, members: NDArray, times: NDArray) -> Iterator[dict[str, Any]]:
        """As in R's msm: people count in their last known state until their last visit, or for good if it is final."""
        people, chosen = self.people, np.flatnonzero(members)
        owners, seen_at, names = self._sightings()
        expected = self._with_spread(chosen, times)
        for i, time in enumerate(times):
            last_known = names[people.latest(owners, seen_at, chosen, time)]
            is_counted = (people.lengths[chosen] >= time * (1 - 1e-9)) | self.course.is_final[last_known]
            observed = np.bincount(last_known[is_counted], minlength=len(self.course.names))
            yield from self._rows(label, time, self.course.names, observed, expected[:, i])

    def of_stays(self, stays: Stays, label: str, members: NDArray, times: NDArray) -> Iterator[dict[str, Any]]:
        """The observed numbers are the Aalen–Johansen shares of all the stays, so that censoring does not bias them."""
        curves = observed_curves(stays, members)
        if curves is None or not _has_distinct_endings(stays):
            return
        has_ended = curves.all_shares[:, -1].sum() > 1 - 1e-9
        times = times[(times > curves.first_entry) & ((times <= curves.lengths[-1]) | has_ended)]
        if not len(times):
            return
        ends = np.append(curves.first_entry, times + stays.rounding / 2)
        ended = self._ended(stays, self._with_spread(np.flatnonzero(members), ends))
        names = [stays.state, *(f"left by {ending}" for ending in stays.endings)]
        for i, time in enumerate(times):
            seen = curves.at(time)
            observed = members.sum() * np.append(max(1 - seen.sum(), 0.0), seen)
            expected = np.column_stack([1 - ended[:, i].sum(axis=1), ended[:, i]])
            yield from self._rows(label, time, names, observed, expected)

    def curves_of(self, stays: Stays, curves: ObservedCurves) -> NDArray | None:
        """Return what the best fit gives for the ``curves``' shares."""
        if not _has_distinct_endings(stays):
            return None
        times, everyone = np.append(curves.first_entry, curves.ends), np.arange(len(self.people))
        return self._ended(stays, self._shares(self.fitted.with_draws(0), everyone, times, _KINDS_FOR_CURVES))[0].T

    def _ended(self, stays: Stays, shares: NDArray) -> NDArray:
        """Return as [row, time, ending] the shares of those who had lasted until the first of the times."""
        course, moves = self.course, stays.chain.moves
        ways = [{move.transition for move in itertools.compress(moves, made)} for made in stays.ending_moves]
        left = shares[..., len(course.names) - len(course.ways_out) :]
        lasting = np.maximum(1 - left[:, :1].sum(axis=2, keepdims=True), 1e-300)
        ended = (left[:, 1:] - left[:, :1]) / lasting
        ended = ended @ np.array([[float(way in transitions) for transitions in ways] for way in course.ways_out])
        return np.clip(ended, 0.0, 1.0)

    def _sightings(self) -> tuple[NDArray, NDArray, NDArray]:
        """Return whose state was known, when, and its index among the names."""
        intervals, chain, course = self.people.intervals, self.fitted.chain, self.course
        can_be = np.zeros((len(chain.states) + 1, len(course.names)))
        can_be[course.states] = course.members[: len(course.states)]
        possible = (intervals.seen @ can_be[:GONE] + intervals.made @ can_be[chain.targets]) > 0
        opens, is_clear = intervals.first_states >= 0, possible.sum(axis=1) == 1
        owners = np.append(self.people.owners[opens], self.people.owners[is_clear])
        times = np.append(intervals.starts[opens], intervals.ends[is_clear])
        names = np.append(can_be[intervals.first_states[opens]].argmax(axis=1), possible[is_clear].argmax(axis=1))
        return owners, times, names

    def _with_spread(self, chosen: NDArray, times: NDArray) -> NDArray:
        best = self._shares(self.fitted.with_draws(0), chosen, times, _KINDS_FOR_ESTIMATE)
        drawn = self._shares(self.fitted.with_draws(_DRAWS), chosen, times, _KINDS_FOR_SPREAD)
        return np.clip(drawn + best - drawn[:1], 0.0, 1.0)

    def _shares(self, fitted: FittedRates, chosen: NDArray, times: NDArray, most_kinds: int) -> NDArray:
        """Return as [row, time, name] the shares of the ``chosen`` people, from their own first states and covariates.

        Covariates that change are followed, and hold on after a person's last visit.
        """
        people, intervals = self.people, self.people.intervals
        changes = fitted.changes_with_time or people.change_kind
        chosen, weights = self._standing_for(chosen, changes, most_kinds)
        first_states = self.course.place_of[intervals.first_states[people.firsts[chosen]]]
        chances, shares = np.eye(len(self.course.members))[first_states], {}
        steps = STEPS if fitted.changes_with_time else _STEPS_FOR_COVARIATES
        grid = np.unique([0.0, *times, *(np.linspace(0, times[-1], steps + 1) if changes else ())])
        for before, after in zip([0.0, *grid], grid, strict=False):
            if changes or after == 0:
                middle = (before + after) / 2
                held = people.latest(people.owners, intervals.starts, chosen, middle)
                moments = people.starts[chosen] + middle
                rates = fitted.of_people(intervals.strata[held], intervals.covariates[held], moments)
                matrices = self.course.matrices(rates)
            chances = moved_on(np.broadcast_to(chances, matrices.shape[:-1]), matrices, after - before)
            shares[after] = np.average(chances, axis=1, weights=weights) @ self.course.members
        return np.stack([shares[time] for time in times], axis=1)

    def _standing_for(self, chosen: NDArray, changes: bool, most_kinds: int) -> tuple[NDArray, NDArray]:
        """Return some of the ``chosen`` people from each first state, and how many each of them stands for."""
        people, intervals, firsts = self.people, self.people.intervals, self.people.firsts[chosen]
        strata, covariates = intervals.strata[firsts], intervals.covariates[firsts]
        traits = np.column_stack([strata, covariates, chosen if changes else 0 * chosen])
        risks = self.fitted.with_draws(0).of_people(strata, covariates, people.starts[chosen])[0].sum(axis=1)
        kinds, weights = [], []
        for state in np.unique(intervals.first_states[firsts]):
            in_state = np.flatnonzero(intervals.first_states[firsts] == state)
            rows, counts = typical_rows(
                traits[in_state], risks[in_state], math.ceil(most_kinds * len(in_state) / len(chosen))
            )
            kinds.append(chosen[in_state[rows]])
            weights.append(counts)
        return np.concatenate(kinds), np.concatenate(weights)

    def _rows(
        self, label: str, time: float, names: list[str], observed: NDArray, shares: NDArray
    ) -> Iterator[dict[str, Any]]:
        count = round(float(observed.sum()))
        if not count:
            return
        expected, lower, upper = count * np.array(self.fitted.summarised(shares, 1.0))
        for i, name in enumerate(names):
            row = {"group": label, "after": float(time), "state": name, "people": count}
            yield row | {"observed": float(observed[i]), "expected": expected[i], "lower": lower[i], "upper": upper[i]}


def _has_distinct_endings(stays: Stays) -> bool:
    """Whether each ending leads out of the stay's states, in ways that no other ending has."""
    endings_of_move = stays.ending_moves.sum(axis=0)
    return bool(np.all(endings_of_move <= (stays.chain.targets == GONE)))
