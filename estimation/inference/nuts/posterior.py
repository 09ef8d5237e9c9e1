"""The Bayesian estimator: sample, judge the chains, try once more if need be, and check the solver on the draws."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from estimation.inference.checkpoints import NO_CHECKPOINTS, Checkpoints
from estimation.inference.libraries import inference_data
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.budget import OutOfGradients
from estimation.inference.nuts.convergence import Marginal, marginals, shortfalls
from estimation.inference.nuts.earlier_draws import EarlierDraws
from estimation.inference.nuts.extension import Extension
from estimation.inference.nuts.filtered import FinalChains, MomentChains, Variables, needs_knots_at
from estimation.inference.nuts.sampler import Chains
from estimation.inference.nuts.tries import Tries
from estimation.inference.nuts.troubles import advice, missed_mode, second_try, solver_error_in
from estimation.inference.particle_posterior.correction import Correction
from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.pymc_model.names import observed_names, parameter_names
from estimation.inference.thresholds import MOST_SOLVER_ERROR
from estimation.study.derived import name_beside
from estimation.study.study import Sampling
from estimation.study.study_file import StudySource
from simulators.errors import InputError
from simulators.seeds import chosen_seed


@dataclass(frozen=True)
class Posterior:
    """Draws and their diagnostics. Trust them only if ``converged``.

    Attributes
    ----------
    sampling
        The settings of the run that gave these draws.
    solver_error
        How much the log-likelihood's error varies over the draws, against a solver a thousand times as strict.
    solver_failures
        How often, tuning included, the sampler tried a point at which the ODE could not be solved.
    pooling
        Says so, if this is one region's part of a joint fit.
    extension
        What ``extend`` added to the model, if it was given.
    correction, paths
        For a stochastic study: what the particle filter did to the draws, and each one's path if that gave any.
    why_fresh
        Why these draws do not start from an earlier fit, if one was given.
    """

    likelihood: Likelihood
    chains: Chains
    parameters: Mapping[str, Marginal]
    derived_draws: Mapping[str, NDArray]
    divergences: int
    converged: bool
    sampling: Sampling
    attempts: int
    solver_error: float
    warnings: tuple[str, ...]
    solver_failures: int | None = None
    pooling: str | None = None
    extension: Extension | None = None
    correction: Correction | None = None
    paths: FilteredPaths | None = None
    why_fresh: str | None = None

    @property
    def thetas(self) -> NDArray:
        """The study's unknowns, every knot included, with a row for each draw."""
        return self.likelihood.unknowns.complete.gather(self.chains.variables)

    @property
    def derived(self) -> dict[str, Marginal]:
        return marginals(self.derived_draws)

    @property
    def step_sds(self) -> dict[str, NDArray]:
        """Each random walk's step sd in each draw, estimated or not."""
        return self.likelihood.unknowns.complete.step_sds(self.chains.variables, len(self.chains.thetas))

    def with_derived(self, draws: Mapping[str, NDArray]) -> Posterior:
        """Return a copy with these further quantities, each given for every row of ``thetas``."""
        shaped = {name: values.reshape(self.sampling.chains, -1) for name, values in draws.items()}
        return replace(self, derived_draws={**self.derived_draws, **shaped})

    def table(self) -> pd.DataFrame:
        """Return a row for each parameter and derived number. ``lower`` and ``upper`` hold 95% of its draws."""
        rows = {**self.parameters, **marginals(self._derived_beside_parameters())}
        return pd.DataFrame([{"parameter": name, **asdict(marginal)} for name, marginal in rows.items()])

    def to_dict(self) -> dict[str, Any]:
        """Return the estimates and their checks, as under ``posterior`` in ``summary.json``."""
        return {
            "converged": self.converged,
            "divergences": self.divergences,
            "attempts": self.attempts,
            "sampler": asdict(self.sampling),
            "solver_error": self.solver_error,
            "solver_failures": self.solver_failures,
            **({"pooling": self.pooling} if self.pooling else {}),
            **({"extension": self.extension.to_dict()} if self.extension else {}),
            "parameters": {name: asdict(marginal) for name, marginal in self.parameters.items()},
            "derived": {name: asdict(marginal) for name, marginal in self.derived.items()},
        }

    def groups(self) -> dict[str, xr.Dataset]:
        """Return the groups of ``posterior.nc``. A walk's third dimension holds its knots' times."""
        blocks, statistics = self.likelihood.unknowns.complete.blocks, self.chains.statistics
        variables = {
            name: (("chain", "draw", f"{name} time")[: draws.ndim], draws)
            for name, draws in {**self._derived_beside_parameters(), **self.chains.variables}.items()
        }
        times = {f"{block.name} time": block.knot_times for block, _ in blocks if block.knot_times is not None}
        coordinates = {"chain": statistics["chain"], "draw": statistics["draw"], **times}
        if self.extension is not None:
            for name, dims in self.extension.dims.items():
                draws = self.chains.variables[name]
                variables[name] = ("chain", "draw", *dims), draws.reshape(*draws.shape[:2], *map(len, dims.values()))
                coordinates |= dims
        groups = {"posterior": xr.Dataset(variables, coordinates), "sample_stats": statistics}
        if self.likelihood.path_terms:
            groups["observed_data"] = self._observed_data()
        if self.extension is not None and self.extension.prior_data:
            groups["constant_data"] = _constant_data(self.extension.prior_data)
        return groups

    def to_arviz(self) -> Any:
        """Return the ``DataTree`` that ArviZ works on, or with ArviZ 0 an ``InferenceData``."""
        return inference_data(self.groups())

    def _observed_data(self) -> xr.Dataset:
        terms = {observation.name: term for observation, term in self.likelihood.path_terms}
        observed, taken = {}, parameter_names(self.likelihood.unknowns.complete)
        if self.extension is not None:
            taken.update(self.extension.names_of_series)
        for series, name in observed_names(terms, taken).items():
            observed[name] = xr.DataArray(terms[series].values, {f"{name} time": terms[series].row_times})
        return xr.Dataset(observed)

    def _derived_beside_parameters(self) -> dict[str, NDArray]:
        return {name_beside(name, self.chains.variables): draws for name, draws in self.derived_draws.items()}


