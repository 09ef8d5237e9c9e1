"""What every way in which a parameter can vary gives. Code outside a block does not ask which one it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.filtered_rate import FilteredRate
from estimation.parameters.priors import Prior
from estimation.parameters.unknown import Unknown
from estimation.reading.times import Clock
from simulators.errors import Problems
from simulators.inputs import Curve
from simulators.language.expressions import Formula, parse
from simulators.language.model import Model
from simulators.language.sections import Section

if TYPE_CHECKING:  # it brings the kernels, which reading a study does not need
    from simulators.kernels.runtime.tables import BoundFunction


class DerivedDraws(NamedTuple):
    """A number that follows from the unknowns, for each draw."""

    name: str
    description: str
    draws: NDArray


class PymcVariables(Protocol):
    """Makes a ``pymc.Model``'s variables. In a study of many regions, each has the regions as its first axis.

    Blocks do not import PyMC. One whose knots depend on each other in a new way adds a method here, which
    ``inference/pymc_model/variables.py`` implements.
    """

    def with_prior(self, unknown: Unknown) -> Any:
        """Return the unknown as a random variable."""

    def about_typical(self, unknown: Unknown, typical: Any, spread: Any) -> Any:
        """Return the unknown as a variable that is normal about the ``typical`` one, on its unbounded scale."""

    def log_random_walk(self, name: str, knots: Sequence[Unknown], times: NDArray, sd: Any) -> Any:
        """Return the ``knots`` as one variable: the first has its prior, and each other is lognormal about the last."""

    def log_autoregression(
        self, name: str, knots: Sequence[Unknown], times: NDArray, level: Any, sd: Any, half_life: Any
    ) -> Any:
        """Return the ``knots`` as one variable, whose logarithms are a stationary AR(1) about that of the ``level``."""


class ParameterBlock:
    """One parameter of a study: its unknowns, their prior, the input that they give the model, and its future.

    The defaults are those of a parameter that brings nothing of its own. In the methods, ``values`` has a row for
    each draw and a column for each of the ``unknowns``.

    Attributes
    ----------
    role
        What the table of parameters calls its kind: "model", "walk", "observation" or "effect".
    dependence_name
        What that table gives as the prior of an unknown that has none of its own.
    is_curve
        Whether the model takes it as a curve over time, and not as a number or a formula.
    prefers_filter
        Whether a study of the ODE makes it a state of the moment filter, if the data allow that.
    """

    name: str
    role: ClassVar[str] = "model"
    dependence_name: ClassVar[str] = ""
    is_curve: ClassVar[bool] = False
    prefers_filter: ClassVar[bool] = False

    @property
    def variable_name(self) -> str:
        """What its unknowns are called together, in PyMC and among the draws."""
        return self.name

    def in_study(self, end: float, new_name: Callable[[str], str]) -> Self:
        """Return the block for data up to ``end``. ``new_name`` makes a name differ from all that are in use."""
        return self

    def check_span(self, end: float, problems: Problems) -> None:
        """Complain if data up to ``end`` are too much for it."""

    def describe(self) -> str:
        """Say in a few words how its ``unknowns`` are distributed before the data are seen."""
        raise NotImplementedError

    # Its unknowns and their prior

    @property
    def unknowns(self) -> list[Unknown]:
        """Those on which the likelihood depends."""
        return []

    @property
    def hyperparameters(self) -> list[Unknown]:
        """Those on which its prior alone depends. The sampler draws them, and optimisers hold them at their medians."""
        return []

    @property
    def followers(self) -> int:
        """How many unknowns after its own have their prior from it. :meth:`with_dependence` gets those too."""
        return 0

    @property
    def knot_times(self) -> NDArray | None:
        """The time of each unknown, if they are the values of a curve."""
        return None

    def dependence(self, first: int, first_hyperparameter: int | None) -> BoundFunction | None:
        """Return the log-density of the unknowns that have no prior of their own, as a ``PRIOR_TERM``.

        The arguments are places in the vector of all unknowns. With None, the hyperparameters are at their medians.
        """
        return None

    @property
    def held_spreads(self) -> dict[str, float]:
        """The spread between levels at which optimisers hold it, by that spread's name."""
        return {}

    def effects(self, first: int) -> NDArray:
        """Return the places whose sampling coordinates are normal about zero, with its first hyperparameter as sd."""
        return first + np.flatnonzero([unknown.prior is None for unknown in self.unknowns])

    @property
    def effect_size(self) -> float:
        """The sd of those effects, as a multiple of that hyperparameter."""
        return 1.0

    def at_quantiles(self, quantiles: NDArray) -> NDArray:
        """Return values, along the last axis, with each prior at its quantile."""
        values = np.empty_like(quantiles)
        for i, unknown in enumerate(self.unknowns):
            if unknown.prior is None:
                values[..., i] = values[..., i - 1]
            else:
                values[..., i] = unknown.prior.distribution.ppf(quantiles[..., i])
        return values

    def with_dependence(self, values: NDArray, rng: np.random.Generator) -> NDArray:
        """Turn values from :meth:`at_quantiles`, at random quantiles, into draws from the whole prior."""
        return values

    def in_pymc(self, variables: PymcVariables) -> Any:
        """Add its variables to a ``pymc.Model``, and return its unknowns along the last axis."""
        raise NotImplementedError

    def as_filtered_rate(self) -> FilteredRate | None:
        """Return it as a state of a filter, if it varies at random."""
        return None

    # What the model gets, now and later

    def model_input(self, values: NDArray) -> NDArray | Curve | None:
        """Return what takes the place of the model's value of this name, if anything does.

        It must be the ``values`` themselves, as a number or as a curve's knots (their logarithms, for a log curve).
        The compiled likelihood puts the unknowns straight in those places, so any other function of them would be
        projected but not fitted.
        """
        return None

    def step_settings(self, variables: Mapping[str, NDArray], count: int) -> dict[str, NDArray]:
        """Return what sets its random steps, if it takes any, in each of ``count`` draws of the ``variables``.

        Their sd goes by the block's name, and any other setting by its own.
        """
        return {}

    def future(self, curve: Curve, settings: Mapping[str, NDArray], until: float, rng: np.random.Generator) -> Curve:
        """Return its curve with random steps beyond the data, as far as ``until``."""
        return curve

    @property
    def step_length(self) -> float | None:
        """The time from one of its random steps to the next, if it takes any."""
        return None

    def future_warnings(self, until: float, clock: Clock) -> list[str]:
        """Say what is assumed of it between the end of the data and ``until``."""
        return []

    # What a fit reports

    def fit_warnings(self, values: NDArray) -> list[str]:
        return []

    def derived(self, model: Model, at_start: Mapping[str, NDArray], clock: Clock) -> list[DerivedDraws]:
        """Return the numbers that describe it. ``at_start`` has draws of each of the model's inputs."""
        return []


