"""A source's rates under a fit, with the draws that give an interval to whatever is worked out from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from estimation.inference.closed_form.multipliers import Rate
from estimation.inference.unknowns import Unknowns
from estimation.observations.multistate.chain import PersonChain
from estimation.observations.multistate.histories import Histories
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate, names_in

POSTERIOR, CLOSED_FORM = "posterior", "closed form"
DRAWS = 1000
NUDGE = 0.01  # on the unbounded scale

_STEEPEST = 0.02  # the slope along a flat direction, of a number that the data determine


class WithInterval(NamedTuple):
    """An estimate that the data do not determine is NaN, and so is an end that they leave open."""

    estimate: NDArray
    lower: NDArray
    upper: NDArray


class FitPoints(NamedTuple):
    """Rows of a fit's unknowns, by their use.

    Attributes
    ----------
    nudged
        The ``centre`` moved by NUDGE, in each direction in which the likelihood is flat.
    plausible
        Those that the profiles found to fit nearly as well. An interval holds them all.
    """

    centre: NDArray
    nudged: NDArray
    plausible: NDArray
    draws: NDArray
    method: str


@dataclass(frozen=True)
class FittedRates:
    """The rows of ``inputs`` and ``log_ratios`` are those of :class:`FitPoints`, in its order."""

    source: Histories
    chain: PersonChain
    inputs: Draws
    log_ratios: NDArray
    method: str
    first_plausible: int = 1
    first_draw: int = 1

    @classmethod
    def at_points(cls, source: Histories, unknowns: Unknowns, points: FitPoints) -> FittedRates:
        thetas = np.vstack([points.centre, points.nudged, points.plausible, points.draws])
        ratios = unknowns.settings_of(source, thetas)
        ratios_by_effect = np.hstack([thetas[:, :0], *(ratios[effect.key] for effect in source.effects)])
        chain, first_plausible = source.chain.with_hazards(unknowns.study.model), 1 + len(points.nudged)
        log_ratios, first_draw = np.log(np.maximum(ratios_by_effect, 1e-300)), len(thetas) - len(points.draws)
        return cls(source, chain, unknowns.model_draws(thetas), log_ratios, points.method, first_plausible, first_draw)

    @classmethod
    def in_closed_form(cls, source: Histories, rates: Mapping[str, Rate]) -> FittedRates:
        """Each rate has the quantiles of its Gamma posterior under Jeffreys' prior, in an order of its own."""
        rng, values = np.random.default_rng(0), {}
        for name, rate in rates.items():
            assert rate.events is not None and rate.exposure is not None
            quantiles = (rng.permutation(DRAWS) + 0.5) / DRAWS
            values[name] = np.append(rate.estimate, gammaincinv(rate.events + 0.5, quantiles) / rate.exposure)
        model = source.chain.model.with_values({name: rate.estimate for name, rate in rates.items()})
        no_ratios = np.zeros((1 + DRAWS, len(source.effects)))
        return cls(source, source.chain.with_hazards(model), Draws(values, {}, 1 + DRAWS), no_ratios, CLOSED_FORM)

    @property
    def changes_with_time(self) -> bool:
        return not names_in(*self.chain.hazards).isdisjoint({TIME.name, *self.inputs.curves})

    @cached_property
    def _affected_moves(self) -> NDArray:
        return self.source.affected_moves

    def with_draws(self, most: int) -> FittedRates:
        """Keep evenly spaced draws; or with none, the centre alone."""
        count = len(self.log_ratios)
        draws = np.unique(np.linspace(self.first_draw, count - 1, min(most, count - self.first_draw)).astype(int))
        rows = np.append(np.arange(self.first_draw if most else 1), draws)
        return replace(self, inputs=self.inputs.take(rows), log_ratios=self.log_ratios[rows])

    def of_people(self, strata: NDArray, covariates: NDArray, times: NDArray) -> NDArray:
        """Return the rates as [row, person, move], for people with a stratum, a row of covariates and a time each."""
        values = {**self.chain.model.inputs, **self.inputs.at(times), TIME.name: times}
        rates = np.empty((len(self.log_ratios), len(strata), len(self.chain.moves)))
        for stratum in np.unique(strata):
            for i, move in enumerate(self.chain.moves):
                hazards = np.broadcast_to(evaluate(move.hazards[stratum], values), rates.shape[:2])
                rates[:, strata == stratum, i] = hazards[:, strata == stratum]
        return rates * np.exp(covariates * self.log_ratios[:, np.newaxis] @ self._affected_moves)

    def summarised(self, values: NDArray, scale: float | None = None) -> WithInterval:
        """``values`` has the rows first. A change is judged against the ``scale``, or else the value itself."""
        centre, nudged, plausible, draws = np.split(values, [1, self.first_plausible, self.first_draw])
        estimate, lower, upper = centre[0], np.full(centre.shape[1:], np.nan), np.full(centre.shape[1:], np.nan)
        if len(draws) > 1:
            lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
            estimate = median if self.method == POSTERIOR else estimate
            ends = np.concatenate([[estimate, lower, upper], plausible])
            lower, upper = np.fmin.reduce(ends), np.fmax.reduce(ends)
        with np.errstate(invalid="ignore"):
            moves = np.any(np.abs(nudged - centre) > _STEEPEST * NUDGE * (centre if scale is None else scale), axis=0)
        numbers = np.where(moves, np.nan, estimate), lower, upper
        return WithInterval(*(np.where(np.isfinite(number), number, np.nan) for number in numbers))
