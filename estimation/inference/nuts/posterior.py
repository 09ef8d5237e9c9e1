"""The Bayesian estimator: sample, judge the chains, try once more if need be, and check the solver on the draws."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from estimation.inference.libraries import inference_data
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.convergence import Marginal, marginals, shortfalls
from estimation.inference.nuts.sampler import Chains, Sampler
from estimation.inference.thresholds import DIVERGENT_SHARE, MOST_SOLVER_ERROR
from estimation.study.derived import name_beside
from estimation.study.study import Sampling
from estimation.study.study_file import StudySource
from simulators.errors import InputError, listed
from simulators.seeds import chosen_seed

_CHECKED_DRAWS = 100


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

    @property
    def thetas(self) -> NDArray:
        """The likelihood's unknowns, with a row for each draw."""
        return self.chains.thetas

    @property
    def derived(self) -> dict[str, Marginal]:
        return marginals(self.derived_draws)

    @property
    def step_sds(self) -> dict[str, NDArray]:
        """Each random walk's step sd in each draw, estimated or not."""
        return self.likelihood.unknowns.step_sds(self.chains.variables, len(self.thetas))

    def with_derived(self, draws: Mapping[str, NDArray]) -> Posterior:
        """Return a copy with these further quantities, each given for every row of ``thetas``."""
        shaped = {name: own.reshape(self.sampling.chains, -1) for name, own in draws.items()}
        return replace(self, derived_draws={**self.derived_draws, **shaped})

    def table(self) -> pd.DataFrame:
        """Return a row for each parameter and derived number. ``lower`` and ``upper`` hold 95% of its draws."""
        found = {**self.parameters, **marginals(self._derived_beside_parameters())}
        return pd.DataFrame([{"parameter": name, **asdict(own)} for name, own in found.items()])

    def to_dict(self) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "divergences": self.divergences,
            "attempts": self.attempts,
            "sampler": asdict(self.sampling),
            "solver_error": self.solver_error,
            "solver_failures": self.solver_failures,
            **({"pooling": self.pooling} if self.pooling else {}),
            "parameters": {name: asdict(marginal) for name, marginal in self.parameters.items()},
            "derived": {name: asdict(marginal) for name, marginal in self.derived.items()},
        }

    def groups(self) -> dict[str, xr.Dataset]:
        """Return the groups of ``posterior.nc``. A walk's third dimension holds its knots' times."""
        walks, statistics = self.likelihood.unknowns.walks, self.chains.statistics
        variables = {
            name: (("chain", "draw", f"{name} time")[: draws.ndim], draws)
            for name, draws in {**self._derived_beside_parameters(), **self.chains.variables}.items()
        }
        times = {f"{name} time": block.times for name, block in walks.items()}
        coordinates = {"chain": statistics["chain"], "draw": statistics["draw"], **times}
        groups = {"posterior": xr.Dataset(variables, coordinates), "sample_stats": statistics}
        observed = {
            name: xr.DataArray(series.values, {f"{name} time": series.times})
            for series in self.likelihood.series
            for name in [re.sub(r"[/\0]", "_", series.name).strip(" .") or "_"]  # what netCDF allows
        }
        return groups | ({"observed_data": xr.Dataset(observed)} if observed else {})

    def to_arviz(self) -> Any:
        """Return an ``InferenceData``, or with ArviZ 1 a ``DataTree``."""
        return inference_data(self.groups())

    def _derived_beside_parameters(self) -> dict[str, NDArray]:
        return {name_beside(name, self.chains.variables): draws for name, draws in self.derived_draws.items()}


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
    likelihood = Likelihood.of(study)
    if not len(likelihood.unknowns):
        raise InputError.at(likelihood.study.file, "nothing is to be estimated.", "Give a parameter a prior.")
    seed = chosen_seed(likelihood.study.seed if seed is None else seed)
    say, sampling = progress or (lambda _: None), likelihood.study.sampling
    seeds = np.random.SeedSequence(seed).generate_state(2)
    sampler = Sampler(likelihood, extend)
    for attempt in (1, 2):
        say(f"Sampling {sampling.chains} chains of {sampling.tune:,} + {sampling.draws:,} draws")
        chains = sampler.run(sampling, int(seeds[attempt - 1]), progress)
        parameters, divergences = marginals(chains.variables), int(chains.statistics["diverging"].sum())
        judged = _without_constants(parameters, sampler.target.computed)
        troubles = shortfalls(judged, divergences, len(chains.thetas))
        for peak in sampler.missed_peaks(chains.thetas)[:1]:
            where = values_text(likelihood.unknowns.names, peak)
            troubles.append(f"the posterior has another peak that no chain visited, at {where}")
        solver_error = solver_error_in(likelihood, chains.thetas)
        if not solver_error <= MOST_SOLVER_ERROR:
            troubles.append(f"the ODE solver's error moves the log-likelihood by {solver_error:.2g}")
        if not troubles or attempt == 2:
            break
        say(f"Not converged yet: {'; '.join(troubles)}")
        sampling = second_try(sampling, divergences / len(chains.thetas), not shortfalls(judged, 0, 1))
        if not solver_error <= MOST_SOLVER_ERROR:
            likelihood = Likelihood(likelihood.study, likelihood.tolerance / 1000)
            sampler = Sampler(likelihood, extend)
    warnings = [advice(troubles, sampling, len(sampler.peaks))] if troubles else []
    if (failures := sampler.target.solver_failures or 0) > len(chains.thetas) and divergences:
        warnings.append(
            f"The ODE could not be solved at {failures:,} points that the sampler tried, and {divergences:,} draws "
            "diverged, so a part of the posterior may be cut off. Check that the priors keep states and rates above 0."
        )
    basic = likelihood.unknowns.basic_reproduction(chains.thetas)
    derived = {} if basic is None else {"R0": basic.reshape(sampling.chains, -1)}
    verdict = (
        divergences,
        not troubles,
        sampling,
        attempt,
        solver_error,
        tuple(warnings),
        sampler.target.solver_failures,
    )
    return Posterior(likelihood, chains, parameters, derived, *verdict)