Value = float | Formula | Prior


@dataclass(frozen=True)
class Declaration:
    """A ``block``, the ``value`` that the model holds for it, and new parameters with their descriptions."""

    block: VaryingBlock
    value: float | Formula
    parts: Mapping[str, tuple[Value, str]] = field(default_factory=dict)


class VaryingBlock(ParameterBlock, ABC):
    """A block that a study asks for with ``varies``. A subclass in any file of ``varying`` is found by that word.

    There are two kinds. One that is a formula of time and of new parameters sets ``has_parts``, and needs only
    :meth:`read`: see ``season.py``. One whose unknowns are the knots of a curve sets ``is_curve``, and gives their
    prior in three ways, which must agree: :meth:`dependence`, :meth:`with_dependence` and :meth:`in_pymc`. See
    ``random_walk.py``.

    Attributes
    ----------
    keys
        The keys of its entry, beside those of a prior.
    on_log_scale
        Whether its level must be positive.
    may_be_fixed
        Whether its level may be a ``value``, in the place of a prior.
    has_parts
        Whether it is a formula of new parameters, which the study may give values or priors of their own.
    """

    varies: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]
    on_log_scale: ClassVar[bool] = False
    may_be_fixed: ClassVar[bool] = False
    has_parts: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def read(cls, entry: Section, name: str, level: Value, description: str, time_unit: str) -> Declaration | None:
        """Read an entry of [parameters] whose prior, or value, is ``level``. Return None after a complaint."""

    def dated_parts(self, entry: Section, clock: Clock) -> dict[str, float]:
        """Return the values of the parts that are dates in the ``entry``, now that t = 0 is known."""
        return {}


def formula_in(entry: Section, text: str) -> Formula:
    """Parse a formula that was written for an ``entry``, which takes any complaint."""
    with entry.problems.collecting():
        return parse(text, entry.place())
    return parse("1")
