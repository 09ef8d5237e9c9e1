"""Other ways to sample a posterior that did not converge. They leave the statistical model as it was written."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimation.diagnostics.failures.changes import Change, Edit
from estimation.diagnostics.failures.posterior_faults import has_too_few_draws
from estimation.inference.density.modes import log_mass
from estimation.inference.density.objective import Objective
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.earlier_draws import EarlierDraws
from estimation.inference.nuts.estimator import NutsEstimator
from estimation.inference.nuts.filtered import has_few_filtered_knots
from estimation.inference.nuts.posterior import Posterior
from estimation.inference.processes.moments.linearisation import why_off_course
from estimation.inference.processes.moments.moment_filter import MomentFilter
from estimation.results.summaries.diagnosis import RemedySummary
from estimation.study.study import HMC, Study
from simulators.errors import InputError, listed

_SAMPLER = ("sampler",)
_DRAWS_A_CHAIN = 30
_FAR_LOWER = 10.0  # in log density
_NEGLIGIBLE = math.log(1e-4)  # a share of the posterior's mass


@dataclass(frozen=True)
class Remedy:
    """Sample this ``study``, starting from the ``earlier`` draws if there are any."""

    kind: str
    description: str
    study: Study
    earlier: EarlierDraws | None = None


@dataclass(frozen=True)
class Remedied:
    """The ``posterior`` of the ``study`` is that of the first remedy that converged; None if none did."""

    study: Study
    posterior: Posterior | None
    tried: tuple[RemedySummary, ...]

    @property
    def warnings(self) -> list[str]:
        return [
            f"The posterior converged only by another way of sampling the same model: {remedy.description}."
            for remedy in self.tried
            if remedy.adopted
        ]


def try_remedies(
    study: Study, failed: Posterior, seed: int, progress: Callable[[str], None] | None, may_filter: bool = True
) -> Remedied:
    """Each remedy that applies costs one more fit, and there are two at most.

    Where a filter's costly gradients have a part, that fit has no second try, unless the study sets its own draws.
    """
    say = progress or (lambda _: None)
    tried: list[RemedySummary] = []
    for remedy in _remedies(study, failed):
        if remedy.study.is_filtered and not may_filter:
            continue
        say(f"Still not converged. Trying another way: {remedy.description}")
        is_brief = study.sampling.algorithm == HMC and (study.is_filtered or remedy.study.is_filtered)
        estimator = NutsEstimator(seed + 1 + len(tried), progress, earlier=remedy.earlier, may_try_nuts=not is_brief)
        posterior, fault = _sample(remedy.study, estimator)
        outcome = fault or "it converged"
        say(f"That way, {outcome}")
        tried.append(
            RemedySummary(kind=remedy.kind, description=remedy.description, adopted=fault is None, outcome=outcome)
        )
        if fault is None:
            return Remedied(remedy.study, posterior, tuple(tried))
    return Remedied(study, None, tuple(tried))


def _sample(study: Study, estimator: NutsEstimator) -> tuple[Posterior | None, str | None]:
    """Return the posterior, or else why it will not do."""
    try:
        posterior = estimator.estimate(Likelihood(study)).details
    except InputError as error:
        return None, f"the sampler could not run: {error.problems[0].cause.rstrip('.')}"
    if not posterior.converged:
        return None, "it did not converge either"
    likelihood, thetas = posterior.likelihood, posterior.chains.thetas
    if isinstance(likelihood.process, MomentFilter) and not likelihood.study.is_corrected:
        thetas = thetas[:: max(1, len(thetas) // _DRAWS_A_CHAIN)]
        if off_course := why_off_course(likelihood.process, likelihood.assembly.values(thetas), thetas):
            return None, off_course
    return replace(posterior, why_fresh=None), None


def _remedies(study: Study, failed: Posterior) -> Iterator[Remedy]:
    if has_too_few_draws(study.sampling):
        return
    if restart := _from_best_chain(study, failed):
        yield restart
    # The sampler may have gone over to the knots by itself, when the filter could not follow the rates.
    if failed.likelihood.study.filtered_rates == study.filtered_rates and (other := _other_way_with_rates(failed)):
        yield other


def _from_best_chain(study: Study, failed: Posterior) -> Remedy | None:
    """Only chains at a peak of negligible mass may be given up: a lower peak can be wide enough to matter."""
    likelihood, objective = failed.likelihood, Objective(failed.likelihood, with_priors=True)
    chains = objective.transform.unconstrain(failed.chains.thetas)
    chains = chains.reshape(failed.sampling.chains, -1, chains.shape[1])
    chains = chains[:, :: max(1, chains.shape[1] // _DRAWS_A_CHAIN)]
    densities = -np.array([[objective.loss(x) for x in chain] for chain in chains])
    heights = np.median(densities, axis=1)
    best = int(heights.argmax())
    low = np.flatnonzero(heights < heights[best] - max(_FAR_LOWER, 3 * densities[best].std()))
    if not len(low) or not np.isfinite(densities[best]).all():
        return None
    peaks = {chain: objective.optimize(chains[chain, densities[chain].argmax()], 50) for chain in (best, *low)}
    for chain in low:
        has_climbed_out = peaks[chain].log_density > peaks[best].log_density - 1  # it was stuck on a slope
        if not has_climbed_out and log_mass(peaks[chain]) - log_mass(peaks[best]) > _NEGLIGIBLE:
            return None
    variables = {name: draws[best] for name, draws in failed.chains.variables.items()}
    blocks = likelihood.unknowns.complete.estimated_blocks
    knot_times = {block.name: block.knot_times for block, _ in blocks if block.knot_times is not None}
    description = (
        f"starting again from the best chain, as {len(low)} of {len(chains)} had stuck where the log density is "
        f"{heights[best] - heights[low].max():,.0f} lower"
    )
    return Remedy("restart", description, study, EarlierDraws(variables, knot_times, math.inf))


def _other_way_with_rates(failed: Posterior) -> Remedy | None:
    """Sample the knots of rates that the filter carried, or the reverse."""
    study = failed.likelihood.study
    if study.filtered_rates:
        if not has_few_filtered_knots(failed.likelihood):
            return None
        kind, edits = "sample knots", [Edit(_SAMPLER, "sample_knots", True)]
    elif any(block.as_filtered_rate() for block in study.blocks) and study.path_observations:
        kind, edits = "filter rates", [Edit(_SAMPLER, "sample_knots", None)] if study.process.sample_knots else []
        if not study.is_filtered:
            edits.append(Edit(_SAMPLER, "filter", "moments"))
    else:
        return None
    change = Change(kind, tuple(edits))
    try:
        changed = change.applied_to(study)
    except InputError:  # a noise that no filter takes
        return None
    # A level's default noise depends on the filter, and another noise is another model.
    has_same_noise = [str(series.noise) for series in changed.series] == [str(series.noise) for series in study.series]
    if not has_same_noise or changed.filtered_rates == study.filtered_rates:
        return None
    if changed.filtered_rates:
        action = f"carrying {listed(changed.filtered_rates)} in the filter"
    else:
        action = f"sampling the knots of {listed(study.filtered_rates)}"
    return Remedy(kind, f"{action} ({change.instruction()})", changed)
