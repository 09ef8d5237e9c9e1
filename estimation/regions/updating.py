"""Each region's previous fit, for an update of a study with many."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from estimation.results.manifest import file_digest
from estimation.results.permissions import Access
from estimation.results.results import ResultsSource, read_results
from estimation.results.summaries.regions import RegionsSummary
from estimation.updates.previous import PreviousFit, is_same_folder, previous_fit, read_previous
from simulators.errors import InputError
from simulators.files import is_file


class PreviousRegions:
    """``folder_names`` are those of this run's regions.

    Attributes
    ----------
    in_place
        Whether the previous fits are in the folder that is being written. Each is then read before it is replaced.
    unreadable
        Why some regions' previous fits cannot be used, as far as they have been asked for.
    """

    def __init__(self, source: ResultsSource, output: Path, folder_names: Mapping[str, str]) -> None:
        results = read_previous(source, output)
        self.in_place = results is None or is_same_folder(results.folder, output)
        self.access: list[Access] = []
        self.unreadable: dict[str, str] = {}
        self._folders: dict[str, Path] = {}
        if results is None:
            return
        if not isinstance(results.summary, RegionsSummary) or results.folder is None:
            remedy = "Give the folder of all the regions, or pick one with `region`."
            raise InputError.at("previous", "these results are of one fit, and the study has many regions.", remedy)
        self.access = [Access.of_folder(results.folder)]
        # A region that failed or was waiting is listed with no folder, yet may have one from before.
        names = {**folder_names, **{name: each.folder for name, each in results.summary.regions.items() if each.folder}}
        folders = {name: results.folder / Path(folder).name for name, folder in names.items()}
        self._folders = {name: folder for name, folder in folders.items() if is_file(folder / "summary.json")}

    def fingerprint(self, name: str) -> list[str]:
        """Return what to add to a region's. In place there is nothing, or no region could ever be up to date."""
        if self.in_place:
            return []
        try:
            return [file_digest(self._folders[name] / "summary.json")]
        except KeyError, OSError:
            return ["no previous fit"]

    def fit(self, name: str) -> PreviousFit | None:
        """One damaged folder does not hold up the other regions."""
        if name not in self._folders:
            return None
        try:
            return previous_fit(read_results(self._folders[name]), None)
        except InputError as error:
            self.unreadable[name] = error.problems[0].cause
            return None
