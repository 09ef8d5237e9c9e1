"""The study behind a fit's results, for running its model further."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from estimation.observations.mistyped_times import MistypedTime
from estimation.results.inputs import NOT_REPEATABLE
from estimation.results.results import TypedResults
from estimation.results.summaries.fit import FitSummary
from estimation.study.study import Study
from estimation.study.study_file import load_study, open_study
from estimation.study.study_reader import StudyReader
from simulators.errors import InputError

DOUBTFUL_FIT = "The fit seems to rest on a mistyped time, so correct it and fit again."


def study_of(results: TypedResults[FitSummary]) -> Study:
    """Return the study that was just run, or else read it again from the folder."""
    if results.study is not None:
        return results.study
    manifest = results.manifest
    if manifest is None:
        cause = "these do not hold the study that was fitted."
        raise InputError.at("results", cause, "Give what 'run' or 'load_results' returned.")
    manifest.refuse_changes(manifest.inputs, str(results.folder))
    if NOT_REPEATABLE in results.summary.warnings:
        cause = "its data/ does not read back as the data that were fitted."
        raise InputError.at(str(results.folder), cause, "In Python, go on from the results that 'run' returns.")
    try:
        return load_study(manifest.folder / "study.toml")
    except InputError as error:
        if not all(isinstance(problem, MistypedTime) for problem in error.problems):
            raise
        return _with_times_trusted(manifest.folder / "study.toml", error)


def _with_times_trusted(path: Path, error: InputError) -> Study:
    """An earlier version fitted times that are now refused. Its folder still opens, and says what is wrong."""
    top, folder = open_study(path)
    document = dict(top.data)
    for kind in {"stays", "visits"} & document.keys():  # the kinds in which it did
        document[kind] = {name: {**source, "trust_times": True} for name, source in document[kind].items()}
    document["earlier_warnings"] = [f"{DOUBTFUL_FIT} {problem.place}: {problem.cause}" for problem in error.problems]
    return StudyReader(replace(top, data=document), folder, {}).read()
