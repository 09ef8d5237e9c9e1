"""What there is to say of how a model was read from SBML."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class SbmlOrigin:
    """
    Attributes
    ----------
    renamed
        The name here of each id that could not keep its own. A local parameter's id is ``reaction.id``.
    notes
        What became of its parts.
    warnings
        What could mislead.
    time_warning
        That the unit of time is a guess, until someone names it.
    """

    renamed: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    time_warning: str | None

    @property
    def warnings_in_use(self) -> list[str]:
        """Those for a command that takes the file as it is, and so has no other place for the map of names."""
        warnings = list(self.warnings)
        if self.renamed:
            pairs = ", ".join(f"{old} as {new}" for old, new in self.renamed.items())
            warnings.append(f"Some ids of the SBML file have other names here: {pairs}.")
        if self.time_warning:
            warnings.append(self.time_warning)
        return warnings
