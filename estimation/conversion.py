"""Converting between model files and SBML."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from estimation.toml_text import toml_lines
from simulators.errors import InputError, suggest
from simulators.files import is_file, refuse_same_files, writing
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.language.model_file import SBML_ENDINGS, ModelSource, is_sbml, load_model


@dataclass(frozen=True)
class Conversion:
    """What :func:`convert_model` wrote.

    Attributes
    ----------
    renamed
        The new name of each id or name that was illegal, or clashed with another.
    notes
        What became of the model's parts.
    warnings
        What was assumed, and what the new file does not carry.
    """

    model: Model
    file: Path
    renamed: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what the command prints as JSON."""
        return {
            "file": str(self.file),
            "time_unit": self.model.time_unit,
            "renamed": dict(self.renamed),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def convert_model(
    model: ModelSource,
    output: str | os.PathLike[str],
    *,
    values: Mapping[str, float] | None = None,
    time_unit: str | None = None,
    force: bool = False,
) -> Conversion:
    """Write a model as SBML if ``output`` ends in .xml or .sbml, or as a model file if it ends in .toml.

    Parameters
    ----------
    model
        A built-in name, a model file, an SBML file or a :class:`Model`.
    values
        Other numbers for parameters, initial states or controls.
    time_unit
        The unit that an SBML file's rates are in, where it names none or a wrong one. No number is rescaled.
    force
        Replace ``output`` if it exists.
    """
    target = Path(output)
    _check_request(model, target, time_unit, force)
    loaded = load_model(model).with_values(values)
    renamed: dict[str, str] = {}
    notes: list[str] = []
    warnings = list(loaded.warnings)
    if (source := loaded.sbml) is not None:
        renamed, notes = dict(source.renamed), list(source.notes)
        loaded = replace(loaded, time_unit=time_unit or loaded.time_unit, sbml=None)
        warnings = [*source.warnings, *filter(None, [None if time_unit else source.time_warning]), *loaded.warnings]
    if is_sbml(target):
        from simulators.language.sbml.exporting import export_sbml  # libSBML is slow to import

        exported = export_sbml(loaded)
        text = exported.text
        renamed |= exported.renamed
        notes += exported.notes
        warnings += exported.warnings
    else:
        text = "\n".join([*toml_lines(loaded.to_dict()), ""])
    with writing(target) as stream:
        stream.write(text)
    return Conversion(loaded, target, renamed, tuple(notes), tuple(warnings))


def _check_request(model: ModelSource, target: Path, time_unit: str | None, force: bool) -> None:
    source = Path(model) if isinstance(model, str | os.PathLike) else None
    if not (is_sbml(target) or target.suffix.lower() == ".toml"):
        remedy = f"End it in .toml for a model file, or in {' or '.join(SBML_ENDINGS)} for SBML."
        raise InputError.at("output", f"the ending of '{target}' does not say what to write.", remedy)
    if time_unit is not None and time_unit not in DAYS_PER_UNIT:
        raise InputError.at("time_unit", f"{time_unit!r} is not a time unit.", suggest(time_unit, DAYS_PER_UNIT))
    if time_unit is not None and not (source and is_sbml(source)):
        raise InputError.at("time_unit", "this is for reading SBML, and a model file names its own unit.", "Remove it.")
    refuse_same_files({"the model": source, "output": target})
    if is_file(target) and not force:
        raise InputError.at(
            str(target), "this file exists, and nothing was changed.", "Use `force=True` to replace it."
        )
