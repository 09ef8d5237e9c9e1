"""What is read from stays and visits beyond their rates: the form of a stay, and a prognosis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from estimation.results.json_objects import JsonObject


@dataclass(frozen=True, kw_only=True)
class FormFit(JsonObject):
    """One that is not ``settled`` has a stage too long or too short for the records to time, and is never the best."""

    form: str
    stages: int
    parameters: int
    log_likelihood: float
    aic: float
    settled: bool
    best: bool


@dataclass(frozen=True, kw_only=True)
class StayFormsSummary(JsonObject):
    """``largest_gap`` is between the best form's curves and the Aalen–Johansen ones."""

    forms: tuple[FormFit, ...]
    largest_gap: float


@dataclass(frozen=True, kw_only=True)
class StageLinesSummary(JsonObject):
    """The ``model_lines`` are a new ``model_file``, and the ``parameter_lines`` go under the study's [parameters]."""

    model_file: str
    model_lines: tuple[str, ...]
    parameter_lines: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class StageFit(JsonObject):
    """Whether the model's stages follow the Aalen–Johansen curve of one ending."""

    fits: bool
    largest_gap: float


@dataclass(frozen=True, kw_only=True)
class Reading(JsonObject):
    """A number for a ``group`` in a ``state``, a time ``after`` being in the state ``start``. No time means for life.

    What the data do not determine is None.
    """

    group: str
    start: str | None
    state: str
    after: float | None
    estimate: float | None
    lower: float | None
    upper: float | None


@dataclass(frozen=True, kw_only=True)
class ObservedAndExpected(JsonObject):
    """Of so many ``people``, those in a ``state`` a time ``after`` their start. The interval is the expected one's."""

    group: str
    after: float
    state: str
    people: int
    observed: float
    expected: float | None
    lower: float | None
    upper: float | None


@dataclass(frozen=True, kw_only=True)
class PrognosisSummary(JsonObject):
    """``method`` names the draws behind the intervals."""

    method: str
    times: tuple[float, ...]
    notes: tuple[str, ...]
    mean_stays: tuple[Reading, ...]
    chances: tuple[Reading, ...]
    times_in_states: tuple[Reading, ...]
    prevalence: tuple[ObservedAndExpected, ...]


@dataclass(frozen=True, kw_only=True)
class ClinicalParts(JsonObject):
    """The keys that the summaries of rates and of a fit share. Each table is by the name of the stays or visits."""

    stay_forms: Mapping[str, StayFormsSummary] | None = None
    stage_lines: StageLinesSummary | None = None
    stage_checks: Mapping[str, Mapping[str, StageFit]] | None = None
    prognosis: Mapping[str, PrognosisSummary] | None = None
