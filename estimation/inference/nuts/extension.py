"""What a user's ``extend`` added to a study's ``pymc.Model``."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Extension:
    """The names of its free variables, of what it computes from the others, and of its data and potentials."""

    variables: tuple[str, ...]
    deterministics: tuple[str, ...]
    terms: tuple[str, ...]
