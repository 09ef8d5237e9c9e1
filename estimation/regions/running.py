"""Fitting every region of a study, and only those whose results are missing or out of date."""

from __future__ import annotations

import os
import pickle
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from estimation.executor import Executor, Failure
from estimation.regions.folder import FINGERPRINT, Shelf
from estimation.regions.identity import fingerprint, folder_names, region_seed
from estimation.regions.overview import Overview
from estimation.results.folder import check_destination
from estimation.results.inputs import access_to_sources, write_inputs
from estimation.results.results import Results
from estimation.study.regional import Regions
from estimation.study.study import Study
from simulators.cores import available_cores
from simulators.errors import InputError
from simulators.progress import Progress
from simulators.seeds import chosen_seed


@dataclass(frozen=True)
class _Task:
    """``study`` is pickled, and holds its own region's rows alone. ``posterior`` is its part of a pooled fit."""

    study: bytes
    seed: int
    fingerprint: str
    posterior: Any = None


def run_regions(
    source: str | os.PathLike[str] | Mapping[str, Any],
    output: Path,
    options: Mapping[str, Any],
    seed: int | None,
    values: Mapping[str, float] | None,
    executor: Executor,
) -> Results:
    """``options`` are ``method`` and ``bootstrap``. See :func:`estimation.run`."""
    regions, say = Regions(source, values), executor.say
    if executor.scheduler is None:
        executor.workers = executor.workers or available_cores()
    # A seed that was drawn is kept, or else a run could never be taken up again.
    seed = chosen_seed(
        next((own for own in (seed, regions.seed, Shelf(output).state["seed"]) if own is not None), None)
    )
    say(f"Seed {seed}. Reading the data of {len(regions.names):,} regions")
    tasks, failures, pooled = _tasks(regions, seed, options)
    folders = folder_names(regions.known)
    sources = access_to_sources(pickle.loads(next(iter(tasks.values())).study))  # every region reads the same files
    with Shelf.held(output, sources) as shelf:
        shelf.state["seed"] = seed
        overview = Overview(shelf, regions.top.text("name") or Path(regions.top.file).stem, seed, regions.warnings)
        waiting = [name for name, task in tasks.items() if not shelf.is_current(folders[name], task.fingerprint)]
        if not pooled:
            shelf.remove("posterior.nc")
            shelf.state["pooled_fingerprint"] = None
        elif waiting or shelf.state.get("pooled_fingerprint") != next(iter(tasks.values())).fingerprint:
            waiting, tasks = list(tasks), _pooled(tasks, seed, shelf, say)
        overview.pooled = shelf.state["pooled"] if pooled else None
        for name in waiting:
            try:
                check_destination(output / folders[name])
            except InputError as error:
                failures[name] = Failure.of(error)
        waiting = [name for name in waiting if name not in failures]
        overview.begin({name: folders[name] for name in regions.names}, waiting, failures)
        current = len(regions.names) - len(waiting) - len(failures)
        say(f"{len(waiting):,} to fit, {current:,} up to date, {len(failures):,} failed")
        progress, work = Progress(say, len(waiting), "regions"), ((tasks[name], options) for name in waiting)
        for i, result in executor.each(_fit, work, len(waiting), waiting, progress):
            name = waiting[i]
            if not isinstance(result, Failure):
                shelf.put(folders[name], result)
            status = overview.finished(name, result if isinstance(result, Failure) else None)
            progress.report(progress.done + 1, f"{name}: {status}")
        results = overview.end(fitted=len(waiting))
    for note in results.summary.get("privacy", ()):
        say(note)
    return results


def _tasks(
    regions: Regions, seed: int, options: Mapping[str, Any]
) -> tuple[dict[str, _Task], dict[str, Failure], bool]:
    tasks, errors, pooled = {}, {}, False
    for name, study in regions.studies():
        if isinstance(study, InputError):
            errors[name] = study
            continue
        own, pooled = region_seed(seed, name), bool(study.spreads) and options["method"] == "bayes"
        regions.warnings += [f"{name}: {text}" for text in study.warnings]
        study = replace(study.without_files(), name=f"{name}: {study.name}")
        tasks[name] = _Task(pickle.dumps(study), own, fingerprint(study, own, dict(options)))
    if pooled and errors:  # one fit cannot do without a part of its data
        raise InputError(*(problem for error in errors.values() for problem in error.problems))
    if pooled:
        joint = fingerprint(
            pickle.loads(next(iter(tasks.values())).study), [task.fingerprint for task in tasks.values()]
        )
        tasks = {name: replace(task, fingerprint=joint) for name, task in tasks.items()}
    return tasks, {name: Failure.of(error) for name, error in errors.items()}, pooled


def _pooled(tasks: Mapping[str, _Task], seed: int, shelf: Shelf, say: Callable[[str], None]) -> dict[str, _Task]:
    from estimation.inference.pooling.joint_fit import sample_pooled  # nutpie is slow to import
    from estimation.results.formats import plain

    found = sample_pooled({name: pickle.loads(task.study) for name, task in tasks.items()}, seed, say)
    with tempfile.TemporaryDirectory() as folder:
        Results({}, {}, found.groups()).write(Path(folder))
        shelf.state["pooled_fingerprint"] = None
        shelf.write("posterior.nc", Path(folder, "posterior.nc").read_bytes())
    shelf.state |= {"pooled": plain(found.to_dict()), "pooled_fingerprint": next(iter(tasks.values())).fingerprint}
    shelf.save()
    return {name: replace(task, posterior=found.regions[name]) for name, task in tasks.items()}


def _fit(task: _Task, options: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the files of a results folder."""
    from estimation.report.page import write_report_files
    from estimation.stages import fit_results

    study: Study = pickle.loads(task.study)
    results = fit_results(study, task.seed, posterior=task.posterior, **options)
    # The data are on this disk only for a moment, and not while the report is drawn, in case the worker is killed.
    with tempfile.TemporaryDirectory() as name:
        results.summary = write_inputs(Path(name), study, task.seed).noted_in(results.summary)
        inputs = _contents(Path(name))
    with tempfile.TemporaryDirectory() as name:
        results.write(Path(name))
        write_report_files(results, Path(name))
        return inputs | _contents(Path(name)) | {FINGERPRINT: f"{task.fingerprint}\n".encode()}


def _contents(folder: Path) -> dict[str, bytes]:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
