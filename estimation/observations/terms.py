"""A term of the log-likelihood: what one source of data needs from the model, and its compiled log-density."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.measurement import Measurement
from estimation.parameters.priors import Prior
from simulators.inputs import Draws
from simulators.language.model import Model

if TYPE_CHECKING:  # these bring the kernels, which reading a study does not need
    from simulators.kernels.ode.integrate import InitialValueProblem
    from simulators.kernels.runtime.tables import BoundFunction
    from simulators.kernels.runtime.vector_functions import VectorFunction


@dataclass(frozen=True)
class TermContext:
    """``estimated`` names the model's inputs that are unknown; ``knots`` has the times of those that are curves."""

    model: Model
    days_per_unit: float
    estimated: Collection[str]
    knots: Mapping[str, NDArray]


@dataclass(frozen=True)
class Placement:
    """Where a term's own numbers are, among those of all the terms.

    Attributes
    ----------
    value_count
        The length of the vector of values: the solver's, then each term's settings, then any weights.
    first_output, first_setting, first_row
        Its places among the solver's outputs, the values, and the observed rows.
    first_weight
        If given, the term is Σ weight·(expected value) over its rows, with the weights from this place in the values.
        That gives the derivatives of the expected values themselves.
    columns
        The names of the path's columns: the states, then the counted transitions.
    """

    ivp: InitialValueProblem
    value_count: int
    first_output: int
    first_setting: int
    first_row: int
    first_weight: int | None = None
    columns: Sequence[str] = ()


class LikelihoodTerm(ABC):
    """One source's part of the log-likelihood.

    Attributes
    ----------
    outputs
        Expressions of states, inputs and ``counted`` transitions, which the solver compiles for it to call.
    times
        Where it reads the model's path, if it is a :class:`PathTerm`.
    settings
        Numbers that it needs beside the model's, in the order in which it reads them. A prior is estimated.
    row_count
        How many observed values it has, each with an expected value and a log-density.
    """

    outputs: Sequence[sp.Expr]
    counted: Sequence[str] = ()
    times: NDArray = np.empty(0)
    settings: Mapping[str, float | Prior] = {}
    row_count: int = 0

    @abstractmethod
    def compile(self, placement: Placement) -> BoundFunction:
        """Return a C function that gives the term, with every constant, and adds its gradient to the ``_bar`` arrays.

        Its signature is ``TERM``, or ``PATH_TERM`` if it reads the path. Data that cannot be have the term −∞.
        """

    @abstractmethod
    def simulated(self, inputs: Draws, means: NDArray, settings: Mapping[str, Any], rng: np.random.Generator) -> Self:
        """Return the term of new data, drawn at one draw of the ``inputs``, which gives its rows these ``means``."""

    def why_not_simulated(self) -> str | None:
        """Say why :meth:`simulated` cannot be used, if it cannot."""
        return None


class PathTerm(LikelihoodTerm):
    """Observed ``values`` at ``row_times``, which scatter about what the model's path leads one to expect.

    Its methods give the distribution of the rows given those ``means``, which is an observed variable in PyMC.

    Attributes
    ----------
    noise_keys
        The ``settings`` on which that distribution depends.
    distribution_name
        What PyMC calls that distribution when it prints the model.
    """

    row_times: NDArray
    values: NDArray
    noise_keys: Sequence[str]
    distribution_name: str

    @abstractmethod
    def sample(self, means: NDArray, settings: Mapping[str, Any], rng: np.random.Generator) -> NDArray:
        """Draw [draw, row], given ``means`` of that shape. A setting is a number, or a column of draws."""

    def measurement(self, placement: Placement) -> Measurement:
        """Return it as a filter takes it. Only a kind whose observation has no ``why_not_filtered`` needs this."""
        raise NotImplementedError

    @abstractmethod
    def prepared(self, values: NDArray) -> NDArray:
        """Return some values of the rows as :meth:`row_densities` takes them."""

    @abstractmethod
    def row_densities(self) -> VectorFunction:
        """Return a function of the means, the noise's settings, the prepared values, and a weight for each row.

        It gives each row's log-density, given the rows before; and then the gradient of their weighted sum, for the
        means and the settings.
        """
