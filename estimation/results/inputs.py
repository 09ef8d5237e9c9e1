"""The part of a results folder that repeats its run: the study, its model, and what was used of its data."""

from __future__ import annotations

import hashlib
import ntpath
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimation.results.formats import write_model, write_toml
from estimation.results.manifest import write_manifest
from estimation.results.permissions import OWNER_ONLY, Access
from estimation.results.summaries.fit import FitSummary
from estimation.sources.files import renamed_files
from estimation.study.study import STUDY_FORMAT, Study
from estimation.study.study_file import load_study
from simulators.errors import InputError
from simulators.file_systems import name_key
from simulators.reading.downloads import is_address

NOT_REPEATABLE = (
    "The files in data/ do not read back as the data that were fitted, so nothing further can be run from this "
    "folder. The results themselves are not affected."
)


@dataclass(frozen=True)
class WrittenInputs:
    """``privacy`` says which files still hold a row for each person."""

    privacy: list[str]
    repeatable: bool

    def noted_in(self, summary: FitSummary) -> FitSummary:
        if self.privacy:
            summary = replace(summary, privacy=tuple(self.privacy))
        if not self.repeatable:
            summary = replace(summary, warnings=(*summary.warnings, NOT_REPEATABLE))
        return summary


def write_inputs(folder: Path, study: Study, seed: int) -> WrittenInputs:
    """Write the study, the model and the data from which the run can be repeated, and check that they read the same."""
    (folder / "data").mkdir()
    copies = _names_of_copies(study)
    document = renamed_files({key: value for key, value in study.document.items() if key != "model"}, copies)
    originals, privacy = {}, []
    for path, copy in copies.items():
        extract, digest = study.extracts[path], hashlib.sha256()
        with (folder / copy).open("wb") as stream:
            for part in extract.csv_parts():
                stream.write(part)
                digest.update(part)
        _section(document, path[:-1])[path[-1]] = extract.section(_section(document, path), copy, digest.hexdigest())
        original = study.originals[_section(study.document, path)["file"]]
        originals[copy] = {"file": original.path.name, "sha256": original.sha256()}
        if extract.row_holds is not None:
            privacy.append(
                f"{copy} still holds a row for each person's {extract.row_holds}, without ids or unused columns. Its "
                "times could identify someone, so remove data/ before you share this folder."
            )
    document |= {"format": STUDY_FORMAT, "name": study.name, "model": "model.toml", "seed": seed}
    note = "The model as the study changed it. Estimated parameters stand at their priors' medians, not as fitted."
    write_model(folder / "model.toml", study.model.to_dict(), note)
    note = "The study as it was run, with its seed and any values that were set. data/ holds only what was used."
    write_toml(folder / "study.toml", document, note)
    write_manifest(folder, [], originals)
    try:
        again = load_study(folder / "study.toml")
    except InputError:
        return WrittenInputs(privacy, repeatable=False)
    repeated = set(map(_without_file_and_rows, again.warnings))
    lost = [warning for warning in study.warnings if _without_file_and_rows(warning) not in repeated]
    if lost:
        write_toml(folder / "study.toml", document | {"earlier_warnings": [*again.earlier_warnings, *lost]}, note)
    return WrittenInputs(privacy, _same_data(study, again))


def access_to_sources(study: Study) -> list[Access]:
    """Say who could read each source. People's rows from a DataFrame or a web address are for their owner alone."""
    access = []
    for path, extract in study.extracts.items():
        name = _section(study.document, path)["file"]
        if is_address(name) or name.startswith("DataFrame "):
            if extract.row_holds is not None:
                access.append(OWNER_ONLY)
        else:
            # Counts are often public files that merely lie in somebody's closed home folder.
            file = Access.of(study.originals[name].path)
            access.append(file if extract.personal else replace(file, folder=None))
    return access


def _section(document: Mapping[str, Any], path: tuple[str, ...]) -> Any:
    for key in path:
        document = document[key]
    return document


def _names_of_copies(study: Study) -> dict[tuple[str, ...], str]:
    """Each source gets a file of its own, named after the original, and after itself if it shared that."""
    stems = {}
    for path in study.extracts:
        name = study.originals[_section(study.document, path)["file"]].path.name
        stems[path] = Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", name)).stem
    sharing = Counter(stems.values())
    copies: dict[tuple[str, ...], str] = {}
    for path, stem in stems.items():
        wanted = stem if sharing[stem] == 1 else f"{stem}_{path[-1]}"
        name = re.sub(r"[^\w.-]", "_", wanted)[-60:].lstrip(".") or "data"
        # Windows can hold no file such as aux.csv, and a folder may be sent there.
        while ntpath.isreserved(f"{name}.csv") or name_key(f"data/{name}.csv") in map(name_key, copies.values()):
            name = f"{len(copies) + 1}_{name}"
        copies[path] = f"data/{name}.csv"
    return copies


def _without_file_and_rows(warning: str) -> str:
    """A warning of an extract names another file and other rows than the same warning of its original."""
    return re.sub(r"^.*?\.\w{2,7}: |rows? [\d, ]+", "", warning)


def _same_data(study: Study, again: Study) -> bool:
    first, second = dict(_fitted_data(study)), dict(_fitted_data(again))
    if first.keys() != second.keys() or study.clock.origin != again.clock.origin:
        return False
    return all(
        np.shape(values) == np.shape(second[key]) and np.allclose(values, second[key], 1e-10, 1e-10, equal_nan=True)
        for key, values in first.items()
    )


def _fitted_data(study: Study) -> Iterator[tuple[str, ArrayLike]]:
    """Yield all that a fit takes from the files, under labels that hold whatever is not a number."""
    for observation in study.observations:
        for label, values in observation.fitted_data(study.clock).items():
            yield f"{observation.source_key} {label}", values
    for name, driver in study.drivers.items():
        yield f"column {name}", [driver.curve.times, driver.curve.values]
    for path in study.extracts:
        if path[0] == "parameters":
            yield f"parameter {path[1]}", study.value_of(path[1])
