"""How late reports are, as a regression that drifts.

Of the reports that a period has by the age a, the share h that came at that very age is the *reverse-time hazard*
(Lagakos, Barraj and De Gruttola 1988). It can be seen whatever is still to come, so right truncation does not bias it.
The share that is in by the age a is Π (1 − h) over the later ages. Here

    logit h[round, age] = usual[age] + Σ loading[age] · effect[round],

where each effect is an AR(1) over the rounds: the curve's own shape, the day of the week, a drift that all ages
share, a slow and a quick drift of each by itself, and the round's own luck.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SCATTER = "scatter"  # of each cell by itself, beyond the binomial's
ROUND = "round"

_MOST_UNEVEN_AGES = 30
_SHAPES = 6


class Effect(NamedTuple):
    """``loadings`` are [weekday, age, state]. If its size is estimated, ``usual_sd`` is the first guess."""

    loadings: NDArray
    persistence: float
    usual_sd: float | None


@dataclass(frozen=True)
class DelayModel:
    """Age 0 is the first at which there can be a hazard: one after the youngest with any report.

    Attributes
    ----------
    design
        [weekday, age, state], where a round's weekday is its number modulo the first axis.
    states
        Each effect's place among the states.
    usual_variances
        Of the effects whose sizes are estimated, and of the ``SCATTER``.
    """

    usual: NDArray
    design: NDArray
    persistence: NDArray
    states: Mapping[str, slice]
    usual_variances: Mapping[str, float]

    @classmethod
    def of(cls, age_count: int, is_daily: bool) -> DelayModel:
        effects = _effects(age_count, 7 if is_daily else 1)
        sizes = [effect.loadings.shape[-1] for effect in effects.values()]
        ends = np.cumsum(sizes).tolist()
        variances = {name: effect.usual_sd**2 for name, effect in effects.items() if effect.usual_sd is not None}
        return cls(
            usual=-1.5 * np.log(np.arange(1, age_count + 1)),
            design=np.concatenate([effect.loadings for effect in effects.values()], axis=-1),
            persistence=np.repeat([effect.persistence for effect in effects.values()], sizes),
            states={name: slice(end - size, end) for name, size, end in zip(effects, sizes, ends, strict=True)},
            usual_variances=variances | {SCATTER: 0.15**2},
        )

    def in_round(self, number: int) -> NDArray:
        return self.design[number % len(self.design)]

    def state_variances(self, variances: Mapping[str, float]) -> NDArray:
        """Return each state's variance in the long run."""
        by_state = np.ones(len(self.persistence))
        for name, states in self.states.items():
            by_state[states] = variances.get(name, 1.0)
        return by_state


def _effects(age_count: int, weekdays: int) -> dict[str, Effect]:
    ages = np.arange(1, age_count + 1)
    shapes = _smooth_shapes(ages, _SHAPES, reach=2.0)
    trends = np.column_stack([np.full(age_count, 2.0), np.log(ages), ages / 10])
    uneven = np.diag(np.sqrt(0.25 + 4 / ages**2))[:, :_MOST_UNEVEN_AGES]

    def every_day(loadings: NDArray) -> NDArray:
        return np.broadcast_to(loadings, (weekdays, *loadings.shape))

    effects = {
        "curve": Effect(every_day(np.hstack([trends, _smooth_shapes(ages, 2 * _SHAPES, reach=4.0)])), 1.0, None),
        "unevenness": Effect(every_day(uneven), 1.0, 0.4),
        "common drift": Effect(every_day(np.column_stack([np.ones(age_count), np.log(ages / 6) / 2])), 0.97, 0.15),
        "slow drift": Effect(every_day(shapes), 0.98, 0.15),
        "quick drift": Effect(every_day(shapes), 0.8, 0.1),
        ROUND: Effect(every_day(shapes), 0.0, 0.15),
    }
    if weekdays > 1:
        by_weekday = [np.kron(np.eye(weekdays)[day] - 1 / weekdays, shapes) for day in range(weekdays)]
        effects["weekday"] = Effect(np.stack(by_weekday), 0.995, 0.4)
    return effects


def _smooth_shapes(ages: NDArray, count: int, reach: float) -> NDArray:
    """Return [age, shape]: the leading parts of a curve with unit variance, which changes most at young ages."""
    roots = np.sqrt(ages)
    sizes, shapes = np.linalg.eigh(np.exp(-np.abs(np.subtract.outer(roots, roots)) / reach))
    return (shapes * np.sqrt(sizes))[:, ::-1][:, :count]
