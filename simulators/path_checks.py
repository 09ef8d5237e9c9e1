"""The checks on every path of the ODE that a user is given a number from.

An ODE takes people from an empty state, and grows an epidemic from a billionth of a person, without complaint.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # its parts load at first use
import sympy as sp
from numpy.typing import NDArray

from simulators.errors import listed
from simulators.inputs import Curve
from simulators.kernels.ode.extremes import HIGHEST, LOST_TIME, LOWEST, LOWEST_TIME, REBOUND_TIME, TROUGH, TROUGH_TIME
from simulators.language.expressions import TIME, evaluate, evaluate_all
from simulators.language.model import Model
from simulators.language.products import RowProduct, Vector
from simulators.language.strata.names import name_for_users

_WAITING_NUMBERS = 200_000  # paths that are solved one by one are checked together, which is far quicker
_LARGEST_PROPORTION = 10.0  # a model with no state above this does not count people
_RARE_SHARE = 0.01  # a trough in fewer of the draws than this does not reach a 95% interval
_TRACE = 1e-100  # so little of a state that rates are linear in it


class PathChecks:
    """Gathers the faults of a solver's paths.

    ``rows`` are those of its ``times`` that were asked for. ``positions`` says where each input is in its values.
    """

    def __init__(
        self,
        model: Model,
        times: NDArray,
        rows: NDArray,
        curves: Mapping[str, Curve],
        positions: Mapping[str, int | slice],
    ) -> None:
        self._model, self._times, self._curves, self._positions = model, times, curves, positions
        self._rows = np.unique(rows)
        self._waiting: list[tuple[NDArray, NDArray, NDArray]] = []
        self._waiting_numbers = 0
        self._path_count = 0
        # Each of these lists has an entry for each path with the fault.
        self._negative_times: dict[tuple[str, str], list[float]] = defaultdict(list)  # by wording and name
        self._troughs: list[tuple[str, float, float, float]] = []  # the state, its depth, when, and when it is back
        self._losses: list[tuple[float, str]] = []  # when, and the state

    def add(self, values: NDArray, paths: NDArray, extremes: NDArray) -> None:
        """Take the solver's values, the states as [time, state] and their extremes, with a row of each for a path."""
        self._waiting.append((values.copy(), paths.copy(), extremes))
        self._waiting_numbers += paths.size + values.size
        if self._waiting_numbers >= _WAITING_NUMBERS:
            self._check_waiting()

    def warnings(self, cases: str) -> list[str]:
        self._check_waiting()
        negative: dict[str, list[float]] = {}
        for (wording, name), times in self._negative_times.items():  # of a state's stages, the most often at fault
            subject = wording.format(name_for_users(name))
            negative[subject] = max(negative.get(subject, []), times, key=len)
        warnings = [
            f"{subject} is below zero{self._share(len(times), cases)}, first at t = {min(times):g}. "
            "Check the rates and their values."
            for subject, times in negative.items()
        ]
        if self._troughs and len(self._troughs) >= _RARE_SHARE * self._path_count:
            warnings.append(self._trough_warning(cases))
        if self._losses:
            states = listed(dict.fromkeys(state for _, state in self._losses))
            warnings.append(
                f"{states} falls so far below one person{self._share(len(self._losses), cases)} that the solver "
                f"cannot follow it, first at t = {min(self._losses)[0]:.4g}, and later it can grow again. Whether and "
                "when it rebounds is not solved accurately, so do not rely on the path from then on. Add a small "
                'inflow, such as imported infections, or simulate with `method="ssa"`.'
            )
        return warnings

    def _share(self, count: int, cases: str) -> str:
        if self._path_count == 1:
            return ""
        if count < 0.001 * self._path_count:
            return f" in {count:,} of the {self._path_count:,} {cases}"
        return f" in {count / self._path_count:.1%} of the {cases}"

    def _trough_warning(self, cases: str) -> str:
        by_depth = sorted(self._troughs, key=lambda trough: trough[1])
        state, depth, bottom_time, rebound_time = by_depth[len(by_depth) // 2]
        typically = "typically " if len(self._troughs) > 1 else ""
        return (
            f"{state} falls far below one person and then rebounds{self._share(len(self._troughs), cases)}: "
            f"{typically}to {depth:.2g} at t = {bottom_time:.4g}, and back to one by t = {rebound_time:.4g}. Among "
            "whole people it would have died out, so do not rely on the rebound. Add an inflow, such as imported "
            'infections, or simulate with `method="ssa"`.'
        )

    def _check_waiting(self) -> None:
        if not self._waiting:
            return
        values, paths, extremes = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        self._waiting, self._waiting_numbers = [], 0
        self._path_count += len(paths)
        self._check_signs(values, paths, extremes)
        self._check_troughs(values, paths, extremes)

    def _known(self, values: NDArray, paths: NDArray) -> dict[str, Any]:
        """Return what rates are made of, as arrays that broadcast to [path, time]."""
        # A jump at the very end has not acted on the path.
        times = np.append(self._times[:-1], np.nextafter(self._times[-1], self._times[0]))
        known: dict[str, Any] = {TIME.name: self._times}
        for name, position in self._positions.items():
            if name in self._curves:
                known[name] = replace(self._curves[name], values=values[:, position]).at(times)
            else:
                known[name] = values[:, position, np.newaxis]
        return known | dict(zip(self._model.states, np.moveaxis(paths, -1, 0), strict=True))

    def _check_signs(self, values: NDArray, paths: NDArray, extremes: NDArray) -> None:
        for column, name in enumerate(self._model.states):
            state = extremes[:, column]
            margin = _rounding_margin(np.maximum(state[:, HIGHEST], -state[:, LOWEST]))
            faulty = state[:, LOWEST] < -margin
            if faulty.any() and not self._model.states[name].is_signed:
                first = self._first_time(paths[faulty, :, column] < -margin[faulty, np.newaxis])
                first = np.where(np.isfinite(first), first, state[faulty, LOWEST_TIME])
                self._negative_times["The state {}", name] += first.tolist()
        known = self._known(values, paths)
        rates = {name: rate for name, rate in self._model.rates.items() if not self._model.transitions[name].is_net}
        doubtful = _possibly_negative(rates, known)
        for name, rate in zip(doubtful, evaluate_all(doubtful.values(), known), strict=True):
            flows = np.broadcast_to(rate, paths.shape[:2])
            negative = flows < -_rounding_margin(np.abs(flows).max(axis=1, keepdims=True))
            if negative.any():
                first = self._first_time(negative[negative.any(axis=1)])
                self._negative_times["The rate of {!r}", name] += first.tolist()

    def _first_time(self, marks: NDArray) -> NDArray:
        """Name the first of the user's own rows that is marked, unless it comes far later than the first mark."""
        times = np.where(marks, self._times, np.inf)
        first, first_row = times.min(axis=1), times[:, self._rows].min(axis=1)
        return np.where(first_row <= first + (self._times[-1] - self._times[0]) / 5, first_row, first)

    def _check_troughs(self, values: NDArray, paths: NDArray, extremes: NDArray) -> None:
        names = list(map(name_for_users, self._model.states))
        counts_nobody = [state.is_signed for state in self._model.states.values()]
        extremes = np.where(np.reshape(counts_nobody, (-1, 1)), np.nan, extremes)
        rebounded = np.isfinite(extremes[..., REBOUND_TIME])
        lost = np.isfinite(extremes[..., LOST_TIME])
        counts_people = (extremes[..., HIGHEST] > _LARGEST_PROPORTION).any(axis=1)
        inaccurate = np.zeros(len(paths), dtype=bool)
        rows = np.flatnonzero(lost.any(axis=1))
        if rows.size:
            inaccurate[rows] = self._can_regrow(values[rows], paths[rows], extremes[rows, :, LOST_TIME])
        inaccurate[(extremes[..., REBOUND_TIME] > extremes[..., LOST_TIME]).any(axis=1)] = True
        for row in np.flatnonzero(inaccurate):
            column = np.nanargmin(extremes[row, :, LOST_TIME])
            self._losses.append((extremes[row, column, LOST_TIME], names[column]))
        for row in np.flatnonzero(rebounded.any(axis=1) & counts_people & ~inaccurate):
            column = np.nanargmin(extremes[row, :, REBOUND_TIME])
            depth, bottom_time, rebound_time = extremes[row, column, [TROUGH, TROUGH_TIME, REBOUND_TIME]]
            if depth > 0:  # or else it went below zero, which has its own warning
                self._troughs.append((names[column], depth, bottom_time, rebound_time))

    def _can_regrow(self, values: NDArray, paths: NDArray, lost_times: NDArray) -> NDArray:
        """Return for each path whether the states that the solver lost would in truth grow back, or do in the path.

        Their growth rate is the leading eigenvalue of the ODE's Jacobian among them.
        """
        columns = np.flatnonzero(np.isfinite(lost_times).any(axis=0))
        is_lost = self._times[:, np.newaxis] >= lost_times[:, np.newaxis, :]  # [path, time, state]
        emptied = np.where(is_lost, 0.0, paths)
        without = self._slopes(values, emptied)[..., columns]
        jacobian = np.zeros((*paths.shape[:2], len(columns), len(columns)))
        for position, column in enumerate(columns):
            seeded = emptied.copy()
            seeded[..., column] += _TRACE
            jacobian[..., position] = (self._slopes(values, seeded)[..., columns] - without) / _TRACE
        has_inflow = is_lost[..., columns] & (without > _TRACE)
        counted = is_lost[..., columns] & ~_refilled(paths[..., columns], has_inflow, jacobian > 0)
        both_counted = counted[..., np.newaxis] & counted[..., np.newaxis, :]
        jacobian = np.where(both_counted, np.nan_to_num(jacobian, posinf=0, neginf=0), 0.0)
        growth = np.linalg.eigvals(jacobian).real.max(axis=-1)
        grows_back = scipy.integrate.cumulative_trapezoid(growth, self._times, axis=1).max(axis=1) > 1.0
        # The solver may keep a lost state higher than it is, and then it comes back too early.
        sizes = np.abs(paths[..., columns])
        is_back = counted & (sizes > 1e-6 * sizes.max(axis=1, keepdims=True))
        return grows_back | is_back.any(axis=(1, 2))

    def _slopes(self, values: NDArray, paths: NDArray) -> NDArray:
        known = self._known(values, paths)
        flows = [np.broadcast_to(rate, paths.shape[:2]) for rate in evaluate_all(self._model.rates.values(), known)]
        return np.nan_to_num(np.stack(flows, axis=-1), posinf=0, neginf=0) @ self._model.stoichiometry


def _refilled(paths: NDArray, has_inflow: NDArray, is_fed_by: NDArray) -> NDArray:
    """Mark [path, time, state] where something else has filled a lost state, which then owes nothing to what was lost.

    That lasts until the state vanishes again.
    """
    fed = has_inflow
    while True:
        wider = fed | (is_fed_by & fed[..., np.newaxis, :]).any(axis=-1)
        if np.array_equal(wider, fed):
            break
        fed = wider
    rows = np.arange(paths.shape[1])[:, np.newaxis]
    last_fed, last_empty = (
        np.maximum.accumulate(np.where(marks, rows, -1), axis=1) for marks in (fed, np.abs(paths) < _TRACE)
    )
    return (last_fed >= 0) & (last_fed >= last_empty)


def _possibly_negative(rates: Mapping[str, sp.Expr], known: Mapping[str, Any]) -> dict[str, sp.Expr]:
    """Leave out the sums and products of what is never below zero, which take long to work out in a large model."""
    never_negative: dict[sp.Basic, bool] = {}
    return {name: rate for name, rate in rates.items() if not _is_never_negative(rate, known, never_negative)}


def _is_never_negative(expr: sp.Basic, known: Mapping[str, Any], found: dict[sp.Basic, bool]) -> bool:
    if expr.is_Number:
        return float(expr) >= 0
    if expr not in found:
        if isinstance(expr, RowProduct):
            found[expr] = expr.matrix.values[expr.row].min() >= 0 and _is_never_negative(expr.args[2], known, found)
        elif isinstance(expr, sp.Add | sp.Mul | Vector):
            found[expr] = all(_is_never_negative(part, known, found) for part in expr.args)
        else:
            found[expr] = bool(expr.is_Pow and _is_never_negative(expr.base, known, found))
        if not found[expr] and not expr.has(RowProduct) and not isinstance(expr, Vector):
            found[expr] = bool(np.all(evaluate(expr, known) >= 0))
    return found[expr]


def _rounding_margin(largest: NDArray) -> NDArray:
    return 1e-6 * largest + 1e-9
