"""Making the report of some results again."""

from __future__ import annotations

import os
from pathlib import Path

from estimation.regions.folder import RegionsFolder
from estimation.regions.overview import write_index
from estimation.report.page import rewrite_report, write_report_files
from estimation.results.folder import check_destination, whole_folder
from estimation.results.locks import reserved
from estimation.results.manifest import Manifest
from estimation.results.results import ResultsSource, TypedResults, read_results
from estimation.results.summaries.common import Summary
from estimation.results.summaries.regions import RegionsSummary
from simulators.errors import InputError
from simulators.file_systems import is_same_place


def write_report(folder: ResultsSource, output: str | os.PathLike[str] | None = None) -> Path:
    """Make the report of some results again, from their tables, and return its path. Of regions, their index.

    Parameters
    ----------
    folder
        The results of :func:`epicalib.run`, or the folder that it wrote.
    output
        A folder for the report and its figures alone. By default they go into the results' own folder.
    """
    results = read_results(folder)
    if output is not None and not _is_same_folder(results.folder, Path(output)):
        return _write_apart(results, Path(output))
    if results.folder is None:
        raise InputError.at("output", "these results have no folder.", 'Name one: write_report(results, "report").')
    with reserved(results.folder):
        if not isinstance(folder, str | os.PathLike):
            _refuse_other_results(results, results.folder)
        if not isinstance(results.summary, RegionsSummary):
            return rewrite_report(results.as_fit(), results.folder)
    return _rewrite_index(results.summary, results.folder)


def _is_same_folder(folder: Path | None, output: Path) -> bool:
    return folder is not None and is_same_place(folder, output)


def _rewrite_index(summary: RegionsSummary, folder: Path) -> Path:
    for name in summary.folders:  # the index is drawn from their tables
        manifest = Manifest.of(folder / name)
        findings = [file for file in manifest.digests if file.endswith((".csv", ".json")) and "/" not in file]
        manifest.refuse_changes(findings, str(folder / name))
    with RegionsFolder.locked(folder) as regions_folder:
        return write_index(regions_folder, summary)


def _write_apart(results: TypedResults[Summary], output: Path) -> Path:
    if isinstance(results.summary, RegionsSummary):
        cause = "the index of regions links to their folders, so it cannot stand elsewhere."
        raise InputError.at("output", cause, "Leave it out.")
    fit = results.as_fit()
    if (output / "summary.json").exists():
        cause = "this folder holds other results, which a report alone would replace."
        raise InputError.at(str(output), cause, "Give a new folder.")
    check_destination(output)
    with whole_folder(output, fit.access()) as draft:
        write_report_files(fit, draft)
    return output / "report.html"


def _refuse_other_results(results: TypedResults[Summary], folder: Path) -> None:
    """A later run may have taken the folder, and its tables would then contradict the report."""
    if read_results(folder).summary.to_json() != results.summary.to_json():
        cause = "this folder no longer holds these results."
        raise InputError.at(str(folder), cause, 'Name another: write_report(results, "report").')
