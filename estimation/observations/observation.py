"""What every kind of data gives. Code outside a kind's folder does not ask which kind it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimation.observations.facts_text import fact_lines
from estimation.observations.predictions import FittedDraws, Prediction
from estimation.observations.terms import LikelihoodTerm, TermContext
from estimation.parameters.block import DerivedDraws
from estimation.parameters.priors import Prior
from estimation.reading.times import Clock
from simulators.language.model import Model
from simulators.language.sections import Section


class Observation(ABC):
    """One source of data in a study, read and checked, in model time. Only the abstract methods must be written.

    Attributes
    ----------
    kind
        The name of its section in a study file, as "series" is in ``[series.cases]``.
    """

    kind: ClassVar[str]
    name: str
    file: str
    warnings: Sequence[str]

    # Its place in the study

    @property
    def source_key(self) -> str:
        """Its key in ``Study.sources``."""
        return f"{self.kind}.{self.name}"

    @property
    def data_end(self) -> float:
        """The last model time of which it tells; 0 if its times are not the model's."""
        return 0.0

    def check_driver(self, name: str, entry: Section, model: Model) -> None:  # noqa: B027
        """Complain at the ``entry`` if it cannot be fitted while the parameter ``name`` follows a column of data."""

    # Its likelihood

    @property
    def settings(self) -> dict[str, float | Prior]:
        """The numbers that describe how it was observed, such as a dispersion. Each prior is an unknown of the fit."""
        return {}

    @property
    def measured_settings(self) -> dict[str, Prior]:
        """Those of the ``settings`` whose priors are what other data showed. Maximum likelihood heeds them too."""
        return {}

    @property
    def hazard_ratios(self) -> Collection[str]:
        """The keys of those ``settings`` that are effects of covariates, which results show in a table of their own."""
        return ()

    def setting_owner(self, key: str) -> str:
        """Return whose one of the ``settings`` is. Sources that give one name here share one unknown."""
        return self.name

    def describe_setting(self, key: str) -> str:
        """Say what one of the ``settings`` means."""
        raise KeyError(key)

    @abstractmethod
    def likelihood_term(self, context: TermContext) -> LikelihoodTerm:
        """Return its part of the log-likelihood."""

    @abstractmethod
    def fitted_data(self, clock: Clock) -> dict[str, ArrayLike]:
        """Return all that the likelihood takes from its file, under labels that hold whatever is not a number.

        A results folder's copy of the file must read back as the same.
        """

    # What was read

    @property
    def title(self) -> str:
        return f"{self.kind.capitalize()} {self.name}"

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """Return a few facts, as JSON for the summary. In individual records, "people" is how many they are of."""

    def describe(self) -> dict[str, Any]:
        """Return its part of ``Study.describe``, which may say more than the summary does."""
        return self.facts()

    def check_lines(self, clock: Clock) -> list[str]:
        """Return the lines that show a user how it was read."""
        return fact_lines(self.facts())

    def overview_line(self) -> str | None:
        """Return its line, if it has one, in the check of many regions."""
        return None

    def progress_line(self) -> str | None:
        """Return what to say of it, if anything, as a fit starts."""
        return None

    # What it tells of the model

    @abstractmethod
    def inputs_used(self, model: Model) -> set[str]:
        """Return the parameters and initial states on which its likelihood depends."""

    def measured_names(self, model: Model) -> list[Collection[str]]:
        """Return, for each state or transition that it measures, that name and the names of any factors."""
        return []

    @property
    def highlighted_names(self) -> set[str]:
        """The states and transitions that a report should show first."""
        return set()

    def has_lengths_of_stay(self, state: str) -> bool:
        """Whether it shows how long people stay in this state, which may not be as constant rates have it."""
        return False

    def known_state_at(self, time: float) -> NDArray | None:
        """Return the model's whole state at that time, if it was seen and needs no fit."""
        return None

    # After a fit

    def derived(self, settings: Mapping[str, Any], names: Mapping[str, str]) -> list[DerivedDraws]:
        """Return numbers that follow from draws of its ``settings``. ``names`` are those of the estimated ones."""
        return []

    def posterior_predictive(self, draws: FittedDraws, rng: np.random.Generator) -> Prediction | None:
        """Return its data beside what the fitted paths predict, if those predict any."""
        return None
