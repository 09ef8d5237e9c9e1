"""A study's log-likelihood at given values, with its Monte Carlo error if a particle filter gives it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.inference.likelihood.chain_likelihood import ChainLikelihood
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.processes.particles.chain_runner import Runs
from estimation.inference.processes.particles.particle_filter import SECOND, fault_warnings
from estimation.inference.unknowns import Unknowns
from estimation.study.process_options import MOST_PARTICLES
from estimation.study.study import Study
from estimation.study.study_file import StudySource, load_study
from simulators.errors import InputError, listed
from simulators.language.sections import is_number
from simulators.seeds import chosen_seed

_TOLERANCE = 1e-11
_MOST_EXACT = 50_000  # events along a path
_FIRST_PARTICLES = 1000
_WANTED_SE = 0.025
_MOST_EFFORT = 8 * SECOND
_TRUSTED_VARIANCE = 0.03  # above this, too few families are left for one run to tell its own error
_REPEATS = 20
_ROUGH = 1.0


@dataclass(frozen=True)
class LogLikelihood:
    """The log-likelihood at one set of values. Get one from :func:`log_likelihood`.

    It includes every constant. It is −∞ where the model cannot give the data, or no particle did.

    Attributes
    ----------
    se
        Its Monte Carlo standard error: 0 without particles, and NaN if it is not known.
    values
        Those of the unknowns that the study would estimate.
    filter, scheme
        None, "moments" or "particles"; and how those moved: "exact", "guided", "leaps" or "binomial steps".
    collapsed_at
        Words for the first observation that has no chance.
    """

    log_likelihood: float
    se: float
    values: Mapping[str, float]
    process: str
    filter: str | None
    warnings: tuple[str, ...]
    particles: int | None = None
    scheme: str | None = None
    seed: int | None = None
    collapsed_at: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, as ``epicalib likelihood`` names them."""
        return asdict(self) | {"warnings": list(self.warnings)}


def log_likelihood(
    study: StudySource,
    values: Mapping[str, float] | None = None,
    *,
    particles: int | None = None,
    seed: int | None = None,
    region: str | None = None,
) -> LogLikelihood:
    """Return the log-likelihood of a study's data. That of a stochastic study is by one run of the particle filter.

    Parameters
    ----------
    study
        An example's name, a path, a dict or a loaded study. It need not estimate anything.
    values
        Numbers for parameters, initial states, or unknowns such as ``cases_dispersion``. An unknown that is not given
        is at its prior's median.
    particles
        By default the study's, or else enough for a standard error of 0.025, as far as a few seconds allow.
    region
        In a study with ``by``, the one that is meant.
    """
    given, loaded = dict(values or {}), load_study(study, None, region)
    names = Unknowns(loaded, loaded.filtered_rates).names
    if fixed := {name: value for name, value in given.items() if name not in names}:
        loaded = load_study(study, fixed, region)
    uses_particles = _uses_particles(loaded, particles)
    likelihood = Likelihood(loaded, 1e-7 if uses_particles else _TOLERANCE)
    theta, warnings = _theta(likelihood.unknowns, given)
    result = LogLikelihood(
        log_likelihood=-math.inf,
        se=0.0,
        values=dict(zip(likelihood.unknowns.names, theta.tolist(), strict=True)),
        process=loaded.process.kind,
        filter=likelihood.process.filter,
        warnings=(*loaded.warnings, *warnings),
    )
    if not uses_particles:
        return _without_particles(likelihood, theta, result)
    seed = chosen_seed(loaded.seed if seed is None else seed)
    return _by_particles(likelihood, theta, particles or loaded.process.particles, replace(result, seed=seed))


def _uses_particles(study: Study, particles: int | None) -> bool:
    if particles is None:
        return study.is_corrected
    if not 2 <= particles <= MOST_PARTICLES:
        raise InputError.at("particles", f"{particles:,} is not from 2 to {MOST_PARTICLES:,}.", "Try 5,000.")
    if not (study.is_filtered and study.process.is_stochastic):
        cause = "particles follow the Markov chain through series, and this study's likelihood needs none."
        raise InputError.at("particles", cause, 'Leave it out; or, with series, add process = "stochastic".')
    return True


