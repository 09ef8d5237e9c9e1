"""What every family of noise gives: its settings, its compiled density, moments, distribution and draws.

Its form in PyMC is made from the density and the draws, so a family needs no word of PyMC.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.noise.kalman_update import KalmanUpdate, SignalMoments
from estimation.parameters.priors import Prior, read_setting
from simulators.language.sections import Section

Refuse = Callable[[NDArray, str, str], None]  # the wrong rows, a cause with {} for the cell, and a remedy

RowSampler = Callable[[NDArray, NDArray, tuple[NDArray, NDArray]], NDArray]  # of a mean, gaps and what is known

SHARE = "share"  # a setting that comes from the measure: the chance that each individual is seen
NOTHING_KNOWN = (np.empty(0), np.empty(0))

_RELATIVE_SD = Prior("HalfNormal", {"sigma": 1.0})
_CORRELATION = Prior("Uniform", {"lower": 0.0, "upper": 1.0})


@dataclass(frozen=True)
class NoiseFamily(ABC):
    """A family, with the ``settings`` of one series: each a number, or a prior if it is to be estimated.

    In the methods, ``mean`` is [draw, row], and each of the ``settings`` is a number or a column of draws. A value
    lies from ``least`` to ``most``, which differ only where it is suppressed or a lower bound, whose ``most`` is ∞.

    Attributes
    ----------
    name
        What a study calls it. A subclass that gives none of its own cannot be named.
    keys
        The keys of a series that are its settings, with what each means.
    takes_ranges
        Whether its density gives a suppressed value the chance of its whole range. If not, such data are refused.
    takes_lower_bounds
        The same, for a range with no upper end.
    needs_whole_counts
        Whether it sees the individuals of a Markov chain, each with the chance ``settings[SHARE]``.
    log_density
        A function to be compiled, of ``(count, least, most, constants, gaps, settings, mean, terms, mean_bar,
        settings_bar)``, all pointers but the first. The rows' data are those of :meth:`density_data`, ``gaps`` are the
        periods from the row before, and ``settings`` are in the order of :meth:`density_settings`. It fills ``terms``
        with each row's log-density given the rows before, with every constant, and adds the gradient of their sum to
        the last two. A mean that cannot give a row has the term −∞. The optimiser needs it smooth in the mean: at a
        kink, such as Laplace's, the search does not settle.
    """

    name: ClassVar[str]
    keys: ClassVar[Mapping[str, str]] = {}
    is_discrete: ClassVar[bool] = False
    allows_negative: ClassVar[bool] = False
    takes_ranges: ClassVar[bool] = False
    takes_lower_bounds: ClassVar[bool] = False
    needs_whole_counts: ClassVar[bool] = False
    log_density: ClassVar[Callable[..., None]]

    settings: Mapping[str, float | Prior] = field(default_factory=dict)

    @classmethod
    @abstractmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        """Read the settings of a series with these ``values``."""

    @abstractmethod
    def __str__(self) -> str:
        """Words that can follow "with"."""

    @abstractmethod
    def sample(
        self,
        mean: NDArray,
        settings: Mapping[str, Any],
        rng: np.random.Generator,
        gaps: NDArray | None = None,
        known: tuple[NDArray, NDArray] = NOTHING_KNOWN,
    ) -> NDArray:
        """Draw [draw, row]. ``gaps`` are the periods from the row before, by default 1.

        Autocorrelated errors go on from the rows before: from the least and most that is ``known`` of the first rows,
        which are thus drawn one step ahead, and after those from the draws.
        """

    def row_sampler(self, settings: Mapping[str, Any], rng: np.random.Generator) -> RowSampler:
        """Return :meth:`sample` for a few rows at a time. Autocorrelated errors must go on from the call before."""
        return lambda mean, gaps, known: self.sample(mean, settings, rng, gaps, known)

    @abstractmethod
    def moments(self, mean: NDArray, settings: Mapping[str, Any]) -> tuple[NDArray, NDArray]:
        """Return the mean and the variance of a value, when no earlier one is known."""

    @abstractmethod
    def cdf(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        """Return the chance of at most each of the ``values``, when no earlier one is known."""

    @property
    def is_autocorrelated(self) -> bool:
        return "rho" in self.settings

    @property
    def out_of(self) -> NDArray | None:
        """Each row's denominator, if it has such. The row's mean is then that times what the series measures."""
        return None

    def take(self, kept: NDArray) -> Self:
        """Return the noise of these rows alone."""
        return self

    def followed_by(self, count: int) -> Self:
        """Return the noise of its rows and of so many more, which are yet to be observed."""
        return self

    def density_settings(self) -> dict[str, float | Prior]:
        """Return the ``settings``, and after them any other number that ``log_density`` needs."""
        return dict(self.settings)

    def density_data(self, least: NDArray, most: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return the values as ``log_density`` wants them, and a constant for each that it need not work out again."""
        return least, most, np.zeros(len(least))

    def kalman_update(self, signal: SignalMoments, settings: Mapping[str, sp.Expr]) -> KalmanUpdate | None:
        """Return its part of the moment filter, in symbols of the ``density_settings``. None refuses any filter."""
        return None

    @property
    def can_be_filtered(self) -> bool:
        settings = {key: sp.Dummy() for key in self.density_settings()}
        return self.kalman_update(SignalMoments(*(sp.Dummy() for _ in SignalMoments._fields)), settings) is not None

    def why_not_share(self, share: float, is_known: bool) -> str | None:
        """If it needs whole counts, say what is wrong with a measure that is this share of one."""
        return None

    def rounded_log_probability(
        self, least: NDArray, most: NDArray, gaps: NDArray, mean: NDArray, settings: Mapping[str, Any]
    ) -> NDArray:
        """Return the log-chance of all that rounds to each whole value. Only continuous noise needs it."""
        with np.errstate(divide="ignore"):
            return np.log(self.cdf(most + 0.5, mean, settings) - self.cdf(least - 0.5, mean, settings))

    def check_values(self, least: NDArray, most: NDArray, refuse: Refuse) -> None:
        """Refuse the values that this noise cannot give."""
        if not self.takes_ranges:
            refuse(most > least, f"{{}} is a range, which {self} does not take.", "Use another kind of noise.")
        if not self.allows_negative:
            remedy = 'Correct it, empty the cell to leave it out, or set noise = "normal".'
            refuse(most < 0, f"{{}} is below zero, which {self} cannot give.", remedy)
        if self.is_discrete:
            remedy = 'If these are not counts, set noise = "normal" or "lognormal".'
            refuse(np.abs(most - np.round(most)) > 0, f"{{}} is not a whole number, as {self} needs.", remedy)

    def warnings(self, series_name: str, values: NDArray, settings: Mapping[str, Any]) -> list[str]:
        """Return what a reader of a fit with these ``settings`` must be told."""
        return []


def read_relative_sd(section: Section) -> float | Prior:
    return read_setting(section, "sd", _RELATIVE_SD)


def read_absolute_sd(section: Section, values: NDArray) -> float | Prior:
    largest = float(np.abs(values).max(initial=0.0)) or 1.0
    return read_setting(section, "sd", Prior("HalfNormal", {"sigma": largest / 2}))


def read_correlation(section: Section) -> float | Prior:
    return read_setting(section, "rho", _CORRELATION, upper=1.0)
