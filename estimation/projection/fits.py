"""A finished fit as a table of draws, from which its model can be run again or further."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.inference.estimator import Estimates
from estimation.inference.mle.resampling import bound_warnings
from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.unknowns import Unknowns
from estimation.projection import stored_paths
from estimation.projection.binomial_steps import step_warnings
from estimation.projection.chain_options import chain_options
from estimation.projection.futures import end_states, future_curves, past_warnings
from estimation.projection.series_totals import TOO_NARROW
from estimation.results.fitted_study import DOUBTFUL_FIT, study_of
from estimation.results.manifest import FINGERPRINT, NO_MANIFEST
from estimation.results.results import ResultsSource, TypedResults, read_folder_summary, read_results
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.regions import RegionsSummary
from estimation.results.tables import FILTERED_DRAWS
from estimation.study.plans import read_schedule
from simulators.errors import InputError, Problems, listed
from simulators.files import is_file
from simulators.inputs import Draws
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.strata.names import split_name
from simulators.seeds import chosen_seed
from simulators.simulation import Simulation, simulate

_MOST_RUNS = 1_000_000
_MOST_FUTURE_KNOTS = 1000


@dataclass(frozen=True)
class Fit:
    """Draws of a study's unknowns. Get one from :func:`epicalib.load_fit`.

    Attributes
    ----------
    thetas
        A row for each draw of the ``unknowns``.
    changes
        Values that were set afterwards. They hold from wherever a simulation starts.
    source
        Where the draws come from: "posterior", "bootstrap", "normal approximation" or "best fit".
    best
        The MLE, if they lie around one.
    paths
        For a filtered study, each draw's path given the data. One from a folder has only its last part.
    """

    unknowns: Unknowns
    thetas: NDArray
    step_sds: Mapping[str, NDArray]
    changes: Mapping[str, float]
    converged: bool
    warnings: tuple[str, ...]
    source: str = "posterior"
    best: NDArray | None = None
    paths: FilteredPaths | None = None

    @property
    def changed_inputs(self) -> dict[str, float]:
        """The ``changes`` by the model's own names. A state that is set has everyone in its first stage."""
        strata, problems = self.unknowns.study.model.strata, Problems()
        changed = strata.single_values(self.changes, "values", problems)
        problems.raise_if_any()
        return {stage: 0.0 for name in changed for stage in strata.parts(strata.element_of(name))} | changed

    def paths_of(self, rows: NDArray) -> FilteredPaths | None:
        return None if self.paths is None else self.paths.take(rows)

    def rows(self, count: int, seed: int) -> NDArray:
        """Return the rows of ``thetas`` behind :meth:`draws`: each once in a seeded order, and then again."""
        order = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,))).permutation(len(self.thetas))
        return order[np.arange(count) % len(order)]

    def draws(self, count: int, until: float, seed: int, from_end: bool = False) -> Draws:
        """Return draws in a seeded order, each with a future for each random walk, up to ``until``.

        With ``from_end``, each has its fitted state at the end of the data for an initial state.
        """
        return self.draws_of(self.rows(count, seed), until, np.random.default_rng([seed, 2]), from_end)

    def draws_of(self, rows: NDArray, until: float, rng: np.random.Generator, from_end: bool) -> Draws:
        """Like :meth:`draws`, for these rows of ``thetas``."""
        draws = self.unknowns.model_draws(self.thetas[rows])
        curves = future_curves(
            self.unknowns, draws, {name: sds[rows] for name, sds in self.step_sds.items()}, until, rng
        )
        distinct, positions = np.unique(rows, return_inverse=True)
        ends = end_states(self.unknowns, self.thetas[distinct], self.paths_of(distinct)) if from_end else {}
        values = {**draws.values, **{name: column[positions] for name, column in ends.items()}}
        changed = self.changed_inputs
        values = {name: column for name, column in values.items() if name not in changed}
        return Draws(values, {name: curve for name, curve in curves.items() if name not in changed}, len(rows))

    def beyond_the_data(self, until: float) -> list[str]:
        """Return warnings of what is assumed up to ``until``."""
        study = self.unknowns.study
        kept = [block for block in study.blocks if block.name not in self.changed_inputs]
        return [warning for block in kept for warning in block.future_warnings(until, study.clock)]

    def idle_changes(self, model: Model, *outputs: sp.Expr) -> list[str]:
        """Warn of each change that moves neither the ``model`` that has them nor the ``outputs``, or acts in part."""
        acting = names_in(*model.rates.values(), *outputs)
        starting = names_in(*self.unknowns.study.model.initial_expressions.values())
        warnings = []
        for name in self.changes:
            inputs = {part for element in model.strata.elements(name) for part in model.strata.parts(element)}
            if inputs <= model.states.keys() or split_name(name)[0] in model.strata.arrays.matrices:
                continue
            if not inputs & acting:
                warnings.append(f"{name} has no effect after the start of the fit.")
            elif inputs & starting:
                warnings.append(
                    f"{name} also sets the states at the start, which stay as they were fitted, so the new value no "
                    f"longer agrees with them. To correct {name}, change it in the study and fit again."
                )
        return warnings

    def simulate(
        self,
        until: float,
        every: float = 1.0,
        *,
        runs: int = 1,
        seed: int | None = None,
        from_end: bool = False,
        **options: Any,
    ) -> Simulation:
        """Simulate with one draw a path, from t = 0 or the end of the data. See :func:`epicalib.simulate`.

        A single path from an MLE takes the MLE itself. Unless a ``method`` is named, a stochastic fit follows its
        Markov chain: in its binomial steps if it has any, or else exactly, or by leaps where events are too many.
        """
        if runs == 1 and self.best is not None:
            return self._at(self.best).simulate(until, every, seed=seed, from_end=from_end, **options)
        study, seed = self.unknowns.study, chosen_seed(seed)
        self._check_span(until, from_end)
        if not 1 <= runs <= _MOST_RUNS:
            raise InputError.at("runs", f"{runs:,} is not from 1 to {_MOST_RUNS:,}.", "Give a number within that.")
        draws = self.draws(runs, until, seed, from_end)
        model = study.model.with_values(self.changes)
        # A state that is an expression must become an input before a draw can set it.
        model = model.with_values({name: float(draws.values[name][0]) for name in model.states if name in draws.values})
        start = study.end if from_end else 0.0
        if options.get("schedule") is not None:
            options["schedule"] = read_schedule(options["schedule"], model, study.clock, (0.0, until))
        if study.process.is_stochastic and "method" not in options:
            options = chain_options(study, model, draws, start, until, bool(options.get("events"))) | options
        simulation = simulate(model, until, every, runs=runs, seed=seed, draws=draws, start=start, **options)
        warnings = list(self.warnings)
        if options.get("step") is None:
            consequence = "These paths are in continuous time. For steps, leave out `method` and `events`."
            warnings += step_warnings(study, model, draws, start, consequence)
        if study.is_filtered and study.process.is_stochastic and not from_end:
            warnings.append(
                "These paths start afresh at t = 0, so they need not follow the data. Give `from_end=True` to go on "
                "from the state that the data leave."
            )
        has_random_future = bool(draws.curves) and until > study.end
        if runs == 1 and (len(self.thetas) > 1 or has_random_future):
            warnings.append("This is one random draw from the fit. Give `runs` to see their spread.")
        warnings += self.beyond_the_data(until)
        if from_end:
            warnings += [*self.idle_changes(model), *past_warnings(self.unknowns, self.thetas)]
        return replace(simulation, seed=seed, warnings=(*warnings, *simulation.warnings))

    def _at(self, best: NDArray) -> Fit:
        """Return the fit with the MLE for its only draw. Its first warning said where the draws came from."""
        note = "The fit has no posterior, and this one path takes the MLE. Give `runs` to see the uncertainty."
        step_sds = {name: sds[:1] for name, sds in self.step_sds.items()}
        return replace(self, thetas=best[np.newaxis], step_sds=step_sds, best=None, warnings=(note, *self.warnings[1:]))

    def _check_span(self, until: float, from_end: bool) -> None:
        study = self.unknowns.study
        shortest_step = min(study.step_lengths.values(), default=np.inf)
        if not abs(until) < study.end + _MOST_FUTURE_KNOTS * shortest_step:
            raise InputError.at("until", f"{until:g} is too far beyond the data.", "Give an earlier time.")
        if from_end and until <= study.end:
            cause = f"the data end at t = {study.end:g}."
            raise InputError.at("until", cause, "Give a later time: t goes on from the fit.")


