"""What the two kernels share that are written out for a model: ``lanes`` and ``one_path``."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from numpy.typing import NDArray

MOST_TRANSITIONS = 64  # beyond this, updating only the rates that change is quicker
FAILED = -1


class SmallModel(NamedTuple):
    """The tables have a row for each transition, and a column for each state and then for each tally."""

    rates: list[sp.Expr]
    checked: list[bool]  # whether each rate could be negative
    changes: NDArray
    needs: NDArray  # those that the rates do not ensure
    state_count: int

    @property
    def rising_states(self) -> list[int]:
        """The others peak at the start."""
        return [m for m in range(self.state_count) if (self.changes[:, m] > 0).any()]


class Batch(NamedTuple):
    """Runs to be made, with a row for each. ``events`` is left at FAILED for a run that could not be finished."""

    initial: NDArray
    inputs: NDArray
    streams: NDArray
    paths: NDArray
    peaks: NDArray
    events: NDArray


def sum_lines(model: SmallModel) -> list[str]:
    """Write the running sums ``s0``, ``s1``, ... of the rates ``r0``, ``r1``, ..."""
    lines = ["s0 = r0"]
    if model.checked[0]:
        lines = ["s0 = 0.0 + r0"]  # a total of −0 would turn time back
    for k in range(1, len(model.rates)):
        lines.append(f"s{k} = s{k - 1} + r{k}")
    return lines


def negative_rates(model: SmallModel) -> list[str]:
    """Write the tests for a rate below zero."""
    return [f"(r{k} < 0.0)" for k, is_checked in enumerate(model.checked) if is_checked]
