"""Stays in a state, each ended by one of its transitions or censored."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from estimation.observations.facts_text import SPARKLINE_WIDTH, fact_lines, sparkline
from estimation.observations.multistate.chain import PersonChain, strata_with
from estimation.observations.multistate.effects import Effect
from estimation.observations.multistate.histories import Histories
from estimation.observations.multistate.intervals import Intervals
from estimation.observations.predictions import FittedDraws, Prediction
from estimation.observations.records import Records
from estimation.observations.stays.stay_intervals import ended_within
from estimation.observations.stretches import Stretch
from estimation.observations.terms import LikelihoodTerm, TermContext
from estimation.reading.times import Clock
from estimation.sources.extracts import SMALLEST_GROUP
from simulators.language.model import Model

CENSORED = -1


@dataclass
class Stays(Records, Histories):
    """The stays that touch the study's span, cut to it. Without a ``calendar``, each starts at time 0.

    Each was ``admitted``, and is at risk from ``enter``, which is later for a late entry, to ``leave``.

    Attributes
    ----------
    state, state_names
        What the stay is in, as a label such as "ward or icu"; and those names.
    endings, ending_moves
        A label for each way to end, such as "death"; and as [ending, move], the chain's moves that are that way.
    transitions
        The model's single transitions behind all the chain's moves.
    intervals
        Their ``rows`` are indices among the stays.
    unfitted
        The times of entering and leaving of the stays that lack a covariate. They count only as beds in use.
    """

    kind = "stays"

    name: str
    description: str
    file: str
    model: Model
    state: str
    state_names: tuple[str, ...]
    endings: tuple[str, ...]
    ending_moves: NDArray
    transitions: tuple[str, ...]
    chain: PersonChain
    intervals: Intervals
    effects: tuple[Effect, ...]
    admitted: NDArray
    enter: NDArray
    leave: NDArray
    outcomes: NDArray  # an index among the endings, or CENSORED
    rows: NDArray
    group_of: NDArray
    groups: list[dict[str, str]]
    calendar: bool
    rounding: float  # a day in model time, if lengths are differences of dates
    start: float
    end: float
    present_at_start: NDArray
    present_at_end: NDArray
    rows_read: int
    unfitted: tuple[NDArray, NDArray]
    warnings: list[str] = field(default_factory=list)
    report_times: tuple[float, ...] = ()

    @property
    def needs_forward_algorithm(self) -> bool:
        return len(self.chain.states) > 1 or bool(np.any(self.ending_moves.sum(axis=1) > 1))

    @property
    def is_in_one_state(self) -> bool:
        """Whether each stay has one set of rates from start to end, with no stages and no ageing."""
        return len(self.chain.states) == 1 and len(self.intervals) == len(self.enter)

    @property
    def counted_transitions(self) -> tuple[str, ...]:
        return () if self.needs_forward_algorithm else self.transitions

    @property
    def model_states(self) -> list[str]:
        """The model's single states that these people can be in: every stage, in the strata that the file has."""
        strata, states = self.model.strata, list[str]()
        present = [self.chain.strata[i] for i in np.unique(self.intervals.strata)]
        for element in dict.fromkeys(element for name in self.state_names for element in strata.elements(name)):
            if strata_with(strata.levels_of(element)[1], present):
                states += strata.parts(element)
        return states

    def likelihood_term(self, context: TermContext) -> LikelihoodTerm:
        if not (self.effects or self.needs_forward_algorithm):
            return super().likelihood_term(context)
        is_brief = self.ended_at_once[self.intervals.rows] & (len(self.chain.states) > 1)
        chain, intervals = ended_within(self.chain, self.intervals, is_brief)
        obstacle = "stays with effects or with hidden states cannot be simulated again."
        return replace(self, chain=chain, intervals=intervals)._forward_term(context, obstacle)

    @property
    def ended_at_once(self) -> NDArray:
        return (self.leave == self.admitted) & (self.outcomes != CENSORED)

    def persons_of(self, intervals: Intervals) -> tuple[NDArray, NDArray]:
        return intervals.rows, self.admitted[intervals.rows]

    def occupancy(self, times: NDArray) -> NDArray:
        """Return how many stays are under way just after each time."""
        enter = np.append(self.enter, self.unfitted[0])
        leave = np.append(self.leave[~self.present_at_end], self.unfitted[1])
        return _under_way(enter, leave, times)

    def stretches(self) -> Iterator[Stretch]:
        intervals, chain, index = self.intervals, self.chain, list(self.model.transitions).index
        groups = self.group_of[intervals.rows]
        for group, stratum in np.ndindex(len(self.groups), len(chain.strata)):
            in_stratum = intervals.take((groups == group) & (intervals.strata == stratum))
            if not len(in_stratum):
                continue
            ended = in_stratum.take(in_stratum.made.any(axis=1))
            parts = [move.parts[stratum] for move in chain.moves]
            transitions = np.array([index(part) if part else CENSORED for part in parts])
            one_person = np.array([float(state == chain.model_states[stratum][0]) for state in self.model.states])
            edges = np.union1d(in_stratum.starts, in_stratum.ends)
            yield Stretch(
                ended.ends,
                transitions[ended.made.argmax(axis=1)],
                np.tile(one_person, (len(ended), 1)),
                self.rows[ended.rows],
                np.full(len(ended), group),
                edges[:-1],
                edges[1:],
                np.outer(_under_way(in_stratum.starts, in_stratum.ends, edges[:-1]), one_person),
                np.full(len(edges) - 1, group),
            )

    @property
    def data_end(self) -> float:
        return self.end if self.calendar else 0.0

    def fitted_data(self, clock: Clock) -> dict[str, ArrayLike]:
        data: dict[str, ArrayLike] = {
            "stays": [self.admitted, self.enter, self.leave, self.outcomes],
            "span": [self.end, self.rounding],
        }
        for column, labels in pd.DataFrame(self.groups).iloc[self.group_of].items():
            sizes = labels.value_counts(sort=False)  # a copy replaces a rare label, but its group must be the same
            data[f"by {column} {list(sizes.index[sizes >= SMALLEST_GROUP])}"] = labels.factorize()[0]
        return data | self._fitted_covariates()

    def facts(self) -> dict[str, Any]:
        return {
            "state": self.state,
            "rows": self.rows_read,
            "stays": len(self.enter),
            "events": {name: int(np.sum(self.outcomes == i)) for i, name in enumerate(self.endings)},
            "censored": int(np.sum(self.outcomes == CENSORED)),
            "exposure": math.fsum(self.leave - self.enter),
            "at_start": int(self.present_at_start.sum()),
            "at_end": int(self.present_at_end.sum()),
            "no_length": int(np.sum(self.leave == self.enter)),
            **self._covariate_facts(),
        }

    def check_lines(self, clock: Clock) -> list[str]:
        lines = fact_lines(self.facts())
        if self.calendar:
            first = f"t = {self.start:g}" if clock.origin is None else clock.moment(self.start).astype("datetime64[D]")
            under_way = self.occupancy(np.linspace(self.start, self.end, SPARKLINE_WIDTH))
            lines += [f"from {first} to {clock.label(self.end)}", f"under way: {sparkline(under_way)}"]
        return lines

    def measured_names(self, model: Model) -> list[Collection[str]]:
        return [*super().measured_names(model), *([state] for state in self.model_states)]

    @property
    def highlighted_names(self) -> set[str]:
        return {*self.state_names, *self.model_states, *self.transitions}

    def has_lengths_of_stay(self, state: str) -> bool:
        return state in self.state_names or state in self.model_states

    def posterior_predictive(self, draws: FittedDraws, rng: np.random.Generator) -> Prediction | None:
        """The number in a state with independent arrivals and stays is close to Poisson about the ODE."""
        if not self.calendar:
            return None
        within = (draws.times >= self.start) & (draws.times <= self.end)
        people = np.sum([draws.states[state][:, within] for state in self.model_states], axis=0)
        times, means = draws.times[within], np.maximum(people, 0.0)
        census = self.occupancy(times).astype(float)
        return Prediction(
            name=f"{self.name} (in {self.state})",
            times=times,
            least=census,
            most=census,
            means=means,
            samples=rng.poisson(means[draws.repeated]),
            description=self.description or f"{self.state}, counted from the stays {self.name}",
            fitted=False,
        )


def _under_way(starts: NDArray, ends: NDArray, times: NDArray) -> NDArray:
    return np.searchsorted(np.sort(starts), times, side="right") - np.searchsorted(np.sort(ends), times, side="right")