def _without_constants(parameters: Mapping[str, Marginal], computed: list[str]) -> dict[str, Marginal]:
    """What an extension computes may be the same in every draw, and then has no R-hat."""
    return {
        name: own
        for name, own in parameters.items()
        if not (name.partition("[")[0] in computed and own.sd <= 1e-12 * abs(own.mean))
    }


def values_text(names: list[str], theta: NDArray) -> str:
    return listed(f"{name} = {value:.3g}" for name, value in zip(names, theta, strict=True))


def second_try(first: Sampling, divergent_share: float, mixed: bool) -> Sampling:
    """Chains that ``mixed`` and only diverged need smaller steps more than further draws."""
    careful = 0.95 if divergent_share < DIVERGENT_SHARE else 0.98 if divergent_share < 4 * DIVERGENT_SHARE else 0.99
    draws = (2 if mixed else 3) * first.draws
    return replace(first, draws=draws, tune=round(1.5 * first.tune), target_accept=max(first.target_accept, careful))


def advice(troubles: list[str], sampling: Sampling, peaks: int) -> str:
    remedy = (
        "Quite different values fit these data about equally well: rule one set out with a prior or with more data."
        if peaks > 1
        else "Try fixing or narrowing the parameters that the data say little about, or a model that fits better; "
        f"or sample longer, with draws = {2 * sampling.draws} under [sampler]."
    )
    return f"The posterior did not converge, even at a second try: {'; '.join(troubles)}. {remedy}"


def solver_error_in(likelihood: Likelihood, thetas: NDArray) -> float:
    if not likelihood.series:
        return 0.0
    strict = Likelihood(likelihood.study, max(likelihood.tolerance / 1000, 1e-12))
    chosen = thetas[:: max(1, len(thetas) // _CHECKED_DRAWS)]
    errors = np.array([strict(theta).value - likelihood(theta).value for theta in chosen])
    # The strict solver can run out of steps where the usual one does not.
    return float(np.ptp(errors[np.isfinite(errors)])) if np.isfinite(errors).mean() >= 0.9 else np.inf
