"""An array from a file, such as a population or a contact matrix, in a model's own levels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from numpy.typing import NDArray

from simulators.errors import Problems
from simulators.language.arrays.file_keys import FILE_KEYS
from simulators.language.sections import Section

__all__ = ["FILE_KEYS", "ArrayFromFile", "read_array"]


@dataclass(frozen=True)
class ArrayFromFile:
    """``notes`` say how the file was read. ``is_judged`` says that a matrix has been compared with its population."""

    values: NDArray
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    is_judged: bool = False


def read_array(
    entry: Section, by: tuple[str, ...], dimensions: Mapping[str, tuple[str, ...]], folder: Path
) -> ArrayFromFile:
    """Read an entry that has ``by`` and ``file``. A path is relative to ``folder``."""
    from simulators.language.arrays.array_reader import ArrayReader  # pandas is slow to import

    reader = ArrayReader(replace(entry, problems=Problems()), by, dimensions, folder)
    values = reader.values()
    return ArrayFromFile(values, reader.warnings(), reader.notes(), reader.is_judged)
