"""What every estimator gives: estimates, draws and a status, in one shape."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from numpy.typing import NDArray

from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.processes.filtered_paths import FilteredPaths


class IntervalEstimate(NamedTuple):
    """An estimate with its 95% interval. An end that the data leave open is None."""

    estimate: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class UnknownDraws:
    """``thetas`` has a row of the study's complete unknowns for each draw. ``source`` says in words what they are.

    The ``warnings`` are those that must go with anything that is run from them. Each draw of a filtered study
    has one of the ``paths``.
    """

    thetas: NDArray
    step_sds: Mapping[str, NDArray]
    source: str
    warnings: tuple[str, ...] = ()
    paths: FilteredPaths | None = None


@dataclass(frozen=True)
class Estimates[Details]:
    """Trust them only if ``converged``, and pass on the ``warnings``.

    Attributes
    ----------
    details
        All that the estimator found, in its own terms.
    draws
        None from an estimator that leaves some of the unknowns alone, since the model cannot be run from a part.
    """

    details: Details
    intervals: Mapping[str, IntervalEstimate] = field(default_factory=dict)
    draws: UnknownDraws | None = None
    converged: bool = True
    warnings: tuple[str, ...] = ()


class Estimator[Details](ABC):
    """A method of estimation, with its settings."""

    @abstractmethod
    def estimate(self, likelihood: Likelihood) -> Estimates[Details]: ...
