"""The likelihood that stays would have if their state had stages, by the forward algorithm and with no model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray

from estimation.observations.multistate import forward
from estimation.observations.multistate.batches import laid_out
from estimation.observations.multistate.chain import GONE
from estimation.observations.stays.stay_intervals import ended_within, least_length, stay_intervals
from estimation.observations.stays.stays import Stays
from estimation.stay_forms.form import StayForm, shares_by_stage
from simulators.kernels.runtime.tables import Packed
from simulators.kernels.runtime.vectors import WIDTH

_FARTHEST = 25.0  # that a logarithm may go from its start
_MOST_UNEQUAL = 10.0  # the logarithm of a stage's time over the last one's
_IMPOSSIBLE = 1e6  # a loss for each stay
_LONGEST_STAGE = 3.0  # over the longest stay
_SHORTEST_STAGE = 0.1  # over the shortest


class StagedLikelihood:
    """That of the ``chosen`` stays, by their indices. Rates that the model writes alike are one unknown.

    The search's vector has the logarithms of those rates and of the hazard ratios; then, unless the times are equal,
    that of each stage's time over the last one's; and then the free exit shares.
    """

    def __init__(self, stays: Stays, stages: int, chosen: NDArray) -> None:
        chain, self.stages, self._count = stays.chain, stages, len(chosen)
        self.ways = len(chain.moves)
        unknowns = [hazard for hazard in chain.hazards if not hazard.is_zero]
        # As [stratum, way], with a last place for a rate of zero.
        self._rate_places = np.array(
            [[-1 if hazard.is_zero else unknowns.index(hazard) for hazard in move.hazards] for move in chain.moves]
        ).T
        self._rate_count, self._effect_count = len(unknowns), len(stays.effects)

        exits = [replace(move, source=i, target=GONE) for move in chain.moves for i in range(stages)]
        progress = [replace(move, target=move.source + 1, is_progress=True) for move in exits]
        # The last stage leads nowhere, but keeps its place so that both halves are [way, stage].
        has_move = np.array([move.target < stages for move in (*exits, *progress)])
        staged = replace(chain, states=tuple(map(str, range(stages))), moves=(*exits, *progress)).with_moves(has_move)
        made = np.repeat(stays.intervals.made, stages, axis=1)
        made = np.hstack([made, np.zeros_like(made)])[:, has_move]
        lengths = stays.leave - stays.admitted
        lengths = lengths + stays.ended_at_once * least_length(lengths, stays.rounding)
        self._shortest, self._longest = lengths[lengths > 0].min(), lengths.max()
        entries = stays.enter - stays.admitted
        intervals = stay_intervals(
            staged, np.zeros(len(chosen)), entries[chosen], lengths[chosen], made[chosen], rows=chosen
        )
        staged, intervals = ended_within(staged, intervals, stays.ended_at_once[intervals.rows])
        covariates, strata = stays.intervals.covariates[intervals.rows], stays.intervals.strata[intervals.rows]
        affected = [staged.moves_named(effect.on) for effect in stays.effects]
        runs, moves = laid_out(replace(intervals, covariates=covariates), staged, strata, affected)
        self._runs, self._move_places = Packed(runs), np.flatnonzero(has_move)[moves]

    def maximized(self, start: StayForm, free: NDArray) -> StayForm:
        """Climb from the ``start``. Of its exit shares, only the ``free`` ones move."""
        log_rates = np.zeros(self._rate_count + 1)
        log_rates[self._rate_places] = np.log(np.maximum(start.rates, 1e-300))
        logs = np.concatenate([log_rates[:-1], start.log_ratios])
        log_times = np.empty(0) if start.has_equal_times else np.log(start.times[:-1] / start.times[-1])
        bounds = [(value - _FARTHEST, value + _FARTHEST) for value in logs]
        bounds += [(-_MOST_UNEQUAL, _MOST_UNEQUAL)] * len(log_times) + [(0.0, 1.0)] * int(free.sum())

        def loss(x: NDArray) -> tuple[float, NDArray]:
            value, gradient = self._with_gradient(self._form_at(x, start, free), free)
            if not (math.isfinite(value) and np.isfinite(gradient).all()):
                return _IMPOSSIBLE, np.zeros(len(x))
            return -value / self._count, -gradient / self._count

        first = np.concatenate([logs, log_times, start.exits[free]])
        options = {"maxiter": 300, "ftol": 1e-11, "gtol": 1e-7, "maxcor": 20}
        found = scipy.optimize.minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        form = self._form_at(found.x, start, free)
        at_bounds = int(np.sum((form.exits[free] == 0) | (form.exits[free] == 1)))
        return replace(
            form,
            log_likelihood=-float(found.fun) * self._count,
            parameter_count=len(first) - at_bounds,
            is_settled=form.has_equal_times or self._can_time(form),
        )

    def _can_time(self, form: StayForm) -> bool:
        typical = form.rates.mean(axis=0, keepdims=True)
        leaving = -np.diagonal(form.matrices(typical)[0])[: form.stages]
        is_too_long = leaving.min() * _LONGEST_STAGE * self._longest < 1
        return not is_too_long and bool(leaving.max() * _SHORTEST_STAGE * self._shortest < 1)

    def _form_at(self, x: NDArray, start: StayForm, free: NDArray) -> StayForm:
        first_time = self._rate_count + self._effect_count
        times, exits = start.times, start.exits.copy()
        if not start.has_equal_times:
            times = np.exp(np.append(x[first_time : first_time + self.stages - 1], 0.0))
        exits[free] = x[len(x) - free.sum() :]
        rates = np.append(np.exp(x[: self._rate_count]), 0.0)[self._rate_places]
        log_ratios = x[self._rate_count : first_time].copy()
        return replace(start, times=times / times.sum(), exits=exits, rates=rates, log_ratios=log_ratios)

    def _with_gradient(self, form: StayForm, free: NDArray) -> tuple[float, NDArray]:
        factors = np.array(shares_by_stage(form.exits)) / form.times  # [leaving or going on, way, stage]
        way_rates = form.rates[:, np.newaxis, :, np.newaxis]
        rates = way_rates * factors
        by_move = np.ascontiguousarray(rates.reshape(len(rates), -1)[:, self._move_places])
        bars, value = forward.MoveRates(np.zeros(by_move.shape), np.zeros(self._effect_count * WIDTH)), np.empty(1)
        forward.at_given_rates(self._runs.address, forward.MoveRates(by_move, form.log_ratios), bars, value)

        rates_bar = np.zeros(rates.shape)
        rates_bar.reshape(len(rates), -1)[:, self._move_places] = bars.by_set
        log_rates_bar = rates * rates_bar
        places = self._rate_places.ravel() % (self._rate_count + 1)
        by_rate = np.bincount(places, log_rates_bar.sum(axis=(1, 3)).ravel(), self._rate_count + 1)
        gradient = [by_rate[:-1], bars.log_ratios.reshape(-1, WIDTH).sum(axis=1)]
        if not form.has_equal_times:
            log_times_bar = -log_rates_bar.sum(axis=(0, 1, 2))
            gradient.append((log_times_bar - form.times * log_times_bar.sum())[:-1])
            leaving_bar, going_on_bar = (way_rates * rates_bar).sum(axis=0) / form.times
            gradient.append(_exits_gradient(form.exits, leaving_bar, going_on_bar)[free])
        return float(value[0]), np.concatenate(gradient)


def _exits_gradient(exits: NDArray, leaving_bar: NDArray, going_on_bar: NDArray) -> NDArray:
    """Pull back :func:`shares_by_stage`."""
    reaching, exits_bar = np.add(*shares_by_stage(exits)), np.empty_like(exits)
    reaching_bar = leaving_bar[:, -1]
    for stage in reversed(range(exits.shape[1])):
        onward_bar = going_on_bar[:, stage] + reaching_bar
        exits_bar[:, stage] = reaching[:, stage] * (leaving_bar[:, stage] - onward_bar)
        reaching_bar = exits[:, stage] * leaving_bar[:, stage] + (1 - exits[:, stage]) * onward_bar
    return exits_bar
