"""Names for the other side of a conversion. Each is kept as it is, unless it is illegal there or already taken."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_SIGNS = {"+": "plus", "<": "under", ">": "over"}


class Names:
    """``wanted`` are the names that their owners will keep, so that no invented name takes one first."""

    def __init__(self, wanted: Iterable[str], reserved: Iterable[str]) -> None:
        self._taken = {*wanted, *reserved}

    def new(self, name: str) -> str:
        """Return this name, or else the first free one with a number after it."""
        free, count = name, 0
        while free in self._taken:
            count += 1
            free = f"{name}_{count}"
        self._taken.add(free)
        return free


def is_sbml_id(name: str) -> bool:
    return re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) is not None


def as_sbml_id(name: str) -> str:
    """Return ``I_0_19`` for ``I[0-19]``, and ``beta`` for ``β``."""
    if is_sbml_id(name):
        return name
    spelled = "".join(map(_spelled, unicodedata.normalize("NFKD", name)))
    joined = re.sub(r"[^A-Za-z0-9]+", "_", spelled).strip("_")
    return joined if is_sbml_id(joined) else f"x_{joined}".rstrip("_")


def _spelled(character: str) -> str:
    if unicodedata.combining(character):
        return ""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(character, ""))
    if greek is None:
        return _SIGNS.get(character, character)
    word = greek[2].lower().replace("lamda", "lambda")
    return word if greek[1] == "SMALL" else word.capitalize()
