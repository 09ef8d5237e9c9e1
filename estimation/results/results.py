"""What a run found, in memory or in a folder that stands alone."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from estimation.observations.mistyped_times import MistypedTime
from estimation.results.formats import RESULTS_FORMAT, json_text, read_result_table, write_table
from estimation.results.inputs import NOT_REPEATABLE, access_to_sources
from estimation.results.manifest import NO_MANIFEST, Manifest, describe_changes
from estimation.results.permissions import Access
from estimation.results.plotting import Plotting
from estimation.study.study import Study
from estimation.study.study_file import load_study, open_study
from estimation.study.study_reader import StudyReader
from simulators.errors import InputError
from simulators.files import is_file, read_bytes
from simulators.language.model import Model
from simulators.language.model_file import load_model

if TYPE_CHECKING:
    import xarray as xr

DOUBTFUL_FIT = "The fit seems to rest on a mistyped time, so correct it and fit again."

_EDITED = "since the run. These results are from before that."


@dataclass
class Results(Plotting):
    """The findings of :func:`estimation.run`.

    Attributes
    ----------
    summary
        The content of ``summary.json``.
    tables
        Tidy tables, by the names of their CSV files.
    groups
        The groups of ``posterior.nc``; empty if no posterior was drawn.
    model
        As the study changed it. Its estimated parameters stand at their priors' medians, not as fitted.
    folder
        Where these results were written or read, if anywhere.
    """

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    model: Model | None = None
    folder: Path | None = field(default=None, compare=False)
    # What a later step starts from: the study that was just run, or else the folder as it was when it was read.
    _study: Study | None = field(default=None, repr=False, compare=False)
    _manifest: Manifest | None = field(default=None, repr=False, compare=False)

    @property
    def converged(self) -> bool:
        """False if a stage fell short. The command line then exits 3."""
        return bool(self.summary["converged"])

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def edits(self) -> list[str]:
        """The warnings that say their folder was, or may have been, edited since the run."""
        return [warning for warning in self.warnings if warning == NO_MANIFEST or warning.endswith(_EDITED)]

    def to_arviz(self) -> Any:
        """Return the posterior as an ``InferenceData``, or with ArviZ 1 a ``DataTree``."""
        from estimation.inference.libraries import inference_data

        if not self.groups:
            raise InputError.at("results", "they hold no posterior.", 'Run the study with the method "bayes".')
        return inference_data(dict(self.groups))

    def write(self, folder: Path) -> None:
        (folder / "summary.json").write_text(json_text(self.summary), encoding="utf-8")
        for name, table in self.tables.items():
            write_table(folder / f"{name}.csv", table)
        for i, (name, group) in enumerate(self.groups.items()):
            group.to_netcdf(folder / "posterior.nc", mode="a" if i else "w", group=name, engine="h5netcdf")


ResultsSource = Results | str | os.PathLike[str]


def fit_converged(summary: Mapping[str, Any]) -> bool:
    return bool(summary.get("posterior", summary["mle"])["converged"])


def misfits(summary: Mapping[str, Any]) -> list[str]:
    return [name for name, check in summary.get("fit", {}).items() if check.get("fits") is False]


def load_results(folder: ResultsSource) -> Results:
    """Read a results folder, and refuse one whose findings or model were edited. Results are returned as they are."""
    if isinstance(folder, Results):
        return folder
    folder = Path(folder)
    remedy = "Give a folder that 'epicalib run' wrote, or run the study again."
    if not is_file(folder / "summary.json"):
        raise InputError.at(str(folder), "this is not a results folder: it has no summary.json.", remedy)
    path, groups = folder / "summary.json", {}
    try:
        summary = json.loads(read_bytes(path))
        if summary["format"] > RESULTS_FORMAT:
            raise InputError.at(str(path), f"format {summary['format']} is newer than this reads.", "Upgrade epicalib.")
        if "tables" not in summary:
            cause = "this holds a plan, rates or scores, and no fit."
            raise InputError.at(str(folder), cause, "Give a folder that 'epicalib run' wrote.")
        tables = {}
        for name in summary["tables"]:
            tables[name] = read_result_table(path := folder / f"{Path(name).name}.csv")
        if "posterior" in summary:
            import xarray as xr

            with xr.open_datatree(path := folder / "posterior.nc", engine="h5netcdf") as tree:
                groups = {str(name): node.to_dataset().load() for name, node in tree.children.items()}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError.at(str(path), "this is missing, damaged, or not from 'epicalib run'.", remedy) from None
    manifest = Manifest.of(folder)
    manifest.refuse_changes(findings_files(summary), str(folder))
    if not manifest.digests:
        summary["warnings"] = [*summary.get("warnings", []), NO_MANIFEST]
    # The findings do not rest on the study and the data being there, so a folder may be shared without data/.
    edits = {name: change for name, change in manifest.changes(manifest.inputs).items() if change == "changed"}
    if edits:
        warning = f"{describe_changes(edits)} {_EDITED}"
        summary["warnings"] = [*summary.get("warnings", []), warning]
    model = load_model(path) if is_file(path := folder / "model.toml") else None
    return Results(summary, tables, groups, model, folder, _manifest=manifest)


def findings_files(summary: Mapping[str, Any]) -> list[str]:
    """Return the files of a folder that :func:`load_results` reads."""
    return ["summary.json", "model.toml", "posterior.nc", *(f"{name}.csv" for name in summary["tables"])]


def study_of(results: Results) -> Study:
    """Return the study that was fitted."""
    manifest = results._manifest
    if results._study is not None and "study" in results.summary:
        return results._study
    if manifest is None or "mle" not in results.summary:
        cause = "these hold a plan, rates or scores, and no fit."
        raise InputError.at("results", cause, "Give what 'run' or 'load_results' returned.")
    manifest.refuse_changes(manifest.inputs, str(results.folder))
    if NOT_REPEATABLE in results.warnings:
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
    for kind in {"stays", "visits"} & document.keys():
        document[kind] = {name: {**source, "trust_times": True} for name, source in document[kind].items()}
    document["earlier_warnings"] = [f"{DOUBTFUL_FIT} {problem.place}: {problem.cause}" for problem in error.problems]
    return StudyReader(replace(top, data=document), folder, {}).read()


def access_to(results: Results) -> list[Access]:
    """Say who could read what these results were made from."""
    if results._study is not None:
        return access_to_sources(results._study)
    if results._manifest is not None:
        return [replace(Access.of(results._manifest.folder / "summary.json"), folder=None)]
    return []
