"""All regions side by side: ``regions.csv``, the summary and the index page, made from the regions' folders."""

from __future__ import annotations

import json
import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from estimation.executor import Failure
from estimation.inference.thresholds import WIDER_BY_HALF
from estimation.regions.folder import RegionsFolder
from estimation.regions.region_summary import fitted_region, has_too_few_people, unfinished_region
from estimation.results.formats import json_text, table_text
from estimation.results.manifest import FINGERPRINT
from estimation.results.results import TypedResults
from estimation.results.summaries.changes import Changes
from estimation.results.summaries.common import versions
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.regions import PooledSummary, RegionsSummary, RegionSummary
from estimation.sources.extracts import SMALLEST_GROUP
from simulators.errors import InputError, listed

_TABLE_EVERY_SECONDS = 2.0
_MOST_WARNINGS = 20


class Overview:
    """Keeps the shared files up to date while the regions are fitted. ``folder_names`` has each region's folder."""

    def __init__(
        self,
        folder: RegionsFolder,
        folder_names: Mapping[str, str],
        name: str,
        seed: int,
        data_warnings: Sequence[str],
        pooled: PooledSummary | None,
    ) -> None:
        self.folder, self.folder_names = folder, folder_names
        self.name, self.seed, self.data_warnings, self.pooled = name, seed, data_warnings, pooled
        self.regions: dict[str, RegionSummary] = {}
        self._table_written_at = 0.0
        self._too_small: list[str] = []
        self._privacy: dict[str, None] = {}
        self._changes: dict[str, Changes | None] | None = None
        self._unchanged: Collection[str] = ()
        self._unreadable: Mapping[str, str] = {}

    def show_changes(self, unchanged: Collection[str], unreadable: Mapping[str, str]) -> None:
        """Make it the overview of an update. What the ``unchanged`` regions' folders say changed is older news.

        ``unreadable`` says, by the end, why some regions' previous fits could not be used.
        """
        self._changes, self._unchanged, self._unreadable = dict.fromkeys(self.folder_names), unchanged, unreadable

    def begin(self, waiting: Sequence[str], failures: Mapping[str, Failure]) -> None:
        unfinished = set(waiting)
        for name in self.folder_names:
            if name in unfinished:
                self.regions[name] = unfinished_region("waiting")
            else:
                self.regions[name] = self._read_region(name, failures.get(name))
        self._write(fitted=0)
        if waiting:  # it would go on showing the earlier results
            (self.folder.path / "index.html").unlink(missing_ok=True)

    def finished(self, name: str, failure: Failure | None) -> str:
        """Take in a region's results, or its failure, and return its status."""
        self.regions[name] = self._read_region(name, failure)
        if time.monotonic() - self._table_written_at > _TABLE_EVERY_SECONDS:
            self._write_table()
        return self.regions[name].status

    def end(self, fitted: int) -> TypedResults[RegionsSummary]:
        results = self._write(fitted)
        write_index(self.folder, results.summary)
        return results

    def _read_region(self, name: str, failure: Failure | None) -> RegionSummary:
        if failure:
            return unfinished_region("failed", failure.cause)
        path = self.folder.path / self.folder_names[name] / "summary.json"
        summary = FitSummary.from_dict(json.loads(path.read_bytes()))
        if has_too_few_people(summary):
            self._too_small.append(name)
        elif self._changes is not None and name not in self._unchanged:
            self._changes[name] = summary.changes
        for note in summary.privacy or ():
            self._privacy[f"In each region's folder, {note}"] = None
        return fitted_region(summary, self.folder_names[name])

    def _write_table(self) -> pd.DataFrame:
        rows = [_table_row(name, region) for name, region in self.regions.items()]
        table = pd.DataFrame(rows).astype({"seed": "Int64", "warnings": "Int64"})
        processes = [region.process for region in self.regions.values()]
        table["filter"] = [None if process is None else process.filter for process in processes]
        ratios = [None if process is None else process.width_ratio for process in processes]
        table["width_ratio"] = pd.Series(ratios, dtype=float)
        self.folder.write("regions.csv", table_text(table).encode())
        self._table_written_at = time.monotonic()
        return table

    def _write(self, fitted: int) -> TypedResults[RegionsSummary]:
        summary = RegionsSummary(
            warnings=tuple(self._warnings()),
            seed=self.seed,
            versions=versions(),
            name=self.name,
            converged=all(region.converged for region in self.regions.values()),
            fitted=fitted,
            regions=dict(self.regions),
            tables=("regions",),
            pooled=self.pooled,
            privacy=tuple(self._privacy) or None,
            changes=None if self._changes is None else dict(self._changes),
        )
        self.folder.write("summary.json", json_text(summary.to_dict()).encode())
        return TypedResults(summary, {"regions": self._write_table()})

    def _warnings(self) -> list[str]:
        warnings = list(self.data_warnings[:_MOST_WARNINGS])
        if len(self.data_warnings) > _MOST_WARNINGS:
            warnings.append(
                f"{len(self.data_warnings) - _MOST_WARNINGS} more on the data: 'epicalib check' lists them."
            )
        starts = {name: region.start for name, region in self.regions.items() if region.start}
        ends = {name: region.end for name, region in self.regions.items() if region.end}
        warnings += _unequal_days(starts, "start", "R0 and the initial state hold")
        warnings += _unequal_days(ends, "end", "R_end, forecasts and plans hold")
        if self.pooled is not None:
            warnings += self.pooled.warnings
        warnings += [f"{name} failed: {self.regions[name].cause}" for name in self._with_status("failed")]
        for name, cause in list(self._unreadable.items())[:_MOST_WARNINGS]:
            warnings.append(f"The previous fit of {name} could not be used, so it was fitted afresh: {cause}")
        if unconverged := self._with_status("not converged"):
            warnings.append(
                f"These did not converge: {listed(unconverged)}. The report of each says why, and what to try."
            )
        misfits = [name for name in self._with_status("converged") if not self.regions[name].fits]
        if misfits:
            warnings.append(f"The model does not follow some of the data of {listed(misfits)}. See their reports.")
        warnings += _too_narrow(self.regions) + _moved_by_chance(self.regions)
        if self._too_small:
            warnings.append(
                f"The estimates of {listed(sorted(self._too_small))} rest on the records of fewer than "
                f"{SMALLEST_GROUP} people, and are left out of the overview. Do not share those regions' own folders."
            )
        if stale := self._stale_folders():
            warnings.append(f"These folders are from an earlier run, and no part of this one: {listed(stale)}.")
        return warnings

    def _with_status(self, status: str) -> list[str]:
        return [name for name, region in self.regions.items() if region.status == status]

    def _stale_folders(self) -> list[str]:
        present = {path.parent.name for path in self.folder.path.glob(f"*/{FINGERPRINT}")}
        return sorted(present - {region.folder for region in self.regions.values()})


