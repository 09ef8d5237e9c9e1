"""The main job: from a study to its results folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from estimation.executor import Executor
from estimation.inference.checkpoints import NO_CHECKPOINTS, Checkpoints
from estimation.inference.methods import check_method
from estimation.inference.nuts.estimator import NutsEstimator
from estimation.inference.unknowns import Unknowns
from estimation.projection.within_fit import with_outcomes
from estimation.public_results import Results, public_results
from estimation.regions.identity import fingerprint
from estimation.regions.running import FitOptions, run_regions
from estimation.results.folder import check_destination, whole_folder
from estimation.results.inputs import write_inputs
from estimation.results.kept_stages import KeptStages, kept_seed
from estimation.results.locks import reserved
from estimation.results.results import ResultsSource, TypedResults
from estimation.results.summaries.common import versions
from estimation.results.summaries.fit import FitSummary
from estimation.stages import fit_results
from estimation.study.regional import has_regions
from estimation.study.study import Study
from estimation.study.study_file import AsOf, StudySource, load_study
from estimation.updates.previous import previous_fit, read_previous
from estimation.updates.update import Update
from simulators.errors import InputError
from simulators.seeds import chosen_seed

_WAS_EXTENDED = (
    "This study was first fitted with additions to its PyMC model, which its file does not hold. A fit without them "
    "has another posterior."
)


def run(
    study: StudySource,
    output: str | os.PathLike[str] | None = None,
    *,
    method: str = "bayes",
    seed: int | None = None,
    values: Mapping[str, float] | None = None,
    progress: Callable[[str], None] | None = None,
    bootstrap: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    region: str | None = None,
    extend: Callable[[Any], None] | None = None,
    as_of: AsOf = None,
    previous: Results | str | os.PathLike[str] | None = None,
) -> Results:
    """Fit a study and, if it has a ``[control]`` section, plan from the end of its data.

    A study with ``by`` gets a folder for each region, and the results are their overview.

    Parameters
    ----------
    output
        The results folder to write. It may hold earlier results, and nothing else. If a run to it was interrupted,
        this one goes on from the stages that it finished.
    method
        ``"bayes"``, or ``"mle"`` to stop before sampling and planning.
    seed
        By default the study's own, or else one that is drawn and recorded.
    values
        Numbers that fix parameters or initial states, whatever the study says of them.
    progress
        Called with a line of text at each stage, and now and then with the work done and the time left. On a terminal
        or in a notebook, sampling shows a bar instead.
    bootstrap
        How often to simulate the data from the MLE and fit them again.
    workers, scheduler
        For regions or a bootstrap: how many local Dask workers, or the address of a scheduler.
    region
        In a study with ``by``, fit this one alone.
    extend
        Called with the study's ``pymc.Model``, inside its context, to add variables, potentials or data of your own.
        The posterior, and so the forecast, the plan and the report, are then those of the extended model.
    as_of
        Use only what had been reported by the end of this day.
    previous
        An earlier fit of this study, or its folder, which may be ``output`` itself. The sampler starts from it, and
        the summary's ``changes`` and the report say what changed.

    Returns
    -------
    Results
        Check ``converged`` and ``warnings`` before you use its numbers.
    """
    check_method(method)
    if extend is not None and method != "bayes":
        raise InputError.at("extend", "maximum likelihood does not use the PyMC model.", 'Use `method="bayes"`.')
    folder = None if output is None else Path(output)
    with reserved(folder):
        with Executor(workers, scheduler, progress) as executor:
            if region is None and has_regions(study):
                if extend is not None:
                    cause = "this extends the model of one region, and the study has many."
                    remedy = "Pick one with `region`, or add to the model of them all that `build_pymc_model` returns."
                    raise InputError.at("extend", cause, remedy)
                if folder is None or isinstance(study, Study):
                    raise InputError.at("output", "the regions' results need a folder.", "Give its path.")
                overview = run_regions(
                    study, folder, FitOptions(method, bootstrap), seed, values, executor, as_of, previous
                )
                return public_results(replace(overview, folder=folder))
            study = load_study(study, values, region, as_of=as_of)
            if extend is not None and not len(Unknowns(study)):
                raise InputError.at("extend", "the study estimates nothing.", "Give a parameter a prior.")
            if folder is not None:
                check_destination(folder)
            update = None if previous is None else _update(study, previous, folder, method)
            seed, checkpoints = _seed_and_checkpoints(study, seed, update, folder, executor.say)
            sampler = NutsEstimator(seed, progress, extend, None if update is None else update.earlier, checkpoints)
            with checkpoints.noting_an_interruption():
                results = fit_results(study, seed, method, bootstrap, progress, executor, sampler, checkpoints, update)
                results = with_outcomes(results, progress)
        if folder is not None:
            executor.say("Writing the results and the report")
            results = _write_folder(results, results.study or study, folder)  # a remedy may have changed its sampler
            for note in results.summary.privacy or ():
                executor.say(note)
    return public_results(results)


def _update(study: Study, previous: ResultsSource, folder: Path | None, method: str) -> Update:
    results = read_previous(previous, folder)
    return Update.of(study, None if results is None else previous_fit(results, study.region), method)


def _seed_and_checkpoints(
    study: Study, seed: int | None, update: Update | None, folder: Path | None, say: Callable[[str], None]
) -> tuple[int, Checkpoints]:
    """A seed that was drawn for an interrupted run is taken up again, or else its stages would be of no use."""
    seed = study.seed if seed is None else seed
    if folder is None:
        return chosen_seed(seed), NO_CHECKPOINTS
    start = update.previous.digest if update and update.previous and update.earlier else None
    key = fingerprint(study, study.sampling, study.process, versions(), start)
    seed = chosen_seed(kept_seed(folder, key) if seed is None else seed)
    return seed, KeptStages(folder, key, seed, say)


def _write_folder(results: TypedResults[FitSummary], study: Study, folder: Path) -> TypedResults[FitSummary]:
    """Return the results with their folder, and with what writing the data added to their summary."""
    from estimation.report.page import write_report_files  # matplotlib is slow to import

    with whole_folder(folder, results.access()) as draft:
        posterior = results.summary.posterior
        if posterior is not None and posterior.extension is not None:  # a rerun of the folder's study must say so
            study = replace(study, earlier_warnings=(*study.earlier_warnings, _WAS_EXTENDED))
        inputs = write_inputs(draft, study, results.summary.seed)
        results = replace(results, summary=inputs.noted_in(results.summary), folder=folder)
        results.write(draft)
        write_report_files(results, draft)
    return results
