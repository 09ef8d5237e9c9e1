"""Counting evaluations of the likelihood and its gradient: a measure of work that is the same on every machine."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray


class GradientCount:
    """``cell`` holds one number, to which compiled code adds from any thread."""

    def __init__(self) -> None:
        self.cell = np.zeros(1, dtype=np.int64)

    @property
    def total(self) -> int:
        return int(self.cell[0])


_current: ContextVar[GradientCount | None] = ContextVar("gradient count", default=None)


@contextmanager
def counting_gradients() -> Iterator[GradientCount]:
    """Count the evaluations of every likelihood that is made within the block."""
    count = GradientCount()
    with _current.set(count):
        yield count


@contextmanager
def not_counting() -> Iterator[None]:
    """Leave out of the count whatever is evaluated within the block."""
    cell = current_cell()
    before = cell[0]
    try:
        yield
    finally:
        cell[0] = before


def current_cell() -> NDArray:
    """Return the cell that a new likelihood is to add to."""
    return (_current.get() or GradientCount()).cell
