"""The errors that users see: each says where, what was found and what to do."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

_MOST_PROBLEMS_SHOWN = 30
_MOST_NAMES_SHOWN = 15


@dataclass(frozen=True)
class Problem:
    """One mistake in a user's input. ``place`` names the file and the line, key or row; or else the argument.

    ``cause`` and ``remedy`` put arguments and functions in backticks, which the command line turns into its own words.
    """

    place: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}\n  {self.remedy}"


class InputError(ValueError):
    """Bad input, with every mistake that was found. The command line exits 2 on it."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    @classmethod
    def at(cls, place: str, cause: str, remedy: str) -> Self:
        return cls(Problem(place, cause, remedy))

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:_MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > 1:
            lines.insert(0, f"{len(self.problems)} mistakes")
        if len(self.problems) > _MOST_PROBLEMS_SHOWN:
            lines.append(f"... and {len(self.problems) - _MOST_PROBLEMS_SHOWN} more.")
        return "\n".join(lines)


class SolverError(InputError):
    """The model cannot be run with these values."""


class Problems:
    """Collects mistakes, so that one run reports them all."""

    def __init__(self) -> None:
        self._problems: list[Problem] = []

    def __len__(self) -> int:
        """How often a mistake was noted. One that comes up again is counted again, but reported once."""
        return len(self._problems)

    def add(self, place: str, cause: str, remedy: str) -> None:
        self._problems.append(Problem(place, cause, remedy))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep an InputError raised in the block, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self._problems += error.problems

    def raise_if_any(self) -> None:
        if self._problems:
            raise InputError(*dict.fromkeys(self._problems))


def nearest(name: str, choices: Iterable[str]) -> str | None:
    """Return the choice that ``name`` is most likely a slip for, if one is close."""
    options = list(choices)
    same_but_case = [option for option in options if option.casefold() == name.casefold()]
    close = same_but_case or difflib.get_close_matches(name, options, n=1, cutoff=0.55)
    return close[0] if close else None


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return a remedy that offers the nearest valid name and lists the valid ones."""
    options = list(dict.fromkeys(choices))
    if not options:
        return "There are none to choose from."
    close = nearest(name, options)
    if close is None:
        return f"Choose from: {listed(options)}."
    return f"Did you mean {close!r}? Choose from: {listed(options)}."


def listed(names: Iterable[object]) -> str:
    """Join names with commas, cutting a long list short."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - _MOST_NAMES_SHOWN} more" if len(texts) > _MOST_NAMES_SHOWN else ""
    return ", ".join(texts[:_MOST_NAMES_SHOWN]) + more
