"""Making the report of some results again."""

from __future__ import annotations

import os
from pathlib import Path

from estimation.report.page import rewrite_report, write_report_files
from estimation.results.folder import check_destination, whole_folder
from estimation.results.formats import json_text
from estimation.results.locks import reserved
from estimation.results.manifest import Manifest
from estimation.results.results import Results, ResultsSource, access_to, load_results
from simulators.errors import InputError


def write_report(folder: ResultsSource, output: str | os.PathLike[str] | None = None) -> Path:
    """Make the report of some results again, from their tables, and return its path. Of regions, their index.

    Parameters
    ----------
    folder
        The results of :func:`estimation.run`, or the folder that it wrote.
    output
        A folder for the report and its figures alone. By default they go into the results' own folder.
    """
    results = load_results(folder)
    if output is not None and not (results.folder and results.folder.resolve() == Path(output).resolve()):
        return _write_apart(results, Path(output))
    if results.folder is None:
        raise InputError.at("output", "these results have no folder.", 'Name one: write_report(results, "report").')
    with reserved(results.folder):
        if isinstance(folder, Results):
            _refuse_other_results(results, results.folder)
        if "regions" not in results.summary:
            return rewrite_report(results, results.folder)
    from estimation.regions.folder import Shelf
    from estimation.regions.overview import write_index

    for region in results.summary["regions"].values():  # the index is drawn from their tables
        if region["folder"]:
            manifest = Manifest.of(place := results.folder / region["folder"])
            tables = [name for name in manifest.digests if name.endswith((".csv", ".json")) and "/" not in name]
            manifest.refuse_changes(tables, str(place))
    with Shelf.held(results.folder) as shelf:
        return write_index(shelf, results.summary)


def _write_apart(results: Results, output: Path) -> Path:
    if "regions" in results.summary:
        cause = "the index of regions links to their folders, so it cannot stand elsewhere."
        raise InputError.at("output", cause, "Leave it out.")
    if "mle" not in results.summary or "study" not in results.summary:
        cause = "these hold a plan, rates or scores, and no fit."
        raise InputError.at("results", cause, "Give what 'run' or 'load_results' returned.")
    if (output / "summary.json").exists():
        cause = "this folder holds other results, which a report alone would replace."
        raise InputError.at(str(output), cause, "Give a new folder.")
    check_destination(output)
    with whole_folder(output, access_to(results)) as draft:
        write_report_files(results, draft)
    return output / "report.html"


def _refuse_other_results(results: Results, folder: Path) -> None:
    """A later run may have taken the folder, and its tables would then contradict the report."""
    if json_text(load_results(folder).summary) != json_text(results.summary):
        cause = "this folder no longer holds these results."
        raise InputError.at(str(folder), cause, 'Name another: write_report(results, "report").')
