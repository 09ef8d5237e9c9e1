"""Fitting every region of a study, and only those whose results are missing or out of date."""

from __future__ import annotations

import os
import pickle
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimation.executor import Executor, Failure
from estimation.inference.checkpoints import Checkpoints
from estimation.inference.likelihood.counting import counting_gradients
from estimation.inference.nuts.estimator import PartOfJointFit
from estimation.projection.within_fit import with_outcomes
from estimation.regions.folder import RegionsFolder, RegionsState
from estimation.regions.identity import fingerprint, folder_names, region_seed
from estimation.regions.overview import Overview
from estimation.regions.updating import PreviousRegions
from estimation.results.folder import check_destination
from estimation.results.inputs import access_to_sources, write_inputs
from estimation.results.kept_stages import KeptStages, remove_stages
from estimation.results.manifest import FINGERPRINT
from estimation.results.posterior_file import write_posterior
from estimation.results.results import ResultsSource, TypedResults
from estimation.results.summaries.common import versions
from estimation.results.summaries.regions import PooledSummary, RegionsSummary
from estimation.stages import fit_results
from estimation.study.regional import Regions
from estimation.study.study import Study
from estimation.study.study_file import AsOf
from estimation.updates.previous import PreviousFit
from estimation.updates.update import Update
from simulators.cores import available_cores
from simulators.errors import InputError
from simulators.progress import Progress
from simulators.seeds import chosen_seed

if TYPE_CHECKING:
    from estimation.inference.nuts.posterior import Posterior


@dataclass(frozen=True)
class FitOptions:
    """The arguments of :func:`epicalib.run` that each region's fit takes."""

    method: str
    bootstrap: int


@dataclass(frozen=True)
class _Task:
    """``pickled_study`` holds one region's rows alone. ``posterior`` is the region's part of a pooled fit."""

    pickled_study: bytes
    seed: int
    fingerprint: str
    posterior: Posterior | None = None

    def study(self) -> Study:
        return pickle.loads(self.pickled_study)


def run_regions(
    source: str | os.PathLike[str] | Mapping[str, Any],
    output: Path,
    options: FitOptions,
    seed: int | None,
    values: Mapping[str, float] | None,
    executor: Executor,
    as_of: AsOf = None,
    previous: ResultsSource | None = None,
) -> TypedResults[RegionsSummary]:
    """See :func:`epicalib.run`."""
    regions, say = Regions(source, values, as_of), executor.say
    if executor.scheduler is None:
        executor.workers = executor.workers or available_cores()
    if seed is None:
        seed = regions.seed
    if seed is None:  # a seed that was drawn is kept, or else a run could never be taken up again
        seed = RegionsState.of(output).seed
    seed = chosen_seed(seed)
    say(f"Seed {seed}. Reading the data of {len(regions.names):,} regions")
    every_folder = folder_names(regions.known)
    folders = {name: every_folder[name] for name in regions.names}
    earlier = None if previous is None else PreviousRegions(previous, output, folders)
    tasks, failures, is_pooled = _tasks(regions, seed, options, earlier)
    first_task = next(iter(tasks.values()))  # every region reads the same files
    access = access_to_sources(first_task.study()) + (earlier.access if earlier else [])
    with RegionsFolder.locked(output, access) as folder:
        waiting = [name for name, task in tasks.items() if not folder.is_current(folders[name], task.fingerprint)]
        in_place, unchanged = earlier is not None and earlier.in_place, None
        if in_place:  # in an update that is taken up again, the regions that it finished look up to date too
            candidates = tasks if folder.state.unchanged is None else folder.state.unchanged
            unchanged = tuple(name for name in candidates if name not in waiting)
        folder.save(replace(folder.state, seed=seed, unchanged=unchanged))
        stages = KeptStages(output, fingerprint(first_task.study(), first_task.fingerprint, versions()), seed, say)
        if not is_pooled:
            folder.save(replace(folder.state, pooled=None, pooled_fingerprint=None))
            folder.remove("posterior.nc")
        elif waiting or folder.state.pooled_fingerprint != first_task.fingerprint:
            if not in_place:  # else a region that is done would be set beside itself
                waiting = list(tasks)
            with stages.noting_an_interruption():
                tasks = _with_pooled_posterior(tasks, seed, folder, say, stages)
        for name in waiting:
            try:
                check_destination(output / folders[name])
            except InputError as error:
                failures[name] = Failure.of(error)
        waiting = [name for name in waiting if name not in failures]
        title = regions.top.text("name") or Path(regions.top.file).stem
        overview = Overview(folder, folders, title, seed, regions.warnings, folder.state.pooled)
        if earlier is not None:
            overview.show_changes(unchanged or (), earlier.unreadable)
        overview.begin(waiting, failures)
        current = len(regions.names) - len(waiting) - len(failures)
        say(f"{len(waiting):,} to fit, {current:,} up to date, {len(failures):,} failed")
        _fit_each({name: tasks[name] for name in waiting}, options, overview, executor, earlier)
        results = overview.end(fitted=len(waiting))
        folder.save(replace(folder.state, unchanged=None))
        remove_stages(output)
    for note in results.summary.privacy or ():
        say(note)
    return results