def fit_of(unknowns: Unknowns, estimates: Estimates) -> Fit:
    """Return an estimator's draws as a fit."""
    draws = estimates.draws
    assert draws is not None
    fit = Fit(unknowns.complete, draws.thetas, draws.step_sds, {}, estimates.converged, draws.warnings, draws.source)
    return replace(fit, paths=draws.paths)


def load_fit(folder: ResultsSource, values: Mapping[str, float] | None = None) -> Fit:
    """Return the fit in some results. ``values`` take the place of fitted or assumed ones in what is run from it.

    Parameters
    ----------
    folder
        The results of :func:`epicalib.run`, or the folder that it wrote. Of many regions, one region's.
    values
        Numbers by the names of parameters, initial states or controls.
    """
    loaded = read_results(folder)
    place = str(loaded.folder or "results")
    if isinstance(loaded.summary, RegionsSummary):
        example = Path(place, next(iter(loaded.summary.folders), "REGION"))
        raise InputError.at(place, "this holds many regions.", f"Give one's folder, such as '{example}'.")
    results = loaded.as_fit()
    unknowns, summary = Unknowns(study_of(results)), results.summary
    study = unknowns.study
    if set(summary.mle.parameters) != {*unknowns.names, *Unknowns(study, study.filtered_rates).names}:
        raise InputError.at(place, "its study has been changed since the fit.", "Run the study again.")
    unknowns.study.model.with_values(values)  # refuses what the model does not have
    best = np.array([summary.mle.parameters[name].estimate for name in unknowns.names])
    variables, centre = {}, None
    if summary.posterior is not None:
        variables = {str(name): draws.to_numpy() for name, draws in results.groups["posterior"].items()}
        thetas, source = unknowns.gather(variables), "posterior"
    elif summary.mle.draws is not None and "mle_draws" in results.tables:
        thetas, source = results.tables["mle_draws"][unknowns.names].to_numpy(float), summary.mle.draws.method
        variables = {str(name): column.to_numpy() for name, column in results.tables["mle_draws"].items()}
        centre = None if study.is_filtered else best  # a filtered path is a draw, whatever the parameters
    else:
        thetas, source = best[np.newaxis], "best fit"
    paths = None
    if study.is_filtered:
        paths = _stored_paths(results, unknowns, place)
        thetas = np.broadcast_to(thetas, (len(paths), thetas.shape[1]))
    step_sds, warnings = unknowns.step_sds(variables, len(thetas)), tuple(_fit_warnings(results, unknowns, source))
    return Fit(unknowns, thetas, step_sds, dict(values or {}), summary.fit_converged, warnings, source, centre, paths)


