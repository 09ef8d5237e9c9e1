"""Chains that learn the posterior's shape together, and then draw for as long as they are asked to."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from estimation.inference.density.compiled import CompiledDensity
from estimation.inference.nuts.chain import Moves, reach
from estimation.inference.nuts.chain_threads import ChainThreads
from estimation.inference.nuts.hamiltonian import Statistics
from estimation.inference.nuts.importance_weights import resampled_rows, student_proposals
from estimation.inference.nuts.standardization import Standardization
from estimation.inference.nuts.standardized import standardized
from estimation.inference.nuts.surrogate import Surrogate

_QUARTER_TURN = math.pi / 2
_FIRST_STEP, _LARGEST_STEP = 0.5, _QUARTER_TURN
_STEP_GAIN = 0.2  # the rise in the step's logarithm at the start of its tuning, if every trajectory is accepted
_LONGEST_DURATION = 4 * _QUARTER_TURN
_MOST_FITTED_DRAWS, _MOST_NEW_GRADIENTS, _MOST_SURROGATE_POINTS = 1000, 300, 1500
_LEAST_POSSIBLE_SHARE = 0.3  # of a round of proposals, for it to teach anything
_OFFER_COST = 0.4  # in gradients
_NEGLIGIBLE = 20.0  # a fall in the log-density, beyond twice that of a normal's draws
# A surrogate knows nothing of a long tail until proposals have gone there, so theirs is much wider than that of offers.
_PROPOSALS_WIDENING, _OFFERS_WIDENING = 1.1, 0.3


class _Points(NamedTuple):
    """In the density's own values, which outlast a standardization. A gradient that was never needed is NaN."""

    x: NDArray
    log_densities: NDArray
    gradients: NDArray

    def taken(self, rows: NDArray | slice) -> _Points:
        return _Points(*(field[rows] for field in self))


