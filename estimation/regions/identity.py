"""What belongs to a region alone: its seed, its folder's name, and a fingerprint of all that its results rest on."""

from __future__ import annotations

import dataclasses
import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from estimation.observations.kinds import readers
from estimation.study.study import Study
from simulators.file_systems import name_key
from simulators.language.decision_parts import DECISION_TABLES

_RESERVED = re.compile(
    r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|regions\.csv|index\.html|summary\.json|posterior\.nc|figures"
)
_LONGEST_BYTES = 80
_DATA_LAYOUT = "extracts"  # so that a folder with whole copies of the files is not taken for current
# Where a row stands in its file, and what the file is called, change with other regions' rows and move no result.
_INCIDENTAL = frozenset({"file", "rows", "row", "place", "warnings", "sha256", "regions", "seed"})


def region_seed(seed: int, name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest()[:4]) >> 1


def folder_names(names: Sequence[str]) -> dict[str, str]:
    """Keep a name that every file system can hold and tell from the others. Otherwise mend it, and add a code."""
    sharing, folders = Counter(map(name_key, names)), {}
    for name in names:
        safe = re.sub(r"[^\w .,()'&+-]", "_", unicodedata.normalize("NFC", name))
        safe = safe.encode()[:_LONGEST_BYTES].decode(errors="ignore").lstrip(". -").rstrip(". ")
        kept = safe == name and sharing[name_key(name)] == 1 and not _RESERVED.fullmatch(name_key(name))
        code = hashlib.sha256(name.encode()).hexdigest()[:8]
        folders[name] = name if kept else f"{safe.replace('.', '_')}~{code}"
    return folders


def fingerprint(study: Study, *settings: Any) -> str:
    """Outcomes, economics and scenarios are no part of it, since no fit rests on them."""
    left_out = ("model", "regions", "seed", "parameters", *DECISION_TABLES)
    document = {key: value for key, value in study.document.items() if key not in left_out}
    model = {key: value for key, value in study.model.to_dict().items() if key not in DECISION_TABLES}
    for kind, reader in readers().items():
        keys = document.get(kind, {})
        if reader.has_names:
            document[kind] = {name: _without_incidentals(source) for name, source in keys.items()}
        else:
            document[kind] = _without_incidentals(keys)
    fitted = (study.blocks, study.spreads, study.observations, study.clock)
    warnings = [re.sub(r"rows? [\d, ]+|of [\d,]+ rows|\([\d.,]+ \w+ old\)", "", text) for text in study.warnings]
    digest = hashlib.sha256()
    _digest(
        (
            metadata.version("epicalib"),
            _DATA_LAYOUT,
            study.name,
            document,
            model,
            fitted,
            warnings,
            settings,
        ),
        digest,
    )
    return digest.hexdigest()


def _without_incidentals(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if key not in _INCIDENTAL}


def _digest(value: Any, digest: Any) -> None:
    if dataclasses.is_dataclass(value):
        value = _without_incidentals({key.name: getattr(value, key.name) for key in dataclasses.fields(value)})
    if isinstance(value, pd.DataFrame | pd.Series | pd.Categorical | pd.Index):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.dtype != object:
        digest.update(repr((value.dtype, value.shape)).encode() + np.ascontiguousarray(value).tobytes())
    elif isinstance(value, Mapping | list | tuple | np.ndarray):
        digest.update(f"[{len(value)}".encode())
        entries = value.items() if isinstance(value, Mapping) else value
        for entry in entries:
            _digest(entry, digest)
    elif isinstance(value, set | frozenset):
        digest.update(f"{sorted(value)!r},".encode())
    else:
        digest.update(f"{value!r},".encode())
