"""One fit as an update of the one before."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from estimation.inference.nuts.earlier_draws import EarlierDraws
from estimation.results.results import TypedResults
from estimation.results.summaries.fit import FitSummary
from estimation.study.study import Study
from estimation.updates.changes import with_changes
from estimation.updates.differences import why_fresh
from estimation.updates.previous import PreviousFit


@dataclass(frozen=True)
class Update:
    """``previous`` is None in the first week. ``why_fresh`` says why there are no ``earlier`` draws, if not."""

    study: Study
    previous: PreviousFit | None
    earlier: EarlierDraws | None = None
    why_fresh: str | None = None

    @classmethod
    def of(cls, study: Study, previous: PreviousFit | None, method: str) -> Update:
        if previous is None:
            return cls(study, None, why_fresh="there is no previous fit yet")
        reason = why_fresh(previous, study, method)
        return cls(study, previous, None if reason else previous.draws_on(study.clock), reason)

    def afresh(self, reason: str) -> Update:
        return replace(self, earlier=None, why_fresh=reason)

    def announce(self, say: Callable[[str], None]) -> None:
        if self.why_fresh is not None:
            say(f"Starting afresh, because {self.why_fresh}")

    def with_changes(self, results: TypedResults[FitSummary], samplers_reason: str | None) -> TypedResults[FitSummary]:
        """``samplers_reason`` is why the sampler itself started afresh, if it did."""
        return with_changes(results, self.study, self.previous, self.why_fresh or samplers_reason)
