"""The facts of each kind of data, as it was read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from estimation.results.json_objects import JsonObject


@dataclass(frozen=True, kw_only=True)
class DroppedRows(JsonObject):
    count: int
    first_rows: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class SourceFacts(JsonObject):
    """One reading of a file. ``dropped`` is keyed by the reason."""

    file: str
    rows: int
    kept: int
    dropped: Mapping[str, DroppedRows]
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class DelayFacts(JsonObject):
    mean: float
    sd: float


@dataclass(frozen=True, kw_only=True)
class ReportFacts(JsonObject):
    """A history of reports. ``left_out`` came after ``max_delay``, and ``taken_back`` adds up the falls."""

    form: str
    first_report: str | float
    as_of: str | float
    max_delay: int
    left_out: float
    taken_back: float


@dataclass(frozen=True, kw_only=True)
class PartFacts(JsonObject):
    """A series that is one group ``of`` an entry with ``strata``: the sum over these ``levels`` of each dimension.

    An entry's groups do not overlap, but for one that ``is_total``, which has values only where the others have none.
    """

    of: str
    levels: Mapping[str, tuple[str, ...]]
    is_total: bool = False


@dataclass(frozen=True, kw_only=True)
class SeriesFacts(JsonObject):
    """``gaps``, ``corrections``, ``censored`` and ``incomplete`` have an entry for each, which the report counts."""

    period: str
    column: str | None = None
    out_of: str | None = None
    selection: str = ""
    rolling: int | None = None
    measures: str
    noise: str
    cumulative: bool = False
    catch_up: bool = False
    weekday: bool = False
    delay: DelayFacts | None = None
    gaps: tuple[JsonObject, ...] = ()
    corrections: tuple[JsonObject, ...] = ()
    censored: tuple[JsonObject, ...] = ()
    incomplete: tuple[JsonObject, ...] = ()
    reports: ReportFacts | None = None
    part: PartFacts | None = None
    file: str = ""


@dataclass(frozen=True, kw_only=True)
class StaysFacts(JsonObject):
    """``stays`` of the file's ``rows`` lie in the study's span. ``at_start`` and ``at_end`` of them cross its ends."""

    state: str
    rows: int
    stays: int
    events: Mapping[str, int]
    censored: int
    exposure: float
    at_start: int
    at_end: int
    no_length: int


@dataclass(frozen=True, kw_only=True)
class EventLogFacts(JsonObject):
    runs: int
    until: float
    events: Mapping[str, int]


@dataclass(frozen=True, kw_only=True)
class VisitsFacts(JsonObject):
    """``pairs`` counts successive visits by their two states."""

    rows: int
    people: int
    follow_up: float
    pairs: Mapping[str, int]


@dataclass(frozen=True, kw_only=True)
class DataFacts(JsonObject):
    """``start`` is the date of t = 0, if the study has dates. A kind of data needs no field of its own."""

    start: str | None
    time_unit: str
    sources: Mapping[str, SourceFacts] = field(default_factory=dict)
    series: Mapping[str, SeriesFacts]
    stays: Mapping[str, StaysFacts]
    events: EventLogFacts | None
    visits: Mapping[str, VisitsFacts]

    @property
    def other_sources(self) -> dict[str, Mapping[str, Any]]:
        """The facts of each source whose kind has no field, by its key in ``sources``."""
        facts = {}
        for key in self.sources:
            kind, _, name = key.partition(".")
            if kind in self.unknown_keys:
                facts[key] = self.unknown_keys[kind][name] if name else self.unknown_keys[kind]
        return facts

    @property
    def has_only_series(self) -> bool:
        return bool(self.series) and not (self.stays or self.events or self.visits or self.other_sources)

    @property
    def group_sizes(self) -> list[int]:
        """The number of people in each file of individual records."""
        sizes = [stays.stays for stays in self.stays.values()]
        sizes += [visits.people for visits in self.visits.values()]
        sizes += [facts["people"] for facts in self.other_sources.values() if "people" in facts]
        return sizes
