"""Fitting regions jointly, so that one with few data borrows strength from the others."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.convergence import marginals, shortfalls
from estimation.inference.nuts.posterior import Posterior, advice, second_try, solver_error_in, values_text
from estimation.inference.nuts.sampler import Chains, draw
from estimation.inference.pooling.pooled_target import PooledTarget
from estimation.inference.thresholds import MOST_SOLVER_ERROR
from estimation.study.study import Study
from simulators.errors import InputError, listed

_MOST_UNKNOWNS = 4000
_FEW_REGIONS = 4


@dataclass(frozen=True)
class PooledPosterior:
    """``shared`` has [chain, draw] of each typical value and estimated spread; ``regions`` each one's own part."""

    shared: Mapping[str, NDArray]
    descriptions: Mapping[str, str]
    pooled: Mapping[str, NDArray]
    regions: Mapping[str, Posterior]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        whole = next(iter(self.regions.values()))
        parameters = {
            name: asdict(own) | {"description": self.descriptions[name]} for name, own in marginals(self.shared).items()
        }
        verdict = {"converged": whole.converged, "divergences": whole.divergences, "attempts": whole.attempts}
        return {**verdict, "warnings": list(self.warnings), "parameters": parameters}

    def groups(self) -> dict[str, xr.Dataset]:
        statistics = next(iter(self.regions.values())).chains.statistics
        variables: dict[str, Any] = {name: (("chain", "draw"), own) for name, own in self.shared.items()}
        variables |= {name: (("chain", "draw", "the region"), own) for name, own in self.pooled.items()}
        coordinates = {"chain": statistics["chain"], "draw": statistics["draw"], "the region": list(self.regions)}
        return {"posterior": xr.Dataset(variables, coordinates), "sample_stats": statistics}


def sample_pooled(studies: Mapping[str, Study], seed: int, progress: Callable[[str], None]) -> PooledPosterior:
    likelihoods, first = [Likelihood(own) for own in studies.values()], next(iter(studies.values()))
    if (count := sum(len(own.unknowns) for own in likelihoods)) > _MOST_UNKNOWNS:
        cause = f"a joint fit of these regions has {count:,} unknowns, and the limit is {_MOST_UNKNOWNS:,}."
        raise InputError.at(first.file, cause, "Pick fewer with regions = [...], or estimate less in each.")
    progress(f"Finding the peak of {len(studies):,} regions together")
    target, sampling = PooledTarget(likelihoods), first.sampling
    compiled, seeds = target.compiled(), np.random.SeedSequence(seed).generate_state(2)
    names = [*(f"{name}_typical" for name in first.spreads), *(own.name for own in target.shared[len(first.spreads) :])]
    for attempt in (1, 2):
        progress(f"Sampling {sampling.chains} chains of {sampling.tune:,} + {sampling.draws:,} draws")
        posterior, statistics = draw(compiled, sampling, int(seeds[attempt - 1]), progress, first.file)
        values, chains = posterior["values"], {}
        for name, region, start, end in zip(studies, target.regions, target.edges, target.edges[1:], strict=False):
            variables = region.variables(xr.Dataset({"values": values[..., start:end]}))
            chains[name] = Chains(variables, statistics, region.unknowns.gather(variables))
        shared = dict(zip(names, np.moveaxis(values.to_numpy()[..., target.edges[-1] :], -1, 0), strict=True))
        own = {name: marginals(part.variables) for name, part in chains.items()}
        every = marginals(shared) | {f"{key} in {name}": one for name, part in own.items() for key, one in part.items()}
        divergences, total = int(statistics["diverging"].sum()), sampling.chains * sampling.draws
        troubles = shortfalls(every, divergences, total)
        missed = target.peaks.missed([part.thetas for part in chains.values()])
        for index, theta in missed[:1]:
            where = values_text(likelihoods[index].unknowns.names, theta)
            troubles.append(
                f"the posterior has another peak that no chain visited, at {where} in {list(studies)[index]}"
            )
        if not troubles or attempt == 2:
            break
        progress(f"Not converged yet: {'; '.join(troubles)}")
        sampling = second_try(sampling, divergences / total, not shortfalls(every, 0, 1))
    errors = [
        solver_error_in(likelihood, part.thetas) for likelihood, part in zip(likelihoods, chains.values(), strict=True)
    ]
    troubles += [f"the ODE solver's error moves a log-likelihood by {max(errors):.2g}"] * (
        not max(errors) <= MOST_SOLVER_ERROR
    )
    warnings: tuple[str, ...] = (advice(troubles, sampling, 1 + len(missed)),) if troubles else ()
    note = f"{listed(first.spreads)}: pooled over {len(studies)} regions. The prior shown is a typical region's."
    regions = {
        name: Posterior(
            likelihood, part, own[name], {}, divergences, not troubles, sampling, attempt, error, warnings, pooling=note
        )
        for (name, part), likelihood, error in zip(chains.items(), likelihoods, errors, strict=True)
    }
    if len(studies) <= _FEW_REGIONS and len(names) > len(first.spreads):
        warnings += (f"With only {len(studies)} to compare, the spread between regions is mostly its prior.",)
    pooled = {name: values.to_numpy()[..., target.deviations[:, k]] for k, name in enumerate(first.spreads)}
    return PooledPosterior(shared, _descriptions(target, list(first.spreads)), pooled, regions, warnings)


def _descriptions(target: PooledTarget, names: list[str]) -> dict[str, str]:
    found = {}
    for k, name in enumerate(names):
        scale = "" if target.scale.open[k] else "the logit of " if target.scale.boxed[k] else "the logarithm of "
        subject = (
            f"({name}'s distance from {edge:g})"
            if scale and not target.scale.boxed[k] and (edge := target.scale.offset[k])
            else name
        )
        found[f"{name}_typical"] = f"{target.shared[k].description or name}, in a typical region"
        found[f"{name}_spread"] = f"standard deviation between regions of {scale}{subject}"
    return found