def _tasks(
    regions: Regions, seed: int, options: FitOptions, earlier: PreviousRegions | None
) -> tuple[dict[str, _Task], dict[str, Failure], bool]:
    """Return a task for each region whose data could be read, a failure for each other, and whether they are pooled."""
    tasks, errors, is_pooled = {}, {}, False
    for name, study in regions.studies():
        if isinstance(study, InputError):
            errors[name] = study
            continue
        is_pooled = bool(study.spreads) and options.method == "bayes"
        regions.warnings += [f"{name}: {text}" for text in study.warnings]
        study = replace(study.without_files(), name=f"{name}: {study.name}")
        task_seed = region_seed(seed, name)
        settings = [task_seed, asdict(options), *(earlier.fingerprint(name) if earlier else ())]
        if not study.model.decision.is_built_in:  # a region's folder reports on the user's outcomes and scenarios
            settings.append(study.model.decision.to_dict())
        tasks[name] = _Task(pickle.dumps(study), task_seed, fingerprint(study, *settings))
    if is_pooled and errors:  # one fit cannot do without a part of its data
        raise InputError(*(problem for error in errors.values() for problem in error.problems))
    if is_pooled:
        joint = fingerprint(next(iter(tasks.values())).study(), [task.fingerprint for task in tasks.values()])
        tasks = {name: replace(task, fingerprint=joint) for name, task in tasks.items()}
    return tasks, {name: Failure.of(error) for name, error in errors.items()}, is_pooled


def _with_pooled_posterior(
    tasks: Mapping[str, _Task], seed: int, folder: RegionsFolder, say: Callable[[str], None], checkpoints: Checkpoints
) -> dict[str, _Task]:
    """Fit all regions together, write that posterior, and give each task its part."""
    from estimation.inference.pooling.joint_fit import sample_pooled  # nutpie is slow to import

    with counting_gradients() as gradients:
        joint = sample_pooled({name: task.study() for name, task in tasks.items()}, seed, say, checkpoints)
    folder.save(replace(folder.state, pooled_fingerprint=None))
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "posterior.nc")
        write_posterior(path, joint.groups())
        folder.write("posterior.nc", path.read_bytes())
    pooled = PooledSummary.from_dict(joint.to_dict() | {"gradient_evaluations": gradients.total}).as_written()
    folder.save(replace(folder.state, pooled=pooled, pooled_fingerprint=next(iter(tasks.values())).fingerprint))
    return {name: replace(task, posterior=joint.regions[name]) for name, task in tasks.items()}


def _fit_each(
    tasks: Mapping[str, _Task],
    options: FitOptions,
    overview: Overview,
    executor: Executor,
    earlier: PreviousRegions | None,
) -> None:
    names = list(tasks)
    progress = Progress(executor.say, len(names), "regions")
    work = ((task, options, earlier is not None, earlier and earlier.fit(name)) for name, task in tasks.items())
    for i, outcome in executor.each(_fit, work, len(names), names, progress):
        name = names[i]
        if isinstance(outcome, Failure):
            status = overview.finished(name, outcome)
        else:
            overview.folder.write_region(overview.folder_names[name], outcome)
            status = overview.finished(name, None)
        progress.report(progress.done + 1, f"{name}: {status}")


def _fit(task: _Task, options: FitOptions, is_update: bool, previous: PreviousFit | None) -> dict[str, bytes]:
    """Return the files of a results folder."""
    from estimation.report.page import write_report_files  # matplotlib is slow to import

    study = task.study()
    sampler = None if task.posterior is None else PartOfJointFit(task.posterior, task.seed)
    update = Update.of(study, previous, options.method) if is_update else None
    if update is not None and sampler is not None:
        update = update.afresh("the regions are pooled")
    results = fit_results(study, task.seed, options.method, options.bootstrap, sampler=sampler, update=update)
    results = with_outcomes(results)
    # The data are on this disk only for a moment, and not while the report is drawn, in case the worker is killed.
    with tempfile.TemporaryDirectory() as scratch:
        inputs = write_inputs(Path(scratch), results.study or study, task.seed)
        files = _contents(Path(scratch))
    results = replace(results, summary=inputs.noted_in(results.summary))
    with tempfile.TemporaryDirectory() as scratch:
        results.write(Path(scratch))
        write_report_files(results, Path(scratch))
        files |= _contents(Path(scratch))
    return files | {FINGERPRINT: f"{task.fingerprint}\n".encode()}


def _contents(folder: Path) -> dict[str, bytes]:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