def _constant_data(arrays: Mapping[str, NDArray]) -> xr.Dataset:
    return xr.Dataset(
        {name: ([f"{name}_dim_{axis}" for axis in range(array.ndim)], array) for name, array in arrays.items()}
    )


def sample_posterior(
    study: Likelihood | StudySource,
    seed: int | None = None,
    progress: Callable[[str], None] | None = None,
    extend: Callable[[Any], None] | None = None,
) -> Posterior:
    """Draw from the posterior. If that falls short, sample once more, for longer and perhaps more carefully.

    Parameters
    ----------
    extend
        Called with the study's ``pymc.Model``, inside its context, to add variables, potentials or data of your own.
    progress
        Called with a line of text at each stage.

    Returns
    -------
    Posterior
        Trust it only if ``converged``. It has a ``table()``, and ``to_arviz()`` for the draws.
    """
    return draw_posterior(Likelihood.of(study), seed, progress, extend)


def draw_posterior(
    likelihood: Likelihood,
    seed: int | None,
    progress: Callable[[str], None] | None,
    extend: Callable[[Any], None] | None = None,
    earlier: EarlierDraws | None = None,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    may_try_nuts: bool = True,
) -> Posterior:
    """See :func:`sample_posterior`. Only the first try starts from the ``earlier`` draws.

    Unless it ``may_try_nuts``, a second try is made only for a stricter solver.
    """
    if not len(likelihood.unknowns):
        raise InputError.at(likelihood.study.file, "nothing is to be estimated.", "Give a parameter a prior.")
    seed = chosen_seed(likelihood.study.seed if seed is None else seed)
    say, sampling = progress or (lambda _: None), likelihood.study.sampling
    if extend is not None:  # nothing could tell whether it is the function that it was
        checkpoints = NO_CHECKPOINTS

    def with_sampled_knots() -> Posterior:
        study = replace(likelihood.study, process=replace(likelihood.study.process, sample_knots=True))
        return draw_posterior(Likelihood(study), seed, progress, None, earlier, checkpoints, may_try_nuts)

    tries = Tries(likelihood, extend, earlier, checkpoints)
    extension, mode = tries.extension, tries.sampler.objective.transform.constrain(tries.sampler.modes[0].x)
    if extend is None and needs_knots_at(likelihood, mode):
        say("The moment filter cannot follow the rates that vary, so their knots are sampled instead")
        return with_sampled_knots()
    given_up = list[str]()
    for attempt, attempt_seed in enumerate(np.random.SeedSequence(seed).generate_state(2), start=1):
        try:
            chains = tries.next(sampling, int(attempt_seed), progress)
        except OutOfGradients as stop:  # the first try's chains stand, with their troubles
            say(str(stop))
            given_up = [str(stop)]
            break
        parameters, draw_count = chains.marginals, len(chains.thetas)
        judged, final = _without_constants(parameters, extension.deterministics if extension else ()), None
        beside_mixing = []
        if missed := tries.sampler.missed_modes(chains.thetas):
            beside_mixing.append(missed_mode(likelihood.unknowns.names, missed[0]))
        solver_error = solver_error_in(likelihood, chains.thetas)
        if not solver_error <= MOST_SOLVER_ERROR:
            beside_mixing.append(f"the ODE solver's error moves the log-likelihood by {solver_error:.2g}")
        troubles = shortfalls(judged, chains.divergences, draw_count) + beside_mixing
        if not troubles or attempt == 2:
            break
        if likelihood.study.is_corrected and extension is None and not beside_mixing:
            # New draws need these only for a first proposal, so these need not have converged.
            final = _final_chains(tries, chains, seed, progress)
            if final.needs_knots or (final.correction is not None and final.correction.has_new_draws):
                break
        is_solver_off = not solver_error <= MOST_SOLVER_ERROR
        needs_nuts = not (is_solver_off and len(troubles) == 1 and tries.can_go_further)
        if needs_nuts and not may_try_nuts:
            break
        say(f"Not converged yet: {'; '.join(troubles)}")
        if needs_nuts:
            sampling = second_try(sampling, chains.divergences / draw_count, mixed=not shortfalls(judged, 0, 1))
        if is_solver_off:
            # A filter's steps are costly, so it gets only as much stricter as its error calls for.
            stricter = min(20 * solver_error / MOST_SOLVER_ERROR, 1000) if likelihood.study.is_filtered else 1000
            likelihood = Likelihood(likelihood.study, likelihood.tolerance / stricter)
            tries.use(likelihood)
    final = final or _final_chains(tries, chains, seed, progress)
    if not troubles and tries.can_go_further and not final.needs_knots and _troubles_of(final.chains[0], extension):
        # They stopped as soon as they could, and their knots or their weights turn out to need more.
        final = _final_chains(tries, tries.further(progress), seed, progress)
    if final.needs_knots:
        say("The particle filter cannot check the rates that vary, so their knots are sampled instead")
        return with_sampled_knots()
    if likelihood.study.is_filtered:
        chains, parameters = final.chains[0], final.chains[0].marginals
        troubles = _troubles_of(chains, extension) + beside_mixing
    warnings = [advice(troubles + given_up, tries.last_sampling, len(tries.sampler.modes))] if troubles else []
    warnings += final.warnings if final.doubt is None else [*final.warnings, final.doubt]
    failures = tries.solver_failures
    if failures is not None and failures > draw_count and chains.divergences:
        warnings.append(
            f"The ODE could not be solved at {failures:,} points that the sampler tried, and {chains.divergences:,} "
            "draws diverged, so a part of the posterior may be cut off. Check that the priors keep states and rates "
            "above 0."
        )
    unknowns = likelihood.unknowns.complete
    basic = unknowns.basic_reproduction(unknowns.gather(chains.variables))
    return Posterior(
        likelihood=likelihood,
        chains=chains,
        parameters=parameters,
        derived_draws={} if basic is None else {"R0": basic.reshape(sampling.chains, -1)},
        divergences=chains.divergences,
        converged=not troubles and final.doubt is None,
        sampling=tries.last_sampling,
        attempts=attempt,
        solver_error=solver_error,
        warnings=tuple(warnings),
        solver_failures=failures,
        extension=extension,
        correction=final.correction,
        paths=final.paths[0],
        why_fresh=tries.why_fresh,
    )


def _final_chains(tries: Tries, chains: Chains, seed: int, progress: Callable[[str], None] | None) -> FinalChains:
    likelihood, extension = tries.likelihood, tries.extension

    def troubles(candidates: Sequence[Chains], _shared: Variables) -> list[str]:
        return _troubles_of(candidates[0], extension)

    moment_chains = MomentChains([likelihood], [chains], troubles, extended=extension is not None)
    return tries.corrected(lambda: moment_chains.final(seed, progress))


def _troubles_of(chains: Chains, extension: Extension | None) -> list[str]:
    judged = _without_constants(chains.marginals, extension.deterministics if extension else ())
    return shortfalls(judged, chains.divergences, len(chains.thetas))


def _without_constants(parameters: Mapping[str, Marginal], deterministics: Collection[str]) -> dict[str, Marginal]:
    """What an extension computes may be the same in every draw, and then has no R-hat."""
    return {
        name: marginal
        for name, marginal in parameters.items()
        if not (name.partition("[")[0] in deterministics and marginal.sd <= 1e-12 * abs(marginal.mean))
    }
