"""Whether the moment filter's straight lines held: its smoothed path should be one that the model can follow.

The filter moves its mean along a tangent. That fails where a row finds the outbreak far from where it was expected, as
when the data begin near the peak of one that started with a few cases. The filter is then sure of a state that no path
of the chain reaches, however large the counts are, and nothing in its own variances shows it.
"""

from __future__ import annotations

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray

from estimation.inference.processes.moments.moment_filter import MomentFilter
from estimation.inference.unknowns import Unknowns
from simulators.language.expressions import TIME, evaluate

_MOST_DEFECT = 8.0  # in sds; where the filter holds, the worst of a hundred pieces has 2 to 4
_LEAST_VARIANCE = 100.0  # small counts are skewed, and the correction looks after them
_CHECKED_DRAWS = 5
_TOLERANCE = 1e-6
_INSIDE = 1e-9  # as a share of a piece: a rate may jump at either end


def why_off_course(moments: MomentFilter, values: NDArray, thetas: NDArray) -> str | None:
    """Say where the smoothed path at these draws is not one that the chain can follow; or None if it is one."""
    if moments.study.process.step is not None:  # the steps do not follow the ODE, and particles always check them
        return None
    defects = _path_defects(moments, values, thetas)
    if defects.max(initial=0.0) <= _MOST_DEFECT:
        return None
    time = moments.space.grid[1 + defects.argmax()]
    causes = "the data begin late in an outbreak or have a long gap"
    if moments.unknowns.filtered_rates:
        causes = f"a rate that varies changes sharply, or {causes}"
    return (
        f"near t = {time:.4g} the moment filter's path is not one that the model can follow, as happens when {causes}"
    )


def off_course_remedy(unknowns: Unknowns) -> str:
    if unknowns.filtered_rates:
        return "Set sample_knots = true under [sampler], and estimate the number infected at the start."
    return "Estimate the number infected at the start, or start the model at the first row."


def _path_defects(moments: MomentFilter, values: NDArray, thetas: NDArray) -> NDArray:
    """Return how far the smoothed path strays from the model's ODE in each piece of the grid, in sds of chance.

    From the path's state x at the piece's start, the ODE gives x + Σⱼ sⱼ nⱼ, with nⱼ = ∫ aⱼ dt events of transition j.
    Chance adds a variance of about g Σⱼ sⱼ² nⱼ, where g is the most that a rate grows in the piece, since growth
    magnifies what chance does early on. This is the worst state's, and the median over some of the draws.
    """
    rows = np.unique(np.linspace(0, len(values) - 1, _CHECKED_DRAWS).astype(int))
    space, model, paths = moments.space, moments.study.model, moments.mean_paths(values[rows])
    inputs = moments.unknowns.complete.model_draws(moments.unknowns.with_knots(thetas[rows], paths.knots))
    states = np.nan_to_num([paths.states[name] for name in model.states])  # [state, draw, point]
    changes = space.changes[:, [space.state_columns[name] for name in model.states]].T
    starts, lengths = states[..., :-1], np.diff(paths.times)
    shape = (len(model.rates), *starts.shape[1:])

    def slopes(share: float, events: NDArray) -> NDArray:
        times = paths.times[:-1] + np.clip(share, _INSIDE, 1 - _INSIDE) * lengths
        present = np.maximum(starts + np.tensordot(changes, events.reshape(shape), 1), 0.0)
        known = {**model.inputs, **inputs.at(times), **dict(zip(model.states, present, strict=True)), TIME.name: times}
        rates = [np.broadcast_to(evaluate(rate, known), shape[1:]) for rate in model.rates.values()]
        return (lengths * np.nan_to_num(rates, posinf=0.0, neginf=0.0)).ravel()

    solved = scipy.integrate.solve_ivp(
        slopes, (0.0, 1.0), np.zeros(np.prod(shape)), t_eval=[1.0], rtol=_TOLERANCE, atol=0.01
    )
    if not solved.success:
        return np.full(len(lengths), np.inf)
    events = solved.y.reshape(shape)
    misses = np.abs(np.diff(states) - np.tensordot(changes, events, 1))
    growth = (np.abs(slopes(1.0, events)) + 1) / (np.abs(slopes(0.0, np.zeros(shape))) + 1)
    magnified = np.maximum(growth.reshape(shape).max(axis=0), 1)
    variances = magnified * (np.tensordot(changes**2, np.abs(events), 1) + _LEAST_VARIANCE)
    return np.median((misses / np.sqrt(variances)).max(axis=0), axis=0)
