"""What the Jacobian at an equilibrium says: the Routh–Hurwitz conditions, and Kalman's controllability."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.linalg import matrix_balance
from sympy.polys.matrices import DomainMatrix

_MOST_STATES = 12
_RANK_TOLERANCE = 1e-11


@dataclass(frozen=True)
class RouthHurwitz:
    """The characteristic polynomial, highest power first, and its Hurwitz determinants: all positive means stable."""

    coefficients: list[float]
    determinants: list[float]
    satisfied: bool

    @classmethod
    def of(cls, jacobian: NDArray) -> RouthHurwitz | None:
        """Work in exact fractions of the Jacobian's numbers, since the determinants cancel badly in floats."""
        n = len(jacobian)
        if not 0 < n <= _MOST_STATES:
            return None
        fractions = [[sp.QQ(*float(entry).as_integer_ratio()) for entry in row] for row in jacobian]
        coefficients = DomainMatrix(fractions, (n, n), sp.QQ).charpoly()
        by_index = dict(enumerate(coefficients))
        hurwitz = [[by_index.get(2 * j - i + 1, sp.QQ(0)) for j in range(n)] for i in range(n)]
        minors = [DomainMatrix([row[:k] for row in hurwitz[:k]], (k, k), sp.QQ).det() for k in range(1, n + 1)]
        return cls(_as_floats(coefficients), _as_floats(minors), all(minor > 0 for minor in minors))


@dataclass(frozen=True)
class Controllability:
    """``matrix`` is [B, AB, ..., A^(n−1)·B], for the ``of`` states that are not pure sinks."""

    rank: int
    of: int
    matrix: NDArray

    @classmethod
    def at(cls, jacobian: NDArray, steering: NDArray) -> Controllability:
        with np.errstate(over="ignore", invalid="ignore"):
            blocks = [np.linalg.matrix_power(jacobian, k) @ steering for k in range(len(jacobian))]
        return cls(_reachable(jacobian, steering), len(jacobian), np.hstack(blocks))

    @property
    def singular_values(self) -> list[float]:
        return np.linalg.svd(self.matrix, compute_uv=False).tolist() if np.isfinite(self.matrix).all() else []


def _as_floats(fractions: list) -> list[float]:
    return [float(sp.QQ.to_sympy(fraction).evalf()) for fraction in fractions]


def _reachable(jacobian: NDArray, steering: NDArray) -> int:
    """Count new directions one product at a time. Powers of A would bury the slow ones under the fast."""
    balanced, scaling = matrix_balance(jacobian, permute=False)
    basis = np.empty((len(jacobian), 0))
    waiting = [(column, np.linalg.norm(column)) for column in np.linalg.solve(scaling, steering).T]
    while waiting and basis.shape[1] < len(jacobian):
        vector, size = waiting.pop(0)
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
        length = np.linalg.norm(vector)
        if length > _RANK_TOLERANCE * size:
            basis = np.column_stack([basis, vector / length])
            waiting.append((balanced @ basis[:, -1], np.linalg.norm(balanced, 2)))
    return basis.shape[1]
