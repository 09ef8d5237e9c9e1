"""What every kind of data gives. Code outside a kind's folder does not ask which kind it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from estimation.observations.terms import LikelihoodTerm, TermContext
from estimation.parameters.priors import Prior


class Observation(ABC):
    """One source of data in a study, read and checked, in model time."""

    name: str
    file: str
    warnings: Sequence[str]

    @property
    def settings(self) -> dict[str, float | Prior]:
        """The numbers that describe how it was observed, such as a dispersion. Each prior is an unknown of the fit."""
        return {}

    def describe_setting(self, key: str) -> str:
        """Say what one of the ``settings`` means."""
        raise KeyError(key)

    @abstractmethod
    def likelihood_term(self, context: TermContext) -> LikelihoodTerm:
        """Return its part of the log-likelihood."""
