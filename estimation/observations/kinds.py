"""The kinds of data. Each is a folder beside this file, with a subclass of ``ObservationReader`` in its reader.py."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from estimation.discovery import subclasses_by
from estimation.observations.observation import Observation
from estimation.parameters.study_parameters import StudyParameters
from estimation.reading.times import Clock
from estimation.sources.extracts import Extract
from estimation.sources.files import Files
from simulators.language.model import Model
from simulators.language.sections import Section
from simulators.reading.tables import Table


@dataclass(frozen=True)
class ReadingContext:
    """What is known of a study once every source's dates have been seen.

    Attributes
    ----------
    top
        The study's keys.
    clock
        None after a mistake in 'start' or 'end'. It ends no later than the study's 'as_of'.
    whole_clock
        The same without that limit, for data that say themselves when they were reported.
    model_is_sound
        False after a mistake in the model or its values, when no source can be judged against them.
    earlier
        The sources that were finished before this one.
    is_stochastic, is_filtered
        Whether the Markov chain is the model; and whether a filter takes in the rows, as it then always does.
    """

    top: Section
    clock: Clock | None
    parameters: StudyParameters
    model_is_sound: bool
    earlier: Sequence[Observation]
    is_stochastic: bool = False
    is_filtered: bool = False
    whole_clock: Clock | None = None


class ObservationReader(ABC):
    """Reads one source in two steps, because t = 0 may depend on the dates of every source.

    The first step is ``__init__``, which notes each mistake in the ``section`` and raises none.

    Attributes
    ----------
    kind
        The name of its section, and the ``kind`` of what it reads.
    column_keys
        The keys that name its columns, that of the times first.
    position
        Kinds are finished and listed in this order.
    has_names
        Whether a study may have several, as ``[kind.NAME]``, or one alone, as ``[kind]``.
    observes_path
        Whether it gives a ``PathObservation``. Those are finished first, as automatic priors come from them.
    dates_set_origin
        If not, its dates set t = 0 only where no other source has any.
    """

    kind: ClassVar[str]
    column_keys: ClassVar[tuple[str, ...]]
    position: ClassVar[int] = 100
    has_names: ClassVar[bool] = True
    observes_path: ClassVar[bool] = False
    dates_set_origin: ClassVar[bool] = True

    def __init__(self, name: str, section: Section, model: Model, files: Files) -> None:
        self.name, self.section, self.model, self.files = name, section, model, files

    @abstractmethod
    def finish(self, context: ReadingContext) -> tuple[Observation, Extract] | None:
        """Return the data in model time, and what a results folder keeps of them; or None after a mistake."""

    def first_date(self) -> np.datetime64 | None:
        return None

    def names_used(self) -> set[str]:
        """Return the names in its expressions. The study may bring these in as new parameters."""
        return set()

    @classmethod
    def heading(cls) -> str:
        return f"[{cls.kind}.NAME]" if cls.has_names else f"[{cls.kind}]"

    @classmethod
    def tables(cls, section: Section, files: Files) -> Iterator[Table]:
        """Yield the rows that a section chooses, in which a study with ``by`` looks for its regions."""
        table = files.rows(section, cls.column_keys)
        if table is not None:
            yield table

    @classmethod
    def sections(cls, top: Section) -> dict[str, Section]:
        """Return the section of each of a study's sources of this kind, by its name."""
        if cls.kind not in top:
            return {}
        table = top.table(cls.kind)
        if not cls.has_names:
            return {cls.kind: table}
        if not all(map(table.is_table, table.data)):
            cause = f"each of the {cls.kind} needs a name of its own."
            table.complain(None, cause, f"Head its keys with {cls.heading()}.")
        return {name: table.table(name) for name in table.data if table.is_table(name)}


@functools.cache
def readers() -> dict[str, type[ObservationReader]]:
    """Return the reader of each kind, in order."""
    by_kind = subclasses_by("kind", ObservationReader, "estimation.observations", in_file="reader")
    return dict(sorted(by_kind.items(), key=lambda item: item[1].position))


def readers_named_first() -> list[type[ObservationReader]]:
    """Return them in the order in which messages speak of their sections."""
    return sorted(readers().values(), key=lambda reader: not reader.has_names)
