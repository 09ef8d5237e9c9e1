"""The moves that one person can make between visits."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

GONE = -1  # out of the model
ALIVE = -2  # in any state but a final one


@dataclass(frozen=True)
class Move:
    """One person's way out of a state. States are indices among the model's, and ``hazard`` is free of them."""

    transition: str
    source: int
    target: int
    hazard: sp.Expr
