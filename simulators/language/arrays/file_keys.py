"""The keys of an entry that takes its values from a file, and the population that it may lean on."""

import re
from dataclasses import dataclass
from pathlib import Path

from numpy.typing import NDArray

from simulators.language.sections import Section

SOURCE_KEYS = (
    *("file", "sha256", "sheet", "member", "encoding", "separator", "header_row", "decimal", "dash"),
    *("where", "sum_over", "strata", "column", "levels"),
)
MATRIX_KEYS = ("transpose", "reciprocal", "normalize", "per_capita", "labels", "band_width")
FILE_KEYS = (*SOURCE_KEYS, "population", "combine", "split", "scale", *MATRIX_KEYS)
TYPED_MATRIX_KEYS = ("transpose", "reciprocal", "normalize", "per_capita", "population")
POPULATION = re.compile(r"n0?|pop\w*|people|persons|residents|inhabitants|einwohner\w*|bevolkerung|poblacion|penduduk")


@dataclass(frozen=True)
class ModelPopulation:
    """A model's parameter such as N, by level. If it comes from a file, ``origin`` has its entry and its folder."""

    name: str
    by: tuple[str, ...]
    values: NDArray
    origin: tuple[Section, Path] | None = None
