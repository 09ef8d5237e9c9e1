"""The binomial steps in which a study was fitted, and how far they are from continuous time."""

from __future__ import annotations

import math

import numpy as np

from estimation.study.study import Study
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate, evaluate_all
from simulators.language.model import Model

_NOTICEABLE = 0.03  # the share by which steps lengthen a stay


def fitted_step(study: Study) -> float | None:
    """Return their length. The filter fits a whole number into each period, so it may be less than ``step``."""
    if study.process.step is None or not study.series:
        return None
    period = min(series.spacing for series in study.series)
    return period / max(math.ceil(period / study.process.step - 0.01), 1)


def step_warnings(study: Study, model: Model, draws: Draws, time: float, consequence: str) -> list[str]:
    """Warn if the fitted rates mean something else in continuous time, judged at this ``time`` of the ``draws``.

    At a rate r of leaving, a stay in steps of h lasts h / (1 − exp(−r·h)) on average, and not 1 / r.
    """
    step = fitted_step(study)
    if step is None:
        return []
    known = {**model.inputs, **draws.at(np.array([time])), TIME.name: time}
    known |= {name: np.maximum(evaluate(expr, known), 1.0) for name, expr in model.initial_expressions.items()}
    hazards = dict.fromkeys(model.states, np.zeros(1))
    for transition, rate in zip(model.transitions.values(), evaluate_all(model.rates.values(), known), strict=True):
        for state in transition.consumes:
            if transition.change(state) < 0:
                hazards[state] = hazards[state] + rate / known[state]
    state = max(hazards, key=lambda name: np.median(hazards[name]))
    per_step = float(np.median(hazards[state])) * step
    if not per_step > 0 or (longer := per_step / -math.expm1(-per_step) - 1) < _NOTICEABLE:
        return []
    return [
        f"The study was fitted in binomial steps of {step:.3g}, in which a stay in {model.strata.element_of(state)} "
        f"lasts {longer:.0%} longer than in continuous time. {consequence}"
    ]