def _theta(unknowns: Unknowns, given: Mapping[str, float]) -> tuple[NDArray, list[str]]:
    """A walk's knot that is not given follows the one before."""
    theta, assumed = unknowns.medians(), []
    for i, item in enumerate(unknowns.items):
        if item.name in given:
            if not is_number(given[item.name]):
                raise InputError.at(f"values {item.name}", "this is not a number.", "Give a finite one.")
            theta[i] = given[item.name]
        elif item.prior is None:
            theta[i] = theta[i - 1]
        else:
            assumed.append(f"{item.name} = {theta[i]:.4g}")
    adjustable = unknowns.study.model.adjustable_names
    unknowns.study.model.with_values(
        {name: given[name] for name in unknowns.names if name in given and name in adjustable}
    )
    for item, value in zip(unknowns.items, theta, strict=True):
        if item.name not in adjustable and item.support[0] >= 0 > value:
            raise InputError.at(f"values {item.name}", f"{value:g} is below zero.", "Give a positive number.")
    if not assumed:
        return theta, []
    return theta, [
        f"These have no value, so are at their priors' medians: {listed(assumed)}. Give `values` for others."
    ]


def _without_particles(likelihood: Likelihood, theta: NDArray, result: LogLikelihood) -> LogLikelihood:
    evaluation = likelihood(theta)
    if math.isfinite(evaluation.value):
        return replace(result, log_likelihood=evaluation.value)
    impossible = np.flatnonzero(evaluation.terms == -math.inf)
    if not len(impossible):
        warning = (
            "The data have no likelihood at these values: the model cannot be solved, or a rate is not above zero."
        )
        return replace(result, warnings=(*result.warnings, warning))
    row = likelihood.study.describe_row(int(impossible[0]))
    return replace(
        result, collapsed_at=row, warnings=(*result.warnings, f"At these values the model cannot give {row}.")
    )


def _by_particles(
    likelihood: Likelihood, theta: NDArray, particles: int | None, result: LogLikelihood
) -> LogLikelihood:
    thetas, rng = theta[np.newaxis], np.random.default_rng(result.seed)
    chain = ChainLikelihood(likelihood, thetas, _MOST_EXACT)
    chain.filter.consider_guiding(likelihood.assembly.values(thetas), rng)
    particles = particles or _enough_particles(chain, thetas, rng)
    run = chain.run(thetas, particles, rng)
    warnings = [*result.warnings, *fault_warnings(likelihood.study.model, run.faulty_transition)]
    result = replace(result, filter="particles", particles=particles, scheme=chain.filter.scheme.name, se=math.nan)
    if run.collapsed_at[0] >= 0:
        row = likelihood.study.describe_row(int(run.collapsed_at[0]))
        warnings.append(
            f"The particle filter collapsed at {row}: none of {particles:,} particles could give it, so the likelihood "
            "is 0 or very small. Check that row and the values, allow more noise, or give more `particles`."
        )
        return replace(result, collapsed_at=row, warnings=tuple(warnings))
    se = _standard_error(chain, thetas, particles, run, rng)
    if not se < _ROUGH and run.fewest_at[0] >= 0:
        warnings.append(
            f"This is rough, and probably too low: few of {particles:,} particles could give "
            f"{likelihood.study.describe_row(int(run.fewest_at[0]))}. Give more `particles`."
        )
    of_records = float(likelihood.assembly.without_path()(theta)[0])
    return replace(result, log_likelihood=float(run.log_likelihoods[0]) + of_records, se=se, warnings=tuple(warnings))


def _enough_particles(chain: ChainLikelihood, thetas: NDArray, rng: np.random.Generator) -> int:
    """These trial runs are thrown away: keeping one because it looked precise would bias it."""
    particles = _FIRST_PARTICLES
    while True:
        run = chain.run(thetas, particles, rng)
        most = int(min(particles * _MOST_EFFORT / max(run.effort[0], 1.0), MOST_PARTICLES))
        variance = float(run.variances[0])
        if variance <= _TRUSTED_VARIANCE:
            return max(min(1000 * math.ceil(particles * variance / _WANTED_SE**2 / 1000), most), _FIRST_PARTICLES)
        if 8 * particles > most / 4:  # its error will need repeats, so each must be quicker
            return max(most // 4, particles)
        particles *= 8


def _standard_error(
    chain: ChainLikelihood, thetas: NDArray, particles: int, run: Runs, rng: np.random.Generator
) -> float:
    if run.variances[0] <= _TRUSTED_VARIANCE:
        return math.sqrt(run.variances[0])
    repeats = chain.run(np.repeat(thetas, _REPEATS, axis=0), particles, rng).log_likelihoods
    if not np.isfinite(repeats).all():
        return math.nan
    return float(np.std(np.append(repeats, run.log_likelihoods), ddof=1))