def _unequal_days(days: Mapping[str, str], verb: str, what_holds: str) -> list[str]:
    """Warn if the regions' data do not all start, or end, on one day."""
    counts = Counter(days.values())
    if len(counts) < 2:
        return []
    usual = counts.most_common(1)[0][0]
    unusual = listed(f"{name} ({day})" for name, day in days.items() if day != usual)
    return [f"The data {verb} at {usual}, but not in {unusual}. So {what_holds} for different days."]


def _too_narrow(regions: Mapping[str, RegionSummary]) -> list[str]:
    """Give one warning for all the regions in which the ODE's intervals are too narrow."""
    ratios = {}
    for name, region in regions.items():
        process = region.process
        if process is not None and not process.is_stochastic and process.width_ratio is not None:
            ratios[name] = process.width_ratio
    count = sum(ratio >= WIDER_BY_HALF for ratio in ratios.values())
    if not count:
        return []
    worst = max(ratios, key=ratios.__getitem__)
    return [
        f"The intervals of {count:,} of the {len(regions):,} regions are too narrow, because the ODE leaves out chance "
        f"in the outbreak itself. With it, one in {worst} would be about {ratios[worst]:.1f} times as wide. "
        'Set process = "stochastic" at the top of the study.'
    ]


def _moved_by_chance(regions: Mapping[str, RegionSummary]) -> list[str]:
    names = [name for name, region in regions.items() if region.process is not None and region.process.moved]
    if not names:
        return []
    return [
        f"The estimates for {listed(names)} may be off, because the ODE leaves out chance in the outbreak itself. "
        'Set process = "stochastic" at the top of the study.'
    ]


def _table_row(name: str, region: RegionSummary) -> dict[str, Any]:
    row: dict[str, Any] = {
        "region": name,
        "status": region.status,
        "converged": region.converged,
        "fits": region.fits,
        "start": region.start,
        "end": region.end,
        "folder": region.folder,
        "cause": region.cause,
        "warnings": region.warnings,
        "seed": region.seed,
    }
    for quantity, numbers in region.estimates.items():
        row[f"{quantity}_estimate"] = numbers.estimate
        row[f"{quantity}_lower"] = numbers.lower
        row[f"{quantity}_upper"] = numbers.upper
    return row


def write_index(folder: RegionsFolder, summary: RegionsSummary) -> Path:
    from estimation.report.index_page import index_files  # matplotlib is slow to import

    try:
        for name, content in index_files(folder.path, summary).items():
            folder.write(name, content)
    except (OSError, KeyError) as error:
        raise InputError.at(str(folder.path), f"the results lack a part: {error}.", "Run the study again.") from None
    return folder.path / "index.html"
