"""A drafted study as the text of its file, and the saving of that file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from estimation.toml_text import toml_entry, toml_value
from simulators.errors import InputError
from simulators.files import writing
from simulators.language.model_file import built_in_models
from simulators.reading.downloads import is_address

_HOW_TO_LIST = "# One that is not listed keeps the model's value. A number fixes it; between = [a, b] estimates it."


@dataclass(frozen=True)
class StudyText:
    """A study's keys, with a comment for each guess by its path of keys.

    Attributes
    ----------
    data
        The data's absolute or given path, or its address. For a DataFrame, the name of the file that it will become.
    frame_csv
        The DataFrame as that file's content.
    origin
        The folder from which the paths of the data and the model were given.
    """

    document: Mapping[str, Any]
    comments: Mapping[tuple[str, ...], str]
    can_plan: bool
    data: str
    frame_csv: bytes | None
    origin: Path

    def text(self, folder: Path) -> str:
        """Return the file as it should read in ``folder``, since its paths are relative to that."""
        return "\n".join(self._lines(self._document_in(folder))) + "\n"

    def guesses(self, folder: Path) -> list[str]:
        document = self._document_in(folder)
        return [
            f"{'.'.join(path)} = {toml_value(_entry(document, path))}: {why}" for path, why in self.comments.items()
        ]

    def save(self, path: Path) -> None:
        refuse_existing(path)
        if self.frame_csv is not None:
            data_path = path.parent / self.data
            if not data_path.is_file():
                with writing(data_path, binary=True) as stream:
                    stream.write(self.frame_csv)
            elif data_path.read_bytes() != self.frame_csv:
                cause = "this file holds other data than the DataFrame, and is left as it is."
                raise InputError.at(str(data_path), cause, "Save the study in another folder.")
        with writing(path) as stream:
            stream.write(self.text(path.parent))

    def _document_in(self, folder: Path) -> dict[str, Any]:
        model, file = self._model_in(self.document["model"], folder), self.data
        if self.frame_csv is None and not is_address(file):
            file = self._relative(file, folder)
        series = {name: {**entry, "file": file} for name, entry in self.document["series"].items()}
        return {**self.document, "model": model, "series": series}

    def _model_in(self, model: Any, folder: Path) -> Any:
        """A model by age is written out in the study: what it extends, and its arrays' files."""
        if not isinstance(model, Mapping):
            return model if model in built_in_models() else self._relative(model, folder)
        parameters = {name: dict(entry) for name, entry in model["parameters"].items()}
        for entry in parameters.values():
            if "file" in entry and not is_address(entry["file"]):
                entry["file"] = self._relative(entry["file"], folder)
        return {**model, "extends": self._model_in(model["extends"], folder), "parameters": parameters}

    def _relative(self, path: str, folder: Path) -> str:
        target = (self.origin / path).resolve()
        if Path(path).is_absolute() and not target.is_relative_to(folder.resolve()):
            return Path(path).as_posix()
        try:
            return Path(os.path.relpath(target, folder.resolve())).as_posix()
        except ValueError:  # another drive
            return target.as_posix()

    def _lines(self, document: Mapping[str, Any]) -> Iterator[str]:
        yield "# Drafted by epicalib. Each comment marks a guess: read them before you rely on the fit."
        later = [(table,) for table in ("derived", "forecast") if table in document]
        model: list[tuple[str, ...]] = []
        if isinstance(document["model"], Mapping):
            model = [("model",), *(("model", table) for table in document["model"] if table != "extends")]
        for path in [(), *model, ("parameters",), *(("series", name) for name in document["series"]), *later]:
            if path:
                yield from ["", f"[{'.'.join(path)}]"]
            for key, value in _entry(document, path).items():
                if path not in ((), ("model",)) or not isinstance(value, Mapping):
                    line = toml_entry(key, value)
                    yield f"{line:<34} # {self.comments[*path, key]}" if (*path, key) in self.comments else line
            if path == ("parameters",):
                yield _HOW_TO_LIST
        if self.can_plan:
            yield from ["", "# For a plan, check the model's costs, and remove the next two #.", "# [control]"]
            yield "# horizon = 90"


def refuse_existing(path: Path) -> None:
    if path.is_file():
        raise InputError.at(str(path), "this file exists, and is left as it is.", "Give another name with `output`.")


def _entry(document: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        document = document[key]
    return document
