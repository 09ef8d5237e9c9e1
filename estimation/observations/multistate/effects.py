"""A hazard ratio: the factor by which a covariate multiplies the rates of some transitions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimation.parameters.priors import Prior


@dataclass(frozen=True)
class Effect:
    """The effect of a unit of the numeric column ``of``, or of one ``level`` of it against the ``reference``.

    Attributes
    ----------
    key
        Its name among its source's settings.
    mean
        That of the column, or the level's share, over the records. The model's own rates hold there.
    span
        The unknown that is fitted is the hazard ratio for this many units, which is about the column's sd. So a count
        of platelets is as easy to fit as an age. :meth:`per_unit` converts it.
    """

    key: str
    on: tuple[str, ...]
    of: str
    level: str | None
    reference: str | None
    mean: float
    span: float
    prior: Prior

    @property
    def subject(self) -> str:
        """Such as "age", or "sex (male against female)"."""
        return self.of if self.reference is None else f"{self.of} ({self.level} against {self.reference})"

    @property
    def description(self) -> str:
        amount = f"{self.span:g} more in " if self.level is None else ""
        return f"hazard ratio on {', '.join(self.on)}, for {amount}{self.subject}"

    def scaled(self, values: ArrayLike) -> NDArray:
        """Return the power to which the fitted ratio is raised. For a level, ``values`` are 1 or 0."""
        return (np.asarray(values) - self.mean) / self.span

    def per_unit(self, fitted: ArrayLike) -> NDArray:
        with np.errstate(over="ignore"):
            return np.asarray(fitted, dtype=float) ** (1 / self.span)
