"""Whether a fit can move the rates that hazard ratios multiply. If it cannot, the ratios make up for a wrong one."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from estimation.observations.multistate.effects import Effect
from estimation.observations.multistate.histories import Histories
from estimation.study.study import Study
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model

_NUDGE = 1e-6
_TIMES = 7


def rates_at_defaults(study: Study) -> list[str]:
    """Return the parameters that the study neither estimates nor fixes, and whose values would bias a hazard ratio."""
    model, held = study.model, list[str]()
    for source in study.histories:
        for name in source.affected_transitions:
            parameters = names_in(model.rates[name]) & model.parameters.keys()
            if parameters.isdisjoint(study.estimated):
                held += sorted(parameters - study.fixed - {*held})
    for source in study.histories:
        if not source.effects:
            continue
        slopes = _Slopes(source, model)
        for effect in source.effects:
            # As the share p in p * gamma and (1 - p) * gamma, where gamma alone cannot move one rate without the other.
            free = {*study.estimated, *held}
            needed = [name for name in slopes.names if name not in free | study.fixed]
            if slopes.can_scale(effect, {*free, *needed}):
                for name in list(needed):
                    if slopes.can_scale(effect, {*free, *needed} - {name}):
                        needed.remove(name)
                held += needed
    return held


def constrained_transitions(study: Study) -> list[str]:
    """Return the transitions with effects whose rates are fixed, or tied to those that the effects do not act on."""
    constrained: list[str] = []
    for source in study.histories:
        if source.effects:
            slopes = _Slopes(source, study.model)
            for effect in source.effects:
                if not slopes.can_scale(effect, {*slopes.names} - study.fixed):
                    constrained += effect.on
    return list(dict.fromkeys(constrained))


class _Slopes:
    """How the logarithm of each hazard, in each stratum and at a few times, changes with that of each parameter."""

    def __init__(self, source: Histories, model: Model) -> None:
        self._chain = chain = source.chain.with_hazards(model)
        used = names_in(*chain.hazards)
        self.names = [name for name in model.parameters if name in used and name in model.inputs]
        factors = 1 + _NUDGE * np.eye(len(self.names), len(self.names) + 1)  # the last column nudges none
        values: dict[str, float | NDArray] = dict(model.inputs)
        for name, factor in zip(self.names, factors, strict=True):
            values[name] = (model.inputs[name] or 0.1) * factor
        values[TIME.name] = np.linspace(source.intervals.starts.min(), source.intervals.ends.max(), _TIMES)[:, None]
        by_hazard = {}
        with np.errstate(all="ignore"):
            for hazard in chain.hazards:
                logs = np.log(np.broadcast_to(evaluate(hazard, values), (_TIMES, len(self.names) + 1)))
                slopes = (logs[:, :-1] - logs[:, -1:]) / _NUDGE
                by_hazard[hazard] = slopes[np.isfinite(logs).all(axis=1)]
        by_move = [np.vstack([by_hazard[hazard] for hazard in set(move.hazards)]) for move in chain.moves]
        self._slopes = np.vstack(by_move)
        self._moves = np.repeat(np.arange(len(by_move)), [len(slopes) for slopes in by_move])

    def can_scale(self, effect: Effect, free: Collection[str]) -> bool:
        """Whether the ``free`` parameters can multiply the effect's rates by one factor, and leave the others."""
        wanted = self._chain.moves_named(effect.on)[self._moves].astype(float)
        slopes = self._slopes[:, [name in free for name in self.names]]
        steps = np.linalg.lstsq(slopes, wanted, rcond=1e-5)[0]
        return bool(np.allclose(slopes @ steps, wanted, atol=0.01))
