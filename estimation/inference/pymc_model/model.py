"""A study as a ``pymc.Model``: named priors, the solver as one Op, and each series as an observed variable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from estimation.inference.libraries import quietly
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.pymc_model.names import observed_names
from estimation.inference.pymc_model.observed import Part, add_observed
from estimation.inference.pymc_model.ops import Kernel, LogLikelihoodOp, SolverOp
from estimation.inference.pymc_model.variables import Priors
from estimation.study.regional import Regions, has_regions
from estimation.study.study import Study
from estimation.study.study_file import StudySource

with quietly():
    import pymc as pm


def build_pymc_model(study: Likelihood | StudySource) -> Any:
    """Return the study's ``pymc.Model``.

    Parameters
    ----------
    study
        An example's name, a path, a dict or a loaded study. One with ``by`` gives the joint model of its regions.

    Returns
    -------
    pymc.Model
        Each estimated parameter is there under its own name; a walk is a vector. Each series is an observed variable
        under its own name, or ``NAME observed`` if a parameter has that, and its expected values are ``NAME mean``.
        Stays, events and visits are one potential, ``the records``. In a stochastic study all the data are one
        potential, ``the data``, which is the moment filter's likelihood; a walk is then ``NAME[0]`` and its step sd.
    """
    if isinstance(study, Likelihood | Study) or not has_regions(study):
        return assemble([Likelihood.of(study)]).model
    regions = Regions(study, None)
    return assemble([Likelihood(regions.study(name)) for name in regions.names], regions.names).model


def assemble(
    likelihoods: Sequence[Likelihood], regions: Sequence[str] | None = None, taken: Sequence[str] = ()
) -> Priors:
    """Build the model of one study, or of each of the ``regions``. Return its priors, which hold the ``model``.

    No series is given one of the ``taken`` names.
    """
    with pm.Model() as model:
        priors = Priors(model, [likelihood.unknowns for likelihood in likelihoods], regions)
        parts: dict[str, dict[int, Part]] = {}
        records, filtered = [], []
        for index, (likelihood, theta) in enumerate(zip(likelihoods, priors.thetas, strict=True)):
            if likelihood.study.is_filtered:
                kernel = Kernel(f"addresses of the filter {index}", _whole, likelihood)
                filtered.append(LogLikelihoodOp(kernel)(theta)[0])
                continue
            for name, part in _observed_parts(likelihood, theta, index).items():
                parts.setdefault(name, {})[index] = part
            if len(likelihood.path_terms) < len(likelihood.terms):
                kernel = Kernel(f"addresses of the records {index}", _without_path, likelihood)
                records.append(LogLikelihoodOp(kernel)(theta)[0])
        for series, name in observed_names(parts, {*priors.taken_names, *taken}).items():
            by_study = parts[series]
            if regions is None:
                dim = priors.add_dim(f"{name} time", by_study[0].term.row_times)
            else:
                labels = [f"{regions[i]}, {time:g}" for i, part in by_study.items() for time in part.term.row_times]
                dim = priors.add_dim(f"{name} row", labels)
            add_observed(name, priors.unused_name(f"{name} mean"), dim, list(by_study.values()))
        if records:
            pm.Potential(priors.unused_name("the records"), sum(records[1:], records[0]))
        if filtered:
            pm.Potential(priors.unused_name("the data"), sum(filtered[1:], filtered[0]))
    return priors


def _observed_parts(likelihood: Likelihood, theta: Any, index: int) -> dict[str, Part]:
    if not likelihood.path_terms:
        return {}
    forward = Kernel(f"addresses of the solver {index}", _weighted_means, likelihood, False)
    adjoint = Kernel(f"addresses of the adjoint {index}", _weighted_means, likelihood, True)
    means, places = SolverOp(forward, adjoint, likelihood.assembly.row_count)(theta), likelihood.unknowns.setting_places
    parts = {}
    for observation, term in likelihood.path_terms:
        name, rows = observation.name, likelihood.rows[observation.name]
        settings = {key: theta[places[name, key]] for key in term.noise_keys if (name, key) in places}
        parts[name] = Part(term, means[rows], settings)
    return parts


def _weighted_means(likelihood: Likelihood, with_gradient: bool) -> Any:
    return likelihood.assembly.weighted_means(with_gradient)


def _without_path(likelihood: Likelihood) -> Any:
    return likelihood.assembly.without_path()


def _whole(likelihood: Likelihood) -> Any:
    return likelihood.function
