"""The best Erlang and Coxian forms of some stays. A Coxian likelihood has many modes, so each has many starts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.observations.stays.stays import Stays
from estimation.stay_forms.form import StayForm
from estimation.stay_forms.likelihood import StagedLikelihood

_MOST_ERLANG_STAGES = 20
_MOST_COXIAN_STAGES = 4
_RANDOM_STARTS = 10
_MOST_SEARCHED = 3000  # stays. Of more, a sample finds the modes, and all are used to climb the best
_MOST_POLISHED = 3


def fitted_forms(stays: Stays, follows_data: Callable[[StayForm], bool]) -> list[StayForm]:
    """Return the exponential form, the best Erlang, and the best Coxians of two and three stages.

    Four stages are hard to tell apart, so they are tried only where three pay and still do not follow the data.
    """
    rng, count, ways = np.random.default_rng(0), len(stays.enter), len(stays.chain.moves)
    everyone, no_exits = np.arange(count), np.zeros((ways, 0))
    events = np.maximum(stays.intervals.made.sum(axis=0), 0.5)
    rates = np.tile(events / np.sum(stays.leave - stays.enter), (len(stays.chain.strata), 1))
    start = StayForm(np.ones(1), no_exits, rates, np.zeros(len(stays.effects)), True, -np.inf, 0)
    exponential = StagedLikelihood(stays, 1, everyone).maximized(start, no_exits > 0)
    forms, smaller = [exponential, _best_erlang(stays, exponential)], exponential
    sample = everyone if _distinct_count(stays) <= _MOST_SEARCHED else rng.permutation(count)[:_MOST_SEARCHED]
    for stages in range(2, _MOST_COXIAN_STAGES + 1):
        coxian = _best_coxian(stays, list(_starts(smaller, exponential, rng)), sample)
        forms.append(coxian)
        if stages > 2 and (coxian.aic > min(form.aic for form in forms) or follows_data(coxian)):
            break
        smaller = coxian
    return forms


def _distinct_count(stays: Stays) -> int:
    """Equal stays cost no more than one."""
    times = np.round(np.array([stays.enter, stays.leave]) - stays.admitted, 9)
    return len(np.unique(np.column_stack([*times, stays.outcomes, stays.intervals.covariates]), axis=0))


def _best_erlang(stays: Stays, exponential: StayForm) -> StayForm:
    best = exponential
    for stages in range(2, _MOST_ERLANG_STAGES + 1):
        exits = np.zeros((len(best.exits), stages - 1))
        start = replace(best, times=np.full(stages, 1 / stages), exits=exits)
        form = StagedLikelihood(stays, stages, np.arange(len(stays.enter))).maximized(start, exits > 0)
        if stages > 2 and form.aic > best.aic:
            break
        best = form
    # The number of stages was chosen too.
    return replace(best, parameter_count=best.parameter_count + 1)


def _starts(smaller: StayForm, exponential: StayForm, rng: np.random.Generator) -> Iterator[StayForm]:
    """Yield the ``smaller`` form with each of its stages split in two, and then random ones."""
    ways, stages = len(smaller.exits), smaller.stages + 1
    for stage in range(smaller.stages):
        for part in (0.1, 0.5):
            times = np.insert(smaller.times, stage, part * smaller.times[stage])
            times[stage + 1] *= 1 - part
            exits = np.insert(smaller.exits, stage, 0.05, axis=1)
            yield replace(smaller, times=times, exits=exits, has_equal_times=False)
    for _ in range(_RANDOM_STARTS):
        times, exits = np.sort(rng.dirichlet(np.ones(stages))), rng.uniform(0.0, 0.7, (ways, stages - 1))
        yield replace(exponential, times=times, exits=exits, has_equal_times=False)


def _best_coxian(stays: Stays, starts: list[StayForm], sample: NDArray) -> StayForm:
    stages, everything = starts[0].stages, np.ones(starts[0].exits.shape, dtype=bool)
    whole = searched = StagedLikelihood(stays, stages, np.arange(len(stays.enter)))
    if len(sample) < len(stays.enter):
        searched = StagedLikelihood(stays, stages, sample)
    modes = sorted((searched.maximized(start, everything) for start in starts), key=_rank)
    if searched is not whole:
        distinct = {round(mode.aic, 1): mode for mode in modes}
        modes = [whole.maximized(mode, everything) for mode in list(distinct.values())[:_MOST_POLISHED]]
    return _without_idle_exits(whole, min(modes, key=_rank))


def _rank(form: StayForm) -> tuple[bool, float]:
    return not form.is_settled, form.aic


def _without_idle_exits(likelihood: StagedLikelihood, form: StayForm) -> StayForm:
    """Close exits one by one while that lowers the AIC. They are what the records cannot tell from zero."""
    while True:
        free, trials = (form.exits > 0) & (form.exits < 1), [form]
        for way, stage in np.argwhere(free):
            exits = form.exits.copy()
            exits[way, stage] = 0.0
            trials.append(likelihood.maximized(replace(form, exits=exits), free & (exits > 0)))
        best = min(trials, key=_rank)
        if best is form:
            return form
        form = best
