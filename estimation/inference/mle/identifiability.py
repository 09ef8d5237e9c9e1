"""Naming what the data do determine, among parameters that they cannot separate.

Such parameters lie on a ridge of the likelihood. Its directions come from the curvature at the mode. A combination is
named only if it is level along the ridge both there and at a second point some way along it.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from estimation.inference.density.objective import Mode, Objective
from simulators.errors import listed
from simulators.language.expressions import evaluate, names_in

_FLAT = 2e-5  # an eigenvalue of the curvature, once that is scaled to a unit diagonal
_NO_EFFECT = 1e-4
_LEVEL = 0.02
_STRIDE = 0.6


@dataclass(frozen=True)
class Ridge:
    """``parameters`` can make up for each other. The data determine ``count`` combinations, some with names."""

    parameters: tuple[str, ...]
    count: int
    combinations: tuple[sp.Expr, ...]

    @property
    def names(self) -> list[str]:
        """The combinations as text, with the parameters in the study's order."""
        ordered = {sp.Symbol(name): sp.Symbol(f"#{i:05}{name}") for i, name in enumerate(self.parameters)}
        texts = [re.sub(r"#\d{5}", "", sp.sstr(expr.xreplace(ordered))) for expr in self.combinations]
        return [text.replace("**", "^").replace("*", " × ").replace("/", " / ") for text in texts]

    def sentence(self) -> str:
        names, named = " and ".join(listed(self.parameters).rsplit(", ", 1)), self.names
        if not self.count:
            return f"The data say nothing of {names}."
        unnamed = self.count - len(named)
        if unnamed:
            combinations = "combinations" if unnamed > 1 else "combination"
            named.append(f"{unnamed} other {combinations} of them" if named else f"{unnamed} {combinations} of them")
        return f"The data cannot separate {names}: they determine only {' and '.join(named)}."

    def values(self, known: Mapping[str, Any]) -> dict[str, Any]:
        return {name: evaluate(expr, known) for name, expr in zip(self.names, self.combinations, strict=True)}


def find_ridges(objective: Objective, mode: Mode, undetermined: Sequence[int]) -> list[Ridge]:
    """``undetermined`` are the unknowns whose profiles are flat, by their indices."""
    names, chosen = np.array(objective.unknowns.names), np.array(undetermined, dtype=int)
    idle = np.abs(np.diag(mode.curvature)[chosen]) < _NO_EFFECT
    ridges, chosen = [Ridge((str(name),), 0, ()) for name in names[chosen[idle]]], chosen[~idle]
    flat = flat_directions(mode, chosen)
    for group in _groups(flat):
        if (basis := flat_directions(mode, indices := chosen[group])).shape[1] == 0:
            continue
        points = []
        for point in (mode, _along(objective, mode, indices, basis.sum(axis=1))):
            theta, slopes = objective.transform.constrain(point.x), objective.transform.slopes(point.x)
            directions = flat_directions(point, indices, basis.shape[1]) * slopes[indices, np.newaxis]
            points.append((dict(zip(names, theta, strict=True)), directions))
        symbols, count = [sp.Symbol(name) for name in names[indices]], len(indices) - basis.shape[1]
        ridges.append(Ridge(tuple(map(str, symbols)), count, _combinations(objective, symbols, count, points)))
    return ridges


def flat_directions(mode: Mode, indices: NDArray, count: int | None = None) -> NDArray:
    """Return, as columns, the directions among these unknowns that are flat; or the ``count`` flattest."""
    curvature = mode.curvature[np.ix_(indices, indices)]
    sizes = np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-12))
    values, vectors = np.linalg.eigh(curvature / np.outer(sizes, sizes))
    flat = vectors[:, np.abs(values) < _FLAT] if count is None else vectors[:, np.argsort(np.abs(values))[:count]]
    return np.linalg.qr(flat / sizes[:, np.newaxis])[0] if flat.size else flat


def _groups(flat: NDArray) -> Iterator[NDArray]:
    if not flat.size:
        return
    count, labels = connected_components(np.abs(flat @ flat.T) > 1e-3, directed=False)
    yield from (np.flatnonzero(labels == i) for i in range(count) if np.sum(labels == i) > 1)


