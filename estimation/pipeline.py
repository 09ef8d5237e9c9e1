"""The main job: a study's rates, MLE, posterior, plan and report."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from estimation.estimators.closed_form import closed_form_rates
from estimation.estimators.mle import MaximumLikelihood, maximum_likelihood
from estimation.estimators.rates import estimate_rates
from estimation.likelihood.study_likelihood import Likelihood
from estimation.projection.paths import FittedPaths
from estimation.projection.planning import plan_from_fit
from estimation.projection.predictive import predict
from estimation.results.description import describe_study, parameter_table, versions, with_dates
from estimation.results.folder import check_destination, whole_folder
from estimation.results.formats import RESULTS_FORMAT, plain
from estimation.results.results import Results, write_inputs
from estimation.studies.study import Study
from estimation.studies.study_file import StudySource, load_study
from simulators.errors import InputError, SolverError, listed, suggest
from simulators.simulation import chosen_seed

if TYPE_CHECKING:
    from estimation.estimators.posterior import Posterior

METHODS = ("bayes", "mle")

_PROJECTED_DRAWS = 1000


def run(
    study: StudySource,
    output: str | os.PathLike[str] | None = None,
    *,
    method: str = "bayes",
    seed: int | None = None,
    values: Mapping[str, float] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Results:
    """Fit a study and, if it has a ``[control]`` section, plan from the end of its data.

    Parameters
    ----------
    output
        The results folder to write. It may hold earlier results, and nothing else.
    method
        ``"bayes"``, or ``"mle"`` to stop before sampling and planning.
    seed
        By default the study's own, or else one that is drawn and recorded.
    values
        Numbers that fix parameters or initial states, whatever the study says of them.
    progress
        Called with a line of text at each stage. Giving it also turns on the sampler's progress bar.
    """
    if method not in METHODS:
        raise InputError.at("--method", f"{method!r} is not a method.", suggest(method, METHODS))
    study = load_study(study, values)
    seed = chosen_seed(study.seed if seed is None else seed)
    if output is not None:
        check_destination(Path(output))
    job = _Job(study, seed, progress)
    job.fit(method)
    results = job.results()
    if output is not None:
        from estimation.report.page import write_report_files  # matplotlib is slow to import

        job.say("Writing the results and the report")
        with whole_folder(Path(output)) as draft:
            results.write(draft)
            write_inputs(draft, study, seed)
            write_report_files(results, draft)
    return results


def _conflicts(study: Study, mle: MaximumLikelihood) -> list[str]:
    """Name each parameter whose whole interval lies where its prior gave it under one chance in a thousand."""
    found = []
    for name, prior in study.priors.items():
        own, (low, high) = mle.parameters[name], prior.distribution.ppf([0.001, 0.999])
        if (own.lower is not None and own.lower > high) or (own.upper is not None and own.upper < low):
            found.append(
                f"The data put {name} at {own.estimate:.3g}, far outside its prior ({prior}). Check its unit, the "
                "prior, and the values that were fixed."
            )
    return found


class _Job:
    """Runs the stages in order, and gathers what each finds."""

    def __init__(self, study: Study, seed: int, progress: Callable[[str], None] | None) -> None:
        self.study, self.seed, self.progress = study, seed, progress
        self.say = progress or (lambda _: None)
        self.rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
        self.found = Results({"converged": True}, {})
        self.warnings = list(study.warnings)
        for note in dict.fromkeys(f"{own.file}: {note}" for own in study.sources.values() for note in own.notes):
            self.say(note)
        for series in study.series:
            self.say(f"Series {series.name}: {len(series.times):,} periods ({series.period}), with {series.noise}")
        self.say(f"Seed {seed}. Compiling the model; this takes longest the first time")
        self.likelihood = Likelihood(study)

    def fit(self, method: str) -> None:
        study, summary = self.study, self.found.summary
        self._rates()
        self.say("Maximising the likelihood")
        mle = maximum_likelihood(self.likelihood)
        basic = self.likelihood.unknowns.basic_reproduction(mle.theta[np.newaxis]) if mle.determined else None
        summary["mle"] = mle.to_dict() | {"derived": {} if basic is None else {"R0": {"estimate": float(basic[0])}}}
        self.warnings += [*mle.warnings, *_conflicts(study, mle)]
        posterior = None
        if not len(mle.theta):
            self.warnings.append(
                "Nothing is estimated, so the model is only set beside the data, with no uncertainty. "
                "To estimate a parameter, give it a prior such as { between = [0.1, 1.0] }."
            )
        elif method == "bayes":
            from estimation.estimators.posterior import sample_posterior  # PyMC is slow to import

            posterior = sample_posterior(self.likelihood, self.seed, self.progress)
            summary["posterior"], self.found.groups = posterior.to_dict(), posterior.groups()
            self.warnings += posterior.warnings
        summary["converged"] = posterior.converged if posterior else mle.converged
        planning = study.planned_controls is not None and method == "bayes"
        if not (study.series or planning):
            return
        thetas = posterior.thetas if posterior else mle.theta[np.newaxis]
        chosen = np.sort(self.rng.permutation(len(thetas))[:_PROJECTED_DRAWS])
        self.say("Checking the fit against the data")
        try:
            paths = FittedPaths.of(self.likelihood.unknowns, thetas[chosen])
            self._check(paths)
            if planning:
                self._plan(paths, posterior, chosen)
        except SolverError as error:  # the fit is worth keeping all the same
            summary["converged"] = False
            self.warnings.append(f"The fitted model could not be run forward: {' '.join(str(error).split())}")

    def results(self) -> Results:
        unknowns, found = self.likelihood.unknowns, self.found
        tables = {"parameters": parameter_table(unknowns, found.summary), **found.tables}
        summary = {
            "format": RESULTS_FORMAT,
            "warnings": list(dict.fromkeys(self.warnings)),
            "seed": self.seed,
            "versions": versions(),
            **found.summary,
            **describe_study(unknowns),
            "tables": list(tables),
        }
        dated = {name: with_dates(table, self.study.clock) for name, table in tables.items()}
        return Results(plain(summary), dated, found.groups)

    def _rates(self) -> None:
        # Visits have no closed form. With priors, the later stages estimate their rates.
        rates = (estimate_rates if self.study.visits and not self.study.estimated else closed_form_rates)(self.study)
        self.found.summary["rates"] = rates.to_dict()
        self.warnings += rates.warnings
        self.found.summary["stay_checks"] = rates.stay_checks
        self.found.tables |= rates.tables()
        if unused := [name for name in rates.rates if name in self.study.model.inputs.keys() - self.study.estimated]:
            self.warnings.append(
                f"The records give {listed(unused)}, but the other stages keep the model's default for each. "
                "Give each a prior under [parameters] to estimate it there too."
            )

    def _check(self, paths: FittedPaths) -> None:
        self.warnings += paths.warnings()
        if not self.study.series:
            return
        predictive = predict(paths, self.rng)
        self.found.summary["fit"] = predictive.checks
        self.found.tables |= {"fit": predictive.table, "states": paths.table()}
        self.warnings += predictive.warnings
        if (reproduction := paths.reproduction()) is not None:
            self.found.tables["reproduction"] = reproduction

    def _plan(self, paths: FittedPaths, posterior: Posterior | None, chosen: np.ndarray) -> None:
        if not self.found.converged:
            self.warnings.append("No plan was made, since it would rest on a fit that did not converge.")
            return
        self.say("Optimising the plan, and playing it on the draws")
        step_sds = {name: sds[chosen] for name, sds in posterior.step_sds.items()} if posterior else {}
        comparison, warnings = plan_from_fit(paths, step_sds, self.rng)
        self.found.summary["control"] = comparison.to_dict()
        self.found.summary["converged"] = comparison.plan.converged
        self.found.tables |= comparison.tables()
        self.warnings += warnings