def _stored_paths(results: TypedResults[FitSummary], unknowns: Unknowns, place: str) -> FilteredPaths:
    if FILTERED_DRAWS not in results.tables:
        raise InputError.at(place, "its study has been changed since the fit.", "Run the study again.")
    return stored_paths.paths_from_table(unknowns.study, results.tables[FILTERED_DRAWS])


def _fit_warnings(results: TypedResults[FitSummary], unknowns: Unknowns, source: str) -> list[str]:
    """Return what must be said with anything that is run from this fit."""
    summary, warnings = results.summary, []
    if source != "posterior":
        warnings += _without_posterior(unknowns, source, summary)
    if not summary.fit_converged:
        warnings.append("The fit did not converge, so do not rely on what follows from it.")
    if results.folder is not None and _is_out_of_date(results.folder.resolve()):
        warnings.append("This fit is from an earlier run of its study: the latest one did not renew it.")
    if NO_MANIFEST in summary.warnings:
        warnings.append(NO_MANIFEST)
    warnings += [warning for warning in unknowns.study.earlier_warnings if warning.startswith(DOUBTFUL_FIT)]
    if names := _fitted_by_geometric_mean(unknowns, summary):
        warnings.append(
            f"An earlier release fitted {listed(names)} by the geometric mean, which is off where counts are small or "
            "scattered. Run the study again."
        )
    warnings += [warning for warning in summary.warnings if warning.startswith(TOO_NARROW)]
    if summary.misfits:
        warnings.append(f"The model does not fit {listed(summary.misfits)} well: see the warnings in the fit's report.")
    return warnings


def _is_out_of_date(folder: Path) -> bool:
    """A region that fails keeps its earlier folder."""
    if not is_file(folder / FINGERPRINT):
        return False
    try:
        overview = read_folder_summary(folder.parent)
    except InputError:
        return False
    return isinstance(overview, RegionsSummary) and folder.name not in overview.folders


def _fitted_by_geometric_mean(unknowns: Unknowns, summary: FitSummary) -> list[str]:
    """Return the series of autocorrelated counts to which the first release gave a lognormal noise."""
    lognormal = [
        name for name, facts in summary.study.data.series.items() if facts.noise == "AR(1) errors on the log scale"
    ]
    return [series.name for series in unknowns.study.series if series.noise.is_discrete and series.name in lognormal]


def _without_posterior(unknowns: Unknowns, source: str, summary: FitSummary) -> list[str]:
    """Say what stands in for a posterior."""
    warnings = []
    if source != "best fit":
        warnings.append(
            f"The fit is by maximum likelihood and has no posterior, so its uncertainty comes from the {source}."
        )
    elif len(unknowns):
        warnings.append("The fit has no posterior, so every path takes the MLE, and its uncertainty is left out.")
    warnings += bound_warnings(summary.mle.at_bound, unknowns.study.priors)
    undetermined = [name for name, estimate in summary.mle.parameters.items() if not estimate.identifiable]
    if undetermined:
        # The first release's draws held such parameters still.
        follows_priors = source == "normal approximation" and summary.versions["epicalib"] != "0.1.0"
        effect = "follows their priors" if follows_priors else "is arbitrary"
        warnings.append(
            f"The data do not determine {listed(undetermined)}; whatever rests on them singly {effect} here."
        )
    for name in unknowns.study.step_lengths:
        if name not in unknowns.study.filtered_rates:
            warnings.append(f"Beyond the data, {name} walks on with an assumed step sd.")
    return warnings
