"""Stays in a state, each ended by one of its transitions or censored."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from estimation.observations.facts_text import SPARKLINE_WIDTH, fact_lines, sparkline
from estimation.observations.predictions import FittedDraws, Prediction
from estimation.observations.records import Records
from estimation.observations.stretches import Stretch
from estimation.reading.times import Clock
from estimation.sources.extracts import SMALLEST_GROUP
from simulators.language.model import Model

CENSORED = -1


@dataclass
class Stays(Records):
    """The stays that touch the study's span, cut to it. Without a ``calendar``, each starts at time 0.

    Each was ``admitted``, and is at risk from ``enter``, which is later for a late entry, to ``leave``.
    """

    kind = "stays"

    name: str
    description: str
    file: str
    model: Model
    state: str
    transitions: tuple[str, ...]
    admitted: NDArray
    enter: NDArray
    leave: NDArray
    outcomes: NDArray  # a transition's index, or CENSORED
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
    warnings: list[str] = field(default_factory=list)

    def occupancy(self, times: NDArray, chosen: NDArray | bool = True) -> NDArray:
        """Return how many of the ``chosen`` stays are under way just after each time."""
        chosen = np.broadcast_to(chosen, self.enter.shape)
        enter, leave = np.sort(self.enter[chosen]), np.sort(self.leave[chosen & ~self.present_at_end])
        return np.searchsorted(enter, times, side="right") - np.searchsorted(leave, times, side="right")

    def stretches(self) -> Iterator[Stretch]:
        one_person = np.array([float(state == self.state) for state in self.model.states])
        for group in range(len(self.groups)):
            in_group = self.group_of == group
            ended = in_group & (self.outcomes != CENSORED)
            edges = np.union1d(self.enter[in_group], self.leave[in_group])
            yield Stretch(
                self.leave[ended],
                self.outcomes[ended],
                np.tile(one_person, (ended.sum(), 1)),
                self.rows[ended],
                self.group_of[ended],
                edges[:-1],
                edges[1:],
                np.outer(self.occupancy(edges[:-1], in_group), one_person),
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
        return data

    def facts(self) -> dict[str, Any]:
        index = list(self.model.transitions).index
        return {
            "state": self.state,
            "rows": self.rows_read,
            "stays": len(self.enter),
            "events": {name: int(np.sum(self.outcomes == index(name))) for name in self.transitions},
            "censored": int(np.sum(self.outcomes == CENSORED)),
            "exposure": math.fsum(self.leave - self.enter),
            "at_start": int(self.present_at_start.sum()),
            "at_end": int(self.present_at_end.sum()),
            "no_length": int(np.sum(self.leave == self.enter)),
        }

    def check_lines(self, clock: Clock) -> list[str]:
        lines = fact_lines(self.facts())
        if self.calendar:
            first = f"t = {self.start:g}" if clock.origin is None else clock.moment(self.start).astype("datetime64[D]")
            under_way = self.occupancy(np.linspace(self.start, self.end, SPARKLINE_WIDTH))
            lines += [f"from {first} to {clock.label(self.end)}", f"under way: {sparkline(under_way)}"]
        return lines

    def measured_names(self, model: Model) -> list[Collection[str]]:
        return [*super().measured_names(model), [self.state]]

    @property
    def highlighted_names(self) -> set[str]:
        return {self.state, *self.transitions}

    def has_lengths_of_stay(self, state: str) -> bool:
        return state == self.state

    def posterior_predictive(self, draws: FittedDraws, rng: np.random.Generator) -> Prediction | None:
        """The number in a state with independent arrivals and stays is close to Poisson about the ODE."""
        if not self.calendar:
            return None
        within = (draws.times >= self.start) & (draws.times <= self.end)
        times, means = draws.times[within], np.maximum(draws.states[self.state][:, within], 0.0)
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
