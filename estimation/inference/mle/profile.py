"""Profile-likelihood intervals, which stay right where the likelihood is skewed, flat or cut off by a bound."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.objective import Mode, Objective, inverse_with_floor
from simulators.bands import Z95

_FARTHEST = 12.0  # on the unbounded scale: a factor of 160,000
_PROBE = 0.2
_FLAT = 1e-3
_HIGHER = 0.02
_CLOSE_ENOUGH = 2e-3
_AT_A_BOUND = 0.1  # as the curvature on the unbounded scale
_LEVEL = 0.05  # as √(2·drop)


class HigherMode(Exception):
    """The profile found a point above the supposed maximum."""

    def __init__(self, x: NDArray) -> None:
        self.x = x


@dataclass(frozen=True)
class Interval:
    """Ends on the unbounded scale; infinite where the profile never falls far enough."""

    lower: float
    upper: float
    identifiable: bool


class Profile:
    """The highest that the objective gets while unknown ``index`` is held at each value."""

    def __init__(self, objective: Objective, mode: Mode, index: int, strict: bool) -> None:
        self.objective, self.mode, self.index, self.strict = objective, mode, index, strict
        others = np.delete(np.arange(len(mode.x)), index)
        covariance = inverse_with_floor(mode.curvature[np.ix_(others, others)], 1e-2)
        self.whitener = np.insert(np.linalg.cholesky(covariance), index, 0.0, axis=0)
        self.direction = np.insert(-covariance @ mode.curvature[others, index], index, 1.0)
        self.visited, self.roots = {0.0: mode.x}, {0.0: 0.0}

    def interval(self, home: float) -> Interval:
        """``home`` is a value well inside the unknown's range, towards which the search goes on for longer."""
        if self._on_ridge():
            return Interval(-math.inf, math.inf, identifiable=False)
        centre = self.mode.x[self.index]
        lower, upper = (
            centre + side * self._reach(side, _FARTHEST + max(0, side * (home - centre))) for side in (-1, 1)
        )
        return Interval(lower, upper, identifiable=math.isfinite(lower) or math.isfinite(upper))

    def plausible(self) -> list[NDArray]:
        """Return the points visited that fit well enough to lie within every 95% interval."""
        return [x for offset, x in self.visited.items() if self.roots[offset] < Z95 + _CLOSE_ENOUGH]

    def widened(self, interval: Interval, points: NDArray, home: float) -> Interval:
        """Go on from any plausible point beyond an end.

        An unknown that rests at its bound has no slope on this scale, so other profiles cannot lift it from there.
        Its own profile does, and may find a ridge that theirs missed.
        """
        ends = {-1: interval.lower, 1: interval.upper}
        for side, end in ends.items():
            x = points[np.argmax(side * points[:, self.index])]
            if side * (x[self.index] - end) > 0.02 * abs(end - self.mode.x[self.index]):
                from_x = replace(self.mode, x=x, curvature=self.objective.curvature(x))
                further = Profile(self.objective, from_x, self.index, self.strict)
                outer = max(side * self.mode.x[self.index], side * home)
                left = _FARTHEST - (side * x[self.index] - outer)
                ends[side] = x[self.index] + side * (further._reach(side, left) if left > 0 else math.inf)
        return Interval(ends[-1], ends[1], any(map(math.isfinite, ends.values())))

    def rests_at_bound(self, interval: Interval) -> bool:
        """Whether the profile is level all the way to an open end, and falls towards the other.

        An open end is not enough: a best value inside the range may have one too, but its profile falls both ways.
        """
        if abs(self.mode.curvature[self.index, self.index]) >= _AT_A_BOUND or max(self.roots.values()) <= 2 * _LEVEL:
            return False
        open_sides = [side for side, end in ((-1, interval.lower), (1, interval.upper)) if math.isinf(end)]
        return any(
            max(root for offset, root in self.roots.items() if side * offset >= 0) < _LEVEL for side in open_sides
        )

    def trace(self) -> tuple[NDArray, NDArray]:
        """Return √(2·drop), rising, and the points, on the side where the profile falls furthest."""
        side = np.sign(max(self.roots, key=self.roots.__getitem__))
        offsets = sorted((offset for offset in self.roots if side * offset >= 0), key=abs)
        roots, points = [self.roots[offset] for offset in offsets], [self.visited[offset] for offset in offsets]
        return np.maximum.accumulate(roots), np.array(points)

    def drop(self, offset: float) -> float:
        """Return how far the profile lies below the mode at ``offset`` from it."""
        near = min(self.visited, key=lambda known: abs(known - offset))
        secant = (self.visited[near] - self.mode.x) / near if near else self.direction
        moves = (secant, np.eye(len(secant))[self.index])
        start = min((self.visited[near] + (offset - near) * move for move in moves), key=self.objective.loss)
        best = self.objective.optimize_along(start, self.whitener, gtol=2e-3, maxiter=200)[0]
        drop = self.objective.loss(best) + self.mode.log_density
        if drop < -_HIGHER and self.strict:
            raise HigherMode(best)
        if math.isfinite(drop):
            self.visited[offset], self.roots[offset] = best, math.sqrt(2 * max(drop, 0.0))
        return drop

    def _on_ridge(self) -> bool:
        """Whether the unknown matters when moved alone, yet others can make up for it entirely."""
        alone = self.mode.curvature[self.index, self.index] * _PROBE**2 / 2
        with_others = self.direction @ self.mode.curvature @ self.direction * _PROBE**2 / 2
        if with_others > 1000 * _FLAT + 1e-5 * alone:
            return False
        return any(abs(self.drop(offset)) < min(_FLAT, alone / 100) for offset in (-_PROBE, _PROBE))

    def _reach(self, side: int, farthest: float) -> float:
        """Find where √(2·drop), which is nearly a straight line, reaches 1.96."""
        curvature = self.direction @ self.mode.curvature @ self.direction
        inside, outside = (0.0, 0.0), (math.inf, math.inf)
        distance = min(Z95 / math.sqrt(max(curvature, 1e-12)), 1.0)
        for attempt in range(60):
            root = math.sqrt(2 * max(self.drop(side * distance), 0.0))
            if abs(root - Z95) < _CLOSE_ENOUGH:
                return distance * Z95 / root
            if root < Z95:
                inside = distance, root
            else:
                outside = distance, root
            if outside[0] == math.inf:
                if distance >= farthest:
                    return math.inf
                distance = min(
                    distance * Z95 / max(root, 1e-9) * (1.0 if attempt < 2 else 1.1), distance + 2.0, farthest
                )
                continue
            width = outside[0] - inside[0]
            if width < 1e-4 * outside[0]:
                break
            share = (Z95 - inside[1]) / (outside[1] - inside[1])
            distance = inside[0] + width * (share if 0.02 < share < 0.999 and attempt % 4 != 3 else 0.5)
        return outside[0]