def _along(objective: Objective, mode: Mode, indices: NDArray, direction: NDArray) -> Mode:
    """Return a point of the ridge as far away as a step to either side gets."""
    step = np.zeros(len(mode.x))
    step[indices] = _STRIDE * direction / np.abs(direction).max()
    reached = [objective.optimize(mode.x + side * step) for side in (1, -1)]
    level = [point for point in reached if abs(point.log_density - mode.log_density) < 0.01]
    theta = objective.transform.constrain(mode.x)[indices]

    def least_change(point: Mode) -> float:
        return np.abs(objective.transform.constrain(point.x)[indices] / theta - 1).min()

    return max(level, key=least_change, default=mode)


def _combinations(
    objective: Objective, symbols: list[sp.Symbol], count: int, points: list[tuple[dict[str, float], NDArray]]
) -> tuple[sp.Expr, ...]:
    model, kept, normals = objective.unknowns.study.model, list[sp.Expr](), list[NDArray]()
    (known, directions), sizes = points[0], np.array([points[0][0][symbol.name] for symbol in symbols])
    products = [
        sp.Mul(*map(sp.Pow, symbols, row, strict=True)) for row in _simple_rows(directions / sizes[:, np.newaxis])
    ]
    sums = [sp.Add(*map(sp.Mul, symbols, row, strict=True)) for row in _simple_rows(directions)]
    measured = [output for _, term in objective.likelihood.path_terms for output in term.outputs]
    written_out = [*model.rates.values(), *measured]
    for candidate in (*products, *sums, *_parts(written_out, set(map(str, symbols)), {*model.constants, *known})):
        gradients = [
            np.array([evaluate(sp.diff(candidate, s), model.inputs | at) for s in symbols], dtype=float)
            for at, _ in points
        ]
        level = all(
            np.all(np.abs(slope @ along) <= _LEVEL * (np.abs(slope) @ np.abs(along)).max()) and slope.any()
            for slope, (_, along) in zip(gradients, points, strict=True)
        )
        normal = gradients[0] * sizes / (np.linalg.norm(gradients[0] * sizes) or 1.0)
        if level and len(kept) < count and np.linalg.matrix_rank([*normals, normal], tol=1e-3) > len(kept):
            kept.append(candidate)
            normals.append(normal)
    return tuple(kept)


def _simple_rows(directions: NDArray) -> Iterator[list[sp.Rational]]:
    """Yield the rows of small fractions that are at right angles to all the ``directions``."""
    if not np.isfinite(directions).all():
        return
    rows = np.linalg.svd(directions)[0][:, directions.shape[1] :].T.copy()
    column = 0
    for i in range(len(rows)):  # to reduced echelon form
        while column < rows.shape[1] - 1 and np.abs(rows[i:, column]).max() < 1e-2:
            column += 1
        best = i + int(np.abs(rows[i:, column]).argmax())
        rows[[i, best]] = rows[[best, i]]
        rows[i] /= rows[i, column] or 1.0
        rows -= np.outer(rows[:, column] * (np.arange(len(rows)) != i), rows[i])
    for row in rows:
        fractions = [Fraction(value).limit_denominator(3) for value in row]
        if np.allclose(np.array(fractions, dtype=float), row, atol=_LEVEL) and max(map(abs, fractions)) <= 4:
            yield [sp.Rational(fraction.numerator, fraction.denominator) for fraction in fractions]


def _parts(exprs: list[sp.Expr], wanted: set[str], constants: set[str]) -> list[sp.Expr]:
    """Return the model's own factors and terms that hold several of the ``wanted`` and no state, simplest first."""
    parts = set()
    for node in itertools.chain.from_iterable(map(sp.preorder_traversal, exprs)):
        arguments = [arg for arg in node.args if names_in(arg) <= constants and names_in(arg) & wanted]
        part = node.func(*arguments) if node.is_Add or node.is_Mul else node
        if names_in(part) <= constants and len(names_in(part) & wanted) > 1:
            parts.add(part)
    return sorted(parts, key=lambda part: (sp.count_ops(part), str(part)))
