"""The overview of a study with many regions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from estimation.results.json_objects import JsonObject
from estimation.results.summaries.changes import Changes
from estimation.results.summaries.common import Summary
from estimation.results.summaries.posterior import MarginalSummary
from estimation.results.summaries.process import ProcessSummary


@dataclass(frozen=True, kw_only=True)
class RegionEstimate(JsonObject):
    """All three are None for what is not determined, or must not be shown."""

    estimate: float | None
    lower: float | None
    upper: float | None


@dataclass(frozen=True, kw_only=True)
class RegionSummary(JsonObject):
    """``status`` is "converged", "not converged", "failed" or, while a run goes on, "waiting".

    Attributes
    ----------
    folder
        The name of its folder; empty if this run has no results for it.
    warnings
        How many its report has.
    derived
        Which of the ``estimates`` are derived quantities. The first release did not say.
    process
        That of its own summary.
    """

    status: str
    converged: bool
    fits: bool | None
    folder: str
    verdict: str
    cause: str
    warnings: int | None
    seed: int | None
    start: str = ""
    end: str = ""
    estimates: Mapping[str, RegionEstimate]
    derived: tuple[str, ...] | None = None
    process: ProcessSummary | None = None


@dataclass(frozen=True, kw_only=True)
class PooledSummary(JsonObject):
    """The joint fit of all regions. ``parameters`` are those that they share."""

    converged: bool
    divergences: int
    attempts: int
    warnings: tuple[str, ...]
    parameters: Mapping[str, MarginalSummary]
    gradient_evaluations: int | None = None


@dataclass(frozen=True, kw_only=True)
class RegionsSummary(Summary):
    """``fitted`` is how many regions this run had to fit. The others were up to date.

    In an update, ``changes`` has those of each region; None if it has no previous fit, or nothing new, or must not
    be shown.
    """

    seed: int
    versions: Mapping[str, str]
    name: str
    converged: bool
    fitted: int
    regions: Mapping[str, RegionSummary]
    tables: tuple[str, ...]
    pooled: PooledSummary | None = None
    privacy: tuple[str, ...] | None = None
    changes: Mapping[str, Changes | None] | None = None

    @property
    def folders(self) -> list[str]:
        """The folders of the regions that have results."""
        return [region.folder for region in self.regions.values() if region.folder]
