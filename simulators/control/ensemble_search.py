"""The search for the one schedule that does best over a table of draws."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from simulators.control.aims import Aims
from simulators.control.ensemble import Ensemble
from simulators.control.mesh import Mesh
from simulators.control.outcomes import LIMIT_TOLERANCE, play
from simulators.control.problem import ControlProblem
from simulators.control.search import constant_shares
from simulators.errors import SolverError
from simulators.inputs import Draws
from simulators.schedules import Schedule

_SCOUTS = 100
_PASSES = 14
_SOFTNESS = (0.02, 0.005, 0.0015)
_MARGIN = 3e-4  # for peaks between the times checked
_SETTLED = 2e-5
_SETTLED_FOR_A_SAMPLE = 1e-4
_SETTLED_WITH_CHANCE = 1e-3  # a quantile of the draws is rough, and known no better than this
_MOST_LEVELS = 250
_UNSOLVED = 1e12


@dataclass(frozen=True)
class Found:
    """``excess`` is the most by which a limit is missed. One with ``trouble`` is not known to be optimal."""

    schedule: Schedule
    cost: float
    excess: float
    trouble: str = ""

    @property
    def rank(self) -> tuple[float, float]:
        return (self.excess if self.excess > LIMIT_TOLERANCE else 0.0), self.cost


class EnsembleSearch:
    """Scouts from several starts on a few of the draws, and then settles the best on all of them.

    Draws that are ``sampled`` from a distribution are not worth solving much beyond their own Monte Carlo error.
    """

    def __init__(self, problem: ControlProblem, draws: Draws, aims: Aims, sampled: bool) -> None:
        self.settled = _SETTLED_FOR_A_SAMPLE if sampled else _SETTLED
        self.problem, self.draws, self.aims = problem, draws, aims
        tail = min(1 - aims.risk.level, 1 - aims.chance if aims.uncertain else 1.0)
        self.scouts = draws.take(np.arange(min(len(draws), max(_SCOUTS, round(12 / tail)))))
        span = np.array([problem.start, problem.end])
        self.level = Mesh(problem, span, span)
        self.constants = sorted(self._constants(), key=lambda found: found.rank)
        sizes = play(
            problem, self.constants[0].schedule, np.linspace(problem.start, problem.end, 21), self.scouts
        ).objective_size
        spread = float(np.ptp([found.cost for found in self.constants]))
        self.size = max(aims.risk.value(sizes), 1e-6 * spread) or 1.0
        # A part of the objective that no plan moves must not make every plan look alike.
        self.scale = min(self.size, spread or self.size)

    def best_constant(self) -> Found:
        with threadpool_limits(1):
            return self._settled(self.level, self.draws, self.constants[0].schedule)

    def best(self, guesses: Sequence[Schedule]) -> Found:
        """The result is at least as good as each of the ``guesses`` that meets the limits."""
        mesh = Mesh.first(self.problem)
        meeting = [own for own in self.constants if own.rank[0] <= self.constants[0].rank[0]]
        by_effort = sorted(meeting, key=lambda own: self.level.levels(own.schedule).mean())
        picked = {id(own): own.schedule for own in (meeting[0], by_effort[0], by_effort[-1])}
        with threadpool_limits(1):
            scouts = [self._settled(mesh, self.scouts, start, passes=2) for start in picked.values()]
            found = self._settled(mesh, self.draws, min(scouts, key=_lenient_rank).schedule, scouted=True)
            whole = Ensemble(mesh, self.draws, self.aims)
            for guess in guesses:
                with suppress(SolverError):
                    rival = _measured(whole, mesh.levels(guess))
                    if (rival.rank[0], rival.cost + self._allowed(found)) < found.rank:
                        found = min(
                            found, self._settled(mesh, self.draws, guess, scouted=True), key=lambda own: own.rank
                        )
        return found

    def _constants(self) -> list[Found]:
        count, ensemble, found = len(self.problem.free), Ensemble(self.level, self.scouts, self.aims), []
        shares = constant_shares(count)
        for share in dict.fromkeys([tuple(self.level.levels(self.problem.constant())[:, 0]), *shares]):
            with suppress(SolverError):  # an extreme effort may blow up where the optimum does not
                found.append(_measured(ensemble, np.array(share, dtype=float)[:, np.newaxis]))
        return [own for own in found if np.isfinite(own.cost)] or [Found(self.problem.constant(), 0.0, np.inf)]

    def _allowed(self, found: Found) -> float:
        rough = (self.aims.uncertain and found.excess > -0.02) or self.aims.risk.level
        return (_SETTLED_WITH_CHANCE if rough else self.settled) * self.size + 1e-12

    def _settled(
        self, mesh: Mesh, draws: Draws, start: Schedule, passes: int = _PASSES, scouted: bool = False
    ) -> Found:
        """Optimise again and again, with sharper limits and a finer mesh, until that gains nothing."""
        ensemble, levels, slack = Ensemble(mesh, draws, self.aims), mesh.levels(start), 0.0
        tried = [_measured(ensemble, levels)]
        if tried[0].rank[0]:
            for softness in _SOFTNESS[:2]:
                closer = _Program(ensemble, levels, softness, 0.0).nearest()
                if (found := _measured(ensemble, closer)).rank < tried[-1].rank:
                    levels, tried = closer, [found]
                if not tried[-1].rank[0]:
                    break
            slack = 1.001 * tried[-1].rank[0] + 2 * _MARGIN * bool(tried[-1].rank[0])
        margin = _MARGIN
        for turn in range(min(passes, 2) if slack else passes):
            # A quantile jumps about a little from pass to pass, so each late miss keeps the next further away.
            margin += _MARGIN * (turn > 2 and tried[-1].excess > slack + LIMIT_TOLERANCE)
            softness = _SOFTNESS[min(turn + scouted, len(_SOFTNESS) - 1)]
            levels = _Program(ensemble, levels, softness, slack - margin).cheapest(
                self.scale, 3e-7 if self.settled > _SETTLED else 1e-9
            )
            tried.append(found := _measured(ensemble, levels))
            sharp = turn > 0 and (softness == _SOFTNESS[-1] or not self.aims.uncertain or found.excess < -0.1)
            within = [own for own in tried if own.excess <= slack + LIMIT_TOLERANCE]
            if sharp and within[-1] is found and abs(found.cost - tried[-2].cost) <= self._allowed(found):
                return min(within, key=lambda own: own.cost)
            if (
                (bent := mesh.bent(levels)).any()
                and not self.aims.uncertain
                and self.settled == _SETTLED
                and levels.size < _MOST_LEVELS
            ):
                mesh = mesh.split(bent)
                ensemble, levels = Ensemble(mesh, draws, self.aims), mesh.levels(found.schedule)
        best = found if passes < _PASSES and not slack else min(within, key=lambda own: own.cost)
        return best if slack else replace(best, trouble="the search over the draws did not settle")


def _lenient_rank(found: Found) -> tuple[float, float]:
    """A scout stops before it meets a limit closely."""
    return (found.excess if found.excess > 0.03 else 0.0), found.cost


def _measured(ensemble: Ensemble, levels: NDArray) -> Found:
    ensemble.move(levels)
    excess = np.concatenate([ensemble.excesses(), ensemble.firm_excesses(levels)[0]]).max(initial=-np.inf)
    return Found(ensemble.mesh.schedule(levels), ensemble.cost, float(np.inf if np.isnan(excess) else excess))


class _Program:
    """The levels are weighed by the time that they stand for, so that the mesh does not slow the optimiser.

    The smooth excesses are shifted to equal the true ones at the start, and may reach ``room``.
    """

    def __init__(self, ensemble: Ensemble, levels: NDArray, softness: float, room: float) -> None:
        self.ensemble, self.softness, self.shape = ensemble, softness, levels.shape
        self.unit = np.tile(np.sqrt(ensemble.mesh.spans / ensemble.mesh.spans.sum()), len(levels))
        self.start, self.size = levels.ravel() * self.unit, levels.size
        ensemble.move(levels)
        rooms = np.full(len(ensemble.excesses()), room)
        rooms[bool(ensemble.aims.uncertain) :] = max(room, 0.0)
        self.shift = ensemble.excesses() - ensemble.excesses(softness) - rooms

    def cheapest(self, scale: float, tolerance: float) -> NDArray:
        base = self.ensemble.cost

        def cost(x: NDArray) -> float:
            return (self.ensemble.cost - base) / scale if self._moved(x) else _UNSOLVED

        def gradient(x: NDArray) -> NDArray:
            return self.ensemble.cost_gradient().ravel() / (self.unit * scale) if self._moved(x) else 0 * x

        return self._solved(cost, gradient, self.start, Bounds(0, self.unit), tolerance)

    def nearest(self) -> NDArray:
        """Minimise the largest excess, which is one more variable, until there is room to spare."""
        bounds = Bounds(np.append(0 * self.unit, -0.05), np.append(self.unit, np.inf))
        start = np.append(self.start, self.ensemble.excesses().max(initial=0.0))
        return self._solved(lambda x: x[-1], lambda x: np.eye(1, len(x), self.size)[0], start, bounds, 1e-9)

    def _solved(self, cost: Callable, gradient: Callable, start: NDArray, bounds: Bounds, tolerance: float) -> NDArray:
        aims, rough = self.ensemble.aims, bool(self.ensemble.aims.uncertain or self.ensemble.aims.risk.level)
        with warnings.catch_warnings(action="ignore"):
            if aims.uncertain or aims.budgets or aims.firm:
                limits = {"type": "ineq", "fun": self._room, "jac": self._room_gradients}
                options = {"maxiter": 80 if rough else 300, "ftol": 1e-6 if rough else tolerance}
                end = minimize(
                    cost, start, jac=gradient, bounds=bounds, constraints=limits, options=options, method="SLSQP"
                )
            else:
                options = {"maxiter": 300, "maxcor": 30, "ftol": max(tolerance, 1e-7 * rough), "gtol": 1e-6}
                end = minimize(cost, start, jac=gradient, bounds=bounds, options=options, method="L-BFGS-B")
        return self._levels(end.x if np.isfinite(end.x).all() and self._moved(end.x) else start)

    def _levels(self, x: NDArray) -> NDArray:
        return np.clip(x[: self.size] / self.unit, 0, 1).reshape(self.shape)

    def _moved(self, x: NDArray) -> bool:
        with suppress(SolverError):
            self.ensemble.move(self._levels(x))
            return bool(np.isfinite(self.ensemble.cost))
        return False

    def _room(self, x: NDArray) -> NDArray:
        soft = self.ensemble.excesses(self.softness) + self.shift if self._moved(x) else self.shift + _UNSOLVED
        return -np.append(soft - x[self.size :].sum(), self.ensemble.firm_excesses(self._levels(x))[0])

    def _room_gradients(self, x: NDArray) -> NDArray:
        soft = (
            self.ensemble.excess_gradients(self.softness) if self._moved(x) else np.zeros((len(self.shift), self.size))
        )
        rows = np.vstack(
            [np.reshape(own, (-1, self.size)) for own in (soft, self.ensemble.firm_excesses(self._levels(x))[1])]
        )
        elastic = np.repeat(np.arange(len(rows))[:, np.newaxis] < len(self.shift), len(x) - self.size, axis=1)
        return np.hstack([-rows / self.unit, elastic])
