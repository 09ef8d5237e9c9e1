"""What a plan over many draws aims at: a summary of their objectives, and a chance with which limits hold."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.control.outcomes import LIMIT_TOLERANCE, Outcomes
from simulators.control.problem import ControlProblem, Limit
from simulators.inputs import Draws
from simulators.language.expressions import names_in
from simulators.risks import Risk

EVEN_CHANCE = 0.5


@dataclass(frozen=True)
class Aims:
    """The ``uncertain`` limits must all hold, at all times, in a share ``chance`` of the draws.

    The ``deterministic`` ones are the same in every draw. Budgets hold on average. ``sizes`` scale all three kinds.
    """

    risk: Risk
    chance: float
    uncertain: tuple[Limit, ...]
    deterministic: tuple[Limit, ...]
    budgets: tuple[Limit, ...]
    sizes: Mapping[str, float]

    @classmethod
    def of(cls, problem: ControlProblem, draws: Draws, risk: Risk, chance: float, sample: Outcomes) -> Aims:
        moving = {*problem.model.states, *draws.values, *draws.curves}
        uncertain = tuple(limit for limit in problem.limits if names_in(limit.smaller, limit.larger) & moving)
        deterministic = tuple(limit for limit in problem.limits if limit not in uncertain)
        sizes = {text: float(np.median(sides.size)) for text, sides in sample.sides.items()}
        return cls(risk, chance, uncertain, deterministic, tuple(problem.budgets), sizes)

    def held(self, outcomes: Outcomes) -> NDArray:
        """Mark the draws in which every uncertain limit holds throughout."""
        held = np.ones(len(outcomes.objective), dtype=bool)
        for limit in self.uncertain:
            held &= outcomes.excess[limit.text] <= LIMIT_TOLERANCE
        return held

    def broken(self, outcomes: Outcomes, error: float) -> list[str]:
        """Name the limits that are missed by more than ``error`` standard deviations of one draw."""
        least_chance = self.chance - error * math.sqrt(self.chance * (1 - self.chance)) - 1e-12
        suspects = self.deterministic
        if self.held(outcomes).mean() < least_chance:
            suspects = self.uncertain + self.deterministic
        chances_broken = outcomes.chances_broken()
        broken = [limit.text for limit in suspects if chances_broken[limit.text]]
        for budget in self.budgets:
            sides = outcomes.sides[budget.text]
            excess = (sides.smaller - sides.larger) / self.sizes[budget.text]
            if excess.mean() > LIMIT_TOLERANCE + error * excess.std():
                broken.append(budget.text)
        return broken
