"""What a job found, in memory or in a folder that stands alone."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, cast

import pandas as pd

from estimation.results.formats import RESULTS_FORMAT, json_text, read_result_table, write_table
from estimation.results.inputs import access_to_sources
from estimation.results.json_objects import SchemaError
from estimation.results.manifest import NO_MANIFEST, Manifest, describe_changes
from estimation.results.permissions import Access
from estimation.results.posterior_file import write_posterior
from estimation.results.summaries.common import Summary
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.kinds import read_summary
from estimation.results.summaries.regions import RegionsSummary
from estimation.study.study import Study
from simulators.errors import InputError
from simulators.files import is_file, read_bytes
from simulators.language.model import Model
from simulators.language.model_file import load_model

if TYPE_CHECKING:
    import xarray as xr


_EDITED = "since the run. These results are from before that."
_NO_FIT = "a plan, rates or scores, and no fit."
_RUN_AGAIN = "Give a folder that `run` wrote, or run the study again."


@dataclass(frozen=True)
class TypedResults[Kind: Summary]:
    """Results as the library works with them. Users get :class:`epicalib.Results`, whose summary is a dict.

    Attributes
    ----------
    tables
        Tidy tables, by the names of their CSV files.
    groups
        The groups of ``posterior.nc``; empty if no posterior was drawn.
    folder
        Where these results were written or read, if anywhere.
    study, manifest
        What a later step starts from: the study that was just run, or else the folder as it was when it was read.
    previous_access
        Who could read the previous fit, some of whose values an update repeats.
    """

    summary: Kind
    tables: Mapping[str, pd.DataFrame]
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    model: Model | None = None
    folder: Path | None = None
    study: Study | None = field(default=None, repr=False)
    manifest: Manifest | None = field(default=None, repr=False)
    previous_access: tuple[Access, ...] = field(default=(), repr=False)

    def typed(self) -> TypedResults[Summary]:
        return self

    def of_kind[Wanted: Summary](self, kind: type[Wanted]) -> TypedResults[Wanted] | None:
        """Return these results if their summary is of this kind."""
        if isinstance(self.summary, kind):
            return cast("TypedResults[Wanted]", self)
        return None

    def as_fit(self) -> TypedResults[FitSummary]:
        fit = self.of_kind(FitSummary)
        if fit is None:
            raise InputError.at("results", f"these hold {_NO_FIT}", "Give what 'run' or 'load_results' returned.")
        return fit

    def access(self) -> list[Access]:
        """Say who could read what these results were made from."""
        if self.study is not None:
            return [*access_to_sources(self.study), *self.previous_access]
        if self.manifest is not None:
            return [replace(Access.of(self.manifest.folder / "summary.json"), folder=None)]
        return []

    def write(self, folder: Path) -> None:
        write_findings(folder, self.summary.to_dict(), self.tables, self.groups)


class HasTypedResults(Protocol):
    def typed(self) -> TypedResults[Summary]: ...


ResultsSource = HasTypedResults | str | os.PathLike[str]


def write_findings(
    folder: Path, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], groups: Mapping[str, xr.Dataset]
) -> None:
    (folder / "summary.json").write_text(json_text(summary), encoding="utf-8")
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)
    write_posterior(folder / "posterior.nc", groups)


def read_results(source: ResultsSource) -> TypedResults[Summary]:
    """Return results that are in memory, or read a folder. Refuse one whose findings or model were edited."""
    if not isinstance(source, str | os.PathLike):
        return source.typed()
    folder = Path(source)
    summary = read_folder_summary(folder)
    tables = {name: _read_table(folder / f"{Path(name).name}.csv") for name in summary.tables}
    groups = {}
    if isinstance(summary, FitSummary) and summary.posterior is not None:
        groups = read_posterior(folder / "posterior.nc")
    manifest = Manifest.of(folder)
    findings = ["summary.json", "model.toml", "posterior.nc", *(f"{name}.csv" for name in summary.tables)]
    manifest.refuse_changes(findings, str(folder))
    if warnings := _edit_warnings(manifest):
        summary = replace(summary, warnings=(*summary.warnings, *warnings))
    model = load_model(folder / "model.toml") if is_file(folder / "model.toml") else None
    return TypedResults(summary, tables, groups, model, folder, manifest=manifest)


def read_folder_summary(folder: Path) -> FitSummary | RegionsSummary:
    """Read the summary of a folder that a run wrote."""
    path = folder / "summary.json"
    if not is_file(path):
        raise InputError.at(str(folder), "this is not a results folder: it has no summary.json.", _RUN_AGAIN)
    content = read_bytes(path)
    try:
        document = json.loads(content)
        is_newer = document["format"] > RESULTS_FORMAT
    except ValueError, KeyError, TypeError:
        raise _damaged(path) from None
    if is_newer:
        raise InputError.at(str(path), f"format {document['format']} is newer than this reads.", "Upgrade epicalib.")
    try:
        summary = read_summary(document)
    except SchemaError as error:
        raise _damaged(path, f": {error}") from None
    if not isinstance(summary, FitSummary | RegionsSummary):
        raise InputError.at(str(folder), f"this holds {_NO_FIT}", "Give a folder that `run` wrote.")
    return summary


def is_edit_warning(warning: str) -> bool:
    return warning == NO_MANIFEST or warning.endswith(_EDITED)


def _edit_warnings(manifest: Manifest) -> list[str]:
    if not manifest.digests:
        return [NO_MANIFEST]
    # The findings do not rest on the study and the data being there, so a folder may be shared without data/.
    edits = {name: change for name, change in manifest.changes(manifest.inputs).items() if change == "changed"}
    return [f"{describe_changes(edits)} {_EDITED}"] if edits else []


def _read_table(path: Path) -> pd.DataFrame:
    try:
        return read_result_table(path)
    except OSError, ValueError, KeyError, TypeError:
        raise _damaged(path) from None


def read_posterior(path: Path) -> dict[str, xr.Dataset]:
    import xarray as xr  # slow to import

    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return {str(name): node.to_dataset().load() for name, node in tree.children.items()}
    except OSError, ValueError, KeyError, TypeError:
        raise _damaged(path) from None


def _damaged(path: Path, detail: str = "") -> InputError:
    return InputError.at(str(path), f"this is missing, damaged, or not from `run`{detail}.", _RUN_AGAIN)
