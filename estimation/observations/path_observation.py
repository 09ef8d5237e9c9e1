"""Data that scatter about the model's path, such as a series. Their likelihood is a ``PathTerm``."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, Protocol, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.observation import Observation
from estimation.observations.predictions import FittedDraws, Prediction
from simulators.language.expressions import Formula, names_in
from simulators.language.model import Model


class PathReadout(Protocol):
    """The periods (start, end] over which the path is read, and how those readings give each row's expected value."""

    @property
    def starts(self) -> NDArray: ...

    @property
    def ends(self) -> NDArray: ...

    def expected(self, readings: NDArray, settings: Mapping[str, Any]) -> NDArray:
        """Return [draw, row] from [draw, reading]. A setting is a number or a column of draws."""


class PathObservation(Observation):
    """Rows at ``times``, each of which lies from its entry of ``values`` to that of ``upper``; NaN if it is missing.

    Attributes
    ----------
    measures
        What is read of the path: a state at a period's end, or a transition's events within it.
    """

    measures: Formula
    times: NDArray
    values: NDArray
    upper: NDArray

    @abstractmethod
    def observed(self) -> Self:
        """Return it without its missing rows. These are the rows of its term."""

    @abstractmethod
    def readout(self, days_per_unit: float) -> PathReadout: ...

    @abstractmethod
    def sample(self, means: NDArray, settings: Mapping[str, Any], rng: np.random.Generator) -> NDArray:
        """Draw [draw, row], with no sight of the data, given ``means`` of that shape."""

    @property
    def is_complete(self) -> NDArray:
        """Mark the rows that have a value, and to which no later report will add."""
        return ~np.isnan(self.values)

    @property
    def out_of(self) -> NDArray | None:
        """Each row's denominator, where the values are counts out of such and ``measures`` is a share."""
        return None

    @property
    def is_discrete(self) -> bool:
        """Whether its likelihood is a probability, and not a density."""
        return True

    @property
    def is_autocorrelated(self) -> bool:
        return False

    @property
    def allows_negative(self) -> bool:
        return False

    def why_not_filtered(self) -> tuple[str, str] | None:
        """Return a cause and a remedy, if a filter cannot take it in row by row."""
        return f"a filter cannot take {self.kind}.", "Remove 'process' and 'filter', to fit the ODE."

    def row_settings(self, model: Model) -> dict[str, sp.Expr]:
        """Return the settings of its noise that are expressions of the model's inputs, at each row's time."""
        return {}

    def with_independent_errors(self, settings: Mapping[str, float]) -> Self:
        """Return it with independent errors that leave a slow trend as uncertain as its own do at these settings."""
        return self

    def comparable_log_likelihood(self, as_fitted: NDArray, means: NDArray, settings: Mapping[str, Any]) -> NDArray:
        """Return the log-likelihood of [draw, observed row] in a form that does not depend on the choice of noise."""
        return as_fitted

    def starting_level(self, model: Model) -> tuple[sp.Expr, float] | None:
        """Return an expression of the initial state, and the value that the first rows suggest for it."""
        return None

    def place(self, index: int) -> str:
        """Say where the row with this index is written."""
        return self.file

    @property
    def data_end(self) -> float:
        return float(self.observed().times[-1])

    def inputs_used(self, model: Model) -> set[str]:
        return inputs_of_path(model)

    def measured_names(self, model: Model) -> list[Collection[str]]:
        numerator, denominator = sp.fraction(model.expand(self.measures.expr))
        # A census's error is raised to a power of its count. It is noise, and sets no scale.
        powers = [power for power in numerator.atoms(sp.Pow) if names_in(power.exp) & model.states.keys()]
        errors = {power.base.name for power in powers if power.base.is_Symbol} - model.states.keys()
        return [(names_in(numerator) - errors) | (names_in(denominator) & model.parameters.keys())]

    @property
    def highlighted_names(self) -> set[str]:
        return set(self.measures.names)

    def settings_by_row(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return the settings as its rows have them, where some rows have their own."""
        return dict(settings)

    def prediction(self, means: NDArray, samples: NDArray) -> Prediction:
        """Set its rows beside their ``means`` and ``samples`` of new data, each as [draw, row]."""
        return Prediction(self.name, self.times, self.values, self.upper, means, samples, description=self.name)

    def posterior_predictive(self, draws: FittedDraws, rng: np.random.Generator) -> Prediction:
        means = draws.means[self.name]
        return self.prediction(means, self.sample(means[draws.repeated], draws.settings, rng))


def inputs_of_path(model: Model) -> set[str]:
    """Return what a path of the model rests on: every parameter, and each state that does not start empty."""
    occupied = [name for name, value in model.inputs.items() if value and name in model.states]
    return {*model.parameters, *occupied}