class Ensemble:
    """Given a ``cheap_density``, which is the same without its gradient, it learns a :class:`Surrogate` too.

    Attributes
    ----------
    draws_a_trajectory, offers
        Once there is a surrogate, one draw in so many has a trajectory. Each other has so many offers from it.
    tuned, drawn
        How many draws of each chain count as tuning, and how many are kept.
    work, most_work
        What all chains' moves have cost so far, in gradients; and that at which tuning is cut short.
    """

    def __init__(
        self,
        density: CompiledDensity,
        first: Standardization,
        starts: NDArray,
        seed: int,
        cheap_density: CompiledDensity | None = None,
    ) -> None:
        self._density, self._cheap_density = density, cheap_density
        self.draws_a_trajectory, self.offers = 1, 1
        self.tuned, self.drawn, self.work, self.most_work = 0, 0, 0.0, math.inf
        self.step_size, self._duration = _FIRST_STEP, _QUARTER_TURN
        self._rng, self._chains = np.random.default_rng([seed, 1]), ChainThreads(len(starts), seed)
        self._surrogate: Surrogate | None = None
        self._lessons: list[_Points] = []  # the rows from which a surrogate is fitted
        self._history: list[_Points] = []  # each is [chain, draw], tuning included
        self._latest: list[NDArray] = []  # the points after those, which are still in standardized values
        self._statistics: list[NDArray] = []  # of the draws that are kept
        self._standardize(first, starts)

    @property
    def is_spent(self) -> bool:
        return self.work >= self.most_work

    @property
    def has_straggler(self) -> bool:
        """Whether a chain is so far out that no offer can move it."""
        size = self._density.size
        return bool(np.any(np.sum(self._points[:, :size] ** 2, axis=1) >= reach(size)))

    def tune_step(self, count: int, target_accept: float) -> None:
        """Move the chains while the step size is adapted. Draws that were kept so far now count as tuning."""
        self._statistics, self.tuned, self.drawn = [], self.tuned + self.drawn, 0
        log_steps = [math.log(self.step_size)]
        for i in range(count):
            if self.is_spent:
                return
            acceptance = self._advance(1, None)["mean_tree_accept"].mean()
            self.tuned += 1
            miss = (acceptance - target_accept) / (1 - target_accept)
            change = max(_STEP_GAIN * miss / math.sqrt(1 + i / 4), -math.log(2))
            log_steps.append(min(log_steps[-1] + change, math.log(_LARGEST_STEP)))
            self.step_size = math.exp(log_steps[-1])
        self.step_size = math.exp(np.mean(log_steps[count // 3 :]))

    def learn_shape(self, skipped: int, stretch: float = 1.0) -> None:
        """Fit the standardization to all but each chain's first ``skipped`` draws. The step must then be tuned.

        A trajectory is to last ``stretch`` times a quarter turn in the direction in which the draws spread most.
        """
        draws = _Points(*(np.concatenate(field[:, skipped:]) for field in self._all_points()))
        most = _MOST_FITTED_DRAWS if np.isfinite(draws.gradients).all() else _MOST_NEW_GRADIENTS
        draws = draws.taken(np.linspace(0, len(draws.x) - 1, min(len(draws.x), most), dtype=int))
        for row in np.flatnonzero(np.isnan(draws.gradients).any(axis=1)):
            draws.gradients[row] = self._density(draws.x[row])[1]
        self._learn(draws, draws, stretch)

    def learn_shape_by_weights(self, count: int, from_surrogate: bool) -> float:
        """Do the same from about so many proposals, each counted by its importance weight.

        Return the sd over the posterior of the surrogate's error in the log-density, as it was before this lesson.
        """
        count = len(self._points) * math.ceil(count / len(self._points))
        if from_surrogate and self._surrogate is not None:
            wider = self._surrogate.widened(_PROPOSALS_WIDENING)
            z, of_proposals = self._draws_of(wider, count)
            of_surrogate = of_proposals / wider.precision
        else:
            z, of_proposals = student_proposals(count, self._density.size, self._rng)
            of_surrogate = None
        points = self._chains.evaluated(self._standardized, z)
        is_possible = np.isfinite(points[:, -1])
        if is_possible.mean() < _LEAST_POSSIBLE_SHARE:
            return math.inf
        rows = resampled_rows(points[:, -1] - of_proposals)
        self._learn(self._unstandardized(points[rows]), self._unstandardized(points[is_possible]))
        return math.inf if of_surrogate is None else float(np.std(points[rows, -1] - of_surrogate[rows]))

    def learn_shape_at(self, places: NDArray) -> None:
        """Do the same from the gradients at rows of the density's values, which need not be its draws."""
        points = _Points(places, *map(np.array, zip(*map(self._density, places), strict=True)))
        is_possible = np.isfinite(points.log_densities)
        if is_possible.mean() > 0.5:
            self._learn(points.taken(is_possible), points.taken(is_possible))

    def draw(self, count: int) -> None:
        self._statistics.append(self._advance(count, self._surrogate))
        self.drawn += count

    def draws(self) -> NDArray:
        """Return [chain, draw, value] of those that are kept."""
        return self._all_points().x[:, self.tuned :]

    def statistics(self) -> xr.Dataset:
        record = np.concatenate(self._statistics, axis=1)
        columns = {name: record[name].copy() for name in Statistics._fields}
        columns |= {"diverging": record["diverging"] > 0, "logp": self._all_points().log_densities[:, self.tuned :]}
        return xr.Dataset(
            {name: (("chain", "draw"), column) for name, column in columns.items()},
            {"chain": np.arange(len(record)), "draw": np.arange(self.drawn)},
        )

    def _learn(self, draws: _Points, looked_at: _Points, stretch: float = 1.0) -> None:
        """The standardization needs rows that stand for ``draws``. A surrogate also learns where draws do not go."""
        standardization = self._standardization.refitted(draws.x, draws.gradients)
        z = standardization.to_sampler(draws.x)
        widest_sd = np.linalg.norm(z - z.mean(axis=0), 2) / math.sqrt(len(z))
        by_chance = 1 + math.sqrt(z.shape[1] / len(z))  # the same for so many draws of a standard normal
        self._duration = min(stretch * _QUARTER_TURN * max(float(widest_sd) / by_chance, 1.0), _LONGEST_DURATION)
        self._record_latest()
        self._standardize(standardization, self._unstandardized(self._points).x)
        if self._cheap_density is not None:
            self._lessons.append(looked_at)
            self._surrogate = self._fitted_surrogate()

    def _fitted_surrogate(self) -> Surrogate | None:
        points = _Points(*map(np.concatenate, zip(*self._lessons, strict=True)))
        points, size = points.taken(slice(-_MOST_SURROGATE_POINTS, None)), self._density.size
        z = self._standardization.to_sampler(points.x)
        points = points.taken(is_near := np.sum(z**2, axis=1) < reach(size))
        if len(points.x) <= size:
            return None
        z, mapped = z[is_near], self._standardization.to_density(z[is_near])
        heights = points.log_densities + mapped.log_slopes.sum(axis=1)
        matters = heights > heights.max() - size - _NEGLIGIBLE
        gradients = self._standardization.pull_back(mapped, points.gradients)
        return Surrogate.fitted(z[matters], gradients[matters], self._rng)

    def _draws_of(self, surrogate: Surrogate, count: int) -> tuple[NDArray, NDArray]:
        """Return rows of z, and its log-density at each."""
        size, moves = self._density.size, Moves(_FIRST_STEP, self._duration)
        starts = _without_gradients(np.zeros((len(self._points), size)))
        points = self._chains.advanced(surrogate.compiled(), moves, starts, 2 * count // len(starts))[0]
        points = np.concatenate(points[:, 1::2])
        return points[:, :size], points[:, -1]

    def _standardize(self, standardization: Standardization, places: NDArray) -> None:
        """Go on in these standardized values, with the chains at these rows of the density's."""
        self._standardization, self._standardized = standardization, standardized(self._density, standardization)
        self._points = _without_gradients(standardization.to_sampler(places))

    def _advance(self, count: int, surrogate: Surrogate | None) -> NDArray:
        """Return the statistics of so many further draws of each chain."""
        moves = Moves(self.step_size, self._duration)
        if surrogate is not None and self._cheap_density is not None:
            stand_in = surrogate.widened(_OFFERS_WIDENING).compiled()
            cheap_density = standardized(self._cheap_density, self._standardization)
            moves = Moves(*moves[:2], self.draws_a_trajectory, self.offers, stand_in.call, cheap_density.call)
        points, record = self._chains.advanced(self._standardized, moves, self._points, count)
        self._points = points[:, -1].copy()
        self._latest.append(points)
        self.work += float(record["n_steps"].sum() + _OFFER_COST * moves.offers * np.sum(record["n_steps"] == 0))
        return record

    def _all_points(self) -> _Points:
        self._record_latest()
        self._history = [_Points(*(np.concatenate(field, axis=1) for field in zip(*self._history, strict=True)))]
        return self._history[0]

    def _record_latest(self) -> None:
        if self._latest:
            self._history.append(self._unstandardized(np.concatenate(self._latest, axis=1)))
            self._latest = []

    def _unstandardized(self, points: NDArray) -> _Points:
        size = self._density.size
        mapped = self._standardization.to_density(points[..., :size])
        gradients = self._standardization.push_forward(mapped, points[..., size:-1])
        return _Points(mapped.x, points[..., -1] - mapped.log_slopes.sum(axis=-1), gradients)


def _without_gradients(z: NDArray) -> NDArray:
    """Return the kernels' points for these rows."""
    return np.hstack([z, np.full((len(z), z.shape[1] + 1), np.nan)])
