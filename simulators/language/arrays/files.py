"""An array from a file, such as a population or a contact matrix, in a model's own levels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from numpy.typing import NDArray

from simulators.errors import Problems
from simulators.language.arrays.file_keys import FILE_KEYS, ModelPopulation
from simulators.language.sections import Section

__all__ = ["FILE_KEYS", "ArrayFromFile", "read_array"]


@dataclass(frozen=True)
class ArrayFromFile:
    """``notes`` say how the file was read. Each warning starts with the entry's name.

    ``is_doubted`` says that one of them is on how far a matrix is from reciprocal. ``origin`` has the entry and
    its folder, from which a population can be read again in other groups.
    """

    values: NDArray
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    is_doubted: bool = False
    origin: tuple[Section, Path] | None = None


def read_array(
    entry: Section,
    by: tuple[str, ...],
    dimensions: Mapping[str, tuple[str, ...]],
    folder: Path,
    population: ModelPopulation | None = None,
    typed: NDArray | None = None,
) -> ArrayFromFile:
    """Read an entry that has ``by`` and ``file``, or apply its keys to a matrix that is ``typed`` in it.

    A path is relative to ``folder``. The model's ``population`` serves where one is needed and the entry has none.
    """
    # These import pandas, which is slow.
    from simulators.language.arrays.matrices import MatrixReader
    from simulators.language.arrays.vectors import VectorReader

    kind = MatrixReader if len(set(by)) < len(by) else VectorReader
    reader = kind(replace(entry, problems=Problems()), by, dimensions, folder, population, typed)
    values = reader.values()
    origin = (reader.entry, folder) if kind is VectorReader else None
    return ArrayFromFile(values, reader.warnings(), reader.notes(), reader.is_doubted, origin)
