"""The reproduction of a published paper."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from estimation.results.json_objects import JsonObject
from estimation.results.summaries.common import Summary


@dataclass(frozen=True, kw_only=True)
class JudgedClaim(JsonObject):
    """``verdict`` is "reproduced", "differs" or "cannot be checked"."""

    claim: str
    printed: float | None
    computed: float | None
    printed_text: str
    computed_text: str
    verdict: str
    assumption: str
    note: str


@dataclass(frozen=True, kw_only=True)
class ReproductionSummary(Summary):
    """``verdicts`` counts the claims that have each."""

    paper: str
    citation: str
    converged: bool
    seed: int
    verdicts: Mapping[str, int]
    claims: tuple[JudgedClaim, ...]
    versions: Mapping[str, str]
