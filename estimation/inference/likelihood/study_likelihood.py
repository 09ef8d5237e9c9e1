"""A study's log-likelihood: the sum of its observations' terms, under its process."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimation.inference.likelihood.assembly import Assembly
from estimation.inference.unknowns import Unknowns
from estimation.observations.hazard_term import HazardTerm
from estimation.observations.observation import Observation
from estimation.observations.series.term import SeriesTerm
from estimation.observations.terms import LikelihoodTerm, PathTerm, TermContext
from estimation.study.study import Study
from estimation.study.study_file import StudySource, load_study
from simulators.ode import Solver

_TOLERANCE = 1e-7
_MOST_STEPS = 50_000


@dataclass(slots=True)
class Evaluation:
    """``means`` and ``terms`` have an entry for each observed value of each series, in order."""

    value: float
    gradient: NDArray
    means: NDArray
    terms: NDArray


class Likelihood:
    """A study's log-likelihood as a function, for an optimiser or a sampler of your own.

    Call it with a vector of ``unknowns``, on their natural scale.

    That of a stochastic study is the moment filter's, in which a random walk has only its first knot and its steps' sd.

    Attributes
    ----------
    rows
        Where each series' observed values are in an :class:`Evaluation`, by its name.
    """

    def __init__(self, study: Study, tolerance: float = _TOLERANCE) -> None:
        self.study, self.unknowns, self.tolerance = study, Unknowns(study, study.filtered_rates), tolerance
        self.series = [series.observed() for series in study.series]
        knots = {block.name: block.knot_times for block, _ in self.unknowns.blocks if block.knot_times is not None}
        context = TermContext(study.model, study.clock.days_per_unit, study.estimated, knots)
        terms = [observation.likelihood_term(context) for observation in study.observations]
        self.solver = _solver(self.unknowns, terms, tolerance)
        self._assemble(terms)

    @classmethod
    def of(cls, source: Likelihood | StudySource) -> Likelihood:
        """Return the likelihood of a study, which may be an example's name, a path or a dict."""
        return source if isinstance(source, Likelihood) else cls(load_study(source))

    def __call__(self, theta: NDArray) -> Evaluation:
        out, (gradient, means, terms) = self.function(theta), self._parts
        return Evaluation(out.item(0), out[gradient], out[means], out[terms])

    @property
    def path_terms(self) -> list[tuple[Observation, PathTerm]]:
        """The observations of the model's path, each with its term."""
        pairs = zip(self.study.observations, self.terms, strict=True)
        return [(observation, term) for observation, term in pairs if isinstance(term, PathTerm)]

    def __reduce__(self) -> tuple:
        return Likelihood, (self.study, self.tolerance)  # addresses mean nothing in another process

    def _assemble(self, terms: list[LikelihoodTerm]) -> None:
        self.terms, self.assembly = terms, Assembly(self.unknowns, self.solver, terms)
        self.process, self.function = self.assembly.process, self.assembly.whole()
        first_mean = 1 + self.function.input_size
        first_term = first_mean + self.assembly.row_count
        self._parts = slice(1, first_mean), slice(first_mean, first_term), slice(first_term, None)
        named_rows = zip(self.study.observations, self.assembly.rows, strict=True)
        self.rows = {observation.name: rows for observation, rows in named_rows if rows.stop > rows.start}

    def _with_terms(self, terms: list[LikelihoodTerm]) -> Likelihood:
        changed = copy.copy(self)
        changed._assemble(terms)
        return changed

    def __copy__(self) -> Likelihood:
        duplicate = object.__new__(type(self))  # by default, copy would go through __reduce__ and lay it all out again
        vars(duplicate).update(vars(self))
        return duplicate

    def simulated(self, theta: NDArray, rng: np.random.Generator) -> Likelihood:
        """Return the likelihood of new data, drawn at ``theta``."""
        thetas, means = theta[np.newaxis], self(theta).means
        inputs = self.unknowns.model_draws(thetas)
        return self._with_terms(
            [
                term.simulated(inputs, means[rows], self.unknowns.settings_of(observation, thetas), rng)
                for observation, term, rows in zip(self.study.observations, self.terms, self.assembly.rows, strict=True)
            ]
        )

    # These two name kinds of data because they were released so. The pipeline itself uses neither.

    def expected_events(self, theta: NDArray) -> NDArray:
        """Return the events expected in the time at risk at each of the records' points."""
        inputs = self.unknowns.model_draws(theta[np.newaxis])
        expected = [term.expected_events(inputs) for term in self.terms if isinstance(term, HazardTerm)]
        return np.concatenate([np.empty(0), *expected])

    def with_data(self, ranges: Sequence[tuple[NDArray, NDArray]], hazard_events: NDArray | None = None) -> Likelihood:
        """Return a copy with another least and most value at each series' observed times. Nothing is compiled."""
        series = [
            replace(old, values=least, upper=most) for old, (least, most) in zip(self.series, ranges, strict=True)
        ]
        terms, later_ranges, first_event = list(self.terms), iter(ranges), 0
        for i, term in enumerate(terms):
            if isinstance(term, SeriesTerm):
                terms[i] = term.with_ranges(*next(later_ranges))
            elif isinstance(term, HazardTerm) and hazard_events is not None:
                terms[i] = term.with_events(hazard_events[first_event : first_event + term.point_count])
                first_event += term.point_count
        changed = self._with_terms(terms)
        changed.series = series
        return changed


def _solver(unknowns: Unknowns, terms: Sequence[LikelihoodTerm], tolerance: float) -> Solver:
    """Compile the model's functions, with the ``terms``' outputs in order after those of the initial state."""
    study, model = unknowns.study, unknowns.study.model
    draws = unknowns.model_draws(unknowns.medians()[np.newaxis])
    is_solved_often = bool(study.path_observations) and not study.is_filtered
    return Solver(
        model,
        np.concatenate([[0.0, study.end], *(term.times for term in terms)]),
        curves=draws.curves,
        counters={name: model.rates[name] for term in terms for name in term.counted},
        outputs=[output for term in terms for output in term.outputs],
        free=draws.values,
        tolerance=tolerance,
        most_steps=_MOST_STEPS,
        gradient_for=draws.values if is_solved_often else None,
    )
